"""Whether a column holds moments or durations, and in what unit."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from polling_core.errors import InputError
from polling_core.reading.tables.clocks import epoch_unit
from polling_core.reading.tables.column_units import PACKED_CLOCK
from polling_core.reading.tables.columns import Name, Wanted
from polling_core.reading.tables.layout import LONGEST_VALUE, Table
from polling_core.reading.tables.series import Rows
from polling_core.reading.units import Units, bits_in, seconds_in

_RISING = 0.95  # the share of steps that go up, in a column of times
_IN_ORDER = (
    0.95  # or the correlation of its ranks with the rows', if they are a little out of order
)
_MIN_FOR_RANKS = 20
_DURATION = re.compile(r"(?i)dur[aé]|dauer|latency|spent|taken|runtime")
_MOMENT = re.compile(r"(?i)start|end|begin|stamp|total|cumul")
_HOURS_MINUTES_SECONDS = re.compile(r"(\d+):\d\d:[\d.,]+|\d+:\d\d[.,]\d+")


@dataclass(frozen=True)
class Kind:
    is_clock: bool
    why: str  # as in "They rise"


def _is_dated(cells: Sequence[str]) -> bool:
    return any(re.search(r"\d:\d|\d[-/.]\d+[-/.]\d|\dT\d", cell[:LONGEST_VALUE]) for cell in cells)


def unit_of(table: Table, column: Name, stated: str | None) -> str:
    """That which is stated, or in the header, or in the cells; seconds for dates; or none."""
    index = table.column(Wanted(column).names[-1])
    cells, in_header = table.cells(index), table.unit(index).text
    if PACKED_CLOCK in (stated, in_header):
        return "s"
    matches = (re.fullmatch(r"[\d.,]+(\D+)", cell[:LONGEST_VALUE]) for cell in cells)
    in_cells = next((match[1].strip() for match in matches if match), "")
    known = [u for u in (stated, in_header, in_cells) if u and (seconds_in(u) or bits_in(u))]
    if stated and stated not in known:
        hint = "Use ns, us, ms, s, min, h, d, bytes, bits or hhmmss."
        raise InputError(f'--unit "{stated}" is not known. {hint}')
    if known:
        return known[0]
    return "s" if _is_dated(cells) or len(Wanted(column).names) > 1 else ""


def units_for(unit: str) -> Units:
    """Those in which a column keeps its numbers. A size does, by taking a second for each."""
    return Units("s", float(bits_in(unit) or 0)) if bits_in(unit) else Units(unit)


def kind_of(rows: Rows, table: Table, column: Name, stated: str | None, units: Units) -> Kind:
    index = table.column(Wanted(column).names[-1])
    cells = list(filter(None, table.cells(index)))
    if isinstance(column, tuple) or PACKED_CLOCK in (stated, table.unit(index).text):
        return Kind(True, "They are clock times")
    with_colons = [cell[:LONGEST_VALUE] for cell in cells if _is_dated([cell])]
    plain = [_HOURS_MINUTES_SECONDS.fullmatch(cell) for cell in with_colons]
    if not all(plain):
        return Kind(True, "They are dates or clock times")
    header = table.headers[index] if table.headers else ""
    try:
        (found,) = rows.read([Wanted(column, stated)], units).columns
    except InputError:  # moments may be negative, and have more digits
        with suppress(InputError):
            (found,) = rows.read([Wanted(column, stated, is_clock=True)], units).columns
            if _rises(found.values):
                return Kind(True, "They rise")
        raise
    if epoch_unit(found):
        return Kind(True, f"They are like {epoch_unit(found)} since 1970")
    if _DURATION.search(header) and not _MOMENT.search(header):
        return Kind(False, "The header names a duration")
    if _rises(found.values):
        return Kind(True, "They rise")
    hours = [int(match[1] or 0) for match in plain if match]
    if hours and (_rises(-found.values) or 0 < min(hours) <= max(hours) < 24):
        return Kind(True, "They are like times of day")
    return Kind(False, "They do not rise")


def _rises(values: np.ndarray) -> bool:
    steps = np.diff(values)
    if (steps > 0).sum() >= max(3, _RISING * np.count_nonzero(steps)):
        return True
    if len(values) < _MIN_FOR_RANKS or (steps > 0).sum() < len(steps) / 4:
        return False
    some = values[:: max(len(values) // 10_000, 1)]
    return bool(np.corrcoef(np.argsort(some), np.arange(len(some)))[0, 1] > _IN_ORDER)
