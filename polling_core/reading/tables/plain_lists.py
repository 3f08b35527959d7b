"""A plain list of measured times, one a line."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from polling_core.errors import InputError
from polling_core.reading.numbers import parse_number
from polling_core.reading.tables.column_units import cannot_apply, without_a_unit
from polling_core.reading.tables.headers import HeaderUnit, unit_in
from polling_core.reading.tables.layout import COMMENT
from polling_core.reading.tables.marks import check_points
from polling_core.reading.text import read_path, tidied
from polling_core.reading.units import Units, is_unit, seconds_in

_MAX_COUNT = 1_000_000
_PLAIN = re.compile(r"\d{1,20}(\.\d{0,30})?")
_PLAIN_LINES = re.compile(r"\d{1,20}(?:\.\d{0,30})?(?:\n\d{1,20}(?:\.\d{0,30})?)*\n?")
_WITH_COMMA = re.compile(r"\d+,\d+(?:[eE][+-]?\d+)?(?:\s*[^\d,.\s][^,]*)?")
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}(?!\d)")
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d|[-+.]?(nan|inf)$|#", re.IGNORECASE)

_Lines = list[tuple[int, str]]  # each after its number


class PlainList(NamedTuple):
    times: tuple[float, ...]
    remarks: list[str]  # the last says how it was read
    unapplied: str = ""  # a unit of the header's, in a system that has none


def read_list(path: Path, units: Units) -> PlainList:
    """A header, blank lines, `#` comments, units and a decimal comma are allowed."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a text file of times.")
    text = tidied(read_path(path, has_names=False))
    if _PLAIN_LINES.fullmatch(text) and text.count("\n") < _MAX_COUNT:
        check_points(str(path), cells := text.split(), has_semicolons=False)
        times = tuple(map(float, cells))
        return PlainList(times, [_summary(path, times, without_a_unit(units), units)])
    stripped = (COMMENT.sub("", line).strip() for line in text.split("\n"))
    lines = [(n, line.rstrip(";,").strip('"')) for n, line in enumerate(stripped, 1) if line]
    header = lines.pop(0)[1] if lines and not _STARTS_AS_NUMBER.match(lines[0][1]) else ""
    if not 1 <= len(lines) <= _MAX_COUNT:
        raise InputError(f"{path} must hold 1 to {_MAX_COUNT:,} times, one a line.")
    check_points(str(path), [line for _, line in lines], has_semicolons=False)
    remarks = _on_commas(path, header, lines)
    own = _unit_of(path, header, units, remarks)
    words, factor, unapplied = without_a_unit(units), 1.0, ""
    if cannot_apply(own, units):
        words, unapplied = f"left in {own.text}, as the system has no time_unit", own.text
    elif own.text:
        words = f"in {own.text}, as the header says"
        factor = float(units.factor(own.text, 1, f"the unit of {path.name}"))
    elif any(line[-1:].isalpha() for _, line in lines):
        words = "in the units of its lines"
    times = _times(path, lines, factor, units)
    return PlainList(times, [*remarks, _summary(path, times, words, units)], unapplied)


def _summary(path: Path, times: Sequence[float], words: str, units: Units) -> str:
    mean = f"{sum(times) / len(times):.4g} {units.time_unit}".rstrip()
    return f"{path.name}: {len(times):,} times are used, {words}. The mean is {mean}."


def _unit_of(path: Path, header: str, units: Units, remarks: list[str]) -> HeaderUnit:
    """A header that is a unit and nothing more is not applied, as format 1 has such files."""
    unit = unit_in(header).text
    if not is_unit(unit):
        return HeaderUnit()
    if not seconds_in(header):
        return HeaderUnit(unit, is_implied=True)
    if seconds_in(header) != seconds_in(units.time_unit):
        remarks.append(
            f'{path.name} is a plain list, so the unit "{header}" above it is NOT applied. If its '
            f'times are in {header}, add "unit: {header}".'
        )
    return HeaderUnit()


def _times(path: Path, lines: _Lines, factor: float, units: Units) -> tuple[float, ...]:
    times = []
    for number, line in lines:
        text = line.replace(",", ".")
        try:
            time = float(text) if _PLAIN.fullmatch(text) else _time(text, units)
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
        has_own_unit = text[-1].isalpha()
        times.append(time if has_own_unit else time * factor)
    return tuple(times)


def _on_commas(path: Path, header: str, lines: _Lines) -> list[str]:
    if not any("," in line for _, line in lines):
        return []
    _check_commas_are_decimal(path, header, lines)
    if header or not all("," in line for _, line in lines):
        return []
    line = lines[0][1]
    return [
        f'{path.name} has no header, so the comma in "{line}" is read as a decimal one: '
        f"{line.replace(',', '.')}. If it parts two columns, keep the times alone."
    ]


def _time(text: str, units: Units) -> float:
    time = parse_number(text, 1, units)
    if time < 0:
        raise InputError(f"a time cannot be negative, unlike {time:g}. Remove the line.")
    return time


def _check_commas_are_decimal(path: Path, header: str, lines: _Lines) -> None:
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
