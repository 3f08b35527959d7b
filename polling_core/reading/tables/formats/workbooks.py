"""A sheet of an .xlsx workbook (ECMA-376), as text.

A workbook is a zip file of XML parts, which are read here as a stream. openpyxl cannot stand in:
it rounds times to a millisecond, shows a formula with no stored value as an empty cell, and fills
in every row and column up to the last that a file names.
"""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from polling_core.basics import limits
from polling_core.basics.phrases import suggestion
from polling_core.errors import InputError
from polling_core.reading.tables.formats import sheet_values
from polling_core.reading.tables.formats.base import (
    UNCOMPUTED,
    TableFile,
    as_cell,
    in_blocks,
    opened,
)

_MAX_ROWS, _MAX_COLUMNS = 2**20, 2**14  # as in Excel
_CHUNK = 2**16  # bytes
_MAX_ELEMENT = 2**22  # bytes of one row or one string
# Real workbooks unpack to some 10 times their size. Past a small size, far more is refused.
_MAX_RATIO, _SMALL = 100, 2**22
_REFERENCE = re.compile(r"[A-Z]{1,3}")


def _name(element: Element) -> str:
    """Without its namespace, of which there are two in use."""
    return element.tag.rpartition("}")[2]


def _text_of(element: Element) -> str:
    """Of a string, which may be in several runs, without its phonetic guide."""
    runs = [element, *(run for run in element if _name(run) == "r")]
    return "".join(part.text or "" for run in runs for part in run if _name(part) == "t")


