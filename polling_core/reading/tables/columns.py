"""Columns of times from a table, in one pass and with only those columns in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from polling_core.basics import limits
from polling_core.basics.phrases import listing, shortened
from polling_core.errors import InputError
from polling_core.reading.tables.cells import NUMBER, BadCell, Converter
from polling_core.reading.tables.column_units import ColumnUnit, unit_of_column
from polling_core.reading.tables.formats.base import UNCOMPUTED, UNCOMPUTED_PROBLEM, decoded
from polling_core.reading.tables.layout import Table
from polling_core.reading.tables.marks import check_points, decimal_mark
from polling_core.reading.tables.scanning import Field, Scanner
from polling_core.reading.units import Units

_EPOCH = 1e4  # past this reading of a clock, a float would round its small differences
Name = str | tuple[str, ...] | None  # of a column; a date and a time may be in two
Where = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Wanted:
    column: Name
    unit: str | None = None
    is_clock: bool = False  # moments, which may be dates; and not durations
    may_be_empty: bool = False  # its row is then kept, with NaN

    @property
    def names(self) -> tuple[str | None, ...]:
        return self.column if isinstance(self.column, tuple) else (self.column,)


@dataclass(frozen=True)
class Style:
    """What the user has said about a table that could be read in two ways."""

    decimal: str | None = None
    month_first: bool | None = None

    @classmethod
    def of(cls, decimal: str | None, dates: str | None) -> "Style":
        """From the words of a system file."""
        mark = {"comma": ",", "point": "."}.get(decimal or "")
        return cls(mark, dates == "month-first" if dates else None)

    @property
    def keys(self) -> dict[str, str]:
        """As a system file has them."""
        keys = {}
        if self.decimal:
            keys["decimal"] = "comma" if self.decimal == "," else "point"
        if self.month_first is not None:
            keys["dates"] = "month-first" if self.month_first else "day-first"
        return keys


@dataclass
class Column:
    """`origin + values`, in the system's unit."""

    wanted: Wanted
    indices: list[int]
    label: str
    unit: ColumnUnit
    converter: Converter
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def origin(self) -> int:
        return self.converter.origin or 0


@dataclass
class Reading:
    """The rows that match `where` and have every cell that is needed, in the table's order."""

    table: Table
    columns: list[Column]
    lines: np.ndarray
    left_out: str  # the other rows, in words
    remarks: list[str]
    groups: np.ndarray  # for each row, an index of `group_names`
    group_names: list[str]

    def location(self, row: int) -> str:
        return f"{self.table.path}:{self.lines[row]}"


def read_columns(
    table: Table,
    wanted: Sequence[Wanted],
    where: Where,
    units: Units,
    style: Style,
    group_by: str | None = None,
) -> Reading:
    """`group_by` names a column of text. Dates are tried with the day first and the month first."""
    readings, errors = [], []
    for month_first in (False, True) if style.month_first is None else (style.month_first,):
        reader = _Reader(table, wanted, where, units, Style(style.decimal, month_first), group_by)
        try:
            readings.append(reader.run())
        except InputError as error:
            errors.append(error)
        if not any(column.converter.has_either_order for column in reader.columns):
            break
    if not readings:
        raise errors[0]
    for one, other in zip(readings[0].columns, readings[-1].columns):
        if one is not other and not np.array_equal(one.values, other.values, equal_nan=True):
            hint = 'Add "dates: day-first" or "dates: month-first".'
            line = f"{table.path}:{table.first_line}"
            raise InputError(f"{line}: the dates may have the day or the month first. {hint}")
    return readings[0]


