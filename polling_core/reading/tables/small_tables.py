"""A table whose cells are values as a system file has them, and which is kept whole as text."""

import re
from collections.abc import Sequence
from dataclasses import replace

from polling_core.basics import limits
from polling_core.basics.phrases import listing
from polling_core.errors import InputError
from polling_core.reading.context import Reported
from polling_core.reading.tables.formats.base import UNCOMPUTED, UNCOMPUTED_PROBLEM
from polling_core.reading.tables.layout import COMMENT, Row, Table
from polling_core.reading.tables.marks import check_points, decimal_mark
from polling_core.reading.tables.references import Reference
from polling_core.reading.tree import Node, parse

TOTALS = re.compile(r"(?i)((grand |sub)?total(s|e|t)?|totaal|sum(me|a)?|gesamt|somme):?")
_MAX_CELLS = 2 * limits.MARKOV_QUEUES**2
_SPACED_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[ '\xa0\u202f\u2019]\d{3})+(?!\d)")
_NUMBER = re.compile(r"[-+.\d]+(?:[eE][-+]?\d+)?(?P<divisor>/[\d.]+)?")


class SmallTable:
    def __init__(self, reference: Reference, table: Table, max_rows: int) -> None:
        self.context, self.table, self.name = reference.context, table, table.path.name
        with self.context.checking(reference.node):
            self.filters = {table.column(name): values for name, values in reference.rows.where}
            self.rows, self.left_out = self._read(max_rows)
        cells = (cell for _, row in self.rows for cell in row if "." in cell or "," in cell)
        self.mark = reference.rows.style.decimal or decimal_mark(dict.fromkeys(cells))
        if table.file.is_converted:
            self.mark = "."
        self.node = reference.node

    def _read(self, max_rows: int) -> tuple[list[Row], int]:
        table, rows, count = self.table, [], 0
        for count, (line, cells) in enumerate(table.rows(), 1):
            if count > max_rows or count * table.width > _MAX_CELLS:
                raise InputError(f"{table.path} is too large for such a table. Keep a part of it.")
            if any(cells[table.width :]):
                hint = "Quote a cell that holds a comma, or write decimal points."
                raise InputError(f"{table.path}:{line}: it has more cells than headers. {hint}")
            cells += [""] * (table.width - len(cells))
            if any(cells[index] == UNCOMPUTED for index in self.filters):
                raise InputError(f"{table.path}:{line}: {UNCOMPUTED_PROBLEM}")
            is_data = any(cells) and not COMMENT.match(cells[0])
            if is_data and all(cells[index] in values for index, values in self.filters.items()):
                rows.append((line, cells))
        return rows, count - len(rows)

    def rows_used(self, count: int) -> str:
        if not self.left_out:
            return f"{self.name}: {count:,} rows are used."
        kinds = listing(
            ["empty", "comments", *(['not matching "where"'] * bool(self.filters))], "or"
        )
        return f"{self.name}: {count:,} rows are used, and {self.left_out:,} are {kinds}."

    def check_points(self, label: str, indices: Sequence[int]) -> None:
        """Of some columns that hold like numbers."""
        if self.mark is None and self.table.separator != ",":
            cells = list(dict.fromkeys(row[index] for _, row in self.rows for index in indices))
            with self.context.checking(self.node):
                remarks = check_points(label, cells, self.table.separator == ";")
            self.context.remarks.update(dict.fromkeys(remarks))

    def value(self, text: str, unit: str, line: int, key: str) -> Node:
        """A cell that is not empty. A plain number gets the `unit`."""
        location = f"{self.table.path}:{line}"
        if text == UNCOMPUTED:
            self.context.note(Node("", location), UNCOMPUTED_PROBLEM)
            raise Reported
        if key == "name":
            return Node(text, location, key, is_quoted=True)
        if text[0] in "{[":
            return replace(parse(text, location, numbered=False)[0].root, typed_key=key)
        text = self._with_point(text)
        if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", text):
            text = "{} h + {} min + {} s".format(*clock.groups())
        elif (
            unit and (number := _NUMBER.fullmatch(text)) and not (unit == "%" and number["divisor"])
        ):
            text = f"{text} {unit.removeprefix('1')}"
        return Node(text, location, key)

    def _with_point(self, cell: str) -> str:
        """With a decimal point, and no mark between thousands."""
        if spaced := _SPACED_THOUSANDS.match(cell):
            cell = re.sub(r"\D", "", spaced[0]) + cell[spaced.end() :]
        number, mark = re.match(r"[-+]?\d[\d.,]*", cell), self.mark
        if number is None or mark is None:
            return cell
        digits, group = number[0], "." if mark == "," else ","
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?", digits):
            digits = digits.replace(group, "")
        return digits.replace(mark, ".") + cell[number.end() :]
