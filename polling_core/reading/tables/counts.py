"""A table of counts, a row for each interval, as a profile."""

import re

import numpy as np

from polling_core.basics import limits
from polling_core.errors import InputError
from polling_core.model.arrivals import Profile
from polling_core.model.checks import check_size
from polling_core.reading.context import Context
from polling_core.reading.tables.layout import Row
from polling_core.reading.tables.references import Reference
from polling_core.reading.tables.small_tables import TOTALS, SmallTable
from polling_core.reading.tree import Node
from polling_core.reading.units import seconds_in

_TIME_OF_DAY = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d))?(?![\d:])")
_HALF_A_DAY = 43_200  # seconds; a clock may start again at noon or at midnight


def read_profile(context: Context, node: Node) -> Profile:
    reference = Reference(context, node, ("column", "every"))
    if "every" not in reference.fields:
        context.fail(node, '"every" is missing. Give the time that a row counts, such as 15 min.')
    every = context.inside("every").number(reference.fields["every"], 1)
    with context.checking(node):
        check_size("every", every)
        table = reference.rows.table([reference.text("column")])
        column = table.column(reference.text("column"))
    small = SmallTable(reference, table, limits.PROFILE_STEPS)
    small.check_points(small.name, [column])
    rows = [row for row in small.rows if not any(map(TOTALS.fullmatch, row[1]))]
    with context.checking(node):
        _check_header(small, column, every)
        _check_times(small, rows, every)
        counts = [_count(small, column, row) for row in rows]
        profile = Profile([count / every for count in counts], [every] * len(counts))
    totals = " A row of totals is passed over." if len(rows) < len(small.rows) else ""
    unit = f" {context.units.time_unit}".rstrip()
    remark = (
        f"{small.rows_used(len(rows))}{totals} From {table.label(column)}, as counts in "
        f"{every:g}{unit} each, {sum(counts):,.6g} arrive in all."
    )
    context.remarks[remark] = None
    return profile


def _count(small: SmallTable, column: int, row: Row) -> float:
    line, cells = row
    if not cells[column]:
        raise InputError(f"{small.table.path}:{line}: the count is empty. Write 0 if no one came.")
    node = small.value(cells[column], "", line, "count")
    count = small.context.number(node)
    with small.context.checking(node):
        check_size("a count", count, zero=True)
    return count


def _check_header(small: SmallTable, column: int, every: float) -> None:
    """Flows in vehicles an hour are often listed by the quarter, and would be four times off."""
    unit = small.table.unit(column, is_rate=True).text
    _, slash, per = unit.rpartition("/")
    seconds, own = seconds_in(per), seconds_in(small.context.units.time_unit)
    if slash and seconds and (own is None or not np.isclose(float(seconds), every * float(own))):
        raise InputError(
            f'{small.name}, {small.table.label(column)}: the header says "{unit}", but a profile '
            'takes the counts in "every". Give counts, or list the rates in the system file.'
        )


def _check_times(small: SmallTable, rows: list[Row], every: float) -> None:
    """If the rows have times of day, each must follow the last by `every`."""
    own = seconds_in(small.context.units.time_unit)
    clocks = [_TIME_OF_DAY.search(" ".join(cells)) for _, cells in rows]
    if own is None or not all(clocks):
        return
    step = every * float(own)
    parts = np.array([[int(part or 0) for part in clock.groups()] for clock in clocks if clock])
    if not len(parts):
        return
    for scale in ([3600, 60, 1], [60, 1, 0]):  # 07:15 may be hours or minutes
        late = (np.diff(parts @ scale) - step + _HALF_A_DAY / 2) % _HALF_A_DAY - _HALF_A_DAY / 2
        if not (np.abs(late) > 1).any() or step < 1:
            return
    late = (np.diff(parts @ [3600, 60, 1]) - step) % _HALF_A_DAY
    line = rows[1 + int(np.argmax((late > 1) & (late < _HALF_A_DAY - 1)))][0]
    raise InputError(
        f'{small.table.path}:{line}: this row does not follow the last by "every". Correct that '
        'key, add the missing rows, or choose one series with "where".'
    )
