"""The ways of writing a date and a time, as patterns of shapes in which every digit is a 0."""

import re

import numpy as np

from polling_core.errors import InputError

DAY = 86_400
_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_WEEKDAY = rb"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = rb"(?P<hour>0+):(?P<minute>00)(?::(?P<sec>00))?(?:[.,](?P<fraction>0+))?"
_HALF = rb" ?(?P<half>[ap]m)? ?(?P<zone_name>z|[a-z]{3,4})? ?"
_OFFSET = rb"(?:(?P<zone>[-+])(?P<zone_hour>00):?(?P<zone_minute>00)?)?"
_THEN_CLOCK = rb"(?:[T ,:_]+|$)(?:" + _CLOCK + rb")?" + _HALF + _OFFSET + rb"(?: [a-z]{3,4})?"
_FORMS = (
    rb"(?:" + _CLOCK + rb")" + _HALF + _OFFSET,
    # 2026-10-13 10:00:01
    rb"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)" + _THEN_CLOCK,
    # 13.10.2026 10:00:01, or 10/13/26 10:00 AM
    rb"(?P<first>00?)(?P<parting>[-/.])(?P<second>00?)[-/.](?P<late_year>0000|00)" + _THEN_CLOCK,
    # 13 Oct 2026 10:00:01, Oct 13, 2026 10:00:01, or a web server's 13/Oct/2026:10:00:01
    rb"(?:(?P<day>00?)[ /-])?(?P<name>[a-z]{3})[a-z]*[ /-]+(?:(?P<day_after>00?),? )?"
    rb"(?P<year>0000)" + _THEN_CLOCK,
    # A spreadsheet's 13-Oct-26 10:00
    rb"(?P<day>00?)-(?P<name>[a-z]{3})-(?P<year>00)" + _THEN_CLOCK,
    # ctime's Tue Oct 13 10:00:01 2026, which syslog writes without the year
    rb"(?P<name>[a-z]{3}) +(?P<day>00?) " + _CLOCK + _HALF + _OFFSET + rb" ?(?P<year>0000)?",
)
_PATTERNS = [re.compile(rb"\[?" + _WEEKDAY + form + rb"\]?", re.IGNORECASE) for form in _FORMS]
# 095931, or 20261013T095931Z
PACKED = re.compile(
    rb"(?:(?P<year>0000)-?(?P<month>00)-?(?P<day>00)(?P<between>[T _-])?)?"
    rb"(?P<hour>00):?(?P<minute>00):?(?P<sec>00)(?:[.,](?P<fraction>0+))?Z?"
)
# Hours ahead of UTC. Only differences are used, as when summer time ends in the middle of a log.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2}
_ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


def match(shape: bytes) -> re.Match[bytes] | None:
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None)


def month_named(name: bytes) -> int:
    """0 if there is none."""
    return _MONTHS.index(name.lower()) + 1 if name.lower() in _MONTHS else 0


def seconds_between_zones(first: bytes, second: bytes) -> int:
    names = [name.decode().lower() for name in (first, second)]
    if names[0] == names[1]:
        return 0
    if not all(name in _ZONES for name in names):
        hint = "Write each as an offset, such as +01:00."
        raise InputError(f"the cell is in another time zone than {first.decode()}. {hint}")
    return 3600 * (_ZONES[names[1]] - _ZONES[names[0]])


def days_since_1970(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """NaN for a date that there is not."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    first, following = ((months + k).astype("M8[D]").astype(float) for k in (0, 1))
    is_real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(is_real, first + day - 1, np.nan)


def is_date_alone(cell: str) -> bool:
    """With no time of day, or with the midnight that a spreadsheet adds."""
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", cell):
        return True
    parts = match(re.sub(rb"\d", b"0", re.sub(r"[T ]00:00:00$", "", cell[:80]).encode()))
    return parts is not None and not parts["hour"]
