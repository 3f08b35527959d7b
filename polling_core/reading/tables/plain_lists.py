"""A plain list of measured times, one a line, in the system's own unit unless a line has one."""

import re
from pathlib import Path

from polling_core.errors import InputError
from polling_core.reading.numbers import parse_number
from polling_core.reading.tables.layout import COMMENT, split_header
from polling_core.reading.text import read_path, tidied
from polling_core.reading.units import Units, seconds_in

_MAX_COUNT = 1_000_000
_PLAIN = re.compile(r"\d{1,20}(\.\d{0,30})?")
_PLAIN_LINES = re.compile(r"\d{1,20}(?:\.\d{0,30})?(?:\n\d{1,20}(?:\.\d{0,30})?)*\n?")
_WITH_COMMA = re.compile(r"\d+,\d+(?:[eE][+-]?\d+)?(?:\s*[^\d,.\s][^,]*)?")
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}(?!\d)")


def read_samples(path: Path, units: Units, remarks: dict[str, None]) -> tuple[float, ...]:
    """The times; a header, blank lines, `#` comments and a decimal comma are allowed."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a text file of times.")
    text = tidied(read_path(path, has_names=False))
    if _PLAIN_LINES.fullmatch(text) and text.count("\n") < _MAX_COUNT:
        return tuple(map(float, text.split()))
    stripped = (COMMENT.sub("", line).strip() for line in text.split("\n"))
    lines = [(n, line.rstrip(";,").strip('"')) for n, line in enumerate(stripped, 1) if line]
    header = _take_header(path, lines, units, remarks)
    if not 1 <= len(lines) <= _MAX_COUNT:
        raise InputError(f"{path} must hold 1 to {_MAX_COUNT:,} times, one a line.")
    if has_commas := any("," in line for _, line in lines):
        _accept_commas(path, header, lines, remarks)
    times = []
    for number, line in lines:
        text = line.replace(",", ".") if has_commas else line
        try:
            times.append(float(text) if _PLAIN.fullmatch(text) else _time(text, units))
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
    return tuple(times)


def _accept_commas(
    path: Path, header: str, lines: list[tuple[int, str]], remarks: dict[str, None]
) -> None:
    _check_commas_are_decimal(path, header, lines)
    if not header and all("," in line for _, line in lines):
        line = lines[0][1]
        remark = (
            f'{path.name} has no header, so the comma in "{line}" is read as a decimal one: '
            f"{line.replace(',', '.')}. If it parts two columns, keep the times alone."
        )
        remarks[remark] = None


def _take_header(
    path: Path, lines: list[tuple[int, str]], units: Units, remarks: dict[str, None]
) -> str:
    """Removes the first line, and returns it, unless it starts like a number."""
    header = ""
    if lines and not re.match(r"[-+\u2212]?[.,]?\d|[-+.]?(nan|inf)$|#", lines[0][1], re.IGNORECASE):
        header = lines.pop(0)[1]
        if seconds_in(split_header(header)[1]) not in (None, seconds_in(units.time_unit)):
            remark = f'{path.name} is a plain list, so the unit in "{header}" is not applied.'
            remarks[f'{remark} Add "column: 1" to apply it.'] = None
    return header


def _time(text: str, units: Units) -> float:
    time = parse_number(text, 1, units)
    if time < 0:
        raise InputError(f"a time cannot be negative, unlike {time:g}. Remove the line.")
    return time


def _check_commas_are_decimal(path: Path, header: str, lines: list[tuple[int, str]]) -> None:
    with_commas = [(number, line) for number, line in lines if "," in line]
    number, line = with_commas[0]
    odd = next((entry for entry in with_commas if not _WITH_COMMA.fullmatch(entry[1])), None)
    if odd or ("," in header and len(with_commas) == len(lines)):
        location = f"{path}:{odd[0] if odd else number}"
        raise InputError(f'{location}: the comma seems to part two columns. Add "column".')
    if any("." in text for _, text in lines):
        raise InputError(f"{path}:{number}: commas and points are mixed. Use points throughout.")
    if all(_MAY_BE_THOUSANDS.match(text) for _, text in with_commas):
        raise InputError(
            f'{path}:{number}: the comma in "{line}" may be decimal or may mark thousands. '
            "Write a decimal point, or remove the comma."
        )
