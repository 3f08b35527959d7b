"""Where a table's header, units and data are, and what parts its cells: from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

from polling_core.basics import limits
from polling_core.basics.phrases import listing, shortened
from polling_core.errors import InputError
from polling_core.reading.tables.formats import table_file
from polling_core.reading.tables.formats.base import TableFile, decoded
from polling_core.reading.tables.headers import HeaderUnit, names_of, stem_of, unit_in
from polling_core.reading.tree import tidy_key
from polling_core.reading.units import is_unit

Row = tuple[int, list[str]]  # the line on which it starts, from 1, and its cells
SPACES = " "  # as a separator: any run of them
LONGEST_VALUE = 80  # characters; this also bounds the time that a pattern can take
_SAMPLE = 400  # lines
_SAMPLE_CELLS = 50_000  # past which fewer lines will do
_VALUE = re.compile(
    r"[-+\u2212(]?[.,]?\d[\d.,:/'\s+-]*(?:[eET][-+]?[\d:.,+-]+)?\)?\s*(?P<unit>\S*)"
)
_NAMED_DATE = re.compile(
    r"\[?(?:[A-Za-z]{3,9},? +){0,2}\d[\w ,./:-]*\d:\d\d.*|\w+=\d.*|#[A-Z/0]+[!?]?|NaN|N/?A"
)
_DECIMAL_COMMA = re.compile(
    r"(?:[-+]?|[^,]*\d:\d\d:)\d+,\d+(?:[eE][-+]?\d+)?(?:\s*[^\d,.\s][^,]*)?"
)
# A spreadsheet's #N/A, #DIV/0! or #NAME? is a lost measurement, and no comment.
COMMENT = re.compile(r"#(?!N/?[AV]\b|[A-Z/0]+[!?]).*")


def is_value(cell: str) -> bool:
    """Whether it looks like a number, a date or a time, and so not like a header."""
    if len(cell) > LONGEST_VALUE:
        return False
    value = _VALUE.fullmatch(" ".join(cell.split()))
    is_number = value and (value["unit"] in ("", "Z", "%", "AM", "PM") or is_unit(value["unit"]))
    return bool(is_number or _NAMED_DATE.fullmatch(cell))


def rows_of(text: str, separator: str, first_line: int, is_whole: bool = True) -> Iterator[Row]:
    """Unless the text `is_whole`, it may end inside a quoted cell."""
    if separator == SPACES:
        yield from ((n, line.split()) for n, line in enumerate(text.split("\n")[:-1], first_line))
        return
    csv.field_size_limit(max(csv.field_size_limit(), 8 * limits.LINE_BYTES))  # above any block
    lines = io.StringIO(text.replace("\r\n", "\n").replace("\r", " ") + "\n" * is_whole)
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), first_line
    last_line = first_line + text.count("\n") - 1
    for cells in reader:
        if is_whole and first_line + reader.line_num - 1 > last_line:  # in the line that was added
            if cells:
                raise InputError(f"line {line} has a quote that is never closed. Remove it.")
            return
        yield line, [cell.strip() for cell in cells]
        line = first_line + reader.line_num


@dataclass(frozen=True)
class Table:
    file: TableFile
    separator: str
    headers: list[str]  # empty if there are none
    units: list[str]  # from a row of their own, or from the format
    first_line: int  # of the data
    sample: list[Row]
    skipped: int  # rows with values that stand above the header

    @property
    def path(self) -> Path:
        return self.file.path

    @cached_property
    def width(self) -> int:
        return len(self.headers) or Counter(len(c) for _, c in self.sample).most_common(1)[0][0]

    def label(self, column: int) -> str:
        has_name = self.headers and self.headers[column]
        return f'column "{self.headers[column]}"' if has_name else f"column {column + 1}"

    def cells(self, column: int) -> list[str]:
        """Of the first rows."""
        return [cells[column] for _, cells in self.sample if column < len(cells)]

    def column(self, name: str | None) -> int:
        """By its header, or its number from 1. With None, the only one."""
        if name is None:
            if self.width == 1:
                return 0
            raise self._no_such_column(name)
        found = self.columns_named(name)
        if len(found) > 1:
            numbers = listing((str(k + 1) for k in found), "or")
            raise InputError(
                f'{self.path} has several columns "{name}". Give its number: {numbers}.'
            )
        if found:
            return found[0]
        if name.isdecimal() and 1 <= int(name[:9]) <= self.width:
            return int(name) - 1
        raise self._no_such_column(name)

    def columns_named(self, name: str) -> list[int]:
        """Exactly so; or else in another spelling; or else but for a unit."""
        headers, tidied = list(enumerate(self.headers)), tidy_key(name)
        return (
            [k for k, header in headers if header == name]
            or [k for k, header in headers if name and tidied in names_of(header)]
            or [k for k, header in headers if name and tidied == stem_of(header)]
        )

    def _no_such_column(self, name: str | None) -> InputError:
        there = listing((f'"{shortened(header)}"' for header in self.headers if header), most=30)
        there = f"Its columns are {there}" if there else f"It has no header: use 1 to {self.width}"
        lack = f'has no column "{name}"'
        if name is None:
            lack = 'has several columns, so "column" is needed'
        return InputError(f"{self.path} {lack}. {there}.")

    def unit(self, column: int, is_rate: bool = False) -> HeaderUnit:
        if column < len(self.units) and self.units[column].strip("-"):
            source = "as in any such file" if self.file.headers else "as the row of units says"
            return HeaderUnit(self.units[column], source)
        return (
            unit_in(self.headers[column], self.headers, is_rate) if self.headers else HeaderUnit()
        )

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Of the data alone, each after its first line."""
        line = 1
        for block in self.file.blocks():
            count, skipped = block.count(b"\n"), max(self.first_line - line, 0)
            if skipped < count:
                yield line + skipped, block.split(b"\n", skipped)[-1]
            line += count

    def rows_in(self, line: int, block: bytes) -> list[Row]:
        try:
            return list(rows_of(decoded(block), self.separator, line))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def rows(self) -> Iterator[Row]:
        for line, block in self.blocks():
            yield from self.rows_in(line, block)


