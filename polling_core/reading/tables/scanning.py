"""The cells of some columns, a block at a time, from the rows that match a filter.

NumPy's parser takes each block that is regular. One with an empty or short row goes to the
standard library's, which is slower and can say which row it was.
"""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from polling_core.errors import InputError
from polling_core.reading.tables.formats.base import UNCOMPUTED, UNCOMPUTED_PROBLEM, decoded
from polling_core.reading.tables.headers import loosely
from polling_core.reading.tables.layout import COMMENT, SPACES, Table

_WIDEST = 1000  # bytes of a cell that are looked at
_SLACK = 4  # bytes beyond the widest cell of the first lines
_KEPT_VALUES = 200  # of those that `where` turns down
_Block = tuple[np.ndarray, list[np.ndarray]]  # the line of each row, and the cells of each column


class Field(NamedTuple):
    column: int
    plain_mark: str | None = None  # its decimal mark, if its first cells are floats as they stand


def _is_cut(cells: np.ndarray) -> bool:
    """Whether some text fills the whole width that was allowed for it."""
    if cells.dtype.kind != "S":
        return False
    return bool(cells.view("u1")[cells.itemsize - 1 :: cells.itemsize].any())


def _shortened(cell: str) -> bytes:
    """What is cut short must not pass for a value."""
    data = cell.encode()
    return data if len(data) <= _WIDEST else data[:_WIDEST] + b"..."


class Scanner:
    def __init__(
        self, table: Table, fields: Sequence[Field], where: Mapping[str, Sequence[str]]
    ) -> None:
        self.table, self.fields = table, fields
        self.filters = {table.column(name): values for name, values in where.items()}
        self.indices = [field.column for field in fields] + list(self.filters)
        self.left_out: Counter[str] = Counter()  # rows, by the reason
        if table.skipped:
            self.left_out["above the header"] = table.skipped
        self.turned_down: dict[str, None] = {}  # some of the values that did not match
        self.widths = {
            index: min(max(map(len, map(str.encode, table.cells(index))), default=0), _WIDEST)
            for index in self.indices
        }
        overlong = sum(any(cells[table.width :]) for _, cells in table.sample)
        self.is_mostly_overlong = 2 * overlong > len(table.sample)
        for line, cells in table.sample:
            self._check_length(line, cells)

    def blocks(self) -> Iterator[_Block]:
        for line, block in self.table.blocks():
            lines, cells = self._regular(line, block) or self._irregular(line, block)
            is_kept = self._matches(lines, cells[len(self.fields) :])
            cells = cells[: len(self.fields)]
            if not is_kept.all():
                self.left_out['not matching "where"'] += int((~is_kept).sum())
                lines, cells = lines[is_kept], [own[is_kept] for own in cells]
            if len(lines):
                yield lines, cells

    def near_misses(self) -> list[str]:
        """The values that were turned down, though they differ from a wanted one only in form."""
        wanted = {loosely(value) for values in self.filters.values() for value in values}
        return [f'"{value}"' for value in self.turned_down if loosely(value) in wanted]

    def _matches(self, lines: np.ndarray, cells: list[np.ndarray]) -> np.ndarray:
        is_kept = np.ones(len(lines), bool)
        for texts, (index, accepted) in zip(cells, self.filters.items()):
            texts = np.char.strip(texts)
            if (is_uncomputed := texts == UNCOMPUTED.encode()).any():
                location = f"{self.table.path}:{lines[is_uncomputed][0]}, {self.table.label(index)}"
                raise InputError(f"{location}: {UNCOMPUTED_PROBLEM}")
            forms = [v.encode(code, "replace") for v in accepted for code in ("utf-8", "cp1252")]
            is_accepted = np.isin(texts, forms)
            is_kept &= is_accepted
            if len(self.turned_down) < _KEPT_VALUES:
                others = np.unique(texts[~is_accepted])[:_KEPT_VALUES].tolist()
                self.turned_down |= dict.fromkeys(map(decoded, others))
        return is_kept

    def _regular(self, line: int, block: bytes) -> _Block | None:
        """A whole block at once, by NumPy; None if it must be read row by row."""
        has_numbers = any(field.plain_mark for field in self.fields)
        for as_numbers in (True, False) if has_numbers else (False,):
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
        marks = [field.plain_mark for field in self.fields]
        if "," not in marks:
            return block
        if b"." in block or self.filters or set(marks) != {","}:
            return None
        return block.replace(b",", b".")

    def _loaded(self, rows: list[str], as_numbers: bool) -> np.ndarray:
        kinds = [f"S{self.widths[index] + _SLACK}" for index in self.indices]
        for position, field in enumerate(self.fields):
            if as_numbers and field.plain_mark:
                kinds[position] = "f8"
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
        if table.file.headers:
            return True
        if block.startswith(b"#") or b"\n#" in block:
            return False
        header = table.headers[self.indices[0]].encode() if table.headers else b""
        if header and not self.fields[0].plain_mark and header in block:
            return False
        if table.separator == SPACES or b'"' in block:
            return True
        return block.count(table.separator.encode()) <= len(rows) * (table.width - 1)

    def _irregular(self, line: int, block: bytes) -> _Block:
        table, lines, kept, needed = self.table, [], [], max(self.indices) + 1
        for number, cells in table.rows_in(line, block):
            if not any(cells):
                self.left_out["empty"] += 1
            elif not table.file.headers and (COMMENT.match(cells[0]) or cells == table.headers):
                self.left_out["comments or headers"] += 1
            else:
                self._check_length(number, cells)
                cells += [""] * (needed - len(cells))
                lines.append(number)
                kept.append([_shortened(cells[index]) for index in self.indices])
        columns = [np.array([row[k] for row in kept], "S") for k in range(len(self.indices))]
        return np.array(lines, np.int32), columns

    def _check_length(self, line: int, cells: list[str]) -> None:
        """Commas in a last column of text do no harm. One inside a number or a time does."""
        width, needed = self.table.width, max(self.indices) + 1
        if self.table.separator != "," or not any(cells[width:]):
            return
        is_split = any(
            after.isdecimal()
            and (":" in before or (before.isdecimal() and self.is_mostly_overlong))
            for before, after in pairwise(cells[: needed + 1])
            if re.search(r"(^|:)\d{1,20}$", before[-40:])
        )
        if is_split or needed == width:
            raise InputError(
                f"{self.table.path}:{line}: the row has more cells than others. Quote a cell that "
                "holds a comma, or write decimal points."
            )