def _joined(dates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Without the midnight that a spreadsheet adds to a date. If either is empty, so is it."""
    dates, times = np.char.strip(dates), np.char.strip(times)
    for midnight in (b"T00:00:00", b" 00:00:00"):
        dates = np.char.replace(dates, midnight, b"")
    both = np.char.add(np.char.add(dates, b" "), times)
    return np.where((dates == b"") | (times == b""), b"", both)


class _Reader:
    def __init__(
        self,
        table: Table,
        wanted: Sequence[Wanted],
        where: Where,
        units: Units,
        style: Style,
        group_by: str | None,
    ) -> None:
        self.table, self.units, self.style = table, units, style
        self.remarks: list[str] = []
        self.mark_elsewhere = decimal_mark(cell for _, cells in table.sample for cell in cells)
        self.columns = [self._column(each) for each in wanted]
        fields = [Field(k, self._plain_mark(c)) for c in self.columns for k in c.indices]
        self.group_index = None if group_by is None else table.column(group_by)
        if self.group_index is not None:
            fields.append(Field(self.group_index))
        self.scanner = Scanner(table, fields, where)
        self.group_numbers: dict[str, int] = {}
        self.first_incomplete = 0  # the line of the first row that lacks a value

    def _column(self, wanted: Wanted) -> Column:
        table = self.table
        indices = [table.column(name) for name in wanted.names]
        label = " with ".join(map(table.label, indices))
        unit = unit_of_column(table, indices[-1], wanted.unit, self.units, self.remarks)
        mark = self.style.decimal or decimal_mark(table.cells(indices[-1])) or self.mark_elsewhere
        converter = Converter(
            self.units,
            unit.factor or Fraction(1),
            "." if table.file.is_converted else mark,
            wanted.is_clock,
            unit.is_packed_clock,
            month_first=bool(self.style.month_first),
        )
        return Column(wanted, indices, label, unit, converter)

    def _plain_mark(self, column: Column) -> str | None:
        """The decimal mark, if NumPy can read the column's numbers by itself."""
        mark, has_commas = column.converter.mark, self.table.separator == ","
        if len(column.indices) > 1 or column.unit.is_packed_clock or (mark == "," and has_commas):
            return None
        if mark is None and not has_commas:  # a later 1.100 must be seen as text
            return None
        try:
            cells = self.table.cells(column.indices[0])
            numbers = [float(cell.replace(mark or ".", ".")) for cell in cells if cell]
        except ValueError:
            return None
        is_far_from_0 = column.wanted.is_clock and max(numbers, default=0) > _EPOCH
        return None if is_far_from_0 else mark or "."

    def run(self) -> Reading:
        parts: list[list[np.ndarray]] = [[] for _ in range(len(self.columns) + 2)]
        for lines, cells in self.scanner.blocks():
            for own, values in zip(parts, self._converted(lines, cells)):
                own.append(values)
        self._check(sum(map(len, parts[0])))
        for column, own in zip(self.columns, parts[2:]):
            column.values = np.concatenate(own)
            own.clear()
        lines, groups = (np.concatenate(own) for own in parts[:2])
        names = list(self.group_numbers)
        return Reading(self.table, self.columns, lines, self._counts(), self.remarks, groups, names)

    def _converted(self, lines: np.ndarray, cells: list[np.ndarray]) -> list[np.ndarray]:
        """The lines, the groups and each column's values, of the rows that are complete."""
        values, is_whole, remaining = [], np.ones(len(lines), bool), iter(cells)
        for column in self.columns:
            own = next(remaining)
            if len(column.indices) == 2:
                own = _joined(own, next(remaining))
            values.append(self._values(column, own, lines))
            if not column.wanted.may_be_empty:
                is_whole &= ~np.isnan(values[-1])
        groups = np.zeros(len(lines), np.int16)
        if self.group_index is not None:
            groups = self._groups(next(remaining), lines)
            is_whole &= groups >= 0
        if is_whole.all():
            return [lines, groups, *values]
        self.first_incomplete = self.first_incomplete or int(lines[~is_whole][0])
        why = f"without a value, as on line {self.first_incomplete}"
        self.scanner.left_out[why] += int((~is_whole).sum())
        return [own[is_whole] for own in (lines, groups, *values)]

    def _groups(self, cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """-1 for an empty cell."""
        distinct, firsts, inverse = np.unique(cells, return_index=True, return_inverse=True)
        numbers = np.full(len(distinct), -1, np.int16)
        for index in np.argsort(firsts):
            name = decoded(distinct[index]).strip()
            location = f"{self.table.path}:{lines[firsts[index]]}"
            if name == UNCOMPUTED:
                raise InputError(f"{location}: {UNCOMPUTED_PROBLEM}")
            if len(self.group_numbers) > limits.QUEUES:
                hint = "Name the column that holds each customer's queue."
                raise InputError(f"{location}: there are over {limits.QUEUES:,} queues. {hint}")
            if name:
                numbers[index] = self.group_numbers.setdefault(name, len(self.group_numbers))
        return numbers[inverse]

    def _values(self, column: Column, cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
        converter = column.converter
        try:
            if cells.dtype.kind == "f":
                converter.kinds.add(NUMBER)
                values = converter.in_own_unit(cells, converter.factor)
            else:
                values = converter.convert(cells)
            is_wrong = np.isinf(values)
            if not converter.takes_dates:
                is_wrong |= values < 0
            if is_wrong.any():
                problem = 'a time must be finite, and 0 or more. Correct it, or use "where".'
                raise BadCell(int(is_wrong.argmax()), problem)
            if len(converter.kinds) > 1 and converter.takes_dates:
                mixed = listing(sorted(converter.kinds))
                raise BadCell(0, f"from about here on, {mixed} are mixed.")
        except BadCell as bad:
            location = f"{self.table.path}:{lines[bad.index]}, {column.label}"
            raise InputError(f"{location}: {bad.problem}") from None
        return values

    def _check(self, count: int) -> None:
        if count == 0:
            there = listing(f'"{shortened(value)}"' for value in self.scanner.turned_down)
            is_filtered = there and not self.first_incomplete
            why = (
                f'no row matches "where". There are {there}' if is_filtered else "it has no values"
            )
            raise InputError(f"{self.table.path.name}, {self.columns[0].label}: {why}.")
        if near := self.scanner.near_misses():
            self.remarks.append(
                f"{self.table.path.name}: rows with {listing(near)} are left out. If they are "
                'wanted too, list each spelling under "where".'
            )
        for column in self.columns:
            self._check_marks(column)

    def _check_marks(self, column: Column) -> None:
        table, converter = self.table, column.converter
        has_semicolons = table.separator == ";" and table.width > 1
        if table.separator != ",":
            examples = [cell for cells in converter.examples.values() for cell in cells]
            examples += ["0,5"] * (converter.mark == ",")  # some later cell has shown that mark
            location = f"{table.path.name}, {column.label}"
            self.remarks += check_points(location, examples, has_semicolons)
        if converter.has_ambiguous_commas:
            commas = f"{table.path.name}:{table.first_line}: the commas in {column.label}"
            if not has_semicolons:
                hint = 'Add "decimal: comma" or "decimal: point".'
                raise InputError(f"{commas} may be decimal or may mark thousands. {hint}")
            hint = 'If they mark thousands, add "decimal: point".'
            self.remarks.append(f"{commas} are read as decimal ones. {hint}")

    def _counts(self) -> str:
        return "; ".join(f"{number:,} {why}" for why, number in self.scanner.left_out.items())