class Workbook(TableFile):
    def __init__(self, path: Path, sheet: str | None) -> None:
        super().__init__(path)
        self.strings: list[str] = []
        self.formats: list[str] = []  # by style: how a number is shown, as `sheet_values` has it
        self.is_from_1904 = self.is_uncomputed = False
        with self._archive() as archive:
            self.max_size = min(
                max(_MAX_RATIO * path.stat().st_size, _SMALL), limits.WORKBOOK_BYTES
            )
            if sum(part.file_size for part in archive.infolist()) > self.max_size:
                raise self._too_large()
            self.part = self._choose(archive, self._read_index(archive), sheet)

    def blocks(self) -> Iterator[bytes]:
        size = 0
        for block in in_blocks(self.path, self._lines()):
            size += len(block)
            if size > self.max_size:
                raise self._too_large()
            yield block

    def _too_large(self) -> InputError:
        most = f"{limits.WORKBOOK_BYTES >> 30} GB, or {_MAX_RATIO} times its size"
        return InputError(f"{self.path} unpacks to over {most}. Save the sheet as CSV.")

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        with opened(self.path) as (file, _):
            try:
                with zipfile.ZipFile(file) as archive:
                    yield archive
            except InputError:
                raise
            except (
                *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ParseError),
                *(ArithmeticError, LookupError, ValueError),
            ):
                hint = "Save it as .xlsx or CSV."
                raise InputError(f"{self.path} cannot be read as a workbook. {hint}") from None

    def _elements(self, archive: zipfile.ZipFile, part: str, *names: str) -> Iterator[Element]:
        """Those so named, each emptied after its turn so that memory stays small."""
        parser: XMLPullParser = XMLPullParser()
        since_last, tail = 0, b""
        with archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                if b"<!DOCTYPE" in (tail + chunk).replace(b"\0", b""):  # it could define entities
                    raise ValueError("a document type")
                parser.feed(chunk)
                since_last, tail = since_last + len(chunk), chunk[-40:]
                for _, element in parser.read_events():  # type: ignore[misc]
                    if isinstance(element, Element) and _name(element) in names:
                        yield element
                        element.clear()
                        since_last = 0
                if since_last > _MAX_ELEMENT and names[0] in ("row", "si"):
                    hint = "Remove it, or save the sheet as CSV."
                    raise InputError(f"{self.path} has a row or a text of over 4 MB. {hint}")
            parser.close()

    def _targets(self, archive: zipfile.ZipFile, owner: str) -> dict[str, tuple[str, str]]:
        """The parts that one part refers to, by their id: the kind and the name of each."""
        folder, name = posixpath.split(owner)
        index, targets = posixpath.join(folder, "_rels", f"{name}.rels"), {}
        for link in self._elements(archive, index, "Relationship"):
            part = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            targets[link.attrib["Id"]] = (link.attrib["Type"].rpartition("/")[2], part)
        return targets

    def _read_index(self, archive: zipfile.ZipFile) -> dict[str, str]:
        """Reads what the sheets share. Returns the part that holds each, by its title."""
        book = dict(self._targets(archive, "").values())["officeDocument"]
        targets, sheets = self._targets(archive, book), {}
        for element in self._elements(archive, book, "sheet", "workbookPr", "calcPr"):
            self.is_from_1904 |= element.get("date1904") in ("1", "true")
            self.is_uncomputed |= element.get("fullCalcOnLoad") in ("1", "true")
            for key, value in element.items():
                if key.endswith("}id") and targets[value][0] == "worksheet":
                    sheets[element.attrib["name"]] = targets[value][1]
        shared = dict(targets.values())
        if "sharedStrings" in shared:
            strings = self._elements(archive, shared["sharedStrings"], "si")
            self.strings = [as_cell(_text_of(string)) for string in strings]
        if "styles" in shared:
            self._read_styles(archive, shared["styles"])
        return sheets

    def _read_styles(self, archive: zipfile.ZipFile, part: str) -> None:
        codes: dict[int, str] = {}
        for element in self._elements(archive, part, "numFmts", "cellXfs"):
            numbers = [int(child.get("numFmtId", 0)) for child in element]
            if _name(element) == "numFmts":
                codes = dict(zip(numbers, (child.get("formatCode", "") for child in element)))
            else:
                kinds = {n: sheet_values.kind_of_format(n, codes.get(n)) for n in set(numbers)}
                self.formats = [kinds[number] for number in numbers]

    def _choose(self, archive: zipfile.ZipFile, sheets: dict[str, str], title: str | None) -> str:
        """The sheet that is named, or the only one with more than a row in it."""
        if title is not None:
            if title not in sheets:
                raise InputError(f'{self.path} has no sheet "{title}".{suggestion(title, sheets)}')
            return sheets[title]
        parts = list(dict.fromkeys(sheets.values()))
        if len(parts) == 1:
            return parts[0]
        filled = [part for part in parts if list(islice(self._rows(archive, part), 1, 2))]
        if len(filled) > 1:
            raise InputError(
                f'{self.path} has several sheets. Add "sheet".{suggestion("", sheets)}'
            )
        return (filled or parts)[0]

    def _lines(self) -> Iterator[str]:
        last = 0
        with self._archive() as archive:
            for number, line in self._rows(archive, self.part):
                yield from [""] * (number - last - 1)
                yield line
                last = number

    def _rows(self, archive: zipfile.ZipFile, part: str) -> Iterator[tuple[int, str]]:
        """Those that are not empty, each with its number."""
        number = 0
        for row in self._elements(archive, part, "row"):
            number = int(row.get("r") or number + 1)
            if not (line := self._line(row)):
                continue
            if number > _MAX_ROWS:
                hint = "Save it again, as .xlsx or CSV."
                raise InputError(f"{self.path} has a row {number:,}, past a sheet's last. {hint}")
            yield number, line

    def _line(self, row: Element) -> str:
        pieces: list[str] = []
        column, filled = 0, 1
        for cell in row:
            if reference := _REFERENCE.match(cell.get("r", "")):
                column = 0
                for letter in reference[0]:
                    column = 26 * column + ord(letter) - ord("A") + 1
            else:
                column += 1
            if len(cell) and (text := self._value(cell)):
                if not filled + bool(pieces) <= column <= _MAX_COLUMNS:
                    raise ValueError("a cell is out of place")
                pieces.append("\t" * (column - filled) + text)
                filled = column
        return "".join(pieces)

    def _value(self, cell: Element) -> str:
        kind, parts = cell.get("t", "n"), {_name(part): part for part in cell}
        stored = parts["v"].text if "v" in parts else None
        if "is" in parts:
            return as_cell(_text_of(parts["is"]))
        if "f" in parts and not (kind == "str" and "v" in parts):
            # Some programs that write workbooks store 0, and ask Excel to compute it.
            if stored is None or (stored == "0" and self.is_uncomputed):
                return UNCOMPUTED
        if stored is None:
            return ""
        if kind == "s":
            return self.strings[int(stored)]
        if kind == "b":
            return "true" if stored == "1" else "false"
        if kind != "n":
            return as_cell(stored)
        style = int(cell.get("s", 0))
        shown_as = self.formats[style] if style < len(self.formats) else sheet_values.NUMBER
        return sheet_values.written(stored.strip(), shown_as, self.is_from_1904)
