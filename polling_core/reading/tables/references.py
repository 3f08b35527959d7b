"""What a system file's references to tables stand for: measured times, or a trace."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from polling_core.basics import limits
from polling_core.basics.phrases import listing
from polling_core.errors import InputError
from polling_core.model.arrivals import Trace
from polling_core.model.checks import require
from polling_core.model.distributions import Empirical
from polling_core.model.frozen import Values
from polling_core.reading.context import Context, Reported
from polling_core.reading.forms import DURATION_KEYS, TABLE_KEYS
from polling_core.reading.inputs import note_input
from polling_core.reading.tables.columns import Name, Style, Wanted
from polling_core.reading.tables.layout import open_table
from polling_core.reading.tables.plain_lists import read_list
from polling_core.reading.tables.series import Durations, Rows, Series, read_series
from polling_core.reading.tree import Node
from polling_core.reading.units import Units, seconds_in


class Reference:
    """The keys that any table takes."""

    def __init__(self, context: Context, node: Node, more: Sequence[str]) -> None:
        self.context, self.node, self.fields = context, node, context.mapping(node)
        if not context.has_only(self.fields, (*TABLE_KEYS, *more)):
            raise Reported
        if "file" not in self.fields:
            context.fail(node, '"file" is missing. Name a table.')
        name = self.text("file") or ""
        with context.checking(node):
            require("\0" not in name and len(name) < 256, "file", "is not the name of a file.")
        decimal = self._word("decimal", ("comma", "point"))
        style = Style.of(decimal, self._word("dates", ("day-first", "month-first")))
        filters = context.mapping(self.fields["where"]) if "where" in self.fields else {}
        where = tuple(
            (n.typed_key, tuple(map(context.text, n.value if isinstance(n.value, list) else [n])))
            for n in filters.values()
        )
        self.rows = Rows(context.folder / name, self.text("sheet"), where, style)
        note_input(self.rows.path)

    def text(self, key: str) -> str | None:
        return _text(self.context, self.fields, key)

    def _word(self, key: str, choices: Sequence[str]) -> str | None:
        if key not in self.fields:
            return None
        return self.context.inside(key).word(self.fields[key], choices)

    def series(self, moments: Wanted | None, durations: Durations | None) -> Series:
        context, path, stamp = self.context, self.rows.path, None
        with suppress(OSError):
            stamp = (path.absolute(), path.stat().st_mtime_ns, path.stat().st_size)
        with context.checking(self.node):
            series = _cached_series(stamp, self.rows, context.units, moments, durations)
            for column in series.columns:
                self.note_unapplied(column.unit.unapplied)
        context.remarks.update(dict.fromkeys([*series.remarks, series.summary]))
        return series

    def note_unapplied(self, unit: str) -> None:
        """With no `time_unit`, the tables' numbers stay as they are, so their units must agree."""
        known = self.context.shared.setdefault("unapplied units", {})
        if unit:
            unit = unit.rpartition("/")[2]
            known[seconds_in(unit)] = unit
        if len(known) > 1:
            problem = f"the headers give times in {listing(known.values())}"
            raise InputError(f'{problem}, but there is no time_unit. Add "time_unit: {unit}".')


@lru_cache(maxsize=16)  # a sweep builds the same system again and again
def _cached_series(
    stamp: tuple[Path, int, int] | None,
    rows: Rows,
    units: Units,
    moments: Wanted | None,
    durations: Durations | None,
) -> Series:
    return read_series(rows, units, moments, durations)


def _text(context: Context, fields: dict[str, Node], key: str) -> str | None:
    return context.inside(key).text(fields[key]) if key in fields else None


def _name(context: Context, fields: dict[str, Node], key: str) -> Name:
    """Of one column, or of a date's and a time's."""
    items = fields[key].value if key in fields else None
    if not isinstance(items, list):
        return _text(context, fields, key)
    if not 1 <= len(items) <= 2:
        context.inside(key).fail(fields[key], "a list takes two columns, as in [Date, Time].")
    return tuple(map(context.inside(key).text, items))


def _durations(context: Context, node: Node, fields: dict[str, Node]) -> Durations:
    unit, ends = _text(context, fields, "unit"), fields.keys() & {"from", "to"}
    if not ends:
        return Durations(_text(context, fields, "column"), unit)
    if len(ends) < 2 or "column" in fields:
        context.fail(node, 'give either "column", or both "from" and "to".')
    return Durations(_name(context, fields, "from"), unit, _name(context, fields, "to"))


def read_measured(context: Context, node: Node) -> Empirical:
    reference = Reference(context, node, ("distribution", *DURATION_KEYS, "differences"))
    fields, path = reference.fields, reference.rows.path
    if fields.keys() == {"distribution", "file"}:
        known = context.shared.setdefault("lists", {})  # `defaults` give many queues one file
        if path not in known and (times := _listed(reference)):
            with context.checking(node):
                known[path] = Empirical(times)
        if path in known:
            return known[path]
    if "differences" in fields and context.inside("differences").flag(fields["differences"]):
        if not fields.keys().isdisjoint(("from", "to")):
            context.fail(node, '"differences" are those between the rows of one "column".')
        wanted = Wanted(_name(context, fields, "column"), reference.text("unit"), is_clock=True)
        values = np.diff(np.asarray(reference.series(wanted, None).moments))
    else:
        values = np.asarray(reference.series(None, _durations(context, node, fields)).durations)
    with context.checking(node):
        return Empirical(Values(values))


def _listed(reference: Reference) -> tuple[float, ...] | None:
    """A plain list of times; None for any other table."""
    path, context = reference.rows.path, reference.context
    with context.checking(reference.node):
        try:
            found = read_list(path, context.units)
        except InputError:
            if _is_a_table(path):
                return None
            raise
        reference.note_unapplied(found.unapplied)
    context.remarks.update(dict.fromkeys(found.remarks))
    return found.times


def _is_a_table(path: Path) -> bool:
    with suppress(InputError):
        table = open_table(path)
        is_packed = path.suffix.lower() == ".gz" or table.file.is_converted
        is_large = path.stat().st_size > limits.FILE_BYTES
        has_columns = bool(table.headers) and table.width > 1
        has_clocks = any(":" in cell for cell in table.cells(0))
        return is_packed or is_large or table.first_line > 2 or has_columns or has_clocks
    return False


def read_trace(context: Context, node: Node) -> Trace:
    reference = Reference(context, node, ("column", "unit", "service"))
    name, services = _name(context, reference.fields, "column"), None
    if "service" in reference.fields:
        inner, service = context.inside("service"), reference.fields["service"]
        fields = service.value if isinstance(service.value, dict) else {"column": service}
        if not inner.has_only(fields, DURATION_KEYS):
            raise Reported
        services = _durations(inner, service, fields)
        if services.until is not None and services.unit is None:  # they are on the trace's clock
            services = Durations(services.column, reference.text("unit"), services.until)
    series = reference.series(Wanted(name, reference.text("unit"), is_clock=True), services)
    # Counting from the first trace's start keeps the digits of a date.
    shift = float(series.origin - context.shared.setdefault("clock", series.origin))
    times = np.asarray(series.moments)
    if shift:
        times = times + shift
    first, last = context.shared.setdefault("span", (times[0], times[-1]))
    if times[0] > last or times[-1] < first:
        remark = (
            f"The trace at {context.path[0]} does not overlap the first one in time. Traces share "
            "one clock, so check that both count from the same moment."
        )
        context.remarks[remark] = None
    with context.checking(node):
        return Trace(Values(times), Values(series.durations) if services else None)
