"""Columns of times from a table, in one pass and with only those columns in memory.

NumPy's parser takes each block that is regular. One with an empty or short row goes to the
standard library's, which is slower and can say which row it was.
"""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from polling_core.basics.phrases import listing, shortened
from polling_core.errors import InputError
from polling_core.reading.tables.cells import CLOCK, DAY, NUMBER, BadCell, Converter, decimal_mark
from polling_core.reading.tables.layout import COMMENT, SPACES, Table, rows_of
from polling_core.reading.tables.opening import decoded
from polling_core.reading.units import Units, is_unit

_WIDEST = 200  # bytes of a cell that are looked at
_SLACK = 4  # bytes beyond the widest cell of the first lines
_EPOCH = 1e4  # past this reading of a clock, a float would round its small differences
Remarks = dict[str, None]


@dataclass(frozen=True)
class Wanted:
    column: str | None
    unit: str | None = None
    is_clock: bool = False  # moments, which may be dates; and not durations


@dataclass(frozen=True)
class Style:
    """What the user has said about a table that could be read in two ways."""

    decimal: str | None = None
    month_first: bool | None = None


@dataclass
class Column:
    """`origin + values`, in the system's unit."""

    index: int
    converter: Converter
    is_plain: bool  # whether its first cells are floats as they stand, or with a decimal comma
    width: int
    parts: list[np.ndarray] = field(default_factory=list)
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def origin(self) -> int:
        return self.converter.origin or 0


def read_columns(
    table: Table,
    wanted: Sequence[Wanted],
    where: Mapping[str, Sequence[str]],
    units: Units,
    style: Style,
    remarks: Remarks,
) -> list[Column]:
    """The rows that match `where` and have every cell; sorted, if the first column is a clock."""
    outcomes: list[_Reading | InputError] = []
    for month_first in (False, True) if style.month_first is None else (style.month_first,):
        reading = _Reading(table, wanted, where, units, style.decimal, month_first)
        try:
            reading.run()
            outcomes.append(reading)
        except InputError as error:
            outcomes.append(error)
        if not reading.columns[0].converter.has_either_order:
            break
    readings = [outcome for outcome in outcomes if isinstance(outcome, _Reading)]
    if not readings:
        raise next(outcome for outcome in outcomes if isinstance(outcome, InputError))
    if len(readings) == 2 and not np.array_equal(
        readings[0].columns[0].values, readings[1].columns[0].values
    ):
        hint = 'Add "dates: day-first" or "dates: month-first".'
        line = f"{table.path}:{table.first_line}"
        raise InputError(f"{line}: the dates may have the day or the month first. {hint}")
    remarks |= dict.fromkeys(readings[0].remarks)
    return readings[0].columns


def _is_cut(cells: np.ndarray) -> bool:
    """Whether some text fills the whole width that was allowed for it."""
    if cells.dtype.kind != "S":
        return False
    return bool(cells.view("u1")[cells.itemsize - 1 :: cells.itemsize].any())


