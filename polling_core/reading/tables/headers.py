"""The name and the unit in a column's header: `Run time [min]`, `latencyMs` or `Orders/day`."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from polling_core.reading.tree import tidy_key
from polling_core.reading.units import bits_in, is_unit, seconds_in

_LONGEST = 120  # characters; a longer cell is no header with a unit
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")
_WORD = re.compile(r"/|[kKMGT]i?B(?![a-z])|k?Hz|[A-Z]+(?![a-z])|[A-Zµμ]?[^\W\d_A-Z]+|\d+")
_JOINED = re.compile(r"(?i)(time|latency|duration|delay|elapsed|rtt)([mun]s|[mu]?secs?)\b")
_OTHER_SPELLINGS = {
    "ns": "nano nanos nsec nsecs",
    "us": "micro micros",
    "ms": "milli millis",
    "s": "sek sekunden secondes segundos",
    "min": "minuten minutos",
    "h": "std stunde stunden heure heures hora horas",
    "d": "tag tage jour jours",
}
_SPELLED = {word: unit for unit, words in _OTHER_SPELLINGS.items() for word in words.split()}
_RATES = {"rps": "/s", "qps": "/s", "tps": "/s", "fps": "/s", "vph": "/h", "rpm": "/min"}
_RATES |= {"hourly": "/h", "daily": "/d", "weekly": "/wk", "monthly": "/month", "yearly": "/year"}
_PER = ("/", "per", "pro", "par")
_TIME_WORDS = re.compile(r"t|ts|.*(time|stamp|duration|latency|delay|zeit|dauer|service|gap)s?")
# As units these are unclear: months differ, and a lower-case kb may count bits or bytes.
_UNCLEAR = ("month", "months", "year", "years", "shift", "shifts", "kb", "mb", "gb", "ticks")
_STATISTICS = ("max", "mean", "avg", "average", "median")
_WIRESHARK = {"No.", "Time", "Source", "Destination", "Protocol"}


@dataclass(frozen=True)
class HeaderUnit:
    """What a table says of a column's unit. `text` may be empty, or no unit that is known."""

    text: str = ""
    source: str = "as the header says"
    is_implied: bool = False  # by the column's name, and not set apart as a unit


def split_header(header: str) -> tuple[str, str]:
    """Its name, and what stands in brackets at its end."""
    last = max(header.rfind("["), header.rfind("("))
    if header[-1:] not in ("]", ")") or last < 0:
        return header, ""
    opening = header.rfind("[" if header[-1] == "]" else "(")
    opening = last if opening < 0 else opening
    return header[:opening].rstrip(), header[opening + 1 : -1].strip()


def names_of(header: str) -> set[str]:
    """What a column answers to, once tidied."""
    return {tidy_key(header), tidy_key(split_header(header)[0])}


def stem_of(header: str) -> str:
    """Tidied, without a unit at its end: `arrival_rate` for `arrivalRatePerHour`."""
    words = [word.lower() for word in _words(split_header(header)[0])]
    if len(words) > 1 and (_as_unit(words[-1]) or is_unit(words[-1])):
        words.pop()
        if len(words) > 1 and words[-1] in (*_PER, "in"):
            words.pop()
    return "_".join(words)


def _words(header: str) -> list[str]:
    return _WORD.findall(_JOINED.sub(r"\1 \2", header)) if len(header) <= _LONGEST else []


def _as_unit(word: str) -> str:
    """The unit of time or of size that a word spells; or nothing."""
    if word.lower() in _SPELLED:
        return _SPELLED[word.lower()]
    if seconds_in(word):
        return word.lower()
    is_size = bits_in(word) and len(word) > 1 and word not in _UNCLEAR
    return word if is_size else ""


def unit_in(header: str, others: Sequence[str] = (), is_rate: bool = False) -> HeaderUnit:
    """`others` are the headers beside it, and `is_rate` says what the column is wanted as."""
    name, bracketed = split_header(header)
    if is_unit(bracketed):
        return HeaderUnit(bracketed)
    if header.startswith("frame.time") or (header == "Time" and _WIRESHARK.issubset(others)):
        return HeaderUnit("s", "the unit of Wireshark's exports", is_implied=True)
    if header == "frame.len" or (header == "Length" and _WIRESHARK.issubset(others)):
        return HeaderUnit("bytes", "the unit of Wireshark's exports", is_implied=True)
    if "hhmmss" in header.lower():
        return HeaderUnit("hhmmss")
    inner = ["".join(parts) for parts in _BRACKETS.findall(header[:_LONGEST])]
    for text in (*inner, name):
        if unit := _implied(_words(text), others, is_rate):
            return HeaderUnit(unit, is_implied=True)
    return HeaderUnit(bracketed)


def _implied(words: list[str], others: Sequence[str], is_rate: bool) -> str:
    lower = [word.lower() for word in words]
    for index, word in enumerate(lower[:-1]):
        if word in _PER and (unit := _around_per(words[:index], words[index + 1 :], is_rate)):
            return unit
    if not words or "of" in lower[-2:-1]:  # the time of day
        return _as_unit(words[0]) if words and len(words[0]) > 3 else ""
    if is_unit(words[-1]) and not _as_unit(words[-1]) and lower[-1].endswith(("hz", "pps")):
        return words[-1]
    if rates := [_RATES[word] for word in lower if word in _RATES]:
        return rates[0] if is_rate else ""
    unit = _at_either_end(words, others)
    return f"/{unit}" if is_rate and seconds_in(unit) else unit


def _around_per(before: list[str], after: list[str], is_rate: bool) -> str:
    """`Orders/day` is a rate, `minutes per order` a time, and `Time/ms` a time in ms."""
    above, below = _as_unit(before[-1]) if before else "", _as_unit(after[0])
    if after[0].isdecimal() or after[0].lower() in _UNCLEAR:
        return f"per {' '.join(after)}"
    if not seconds_in(below):
        return above
    if not is_rate and before and _TIME_WORDS.fullmatch(before[-1].lower()):
        return below
    return f"{before[-1] if before else ''}/{below}"


def _at_either_end(words: list[str], others: Sequence[str]) -> str:
    first, last = words[0], words[-1]
    if last.lower() in _UNCLEAR and not _as_unit(last):
        return last
    if _ends_in_a_minimum(words, others):
        return ""
    if _as_unit(last) and not _ends_in_a_label(words):
        return _as_unit(last)
    is_plural = first.lower().endswith("s") and len(first) > 1 and first.lower() != "us"
    return _as_unit(first) if is_plural else ""


def _ends_in_a_minimum(words: list[str], others: Sequence[str]) -> bool:
    """Beside a column of the maximum or the mean of the same thing, "min" is not minutes."""
    *stem, last = (word.lower() for word in words)
    if last != "min":
        return False
    beside = ([word.lower() for word in _words(other)] for other in others if other)
    return any(own[:-1] == stem and own[-1] in _STATISTICS for own in beside if own)


def _ends_in_a_label(words: list[str]) -> bool:
    """A capital letter is a label, as in "Line D", and "std" or "tag" are English words too."""
    last = words[-1]
    if last.lower() in ("std", "tag"):
        return True
    if len(last) > 1 or last == "s":
        return False
    if len(words) == 1:
        return True
    return last.isupper() and last != "S"


def loosely(name: str) -> str:
    """Equal for names that differ only in letter case, spacing or the encoding of a letter."""
    return tidy_key(unicodedata.normalize("NFKC", name[: _LONGEST * 4]).casefold()).rstrip(".")
