"""A table in plain text, whatever packed or encoded it."""

import codecs
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from polling_core.basics import limits
from polling_core.errors import InputError
from polling_core.reading.tables.formats import base
from polling_core.reading.tables.formats.base import TableFile, opened, too_large
from polling_core.reading.text import encoding_of

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp850")
_SURE = 1.5  # a size that is foreseen to pass its limit by this factor is refused at once


class TextFile(TableFile):
    is_converted = False

    def __init__(self, path: Path, words: Sequence[str], has_quotes: bool = True) -> None:
        """`words` are expected in the table, and tell its code page."""
        super().__init__(path)
        self.words, self.has_quotes = words, has_quotes

    def blocks(self) -> Iterator[bytes]:
        with opened(self.path) as (file, stream):
            chunks = _chunks(self.path, file, stream, self.words)
            yield from _whole_lines(self.path, chunks, self.has_quotes)


def _chunks(path: Path, file: Any, stream: Any, hints: Sequence[str]) -> Iterator[bytes]:
    size, chunk = path.stat().st_size, stream.read(base.BLOCK)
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
            raise too_large(path)
        yield chunk
        chunk = stream.read(base.BLOCK)


def _whole_lines(path: Path, chunks: Iterator[bytes], has_quotes: bool) -> Iterator[bytes]:
    rest, ends_in_return = b"", None
    for chunk in chunks:
        if ends_in_return is None:
            chunk, ends_in_return = chunk.removeprefix(codecs.BOM_UTF8), b"\n" not in chunk
        block = rest + (chunk.replace(b"\r", b"\n") if ends_in_return else chunk)
        end = block.rfind(b"\n") + 1
        # A quoted cell may hold line ends. A stray quote, as in 12", must not hold up all.
        if has_quotes and block.count(b'"', 0, end) % 2:
            opening = block.rfind(b"\n", 0, block.rfind(b'"', 0, end)) + 1
            end = opening if len(block) - opening < limits.LINE_BYTES else end
        rest = block[end:]
        if len(rest) > limits.LINE_BYTES:
            raise InputError(f"{path} has a line of over 1 MB, so it is no table. Save it as CSV.")
        if end:
            yield block[:end]
    if rest := rest.rstrip(b"\x1a\n"):
        yield rest + b"\n"
