"""Numbers as people write them: `1e-3`, `1/3`, `010`, `25%`, `2 ms`, `600/s`."""

import math
import re
from fractions import Fraction

from polling_core.errors import InputError
from polling_core.phrases import shortened

_DECIMAL = r"(?:\d+(?:_\d{3})*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"([+-]?{_DECIMAL})(?:\s*/\s*({_DECIMAL}))?\s*(.*)", re.DOTALL)
INFINITE = ("inf", ".inf", "infinite", "infinity", "unlimited", "∞")

_UNITS = (
    (Fraction(1, 10**12), "ps picosecond"),
    (Fraction(1, 10**9), "ns nanosecond"),
    (Fraction(1, 10**6), "us µs μs usec microsecond"),
    (Fraction(1, 10**3), "ms msec millisecond"),
    (Fraction(1), "s sec second"),
    (Fraction(60), "min minute"),
    (Fraction(3600), "h hr hour"),
    (Fraction(86400), "d day"),
    (Fraction(604800), "wk week"),
)
_SECONDS = {name: seconds for seconds, names in _UNITS for name in names.split()}
_FREQUENCIES = {"hz": "s", "khz": "ms", "ghz": "ns"}


def parse_number(text: str, power: int = 0, time_unit: str = "") -> float:
    """The number in `text`, converted to `time_unit`. `power` is 1 for a time, -1 for a rate."""
    shown = f'"{shortened(text)}"'
    match = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-")[:400])
    if not text.strip():
        raise InputError("has no value. Give a number.")
    if re.search(r"\d,\d", text):
        mend = "Write a decimal point, and nothing between thousands."
        raise InputError(f"{shown} has a comma, which is ambiguous. {mend}")
    if match is None or len(text) > 400 or (power == 0 and match[3] not in ("", "%")):
        raise InputError(f"{shown} is not a number. Write it as 0.25, 1e-3 or 1/3.")
    if match[2] and float(match[2]) == 0:
        raise InputError(f"{shown} divides by zero. Correct the fraction.")
    value = float(match[1]) / float(match[2] or 1)
    underflows = value == 0 and re.match(r"[^eE]*[1-9]", match[1])
    if not math.isfinite(value) or abs(value) > 1e150 or underflows:
        raise InputError(f"{shown} is too large or too small to work with. Use another unit.")
    if not match[3]:
        return value + 0.0
    if power == 0:
        return value / 100
    return float(Fraction(repr(value)) * _conversion(match[3], power, time_unit, shown))


def _seconds(unit: str) -> Fraction | None:
    name = unit.strip().lower()
    return _SECONDS.get(name, _SECONDS.get(name.removesuffix("s")) if len(name) > 2 else None)


def _conversion(suffix: str, power: int, time_unit: str, shown: str) -> Fraction:
    unit, typed_power = suffix, 1
    if rate := re.fullmatch(r"(?:/|per\s)\s*(.+)", suffix, re.IGNORECASE):
        unit, typed_power = rate[1], -1
    elif suffix == "MHz" or suffix.lower() in _FREQUENCIES:
        unit, typed_power = _FREQUENCIES.get(suffix.lower(), "us"), -1
    elif raised := re.fullmatch(r"(.+?)\^?([23²³])", suffix):
        unit, typed_power = raised[1], 2 if raised[2] in "2²" else 3
    is_own = time_unit and unit.lower().removesuffix("s") == time_unit.lower().removesuffix("s")
    given, wanted = _seconds(unit), _seconds(time_unit)
    if given is None and not (is_own and wanted is None):
        mend = "Write a number, with ns, us, ms, s, min, h, d or wk if it needs a unit."
        raise InputError(f"{shown} is not a number with a known unit. {mend}")
    if typed_power != power:
        form = {-1: "a rate, such as 600/s", 1: "a time, such as 2 ms"}
        raise InputError(f"{shown} must be {form.get(power, f'in a unit such as ms^{power}')}.")
    if given is None:
        return Fraction(1)
    if wanted is None:
        lack = f'time_unit "{time_unit}" is not one' if time_unit else "there is no time_unit"
        raise InputError(f'{shown} has a unit, but {lack} to convert to. Add "time_unit: {unit}".')
    return (given / wanted) ** power


def parse_count(text: str) -> float:
    """A number, or infinity by one of its names."""
    return math.inf if text.strip().lower() in INFINITE else parse_number(text)
