"""Cells to numbers, a block at a time.

Cells that differ only in their digits have one *shape*. Each shape is parsed once, and the digits
of all its cells are then read by arithmetic, which is as fast for dates as for numbers.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from polling_core.basics.phrases import shortened
from polling_core.errors import InputError
from polling_core.reading.numbers import parse_number
from polling_core.reading.tables import dates
from polling_core.reading.tables.dates import DAY
from polling_core.reading.tables.formats.base import UNCOMPUTED, UNCOMPUTED_PROBLEM, decoded
from polling_core.reading.tables.marks import decimal_mark
from polling_core.reading.units import Units

NUMBER, CLOCK, DATE = "numbers", "clock times", "dates"
_MAX_DIGITS = 15  # that a float holds exactly
_LOW_DIGITS = 9  # a long whole number is read as these last digits, and those before them
_EXAMPLES = 20  # cells of each shape that are kept, to judge their points by
_MISSING = re.compile(rb"|-+|n/?a|nan|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+")
_GROUP = rb"(?:[.,' ]|\xc2\xa0|\xe2\x80[\xaf\x99])"
_NUMBER = re.compile(
    rb"(?:[a-z_]+=)?\(?(?P<sign>[-+]?)(?P<whole>0*(?:" + _GROUP + rb"000(?!0))*?)"
    rb"(?:(?P<mark>[.,])(?P<fraction>0*))?\)?(?:\s|\xc2\xa0)*(?P<unit>[^0.,\s][^0]*)?"
)


class BadCell(Exception):
    def __init__(self, index: int, problem: str) -> None:
        self.index, self.problem = index, problem


def _by_shape(cells: np.ndarray) -> Iterator[tuple[bytes, np.ndarray, np.ndarray]]:
    """Each shape, the indices of its cells, and their characters less that of 0."""
    digits = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), -1) - np.uint8(48)
    shapes = (digits * (digits > 9) + np.uint8(48)).view(cells.dtype).ravel()
    indices = np.arange(len(cells))
    while len(indices):
        is_alike = shapes == shapes[0]
        if is_alike.all():
            yield (
                bytes(shapes[0]),
                indices,
                digits if len(indices) == len(cells) else digits[indices],
            )
            return
        yield bytes(shapes[0]), indices[is_alike], digits[indices[is_alike]]
        shapes, indices = shapes[~is_alike], indices[~is_alike]


def _digit_columns(parts: re.Match[bytes], name: str) -> list[int]:
    return [k for k in range(*parts.span(name)) if parts.string[k] == ord("0")]


def _number_in(digits: np.ndarray, columns: list[int]) -> np.ndarray:
    total = np.zeros(len(digits))
    for column in columns:
        total *= 10
        total += digits[:, column]
    return total


def _whole(digits: np.ndarray, parts: re.Match[bytes], name: str, most: int = 99) -> np.ndarray:
    return _number_in(digits, _digit_columns(parts, name)[:most])


def _fraction(digits: np.ndarray, parts: re.Match[bytes]) -> np.ndarray:
    count = min(len(parts["fraction"] or ""), _MAX_DIGITS)
    return _whole(digits, parts, "fraction", count) / 10.0**count


@dataclass
class Converter:
    """Turns one column's cells into the system's unit. A missing cell gives NaN.

    The readings of a clock are counted from its `origin`, which is subtracted before anything is
    rounded. So nanoseconds since 1970 keep their last digit, which a float could not hold.
    """

    units: Units
    factor: Fraction  # of a plain number
    mark: str | None = None
    takes_dates: bool = False
    is_packed: bool = False  # whether its numbers are clock times, as hhmmss
    kinds: set[str] = field(default_factory=set)
    has_ambiguous_commas: bool = False  # all could part thousands, and were read as decimal
    has_either_order: bool = False  # some dates could have the day or the month first
    month_first: bool = False
    has_own_units: bool = False  # whether some cell states one
    lacks_year: bool = False
    first_zone: bytes | None = None  # the name of the time zone that the others are set against
    examples: dict[bytes, list[str]] = field(default_factory=dict)  # while the mark is not known
    origin: int | None = None  # in the system's unit; set by the first reading of a clock

    @property
    def per_second(self) -> Fraction:
        return self.units.factor("s", 1, "a clock time")

    def in_own_unit(
        self, low: np.ndarray, factor: Fraction, fraction: Any = 0.0, high: Any = 0.0
    ) -> np.ndarray:
        """(high * 10^9 + low + fraction) * factor, less the origin of a clock."""
        if not self.takes_dates or not factor or not np.isfinite(low).any():
            return (high * 10**_LOW_DIGITS + low + fraction) * float(factor)
        if self.origin is None:
            first = np.isfinite(low).argmax()
            leading = int(np.broadcast_to(high, low.shape)[first]) * 10**_LOW_DIGITS
            self.origin = math.floor((leading + Fraction(low[first])) * factor)
        whole, rest = divmod(self.origin / factor, 1)
        origin_high, origin_low = divmod(whole, 10**_LOW_DIGITS)
        if abs(whole) < 10**_MAX_DIGITS and not np.any(high):
            origin_high, origin_low = 0, whole
        since = (high - float(origin_high)) * 10**_LOW_DIGITS + (low - origin_low)
        return (since + (fraction - float(rest))) * float(factor)

    def convert(self, cells: np.ndarray) -> np.ndarray:
        values = np.full(len(cells), np.nan)
        if self.mark is None or self.has_ambiguous_commas:
            marked = cells[np.char.find(cells, b",") >= 0][:500].tolist()
            if mark := decimal_mark([decoded(cell).strip() for cell in marked]):
                self.mark, self.has_ambiguous_commas = mark, False
        for shape, indices, digits in _by_shape(cells):
            padding = len(shape) - len(shape.lstrip())
            shape, digits = shape.strip(), digits[:, padding:]
            if shape == UNCOMPUTED.encode():
                raise BadCell(indices[0], UNCOMPUTED_PROBLEM)
            if _MISSING.fullmatch(shape):
                continue
            if self.mark is None and shape not in self.examples:
                some = cells[indices[:_EXAMPLES]].tolist()
                self.examples[shape] = [decoded(cell).strip() for cell in some]
            try:
                values[indices] = self._of_one_shape(shape, digits, cells, indices)
            except InputError as error:
                shown = f'"{shortened(decoded(cells[indices[0]]).strip())}"'
                raise BadCell(indices[0], str(error).replace("the cell", shown)) from None
        return values

    def _of_one_shape(
        self, shape: bytes, digits: np.ndarray, cells: np.ndarray, indices: np.ndarray
    ) -> Any:
        if b"0" in shape:
            if parts := dates.PACKED.fullmatch(shape):
                if self.is_packed or (parts["year"] and parts["between"]):
                    return self._times(digits, parts, indices)
            if self.is_packed and shape.isdigit():  # a spreadsheet has dropped its first zeros
                return self._short_packed(digits[:, : len(shape)], indices)
            if (parts := _NUMBER.fullmatch(shape)) and self._fits(parts):
                return self._numbers(digits, parts)
            if parts := dates.match(shape):
                return self._times(digits, parts, indices)
        return self._one_by_one(cells, indices)

    def _short_packed(self, digits: np.ndarray, indices: np.ndarray) -> np.ndarray:
        parts = dates.PACKED.fullmatch(b"000000")
        if parts is None or digits.shape[1] > 6:
            raise InputError("the cell is no time of the form hhmmss. Correct it.")
        return self._times(np.pad(digits, ((0, 0), (6 - digits.shape[1], 0))), parts, indices)

    def _fits(self, parts: re.Match[bytes]) -> bool:
        is_short = len(parts["whole"]) + len(parts["fraction"] or "") <= 2 * _MAX_DIGITS
        return is_short and (self.takes_dates or len(parts["fraction"] or "") <= _MAX_DIGITS)

    def _numbers(self, digits: np.ndarray, parts: re.Match[bytes]) -> np.ndarray:
        self.kinds.add(NUMBER)
        factor = self.factor
        if parts["unit"]:
            self.has_own_units = True
            factor = self.units.factor(decoded(parts["unit"]).strip(), 1, "the cell")
        factor *= -1 if parts["sign"] == b"-" else 1
        whole = _whole(digits, parts, "whole")
        if self._mark_groups_thousands(parts, whole):
            return self.in_own_unit(1000 * whole + _whole(digits, parts, "fraction"), factor)
        if self.takes_dates:
            columns = _digit_columns(parts, "whole")
            high = _number_in(digits, columns[:-_LOW_DIGITS])
            low = _number_in(digits, columns[-_LOW_DIGITS:])
            return self.in_own_unit(low, factor, _fraction(digits, parts), high)
        # One division, so that the result is the float that the text stands for.
        scale = 10.0 ** len(parts["fraction"] or "")
        return (whole * scale + _whole(digits, parts, "fraction")) / scale * float(factor)

    def _mark_groups_thousands(self, parts: re.Match[bytes], whole: np.ndarray) -> bool:
        """Whether the last comma or point of these cells is no decimal mark."""
        if not parts["mark"]:
            return False
        mark, is_repeated = parts["mark"].decode(), parts["mark"] in parts["whole"]
        leading = parts["whole"].split(parts["mark"])[0]
        may_group = len(parts["fraction"] or "") == 3 and 1 <= len(leading) <= 3
        if is_repeated and not may_group:
            raise InputError("the cell is not a number. Correct it.")
        if not is_repeated and self.mark in (None, mark):
            if mark == "," and self.mark is None and may_group:
                self.has_ambiguous_commas = True
            return False
        if not may_group or not whole.all():
            hint = "Use one of them throughout."
            raise InputError(f"the cell mixes decimal commas and points with others. {hint}")
        return True

    def _days(self, number: Callable[..., np.ndarray], named: dict[str, bytes]) -> np.ndarray:
        """Since 1970. `number` reads the first of the named parts that the cells have."""
        year = number("year", "late_year")
        month, day = number("month", "second"), number("day", "first", "day_after")
        if "name" in named:
            month += dates.month_named(named["name"])
            self.lacks_year |= "year" not in named  # it is then 2000, which has a 29 February
        elif "first" in named and named["parting"] != b".":
            self.has_either_order = True
            if self.month_first:
                month, day = day, month
        return dates.days_since_1970(np.where(year < 100, year + 2000, year), month, day)

    def _ahead(self, number: Callable[..., np.ndarray], named: dict[str, bytes]) -> Any:
        """The seconds by which the clock of these cells is ahead."""
        if "zone" in named:
            ahead = 3600 * number("zone_hour") + 60 * number("zone_minute")
            return ahead if named["zone"] == b"+" else -ahead
        if "zone_name" not in named:
            return 0
        self.first_zone = self.first_zone or named["zone_name"]
        return dates.seconds_between_zones(self.first_zone, named["zone_name"])

    def _times(self, digits: np.ndarray, parts: re.Match[bytes], indices: np.ndarray) -> np.ndarray:
        named = {name: text for name, text in parts.groupdict().items() if text}

        def number(*names: str) -> np.ndarray:
            name = next((name for name in names if name in named), None)
            return np.zeros(len(digits)) if name is None else _whole(digits, parts, name)

        hour, minute, second = number("hour"), number("minute"), number("sec")
        has_date = not named.keys().isdisjoint(("year", "late_year", "name"))
        if "hour" in named and "sec" not in named and "fraction" in named:  # minutes and seconds
            hour, minute, second = 0 * hour, hour, minute
        elif not self.takes_dates and (has_date or "sec" not in named):
            hint = "For arrival times, use trace; write a duration as 0:05:00 or 5 min."
            raise InputError(f"the cell is a date or a time of day. {hint}")
        if "half" in named:
            hour = hour % 12 + (12 if named["half"].lower() == b"pm" else 0)
        seconds = np.where(second <= 60, 3600 * hour + 60 * minute + second, np.nan)
        seconds -= self._ahead(number, named)
        if has_date:
            seconds += DAY * self._days(number, named)
        if np.isnan(seconds).any():
            raise BadCell(indices[np.isnan(seconds).argmax()], "there is no such date or time.")
        self.kinds.add(DATE if has_date else CLOCK)
        return self.in_own_unit(seconds, self.per_second, _fraction(digits, parts))

    def _one_by_one(self, cells: np.ndarray, indices: np.ndarray) -> list[float]:
        """Exponents, fractions and sums."""
        self.kinds.add(NUMBER)
        values = []
        for index, cell in zip(indices.tolist(), cells[indices].tolist()):
            text = decoded(cell).strip()
            text = text.replace(",", ".") if self.mark == "," else text
            try:
                has_unit = not text[-1:].isdigit()
                value = parse_number(text, 1, self.units)
                self.has_own_units |= has_unit
            except InputError as error:
                raise BadCell(index, f'{error} Or leave such rows out with "where".') from None
            if not self.takes_dates:
                values.append(value if has_unit else value * float(self.factor))
                continue
            exact = Fraction(value)
            if value and _SCIENTIFIC.fullmatch(text):
                exact = Fraction(text)
            exact *= 1 if has_unit else self.factor
            if self.origin is None:
                self.origin = math.floor(exact)
            values.append(float(exact - self.origin))
        return values
