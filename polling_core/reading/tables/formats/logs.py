"""Logs with a record a line: JSON Lines, and a web server's access log."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from polling_core.basics.phrases import shortened
from polling_core.errors import InputError
from polling_core.reading.tables.formats.base import TableFile, as_cell, decoded, in_blocks
from polling_core.reading.tables.formats.text import TextFile

_RECORDS_FOR_KEYS = 5000
_MAX_KEYS = 500
_MAX_DEPTH = 10
# The Common Log Format, after the name of a virtual host if there is one. More may follow it.
ACCESS = re.compile(
    r"(?:\S+:\d+ )?(?P<host>\S+) \S+ [^\[]*\[(?P<time>\d\d?/\w{3}/\d{4}:[^\]]*)\] "
    r'"(?P<request>[^"\\]*(?:\\.[^"\\]*)*)" (?P<status>\d{3}|-) (?P<bytes>\d+|-)'
)
# Numbers stay text, so that nanoseconds since 1970 keep their digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)

_Path = tuple[str, ...]  # of a key, through the objects that hold it


def _lines_of(text: TextFile) -> Iterator[tuple[int, str]]:
    lines = (line for block in text.blocks() for line in decoded(block).split("\n")[:-1])
    return enumerate((line.strip() for line in lines), 1)


class AccessLog(TableFile):
    headers = ("host", "time", "method", "path", "status", "bytes")
    units = ("", "", "", "", "", "bytes")

    def __init__(self, text: TextFile) -> None:
        super().__init__(text.path)
        self.text = text

    def blocks(self) -> Iterator[bytes]:
        return in_blocks(self.path, (self._row(*line) for line in _lines_of(self.text)))

    def _row(self, number: int, line: str) -> str:
        if not line:
            return ""
        if (entry := ACCESS.match(line)) is None:
            problem = f'"{shortened(line)}" is not in the Common Log Format'
            raise InputError(f"{self.path}:{number}: {problem}. Remove the line.")
        method, _, target = entry["request"].partition(" ")
        path = target.partition(" ")[0]
        size = "0" if entry["bytes"] == "-" else entry["bytes"]  # a dash says that none was sent
        cells = (entry["host"], entry["time"], method, path, entry["status"], size)
        return "\t".join(map(as_cell, cells))


class JsonLines(TableFile):
    """The columns are the keys of the first records. A dot joins the keys of nested objects."""

    def __init__(self, text: TextFile) -> None:
        super().__init__(text.path)
        self.text = text
        paths: dict[_Path, None] = {}
        for number, line in islice(_lines_of(text), _RECORDS_FOR_KEYS):
            if len(paths) < _MAX_KEYS:
                paths |= dict.fromkeys(islice(_paths_in(self._record(number, line), ()), _MAX_KEYS))
        self.paths = list(paths)
        self.headers = [".".join(path) for path in paths]

    def blocks(self) -> Iterator[bytes]:
        return in_blocks(self.path, (self._row(*line) for line in _lines_of(self.text)))

    def _record(self, number: int, line: str) -> dict[str, Any]:
        try:
            record = _DECODER.decode(line or "{}")
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            problem = f'"{shortened(line)}" is not a whole JSON object'
            raise InputError(f"{self.path}:{number}: {problem}. Remove the line.")
        return record

    def _row(self, number: int, line: str) -> str:
        record = self._record(number, line)
        return "\t".join([_text_at(record, path) for path in self.paths])


def _paths_in(record: dict[str, Any], above: _Path) -> Iterator[_Path]:
    for key, value in record.items():
        if isinstance(value, dict) and len(above) < _MAX_DEPTH:
            yield from _paths_in(value, (*above, key))
        else:
            yield (*above, key)


def _text_at(value: Any, path: _Path) -> str:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    if isinstance(value, str):
        return as_cell(value)
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:
        return ""
    return "a list" if isinstance(value, list) else "an object"
