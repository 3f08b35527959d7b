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
from polling_core.reading.tables.opening import decoded
from polling_core.reading.units import Units

DAY = 86_400
NUMBER, CLOCK, DATE = "numbers", "clock times", "dates"
_MAX_DIGITS = 15  # that a float holds exactly
_LOW_DIGITS = 9  # a long whole number is read as these last digits, and those before them
_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_MISSING = re.compile(rb"|-+|n/?a|nan|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+")
_GROUP = rb"(?:[.,' ]|\xc2\xa0|\xe2\x80[\xaf\x99])"
_NUMBER = re.compile(
    rb"(?:[a-z_]+=)?\(?(?P<sign>[-+]?)(?P<whole>0*(?:" + _GROUP + rb"000(?!0))*?)"
    rb"(?:(?P<mark>[.,])(?P<fraction>0*))?\)?(?:\s|\xc2\xa0)*(?P<unit>[^0.,\s][^0]*)?"
)
_TIME = re.compile(
    rb"\[?(?:(?:(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)"
    rb"|(?P<first>00?)(?P<parting>[-/.])(?P<second>00?)[-/.](?P<late_year>0000|00)"
    rb"|(?:(?P<day_before>00?)[ -])?(?P<name>[a-z]{3})[a-z]*[ -]+(?:(?P<day_after>00?),? )?"
    rb"(?P<named_year>0000))(?:[T ,]+|$))?"
    rb"(?:(?P<hour>0+):(?P<minute>00)(?::(?P<sec>00))?(?:[.,](?P<fraction>0+))?)?"
    rb" ?(?P<half>[ap]m)? ?(?:z|[a-z]{3,4})? ?"
    rb"(?:(?P<zone>[-+])(?P<zone_hour>00):?(?P<zone_minute>00)?)?\]?",
    re.IGNORECASE,
)


class BadCell(Exception):
    def __init__(self, index: int, problem: str) -> None:
        self.index, self.problem = index, problem


def decimal_mark(cells: list[str]) -> str | None:
    """The mark that some cell shows to be the decimal one, as it cannot part thousands."""
    for cell in cells:
        number = re.fullmatch(
            r"[-+]?(\d[\d.,' \xa0]*?)?([.,])(\d+)(?:[eE][-+]?\d+)?\s*[^\d.,:]*", cell
        )
        if number is None or (number[1] and number[2] in number[1]):
            continue
        if len(number[3]) != 3 or not re.fullmatch(r"[1-9]\d{0,2}", number[1] or ""):
            return number[2]
    return None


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


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Since 1970; NaN for a date that there is not."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    first, following = ((months + k).astype("M8[D]").astype(float) for k in (0, 1))
    is_real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(is_real, first + day - 1, np.nan)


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
    kinds: set[str] = field(default_factory=set)
    has_ambiguous_commas: bool = False  # all could part thousands, and were read as decimal
    has_either_order: bool = False  # some dates could have the day or the month first
    month_first: bool = False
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
            if _MISSING.fullmatch(shape):
                continue
            try:
                if (parts := _NUMBER.fullmatch(shape)) and b"0" in shape and self._fits(parts):
                    values[indices] = self._numbers(digits, parts)
                elif (parts := _TIME.fullmatch(shape)) and b"0" in shape:
                    values[indices] = self._times(digits, parts, indices)
                else:
                    values[indices] = self._one_by_one(cells, indices)
            except InputError as error:
                shown = f'"{shortened(decoded(cells[indices[0]]).strip())}"'
                raise BadCell(indices[0], str(error).replace("the cell", shown)) from None
        return values

    def _fits(self, parts: re.Match[bytes]) -> bool:
        is_short = len(parts["whole"]) + len(parts["fraction"] or "") <= 2 * _MAX_DIGITS
        return is_short and (self.takes_dates or len(parts["fraction"] or "") <= _MAX_DIGITS)

    def _numbers(self, digits: np.ndarray, parts: re.Match[bytes]) -> np.ndarray:
        self.kinds.add(NUMBER)
        factor = self.factor
        if parts["unit"]:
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

    def _dates(self, number: Callable[..., np.ndarray], parts: re.Match[bytes]) -> np.ndarray:
        """In days. `number` reads the first of the named parts that the cells have."""
        year = number("year", "late_year", "named_year")
        month, day = number("month", "second"), number("day", "first", "day_before", "day_after")
        if parts["name"]:
            name = parts["name"].lower()
            month += _MONTHS.index(name) + 1 if name in _MONTHS else 0
        elif parts["first"] and parts["parting"] != b".":
            self.has_either_order = True
            if self.month_first:
                month, day = day, month
        return _days(np.where(year < 100, year + 2000, year), month, day)

    def _times(self, digits: np.ndarray, parts: re.Match[bytes], indices: np.ndarray) -> np.ndarray:
        def number(*names: str) -> np.ndarray:
            return _whole(digits, parts, next((name for name in names if parts[name]), names[0]))

        hour, minute, second = number("hour"), number("minute"), number("sec")
        has_date = any(parts[name] for name in ("year", "late_year", "named_year"))
        if parts["hour"] and not parts["sec"] and parts["fraction"]:  # minutes and seconds
            hour, minute, second = 0 * hour, hour, minute
        elif not self.takes_dates and (has_date or not parts["sec"]):
            hint = "For arrival times, use trace; write a duration as 0:05:00 or 5 min."
            raise InputError(f"the cell is a date or a time of day. {hint}")
        if parts["half"]:
            hour = hour % 12 + (12 if parts["half"].lower() == b"pm" else 0)
        seconds = np.where(second <= 60, 3600 * hour + 60 * minute + second, np.nan)
        if parts["zone"]:
            ahead = 3600 * number("zone_hour") + 60 * number("zone_minute")
            seconds -= ahead if parts["zone"] == b"+" else -ahead
        if has_date:
            seconds += DAY * self._dates(number, parts)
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
