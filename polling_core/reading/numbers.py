"""Numbers as people write them: `1e-3`, `1/3`, `010`, `25%`, `2 ms`, `600/s`, `8 bytes + 1 ms`."""

import math
import re
from fractions import Fraction

from polling_core.basics.phrases import shortened
from polling_core.errors import InputError
from polling_core.reading.units import Units, bit_rate_unit

_DECIMAL = r"(?:\d+(?:_\d{3})*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"([+-]?{_DECIMAL})(?:\s*/\s*({_DECIMAL}))?\s*(.*)", re.DOTALL)
INFINITE = ("inf", ".inf", "infinite", "infinity", "unlimited", "∞")

_PLAIN = re.compile(r"[0-9]{1,30}(?:\.[0-9]{1,30})?")  # as most are, which needs no checks
_PLUS = re.compile(r"(?<=[^\s+])(?<![\d.][eE])\s*\+\s*(?=[\d.])")


def parse_number(text: str, power: int = 0, units: Units | str = "") -> float:
    """The number in `text`, in the system's unit. `power` is 1 for a time, and -1 for a rate."""
    if _PLAIN.fullmatch(text):
        return float(text)
    units = Units(units) if isinstance(units, str) else units
    if power == 1 and len(terms := _PLUS.split(text[:401])) > 1 and len(text) <= 400:
        return math.fsum(parse_number(term, power, units) for term in terms)
    value, suffix, shown = _quantity(text, has_unit=power != 0)
    if not suffix:
        return value + 0.0
    if power == 0:
        return value / 100
    return float(Fraction(repr(value)) * units.factor(suffix, power, shown))


def parse_bit_rate(text: str, bits_per_byte: float) -> float:
    value, suffix, shown = _quantity(text, has_unit=True)
    return float(Fraction(repr(value)) * bit_rate_unit(suffix, shown, bits_per_byte))


def _quantity(text: str, has_unit: bool) -> tuple[float, str, str]:
    """The number, what follows it, and the text as a message shows it."""
    shown = f'"{shortened(text)}"'
    match = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-")[:400])
    if not text.strip():
        raise InputError("has no value. Give a number.")
    if re.search(r"\d,\d", text):
        hint = "Write a decimal point, and nothing between thousands."
        raise InputError(f"{shown} has a comma, which is ambiguous. {hint}")
    if match is None or len(text) > 400 or (not has_unit and match[3] not in ("", "%")):
        raise InputError(f"{shown} is not a number. Write it as 0.25, 1e-3 or 1/3.")
    if match[2] and float(match[2]) == 0:
        raise InputError(f"{shown} divides by zero. Correct the fraction.")
    value = float(match[1]) / float(match[2] or 1)
    underflows = value == 0 and re.match(r"[^eE]*[1-9]", match[1])
    if not math.isfinite(value) or abs(value) > 1e150 or underflows:
        raise InputError(f"{shown} is too large or too small to work with. Use another unit.")
    return value, match[3], shown


def parse_count(text: str) -> float:
    """A number, or infinity by one of its names."""
    return math.inf if text.strip().lower() in INFINITE else parse_number(text)


def split_unit(text: str) -> tuple[float, str] | None:
    """The number and its unit; None unless the text is both."""
    try:
        value, unit, _ = _quantity(text, has_unit=True)
    except InputError:
        return None
    return (value, unit) if unit else None
