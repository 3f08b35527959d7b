"""What a number in a workbook stands for. Only its format says so: a date is a count of days."""

import datetime
import math
import re
from decimal import Decimal

NUMBER, PERCENT, DATE, DURATION = "number", "percent", "date or time", "duration"
_BUILT_IN = dict.fromkeys((*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)), DATE)
_BUILT_IN |= {9: PERCENT, 10: PERCENT, 46: DURATION}
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')
_MAX_CODE = 255  # characters of a format, as in Excel
_DIGITS = 15  # that a spreadsheet keeps
_NANOSECONDS_A_DAY = 86_400 * 10**9
_LAST_DAY = 2_958_465  # in the year 9999
_DAYS_TO_1904 = 1462
_FALSE_LEAP_DAY = 60  # Excel counts a 29 February 1900


def kind_of_format(number: int, code: str | None) -> str:
    if code is None:
        return _BUILT_IN.get(number, NUMBER)
    code = _LITERALS.sub("", code[:_MAX_CODE]).partition(";")[0].lower()
    if re.search(r"\[(h+|m+|s+)\]", code):
        return DURATION
    code = re.sub(r"\[[^\]]*\]", "", code)  # colours and languages
    if re.search("[dmhys]", code.replace("standard", "")):
        return DATE
    return PERCENT if "%" in code else NUMBER


def written(stored: str, kind: str, is_from_1904: bool) -> str:
    """As text that the reader of cells understands."""
    value = float(stored)
    if not math.isfinite(value):
        return "#NUM!"
    if kind == PERCENT:  # as a fraction, which a header's [%] does not divide again
        return f"{(Decimal(repr(value)) * 100).normalize():f}/100"
    if kind == NUMBER or not 0 <= value + _DAYS_TO_1904 * is_from_1904 <= _LAST_DAY or value < 0:
        return stored if re.fullmatch(r"-?\d{1,30}", stored) else repr(value)
    seconds, nanoseconds = divmod(_nanoseconds(value), 10**9)
    fraction = f".{nanoseconds:09}".removesuffix("000") if nanoseconds else ""
    if kind == DURATION:
        return f"{seconds}{fraction} s"
    moment = datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=seconds)
    if value < 1:
        return f"{moment:%H:%M:%S}{fraction}"
    if is_from_1904:
        moment += datetime.timedelta(days=_DAYS_TO_1904)
    elif value < _FALSE_LEAP_DAY:
        moment += datetime.timedelta(days=1)
    return moment.isoformat() + fraction


def _nanoseconds(days: float) -> int:
    """The roundest time that a spreadsheet would store as so many days."""
    if not days:
        return 0
    exact = Decimal(days) * _NANOSECONDS_A_DAY
    last_digit = 10.0 ** (math.floor(math.log10(days)) + 1 - _DIGITS) * _NANOSECONDS_A_DAY
    for step in (10**9, 10**6, 10**3):
        rounded = round(exact / step) * step
        if abs(rounded - exact) <= last_digit:
            return rounded
    return round(exact)
