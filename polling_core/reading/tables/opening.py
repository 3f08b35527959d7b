"""A table's file as blocks of whole lines, whatever packed or encoded it."""

import codecs
import csv
import datetime
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from polling_core.basics import limits
from polling_core.basics.phrases import how_to_install, suggestion
from polling_core.errors import InputError
from polling_core.reading.text import encoding_of

_BLOCK = 2**20  # small enough to stay in the processor's cache
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp850")
_SURE = 1.5  # a size that is foreseen to pass its limit by this factor is refused at once
_SHEET_ROWS = 10_000
SHEET = b"\0"  # a first block that says that the rest is a workbook's sheet, parted by tabs


def decoded(data: bytes) -> str:
    """Blocks are in UTF-8, but for a Western file whose first letter beyond ASCII comes late."""
    try:
        return data.decode("utf-8")
    except UnicodeError:
        return data.decode("cp1252", "replace")


def blocks_of(path: Path, sheet: str | None, hints: Sequence[str]) -> Iterator[bytes]:
    """Each ends in a line feed. `hints` are words of the table, which tell its code page."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a table.")
    try:
        with path.open("rb") as file:
            start = file.read(4)
            file.seek(0)
            if start == b"PK\x03\x04":
                yield from _workbook(path, file, sheet)
            elif start == b"\xd0\xcf\x11\xe0":
                raise InputError(f"{path} is an old or locked workbook. Save it as .xlsx or CSV.")
            elif start in (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"):
                hint = "Export it as CSV, from Wireshark's File menu or with tshark -T fields."
                raise InputError(f"{path} is a raw packet capture. {hint}")
            elif sheet is not None:
                raise InputError(f"{path} is no workbook, so it has no sheet. Remove that key.")
            else:
                stream: Any = gzip.GzipFile(fileobj=file) if start[:2] == b"\x1f\x8b" else file
                yield from _whole_lines(path, _chunks(path, file, stream, hints))
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError):
        raise InputError(f"{path} is damaged or cut short. Save or copy it again.") from None
    except OSError as error:
        reason = (error.strerror or "it cannot be opened").lower()
        raise InputError(f"{path}: cannot be read: {reason}. Check the path.") from None


def _chunks(path: Path, file: Any, stream: Any, hints: Sequence[str]) -> Iterator[bytes]:
    size, chunk = path.stat().st_size, stream.read(_BLOCK)
    encoding = encoding_of(chunk[: chunk.rfind(b"\n") + 1] or chunk)
    if encoding == "cp1252":
        words = [word.casefold() for word in hints if not word.isascii()]
        texts = ((page, chunk.decode(page, "replace").casefold()) for page in _CODE_PAGES)
        encoding = next((page for page, text in texts if all(w in text for w in words)), encoding)
    decoder = codecs.getincrementaldecoder(encoding)("strict" if "utf" in encoding else "replace")
    unpacked = lines = 0
    while chunk:
        unpacked += len(chunk)
        if encoding != "utf-8":
            chunk = decoder.decode(chunk).encode()
        if b"\0" in chunk:
            raise InputError(f"{path}: the file is not text, or is cut short. Save it as CSV.")
        lines += chunk.count(b"\n")
        foreseen = max(size / max(file.tell(), 1) / _SURE, 1)
        if (
            max(unpacked * foreseen, size) > limits.TABLE_BYTES
            or lines * foreseen > limits.TABLE_ROWS
        ):
            most = f"{limits.TABLE_ROWS:,} rows or {limits.TABLE_BYTES >> 30} GB, unpacked"
            raise InputError(f"{path} has over {most}. Use a part of it.")
        yield chunk
        chunk = stream.read(_BLOCK)


def _whole_lines(path: Path, chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest, ends_in_return = b"", None
    for chunk in chunks:
        if ends_in_return is None:
            chunk, ends_in_return = chunk.removeprefix(codecs.BOM_UTF8), b"\n" not in chunk
        block = rest + (chunk.replace(b"\r", b"\n") if ends_in_return else chunk)
        end = block.rfind(b"\n") + 1
        # A quoted cell may hold line ends. A stray quote, as in 12", must not hold up all.
        if block.count(b'"', 0, end) % 2:
            opening = block.rfind(b"\n", 0, block.rfind(b'"', 0, end)) + 1
            end = opening if len(block) - opening < limits.LINE_BYTES // 16 else end
        rest = block[end:]
        if len(rest) > limits.LINE_BYTES:
            raise InputError(f"{path} has a line of over 1 MB, so it is no table. Save it as CSV.")
        if end:
            yield block[:end]
    if rest := rest.rstrip(b"\x1a\n"):
        yield rest + b"\n"


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).lower() if isinstance(value, bool) else value


def _workbook(path: Path, file: Any, sheet: str | None) -> Iterator[bytes]:
    try:
        import openpyxl
    except ImportError:
        hint = f"{how_to_install('openpyxl')} Or save the sheet as CSV."
        raise InputError(f"{path} is a workbook, which needs openpyxl. {hint}") from None
    try:
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(f"{path} is over {limits.WORKBOOK_BYTES >> 30} GB unpacked. Use CSV.")
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            page = _sheet_of(path, book, sheet)
            page.reset_dimensions()
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            yield SHEET
            for number, row in enumerate(page.iter_rows(values_only=True), 1):
                writer.writerow(map(_cell, row))
                if number % _SHEET_ROWS == 0:
                    yield text.getvalue().encode()
                    text.seek(text.truncate(0))
            yield text.getvalue().encode()
    except InputError:
        raise
    except Exception:  # a damaged workbook fails in many ways
        raise InputError(f"{path} cannot be read as a workbook. Save it as .xlsx or CSV.") from None


def _sheet_of(path: Path, book: Any, sheet: str | None) -> Any:
    """The one that is named, or the only one that is filled."""
    names = [page.title for page in book.worksheets]
    if sheet is None and sum(page.max_row != 1 for page in book.worksheets) > 1:
        raise InputError(f'{path} has several sheets. Add "sheet".{suggestion("", names)}')
    if sheet is not None and sheet not in names:
        raise InputError(f'{path} has no sheet "{sheet}".{suggestion(sheet, names)}')
    filled = next((page for page in book.worksheets if page.max_row != 1), book.active)
    return filled if sheet is None else book[sheet]
