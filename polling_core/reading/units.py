"""Units of time, of rate and of size, and their conversion to a system's own."""

import re
from dataclasses import dataclass
from fractions import Fraction

from polling_core.errors import InputError
from polling_core.reading.nouns import multiplier_of

_TIMES = (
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
_SECONDS = {name: seconds for seconds, names in _TIMES for name in names.split()}
_FREQUENCIES = {"hz": "s", "khz": "ms", "ghz": "ns", "pps": "s", "kpps": "ms", "mpps": "us"}
_PREFIXES = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_PREFIXES |= {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30}
_SIZE = re.compile(r"(?P<prefix>[kKMGT]|[KMG]i)?(?:(?P<bit>b|(?i:bits?))|B|(?i:bytes?|octets?))")
_RATE = re.compile(r"(?P<noun>[^/]*?)\s*(?:/|\bper\s)\s*(?P<unit>.+)", re.IGNORECASE)
_LONGEST = 60  # characters of a unit


def seconds_in(unit: str) -> Fraction | None:
    name = unit.strip().lower()
    return _SECONDS.get(name, _SECONDS.get(name.removesuffix("s")) if len(name) > 2 else None)


def is_unit(text: str) -> bool:
    """Whether it is a unit of time, of size or of rate."""
    if len(text) > _LONGEST:
        return False
    if rate := _RATE.fullmatch(text):
        return seconds_in(rate["unit"]) is not None
    return bool(seconds_in(text) or _SIZE.fullmatch(text) or text.lower() in (*_FREQUENCIES, "mhz"))


def bits_in(unit: str, bits_per_byte: float = 8) -> Fraction | None:
    if (size := _SIZE.fullmatch(unit)) is None:
        return None
    return _PREFIXES[size["prefix"] or ""] * Fraction(1 if size["bit"] else bits_per_byte)


def bits_a_second(unit: str, bits_per_byte: float = 8) -> Fraction | None:
    """Of a unit of traffic, such as Mbit/s, Mbps or GB/h; None for any other unit."""
    size, seconds = unit.removesuffix("ps"), Fraction(1)
    if rate := _RATE.fullmatch(unit[:_LONGEST]):
        size, seconds = rate["noun"], seconds_in(rate["unit"]) or Fraction(0)
    bits = bits_in(size, bits_per_byte)
    return bits / seconds if bits and seconds and size != unit else None


def bit_rate_unit(unit: str, shown: str, bits_per_byte: float) -> Fraction:
    """In bits a second. A plain number is that too, whatever the system's unit of time."""
    size = re.sub(r"(?i:baud|bd)$", "bit", re.sub(r"\s*/\s*s(ec)?$|ps$", "", unit)) or "bit"
    if (bits := bits_in(size, bits_per_byte)) is None:
        raise InputError(f"{shown} is not a bit rate. Write it as 19200 or 1 Gbit/s.")
    return bits


@dataclass(frozen=True)
class Units:
    time_unit: str = ""
    bit_rate: float | None = None  # a second
    bits_per_byte: float = 8

    def factor(self, suffix: str, power: int, shown: str) -> Fraction:
        """From a typed unit to the system's. `power` is 1 for a time and -1 for a rate."""
        unit, typed_power, multiplier = self._parsed(suffix, shown)
        time_unit = self.time_unit
        is_own = time_unit and unit.lower().removesuffix("s") == time_unit.lower().removesuffix("s")
        given, wanted = seconds_in(unit), seconds_in(time_unit)
        if given is None and not is_own and (bits := bits_in(unit, self.bits_per_byte)):
            if self.bit_rate is None:
                hint = 'Add, say, "bit_rate: 100 Mbit/s" to the system.'
                raise InputError(f"{shown} is a size, but there is no bit_rate to time it. {hint}")
            given, unit = bits / Fraction(self.bit_rate), "ms"
        if given is None and not is_own:
            hint = "Write a number, with ns, us, ms, s, min, h, d or wk if it needs a unit."
            raise InputError(f"{shown} is not a number with a known unit. {hint}")
        if typed_power != power:
            form = {-1: "a rate, such as 600/s", 1: "a time, such as 2 ms"}
            raise InputError(f"{shown} must be {form.get(power, f'in a unit such as ms^{power}')}.")
        if given is None:
            return Fraction(multiplier)
        if wanted is None:
            lack = f'time_unit "{time_unit}" is not one' if time_unit else "there is no time_unit"
            hint = f'Add "time_unit: {unit}".'
            raise InputError(f"{shown} has a unit, but {lack} to convert to. {hint}")
        return multiplier * (given / wanted) ** power

    @staticmethod
    def _parsed(suffix: str, shown: str) -> tuple[str, int, int]:
        """The unit of time or size, its power, and any multiplier in the noun of a rate."""
        if rate := _RATE.fullmatch(suffix):
            noun = rate["noun"]
            if _SIZE.fullmatch(noun) or seconds_in(noun):
                hint = "Divide it by the mean size or time of one, as in 600 packets/s."
                if _SIZE.fullmatch(noun):
                    hint += " Only an arrival_rate may count bits."
                raise InputError(f"{shown} counts {noun}, and not customers. {hint}")
            return rate["unit"], -1, multiplier_of(noun, shown)
        if suffix == "MHz" or suffix.lower() in _FREQUENCIES:
            return _FREQUENCIES.get(suffix.lower(), "us"), -1, 1
        if raised := re.fullmatch(r"(.+?)\^?([23²³])", suffix):
            return raised[1], 2 if raised[2] in "2²" else 3, 1
        return suffix, 1, 1
