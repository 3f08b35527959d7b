"""Where a table's header, units and data are, and what parts its cells: from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from polling_core.basics.phrases import listing, shortened
from polling_core.errors import InputError
from polling_core.reading.tables.opening import SHEET, blocks_of, decoded
from polling_core.reading.tree import tidy_key
from polling_core.reading.units import is_unit

Row = tuple[int, list[str]]  # the line on which it starts, from 1, and its cells
SPACES = " "  # as a separator: any run of them
_SAMPLE = 400  # lines
_VALUE = re.compile(
    r"[-+\u2212(]?[.,]?\d[\d.,:/'\s+-]*(?:[eET][-+]?[\d:.,+-]+)?\)?\s*(?P<unit>\S*)"
)
_NAMED_DATE = re.compile(r"[A-Za-z]{3} +\d.*\d:\d\d.*|\w+=\d.*|#[A-Z/0]+[!?]?|NaN|N/?A")
_BRACKETS = re.compile(
    r"(?P<name>.*?)\s*(?:\[(?P<square>[^\]]*)\]|\((?P<round>[^)]*)\))", re.DOTALL
)
_SUFFIX = re.compile(r".*(?:_|\bin )(ns|us|ms|s|sec|seconds|minutes|hours|bytes|bits)", re.I | re.S)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?:\s*[^\d,.\s][^,]*)?")
# A spreadsheet's #N/A, #DIV/0! or #NAME? is a lost measurement, and no comment.
COMMENT = re.compile(r"#(?!N/?[AV]\b|[A-Z/0]+[!?]).*")


def is_value(cell: str) -> bool:
    """Whether it looks like a number, a date or a time, and so not like a header."""
    value = _VALUE.fullmatch(cell)
    is_number = value and (value["unit"] in ("", "Z", "%", "AM", "PM") or is_unit(value["unit"]))
    return bool(is_number or _NAMED_DATE.fullmatch(cell))


def split_header(header: str) -> tuple[str, str]:
    """Its name, and what stands in brackets at its end."""
    parts = _BRACKETS.fullmatch(header)
    return (
        (parts["name"], (parts["square"] or parts["round"] or "").strip())
        if parts
        else (header, "")
    )


def is_named(header: str, name: str) -> bool:
    return tidy_key(name) in (tidy_key(header), tidy_key(split_header(header)[0]))


def rows_of(text: str, separator: str, first_line: int) -> Iterator[Row]:
    if separator == SPACES:
        yield from ((n, line.split()) for n, line in enumerate(text.split("\n")[:-1], first_line))
        return
    lines = io.StringIO(text.replace("\r\n", "\n").replace("\r", " "))
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), first_line
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"line {line} has a quote that is never closed. Remove it.") from None


@dataclass(frozen=True)
class Table:
    path: Path
    sheet: str | None
    hints: tuple[str, ...]
    separator: str
    headers: list[str]  # empty if there are none
    units: list[str]  # from a row of their own
    first_line: int  # of the data
    sample: list[Row]
    is_sheet: bool
    skipped: int  # rows with values that stand above the header

    @property
    def width(self) -> int:
        return len(self.headers) or Counter(len(c) for _, c in self.sample).most_common(1)[0][0]

    def label(self, column: int) -> str:
        has_name = self.headers and self.headers[column]
        return f'column "{self.headers[column]}"' if has_name else f"column {column + 1}"

    def column(self, name: str | None) -> int:
        """By its header, or its number from 1. With None, the only one."""
        exact = [k for k, header in enumerate(self.headers) if header == name]
        found = exact or [k for k, h in enumerate(self.headers) if name and is_named(h, name)]
        if len(found) > 1:
            numbers = listing((str(k + 1) for k in found), "or")
            raise InputError(
                f'{self.path} has several columns "{name}". Give its number: {numbers}.'
            )
        if found or (name is None and self.width == 1):
            return found[0] if found else 0
        if name is not None and name.isdecimal() and 1 <= int(name[:9]) <= self.width:
            return int(name) - 1
        raise self._no_such_column(name)

    def _no_such_column(self, name: str | None) -> InputError:
        there = listing((f'"{shortened(header)}"' for header in self.headers if header), most=30)
        there = f"Its columns are {there}" if there else f"It has no header: use 1 to {self.width}"
        lack = f'has no column "{name}"'
        if name is None:
            lack = 'has several columns, so "column" is needed'
        return InputError(f"{self.path} {lack}. {there}.")

    def unit(self, column: int) -> str:
        """As the table gives it, which may be no unit that is known."""
        if column < len(self.units) and self.units[column].strip("-"):
            return self.units[column]
        header = self.headers[column] if self.headers else ""
        suffix = _SUFFIX.fullmatch(header)
        return split_header(header)[1] or (suffix[1] if suffix else "")

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Of the data alone, each after its first line."""
        line = 1
        for block in blocks_of(self.path, self.sheet, self.hints):
            count, skipped = block.count(b"\n"), max(self.first_line - line, 0)
            if skipped < count:
                yield line + skipped, block.split(b"\n", skipped)[-1]
            line += count

    def rows(self) -> Iterator[Row]:
        for line, block in self.blocks():
            yield from rows_of(decoded(block), self.separator, line)


