"""Whether the commas and points in a table's numbers are decimal, or mark thousands."""

import re
from collections.abc import Iterable, Sequence

from polling_core.errors import InputError

_LONGEST = 60  # characters of a number with its unit
_MARKED = re.compile(r"[-+]?(\d[\d.,' \xa0]*?)?([.,])(\d+)(?:[eE][-+]?\d+)?[^\d.,:]*")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}((?:\.\d{3})+)[^\d.,:]*")
_WHOLE = re.compile(r"[-+]?[1-9]\d*[^\d.,:]*")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that some cell shows to be the decimal one, as it cannot part thousands."""
    for cell in cells:
        number = _MARKED.fullmatch(cell) if len(cell) <= _LONGEST else None
        if number is None or (number[1] and number[2] in number[1]):
            continue
        if len(number[3]) != 3 or not re.fullmatch(r"[1-9]\d{0,2}", number[1] or ""):
            return number[2]
    return None


def check_points(location: str, cells: Sequence[str], has_semicolons: bool) -> list[str]:
    """For a column in which `1.100` was read as 1.1. Returns a note if that is in some doubt.

    Whole numbers beside 1.100 speak for thousands, as a program that writes three decimals would
    write 850.000. So do semicolons between the cells, which go with decimal commas.
    """
    cells = [cell for cell in cells if len(cell) <= _LONGEST]
    pointed = [_GROUPED.fullmatch(cell) for cell in cells if "." in cell]
    grouped = [number for number in pointed if number]
    single = [number for number in grouped if number[1].count(".") == 1]
    if not single or len(grouped) < len(pointed):
        return []
    has_whole = any(_WHOLE.fullmatch(cell) for cell in cells)
    is_padded = any(number[1].endswith("0") for number in single)
    is_contradicted = len(single) < len(grouped) or decimal_mark(cells) == ","
    if is_contradicted or (has_whole and (is_padded or has_semicolons)):
        raise InputError(
            f'{location}: the point in "{single[0][0]}" may be decimal or may mark thousands. '
            'Add "decimal: point", or "decimal: comma" if it marks thousands.'
        )
    if not has_semicolons:
        return []
    hint = 'If they mark thousands, add "decimal: comma".'
    return [f'{location}: points, as in "{single[0][0]}", are read as decimal ones. {hint}']
