"""A measure as text: only the digits that hold, and a mark for its kind."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Protocol

_MAX_DIGITS = 6


class Figure(Protocol):
    """What is read of a `Measure`, which itself uses this module to show itself."""

    @property
    def value(self) -> float: ...
    @property
    def kind(self) -> str: ...
    @property
    def method(self) -> str: ...
    @property
    def error(self) -> float | None: ...
    @property
    def lower(self) -> float | None: ...
    @property
    def upper(self) -> float | None: ...


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0


def rounded(
    value: float, digits: int, rounding: str | None = None, keep_zeros: bool = False
) -> str:
    number = Context(max(digits, 1), rounding).create_decimal(Decimal(f"{value:.14g}"))
    if keep_zeros:
        number = number.quantize(Decimal(1).scaleb(number.adjusted() - max(digits, 1) + 1))
    else:
        number = number.normalize()
    return f"{number:f}" if -5 < number.adjusted() < 6 else f"{number:e}".replace("e+", "e")


def with_error(value: float, error: float, most: int = _MAX_DIGITS) -> str:
    """The value ends at the same place as its error, which has one digit or two."""
    if error == 0:
        return rounded(value, most)
    error = max(error, value * 10**-_MAX_DIGITS)
    lead = _exponent(value) - _exponent(error)
    is_long = most < _MAX_DIGITS and lead + 2 >= most
    shown = 2 if error < 3 * 10 ** _exponent(error) and not is_long else 1
    if not value or lead + shown <= 0:
        return f"<{rounded(value + error, 2, ROUND_CEILING)}"
    reach = rounded(error, shown, ROUND_CEILING)
    digits = _exponent(value) - _exponent(float(reach)) + shown
    return f"{rounded(value, digits, keep_zeros=True)} ±{reach}"


def bounds(measure: Figure) -> str:
    if measure.lower is None or measure.upper is None:
        return ""
    return f"{rounded(measure.lower, 4, ROUND_FLOOR)} to {rounded(measure.upper, 4, ROUND_CEILING)}"


def shown(measure: Figure | None, most: int = _MAX_DIGITS) -> str:
    if measure is None:
        return "-"
    value, error = measure.value, measure.error or 0.0
    if value == math.inf:
        return "infinite"
    if measure.kind == "upper-bound":
        return f"≤{rounded(value, 4, ROUND_CEILING)}"
    if measure.kind == "approximation":
        return f"≈{rounded(value, 4 if measure.method == 'baba' else 3, keep_zeros=bool(value))}"
    if measure.kind == "simulation":
        return with_error(value, error, most)
    return _exact(value, error, most)


def _exact(value: float, error: float, most: int) -> str:
    """With the digits that the error leaves alone; with the error too, if those are under two."""
    digits = most
    if error and value:
        digits = min(_exponent(value) - _exponent(2 * error), most)
    if digits < 2 or (not value and error > 1e-9):
        return with_error(value, error)
    return rounded(value, digits, keep_zeros=digits < most)
