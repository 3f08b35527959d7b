"""What a system file's references to tables stand for: times, a trace, queues or switchovers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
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
from polling_core.reading.forms import TABLE_KEYS
from polling_core.reading.tables.cells import decimal_mark
from polling_core.reading.tables.columns import Column, Style, Wanted, read_columns
from polling_core.reading.tables.layout import COMMENT, Row, Table, open_table
from polling_core.reading.tables.plain_lists import read_samples
from polling_core.reading.tree import Node
from polling_core.reading.units import Units

Where = tuple[tuple[str, tuple[str, ...]], ...]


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
        self.path, self.sheet = context.folder / name, self.text("sheet")
        decimal = self._word("decimal", ("comma", "point"))
        dates = self._word("dates", ("day-first", "month-first"))
        self.style = Style(
            {"comma": ",", "point": "."}.get(decimal),
            {"day-first": False, "month-first": True}.get(dates),
        )
        filters = context.mapping(self.fields["where"]) if "where" in self.fields else {}
        self.where: Where = tuple(
            (n.typed_key, tuple(map(context.text, n.value if isinstance(n.value, list) else [n])))
            for n in filters.values()
        )

    def text(self, key: str) -> str | None:
        return self.context.inside(key).text(self.fields[key]) if key in self.fields else None

    def _word(self, key: str, choices: Sequence[str]) -> str:
        return (
            self.context.inside(key).word(self.fields[key], choices) if key in self.fields else ""
        )

    def columns(self, *wanted: Wanted) -> list[Column]:
        with self.context.checking(self.node):
            stamp = None
            with suppress(OSError):
                stamp = (self.path.stat().st_mtime_ns, self.path.stat().st_size)
            table = (self.path.absolute(), stamp, self.path, self.sheet)
            columns, remarks = _read(table, wanted, self.where, self.context.units, self.style)
        self.context.remarks.update(remarks)
        return columns

    def small_table(self, hints: Sequence[str]) -> tuple[Table, list[Row]]:
        """Its rows as text, with numbers as a system file has them."""
        with self.context.checking(self.node):
            table = open_table(self.path, [*hints, *(name for name, _ in self.where)], self.sheet)
            require(bool(table.headers), "file", f"{self.path} has no header that is known.")
            filters = [(table.column(name), values) for name, values in self.where]
            rows, count = [], 0
            for count, (line, cells) in enumerate(table.rows(), 1):
                is_small = count <= 10 * limits.QUEUES
                require(is_small, "file", f"{self.path} has too many rows for a table of queues.")
                if any(cells[len(table.headers) :]):
                    hint = "Quote a cell that holds a comma, or write decimal points."
                    raise InputError(f"{self.path}:{line}: it has more cells than headers. {hint}")
                cells += [""] * (len(table.headers) - len(cells))
                is_data = any(cells) and not COMMENT.match(cells[0])
                if is_data and all(cells[index] in values for index, values in filters):
                    rows.append((line, cells))
        if count > len(rows):
            kinds = listing(
                ["empty", "comments", *(['not matching "where"'] if filters else [])], "or"
            )
            remark = f"{self.path.name}: {len(rows):,} rows are used, and {count - len(rows):,} are"
            self.context.remarks[f"{remark} {kinds}."] = None
        mark = self.style.decimal or decimal_mark([cell for _, cells in rows for cell in cells])
        self.mark = "." if table.is_sheet else mark
        return table, rows

    def with_point(self, cell: str) -> str:
        """A number of a small table, with a decimal point and no mark between thousands."""
        number, mark = re.match(r"[-+]?\d[\d.,]*", cell), self.mark
        if number is None or mark is None:
            return cell
        digits, group = number[0], "." if mark == "," else ","
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?", digits):
            digits = digits.replace(group, "")
        return digits.replace(mark, ".") + cell[number.end() :]


@lru_cache(maxsize=16)  # a sweep builds the same system again and again
def _read(
    file: tuple[Path, object, Path, str | None],
    wanted: tuple[Wanted, ...],
    where: Where,
    units: Units,
    style: Style,
) -> tuple[list[Column], dict[str, None]]:
    names = [each.column for each in wanted if each.column] + [name for name, _ in where]
    remarks: dict[str, None] = {}
    table = open_table(file[2], names, file[3])
    table = replace(table, hints=(*names, *(value for _, values in where for value in values)))
    return read_columns(table, wanted, dict(where), units, style, remarks), remarks


def read_measured(context: Context, node: Node) -> Empirical:
    reference = Reference(context, node, ("distribution", "column", "unit", "differences"))
    if reference.fields.keys() == {"distribution", "file"}:
        known = context.shared.setdefault("lists", {})  # `defaults` give many queues one file
        if reference.path not in known and (times := _listed(reference)):
            with context.checking(node):
                known[reference.path] = Empirical(times)
        if reference.path in known:
            return known[reference.path]
    fields = reference.fields
    is_clock = "differences" in fields and context.inside("differences").flag(fields["differences"])
    (column,) = reference.columns(
        Wanted(reference.text("column"), reference.text("unit"), is_clock)
    )
    with context.checking(node):
        return Empirical(Values(np.diff(column.values) if is_clock else column.values))


def _listed(reference: Reference) -> tuple[float, ...] | None:
    """A plain list of times, which takes no unit from its header; None for any other table."""
    path, context = reference.path, reference.context
    with context.checking(reference.node):
        try:
            return read_samples(path, context.units, context.remarks)
        except InputError:
            with suppress(InputError):
                table = open_table(path)
                is_packed = path.suffix.lower() == ".gz" or table.is_sheet
                is_large = path.stat().st_size > limits.FILE_BYTES
                if (
                    is_packed
                    or is_large
                    or table.first_line > 2
                    or (table.headers and table.width > 1)
                ):
                    return None
            raise


def read_trace(context: Context, node: Node) -> Trace:
    reference = Reference(context, node, ("column", "unit", "service"))
    wanted = [Wanted(reference.text("column"), reference.text("unit"), is_clock=True)]
    if "service" in reference.fields:
        inner, service = context.inside("service"), reference.fields["service"]
        fields = service.value if isinstance(service.value, dict) else {"column": service}
        if not inner.has_only(fields, ("column", "unit")):
            raise Reported
        texts = {key: inner.text(value) for key, value in fields.items()}
        wanted.append(Wanted(texts.get("column"), texts.get("unit")))
    clock, *services = reference.columns(*wanted)
    # Counting from the first trace's start keeps the digits of a date.
    shift = float(clock.origin - context.shared.setdefault("clock", clock.origin))
    times = clock.values + shift if shift else clock.values
    first, last = context.shared.setdefault("span", (times[0], times[-1]))
    if times[0] > last or times[-1] < first:
        remark = (
            f"The trace at {context.path[0]} does not overlap the first one in time. Traces share "
            "one clock, so check that both count from the same moment."
        )
        context.remarks[remark] = None
    with context.checking(node):
        return Trace(Values(times), Values(services[0].values) if services else None)