def _separator_and_rows(text: str, is_converted: bool) -> tuple[str, list[Row]]:
    """Excel may state the separator in a first line."""
    stated = re.match(r'"?sep=(.)"?[ \t;,]*\r?\n', text, re.IGNORECASE)
    if is_converted:
        separator = "\t"
    elif stated:
        separator = stated[1]
    else:
        separator = _separator(text)
    rows = [row for row in rows_of(text, separator, 1, is_whole=False) if any(row[1])]
    return separator, rows[1:] if stated else rows


def _data_rows(rows: list[Row], has_header: bool) -> list[Row]:
    """Without comments; and where no header parts them from it, without titles."""
    data = [row for row in rows if not COMMENT.match(row[1][0])]
    if has_header:
        return data
    return data[next((k for k, row in enumerate(data) if any(map(is_value, row[1]))), 0) :]


def _first_lines(file: TableFile) -> str:
    lines, cells = decoded(next(file.blocks(), b"")).split("\n", _SAMPLE)[:-1], 0
    for count, line in enumerate(lines, 1):
        cells += max(map(line.count, "\t;|, "))
        if cells > _SAMPLE_CELLS and count >= 10:
            lines = lines[:count]
            break
    return "".join(f"{line}\n" for line in lines)


def open_table(
    path: Path,
    hints: Sequence[str] = (),
    sheet: str | None = None,
    values: Sequence[str] = (),
    find_header: Callable[[list[Row]], int | None] | None = None,
) -> Table:
    """`hints` are the headers that the user expects in it, and `values` its other words."""
    file = table_file(path, sheet, [*hints, *values])
    separator, rows = _separator_and_rows(_first_lines(file), file.is_converted)
    if file.headers and rows:
        return Table(file, separator, list(file.headers), list(file.units), 1, rows, 0)
    index = (find_header or partial(_header_index, hints=hints))(rows)
    headers = [] if index is None else list(rows[index][1])
    if headers and len(headers[0]) > 1:
        headers[0] = headers[0].lstrip("# ")
    rest, units = rows[0 if index is None else index + 1 :], []
    if headers and rest and _are_units(rest[0][1]):
        units = [cell.strip("[]() ") for cell in rest.pop(0)[1]]
    data = _data_rows(rest, has_header=index is not None)
    if not data:
        for other in ",;\t":  # a quote that is never closed may have swallowed them
            Table(file, other, [], [], 1, [], 0).rows_in(1, b"".join(islice(file.blocks(), 2)))
        raise InputError(f"{path} has no rows of data. Check that it is the right file.")
    skipped = sum(any(map(is_value, cells)) for _, cells in rows[: index or 0])
    return Table(file, separator, headers, units, data[0][0], data, skipped)