def _separator_and_rows(text: str, is_sheet: bool, hints: Sequence[str]) -> tuple[str, list[Row]]:
    """Excel may state the separator in a first line."""
    stated = re.match(r'"?sep=(.)"?[ \t;,]*\r?\n', text, re.IGNORECASE)
    if is_sheet:
        separator = "\t"
    elif stated:
        separator = stated[1]
    else:
        separator = _separator(text, hints)
    rows = [row for row in rows_of(text, separator, 1) if any(row[1])]
    return separator, rows[1:] if stated else rows


def _data_rows(rows: list[Row], has_header: bool) -> list[Row]:
    """Without comments; and where no header parts them from it, without titles."""
    data = [row for row in rows if not COMMENT.match(row[1][0])]
    if has_header:
        return data
    return data[next((k for k, row in enumerate(data) if any(map(is_value, row[1]))), 0) :]


def open_table(path: Path, hints: Sequence[str] = (), sheet: str | None = None) -> Table:
    """`hints` are the headers and other words that the user expects in it."""
    blocks = blocks_of(path, sheet, hints)
    first = next(blocks, b"")
    is_sheet = first == SHEET
    lines = decoded(b"".join(islice(blocks if is_sheet else chain([first], blocks), 1)))
    text = "".join(f"{line}\n" for line in lines.split("\n", _SAMPLE)[:-1])
    try:
        separator, rows = _separator_and_rows(text, is_sheet, hints)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    index = _header_index(rows, hints)
    headers = [] if index is None else list(rows[index][1])
    if headers and len(headers[0]) > 1:
        headers[0] = headers[0].lstrip("# ")
    rest, units = rows[0 if index is None else index + 1 :], []
    if headers and rest and _are_units(rest[0][1]):
        units = [cell.strip("[]() ") for cell in rest.pop(0)[1]]
    data = _data_rows(rest, has_header=index is not None)
    if not data:
        raise InputError(f"{path} has no rows of data. Check that it is the right file.")
    skipped = sum(any(map(is_value, cells)) for _, cells in rows[: index or 0])
    parts = (separator, headers, units, data[0][0], data, is_sheet, skipped)
    return Table(path, sheet, tuple(hints), *parts)


def _separator(text: str, hints: Sequence[str]) -> str:
    lines = [line.strip() for line in text.split("\n") if line.strip() and not COMMENT.match(line)]
    body = lines[len(lines) // 2 :]
    for separator in "\t;|,":
        rows = [cells for _, cells in rows_of(text, separator, 1) if any(cells)]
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
    names = [hint for hint in hints if not hint.isdecimal()]
    scores = [
        sum(any(is_named(cell.lstrip("# "), name) for cell in cells if cell) for name in names[:40])
        for _, cells in rows[:60]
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
