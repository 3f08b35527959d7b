"""The formats in which a table may come. A file's first bytes tell them apart, and not its name."""

import re
from collections.abc import Sequence
from pathlib import Path

from polling_core.errors import InputError
from polling_core.reading.inputs import note_input
from polling_core.reading.tables.formats import captures, logs
from polling_core.reading.tables.formats.base import TableFile, decoded, opened
from polling_core.reading.tables.formats.text import TextFile


def table_file(path: Path, sheet: str | None, words: Sequence[str]) -> TableFile:
    """`words` are the headers and values that the user expects in it."""
    note_input(path)
    with opened(path) as (file, stream):
        start = stream.read(4)
        is_packed = stream is not file
    if start == b"PK\x03\x04" and not is_packed:
        from polling_core.reading.tables.formats.workbooks import Workbook

        return Workbook(path, sheet)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or locked workbook. Save it as .xlsx or CSV.")
    if sheet is not None:
        raise InputError(f"{path} is no workbook, so it has no sheet. Remove that key.")
    if start in captures.MAGIC_NUMBERS:
        return captures.Capture(path)
    lines = TextFile(path, words, has_quotes=False)
    first_line = decoded(next(lines.blocks(), b"").lstrip().partition(b"\n")[0])
    if re.match(r'\{\s*"', first_line):
        return logs.JsonLines(lines)
    if re.match(r'\[\s*\{\s*"', first_line) or first_line.strip() in ("[", "{"):
        hint = "Write one object a line, as jq -c '.[]' does for a list."
        raise InputError(f"{path} is JSON, but not JSON Lines. {hint}")
    # With its columns given by number alone, a log is a table that is parted by spaces.
    is_by_number = bool(words) and all(word.isdecimal() for word in words)
    if logs.ACCESS.match(first_line) and not is_by_number:
        return logs.AccessLog(lines)
    return TextFile(path, words)
