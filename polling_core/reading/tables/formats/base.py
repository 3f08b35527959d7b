"""What every format of table offers: its rows, as blocks of whole lines of text."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from gzip import BadGzipFile, GzipFile
from pathlib import Path
from typing import Any
from zlib import error as ZlibError

from polling_core.basics import limits
from polling_core.errors import InputError

BLOCK = 2**20  # bytes; small enough to stay in the processor's cache
UNCOMPUTED = "#FORMULA!"  # stands for a workbook's formula that has no stored value
UNCOMPUTED_PROBLEM = (
    "the cell is a formula with no stored value. Open the workbook in a spreadsheet program and "
    "save it again."
)
_LONGEST_CELL = 2000  # characters of a converted cell that are kept


class TableFile(ABC):
    """A format other than text is converted to lines whose cells are parted by tabs."""

    is_converted = True  # and so has decimal points, in any language
    headers: Sequence[str] = ()  # if the format names the columns, and no row does
    units: Sequence[str] = ()  # of those columns

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def blocks(self) -> Iterator[bytes]:
        """Each ends in a line feed. Line n is the file's nth line, row or packet."""


def decoded(data: bytes) -> str:
    """Blocks are in UTF-8, but for a Western file whose first letter beyond ASCII comes late."""
    try:
        return data.decode("utf-8")
    except UnicodeError:
        return data.decode("cp1252", "replace")


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The file, and a stream of its contents, which are unpacked if they are packed by gzip."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a table.")
    try:
        with path.open("rb") as file:
            is_packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            yield file, GzipFile(fileobj=file) if is_packed else file
    except (EOFError, ZlibError, BadGzipFile, UnicodeError):
        raise InputError(f"{path} is damaged or cut short. Save or copy it again.") from None
    except OSError as error:
        reason = (error.strerror or "it cannot be opened").lower()
        raise InputError(f"{path}: cannot be read: {reason}. Check the path.") from None


def too_large(path: Path) -> InputError:
    most = f"{limits.TABLE_ROWS:,} rows or {limits.TABLE_BYTES >> 30} GB, unpacked"
    return InputError(f"{path} has over {most}. Use a part of it.")


def as_cell(text: str) -> str:
    """On one line, and quoted if need be. A text that is cut short can pass for no value."""
    if len(text) > _LONGEST_CELL:
        text = f"{text[:_LONGEST_CELL]}..."
    if not text.isprintable():
        text = "".join(character if character.isprintable() else " " for character in text)
    if '"' in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def in_blocks(path: Path, lines: Iterable[str]) -> Iterator[bytes]:
    """Converted lines, which have no line feed yet."""
    waiting: list[str] = []
    size = total = 0
    for count, line in enumerate(lines, 1):
        waiting.append(line)
        size += len(line) + 1
        if size >= BLOCK:
            total += size
            if count > limits.TABLE_ROWS or total > limits.TABLE_BYTES:
                raise too_large(path)
            yield ("\n".join(waiting) + "\n").encode()
            waiting, size = [], 0
    if waiting:
        yield ("\n".join(waiting) + "\n").encode()