class _Reading:
    def __init__(
        self,
        table: Table,
        wanted: Sequence[Wanted],
        where: Mapping[str, Sequence[str]],
        units: Units,
        decimal: str | None,
        month_first: bool,
    ) -> None:
        self.table, self.decimal, self.units = table, decimal, units
        self.remarks: list[str] = []
        self.left_out: Counter[str] = Counter()
        if table.skipped:
            self.left_out["above the header"] = table.skipped
        self.filters = {table.column(name): values for name, values in where.items()}
        self.seen: dict[str, None] = {}  # some of the values that `where` turned down
        self.columns = [self._column(each, month_first) for each in wanted]
        self.indices = [column.index for column in self.columns] + list(self.filters)
        self.lines: list[np.ndarray] = []

    def _sample(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self.table.sample if index < len(cells)]

    def _column(self, wanted: Wanted, month_first: bool) -> Column:
        table = self.table
        index = table.column(wanted.column)
        sample = self._sample(index)
        factor = self._factor(wanted, index, sample)
        everything = [cell for _, cells in table.sample for cell in cells]
        mark = self.decimal or decimal_mark(sample) or decimal_mark(everything)
        if table.is_sheet:
            mark = "."
        converter = Converter(self.units, factor, mark, wanted.is_clock, month_first=month_first)
        try:
            numbers = [float(cell.replace(mark or ".", ".")) for cell in sample if cell]
            is_plain = not (wanted.is_clock and max(numbers, default=0) > _EPOCH)
            is_plain &= mark != "," or table.separator != ","
        except ValueError:
            is_plain = False
        return Column(index, converter, is_plain, self._width(index))

    def _factor(self, wanted: Wanted, index: int, sample: list[str]) -> Fraction:
        """From the column's unit to the system's. A unit that is not applied gets a remark."""
        table, own = self.table, self.table.unit(index)
        about = f"{table.path.name}, {table.label(index)}"
        unit = wanted.unit or (own if is_unit(own) else "")
        factor = self.units.factor(unit, 1, f"the unit of {about}") if unit else Fraction(1)
        is_dated = any(":" in cell for cell in sample)
        if own and not unit and not is_dated:
            self.remarks.append(f'{about}: "{own}" is no unit that is known, so none is applied.')
        elif is_unit(own) and unit != own and self.units.factor(own, 1, about) != factor:
            self.remarks.append(f'{about}: it is read in {unit}, though the table says "{own}".')
        return factor

    def _width(self, index: int) -> int:
        return min(max((len(c.encode()) for c in self._sample(index)), default=0) + _SLACK, _WIDEST)

    def run(self) -> None:
        for line, block in self.table.blocks():
            lines, cells = self._regular(line, block) or self._irregular(line, block)
            self._add(lines, cells)
        for column in self.columns:
            column.values, column.parts = np.concatenate([[], *column.parts]), []
        self._check()
        if self.columns[0].converter.takes_dates:
            self._put_in_order()

    def _regular(self, line: int, block: bytes) -> tuple[np.ndarray, list[np.ndarray]] | None:
        """A whole block at once, by NumPy; None if it must be read row by row."""
        for as_numbers in (True, False):
            text = self._with_decimal_points(block) if as_numbers else block
            if text is None:
                continue
            rows = text.decode("latin-1").split("\n")[:-1]
            try:
                found = self._loaded(rows, as_numbers)
            except ValueError:
                continue
            cells = [np.ascontiguousarray(found[name]) for name in found.dtype.names or ()]
            if len(found) != len(rows) or any(map(_is_cut, cells)):
                return None
            if not self._is_regular(text, rows):
                return None
            return np.arange(line, line + len(rows), dtype=np.int32), cells
        return None

    def _with_decimal_points(self, block: bytes) -> bytes | None:
        """None if changing the commas could change what a cell means."""
        if not any(column.is_plain and column.converter.mark == "," for column in self.columns):
            return block
        if b"." in block or self.filters or any(c.converter.mark != "," for c in self.columns):
            return None
        return block.replace(b",", b".")

    def _loaded(self, rows: list[str], as_numbers: bool) -> np.ndarray:
        kinds = ["f8" if as_numbers and c.is_plain else f"S{c.width}" for c in self.columns]
        kinds += [f"S{self._width(index)}" for index in self.filters]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of empty rows, which the caller counts
            return np.loadtxt(
                rows,
                np.dtype([("", kind) for kind in kinds]),
                comments=None,
                delimiter=None if self.table.separator == SPACES else self.table.separator,
                usecols=self.indices,
                ndmin=1,
                quotechar='"',
            )

    def _is_regular(self, block: bytes, rows: list[str]) -> bool:
        """No comment, no second header, and no row with more cells than the header has."""
        table = self.table
        header = table.headers[self.indices[0]].encode() if table.headers else b""
        if (
            block.startswith(b"#")
            or b"\n#" in block
            or (header and not self.columns[0].is_plain and header in block)
        ):
            return False
        if table.separator == SPACES or b'"' in block:
            return True
        return block.count(table.separator.encode()) <= len(rows) * (table.width - 1)

    def _irregular(self, line: int, block: bytes) -> tuple[np.ndarray, list[np.ndarray]]:
        table, lines, kept = self.table, [], []
        width, needed = table.width, max(self.indices) + 1
        try:
            rows = list(rows_of(decoded(block), table.separator, line))
        except InputError as error:
            raise InputError(f"{table.path}: {error}") from None
        for number, cells in rows:
            if not any(cells):
                self.left_out["empty"] += 1
            elif COMMENT.match(cells[0]) or cells == table.headers:
                self.left_out["comments or headers"] += 1
            elif any(cells[width:]) and table.separator == "," and needed == width:
                hint = "Quote a cell that holds a comma, or write decimal points."
                raise InputError(
                    f"{table.path}:{number}: the row has more cells than others. {hint}"
                )
            else:
                cells += [""] * (needed - len(cells))
                lines.append(number)
                kept.append([cells[index].encode()[:_WIDEST] for index in self.indices])
        columns = [np.array([row[k] for row in kept], "S") for k in range(len(self.indices))]
        return np.array(lines, np.int32), columns

    def _add(self, lines: np.ndarray, cells: list[np.ndarray]) -> None:
        is_kept = np.ones(len(lines), bool)
        for texts, accepted in zip(cells[len(self.columns) :], self.filters.values()):
            texts = np.char.strip(texts)
            forms = (v.encode(code, "replace") for v in accepted for code in ("utf-8", "cp1252"))
            for form in dict.fromkeys(forms):
                texts = np.where(texts == form, b"\n", texts)
            is_kept &= texts == b"\n"
            if len(self.seen) < 10:
                self.seen |= dict.fromkeys(map(decoded, texts[texts != b"\n"][:200].tolist()))
        if not is_kept.all():
            self.left_out['not matching "where"'] += int((~is_kept).sum())
            lines, cells = lines[is_kept], [own[is_kept] for own in cells[: len(self.columns)]]
        if not len(lines):
            return
        values = [self._values(column, own, lines) for column, own in zip(self.columns, cells)]
        is_whole = ~np.isnan(values).any(axis=0)
        if not is_whole.all():
            self.left_out[f"without a value, as on line {lines[~is_whole][0]}"] += int(
                (~is_whole).sum()
            )
            lines, values = lines[is_whole], [own[is_whole] for own in values]
        for column, own in zip(self.columns, values):
            column.parts.append(own)
        if self.columns[0].converter.takes_dates:
            self.lines.append(lines)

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
                raise BadCell(
                    0, f"from about here on, {listing(sorted(converter.kinds))} are mixed."
                )
        except BadCell as bad:
            location = f"{self.table.path}:{lines[bad.index]}, {self.table.label(column.index)}"
            raise InputError(f"{location}: {bad.problem}") from None
        return values

    def _check(self) -> None:
        table, count = self.table, len(self.columns[0].values)
        about = f"{table.path.name}, {table.label(self.indices[0])}"
        if count == 0:
            there = listing(f'"{shortened(value)}"' for value in self.seen)
            why = f'no row matches "where". There are {there}' if self.seen else "it has no values"
            raise InputError(f"{about}: {why}.")
        for column in (column for column in self.columns if column.converter.has_ambiguous_commas):
            error_estimate = (
                f"{table.path.name}:{table.first_line}: the commas in {table.label(column.index)}"
            )
            if table.separator != ";" or table.width == 1:
                hint = 'Add "decimal: comma" or "decimal: point".'
                raise InputError(f"{error_estimate} may be decimal or may mark thousands. {hint}")
            hint = 'If they mark thousands, add "decimal: point".'
            self.remarks.append(f"{error_estimate} are read as decimal ones. {hint}")
        if self.left_out:
            self.remarks.append(f"{about}: {count:,} rows are used. Left out: {self._counts()}.")

    def _counts(self) -> str:
        counts: Counter[str] = Counter()
        for why, number in self.left_out.items():
            same = (known for known in counts if known[:15] == why[:15])
            counts[next(same, why)] += number
        return "; ".join(f"{number:,} {why}" for why, number in counts.items())

    def _put_in_order(self) -> None:
        clock, name = self.columns[0], self.table.path.name
        steps = np.diff(clock.values)
        if steps.min(initial=0) >= 0:
            return
        lines = np.concatenate(self.lines)[1:]
        day = float(DAY * clock.converter.per_second) if CLOCK in clock.converter.kinds else np.inf
        if (wraps := (steps < -day / 2) * 1.0 - (steps > day * 0.99)).any():
            clock.values[1:] += day * np.cumsum(wraps)
            first, steps = lines[wraps != 0][0], np.diff(clock.values)
            self.remarks.append(f"{name}:{first}: the clock is taken to pass midnight here.")
        if (is_back := steps < 0).any():
            self.remarks.append(
                f"{name}:{lines[is_back][0]}: this time is before the one above it, as are "
                f"{is_back.sum():,} in all. The rows are sorted by time. If the clock was set "
                "back, or these are gaps and not times, fix the table."
            )
            order = np.argsort(clock.values, kind="stable")
            for column in self.columns:
                column.values = column.values[order]