def _separator(text: str) -> str:
    lines = [line.strip() for line in text.split("\n") if line.strip() and not COMMENT.match(line)]
    body = lines[len(lines) // 2 :]
    for separator in "\t;|,":
        rows = [cells for _, cells in rows_of(text, separator, 1, is_whole=False) if any(cells)]
        widths = [len(cells) for cells in rows[len(rows) // 2 :]]
        if separator == "," and body and _has_decimal_commas(lines, body):
            break
        if sum(width > 1 for width in widths) > len(widths) / 2:
            return separator
    return _separator_of_plain_lines(body)


def _separator_of_plain_lines(body: list[str]) -> str:
    """Spaces, unless each line is one value; any separator that does not occur will then do."""
    is_one_column = all(
        is_value(line.strip('"')) and not re.search(r"\d\s+\d+(?![\d:])", line) for line in body
    )
    return ";" if is_one_column or not any(" " in line for line in body) else SPACES


def _has_decimal_commas(lines: list[str], body: list[str]) -> bool:
    """One column of numbers such as 1,5, under a header that has no comma or under none."""
    if not all(_DECIMAL_COMMA.fullmatch(line) or line.isdecimal() for line in body):
        return False
    above = [line for line in lines if not is_value(line)]
    return "," not in above[-1] if above else any(line.isdecimal() for line in body)


def _are_units(cells: list[str]) -> bool:
    words = [cell.strip("[]() ") for cell in cells if cell.strip("-")]
    return any(map(is_unit, words)) and not any(
        is_value(word) and not is_unit(word) for word in words
    )


def _header_index(rows: list[Row], hints: Sequence[str]) -> int | None:
    """The first row with the most of the hints; or else the last row of words above the data."""
    names = {tidy_key(hint) for hint in hints if not hint.isdecimal()}
    scores = [
        len(names & set().union(*(names_of(cell.lstrip("# ")) for cell in cells if cell)))
        for _, cells in (rows[:60] if names else ())
    ]
    has_values = [any(is_value(c) for c in cells) and not _are_units(cells) for _, cells in rows]
    if any(scores):
        # Of rows that tie, a title comes before the header, and a repeat after the data.
        best = [k for k, score in enumerate(scores) if score == max(scores)]
        return max(best, key=lambda k: (not has_values[k], sum(map(bool, rows[k][1])), -k))
    return _words_above_data(rows, has_values)


def _first_data_index(is_data: list[bool]) -> int:
    """The start of the first run of three rows of data."""
    count = len(is_data)
    start = next((k for k in range(count) if all(is_data[k : k + 3])), min(count, 1))
    while start and is_data[start - 1]:
        start -= 1
    return start


def _words_above_data(rows: list[Row], has_values: list[bool]) -> int | None:
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0] if rows else 0
    is_data = [has and len(cells) >= width for has, (_, cells) in zip(has_values, rows)]
    for index in range(_first_data_index(is_data) - 1, -1, -1):
        cells = rows[index][1]
        if not has_values[index] and 2 * sum(map(bool, cells)) >= width and len(cells) >= width:
            if index and _are_units(cells) and not has_values[index - 1]:
                continue
            return index
    return None
