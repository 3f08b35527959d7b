"""Columns of moments: the misreadings that they invite, their order, and their differences."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from polling_core.errors import InputError
from polling_core.reading.tables.cells import CLOCK, NUMBER
from polling_core.reading.tables.columns import Column, Reading, Style, Where, read_columns
from polling_core.reading.tables.dates import DAY, is_date_alone
from polling_core.reading.units import seconds_in

_MARCH_2000 = 11_017 * DAY  # in seconds since 1970
_SURELY_PACKED, _PERHAPS_PACKED = 10, 5  # different last two digits, all of them below 60
_SHEET_DAYS = (40_000, 51_000)  # from 2009 to 2039
_YEARS_2001_TO_2039 = (1e9, 2.2e9)  # in seconds since 1970


def day_of(clock: Column) -> float:
    """The length of a day if the column holds times of day alone; or else infinity."""
    return float(DAY * clock.converter.per_second) if CLOCK in clock.converter.kinds else np.inf


def check_clock(reading: Reading, clock: Column, where: Where, style: Style) -> None:
    """Refuse a column whose moments are incomplete, or are not the numbers that they seem."""
    about = f"{reading.table.path.name}, {clock.label}"
    if clock.converter.lacks_year:
        march = float(_MARCH_2000 * clock.converter.per_second) - clock.origin
        if np.nanmin(clock.values) < march <= np.nanmax(clock.values):
            problem = "the dates have no year, and pass the end of February or of a year"
            raise InputError(f"{about}: {problem}. Add the year to them.")
    if CLOCK in clock.converter.kinds and not isinstance(clock.wanted.column, tuple):
        _check_for_dates_beside(reading, clock, where, style)
        _check_for_fractions_beside(reading, clock)
    if NUMBER in clock.converter.kinds and not clock.converter.has_own_units:
        _check_for_packed_times(reading, clock, about)
        if clock.unit.factor is None:
            _check_for_epoch(reading, clock, about)


def _check_for_epoch(reading: Reading, clock: Column, about: str) -> None:
    unit, since = epoch_unit(clock), "since 1970"
    low, high = clock.origin + np.nanmin(clock.values), clock.origin + np.nanmax(clock.values)
    if _SHEET_DAYS[0] <= low and high < min(_SHEET_DAYS[1], 1.05 * low):
        unit, since = "d", "since 1900, as a spreadsheet counts dates"
    if unit and seconds_in(unit) != seconds_in(clock.converter.units.time_unit):
        reading.remarks.append(
            f'{about} looks like a count of "{unit}" {since}. If so, give it that unit.'
        )


def epoch_unit(column: Column) -> str:
    """The unit in which all its numbers would be dates of these decades; or nothing."""
    ends = np.array([np.nanmin(column.values), np.nanmax(column.values)])
    low, high = (float(column.origin) + ends) / float(column.converter.factor)
    for power, unit in enumerate(("s", "ms", "us", "ns")):
        if (
            _YEARS_2001_TO_2039[0]
            <= low / 1000**power
            <= high / 1000**power
            < _YEARS_2001_TO_2039[1]
        ):
            return unit if high < 1.1 * low else ""
    return ""


def _check_for_dates_beside(reading: Reading, clock: Column, where: Where, style: Style) -> None:
    """A time of day will do alone only if a date in another column would change nothing."""
    table, (index,) = reading.table, clock.indices
    dated = [
        other
        for other in range(min(table.width, 200))
        if (cells := list(filter(None, table.cells(other)[:20]))) and all(map(is_date_alone, cells))
    ]
    if not dated:
        return
    nearest = min(dated, key=lambda other: abs(other - index + 0.1))
    names = [table.headers[k] if table.headers else str(k + 1) for k in (nearest, index)]
    with suppress(InputError):
        wanted = [clock.wanted, replace(clock.wanted, column=(names[0], names[1]))]
        alone, joined = read_columns(table, wanted, {}, clock.converter.units, style).columns
        times = alone.values if where else past_midnight(alone.values, day_of(alone))
        if np.nanmax(times - joined.values) - np.nanmin(times - joined.values) < day_of(alone) / 2:
            return
    raise InputError(
        f"{table.path.name}, {clock.label}: these are times of day, and their date is in "
        f'{table.label(nearest)}. Write "column: [{names[0]}, {names[1]}]"; or, if that date has '
        f'no bearing on them, "column: [{names[1]}]".'
    )


def _check_for_fractions_beside(reading: Reading, clock: Column) -> None:
    table, index = reading.table, clock.indices[0]
    following = table.cells(index + 1)
    if table.separator == "," and not table.headers and following:
        if all(re.fullmatch(r"\d{3}|\d{6}", cell) for cell in following):
            reading.remarks.append(
                f"{table.path.name}: the digits after the comma are read as a column of their own. "
                "If they are parts of a second, write a point for the comma."
            )


def _check_for_packed_times(reading: Reading, clock: Column, about: str) -> None:
    """Numbers such as 095931 are times of day, if no minute or second ever passes 59."""
    values = clock.values[:10_000]
    numbers = (clock.origin + values[np.isfinite(values)]) / float(clock.converter.factor)
    days, packed = np.divmod(np.floor(numbers + 1e-6), 10**6)
    is_dated = bool(np.all((days >= 1990_01_01) & (days <= 2099_12_31)))
    if not len(packed) or not (is_dated or (not days.any() and packed.min() >= 10**4)):
        return
    hours, minutes, seconds = packed // 10**4, packed // 100 % 100, packed % 100
    if hours.max() > 23 or minutes.max() > 59 or seconds.max() > 59 or np.ptp(packed // 100) == 0:
        return
    is_padded = any(re.match(r"0\d{5}\b", cell) for cell in reading.table.cells(clock.indices[0]))
    variety = len(np.unique(seconds))
    remark = f'{about}: these look like clock times. If they are, write "unit: hhmmss"'
    if (is_padded or variety >= _SURELY_PACKED) and clock.unit.factor is None:
        raise InputError(f"{remark}; if not, give their unit.")
    if is_padded or variety >= _PERHAPS_PACKED:
        reading.remarks.append(f"{remark}. They are read as plain numbers.")


def past_midnight(times: np.ndarray, day: float) -> np.ndarray:
    """Times of day, with a day added wherever they step back by more than half of one."""
    steps = np.diff(times, prepend=times[0])
    wraps = (steps < -day / 2) * 1.0 - (steps > day * 0.99)
    return times + day * np.cumsum(wraps) if wraps.any() else times


def put_in_order(reading: Reading, beside: list[np.ndarray]) -> list[np.ndarray]:
    """The first column sorted, and other values in the same order."""
    clock, name, lines = reading.columns[0], reading.table.path.name, reading.lines
    if np.diff(clock.values).min(initial=0) >= 0:
        return [clock.values, *beside]
    times = past_midnight(clock.values, day_of(clock))
    if times is not clock.values:
        first = lines[np.argmax(times != clock.values)]
        reading.remarks.append(f"{name}:{first}: the clock is taken to pass midnight here.")
    if (is_back := np.diff(times) < 0).any():
        reading.remarks.append(
            f"{name}:{lines[1:][is_back][0]}: this time is before the one above it, as are "
            f"{is_back.sum():,} in all. The rows are sorted by time. If the clock was set "
            "back, or these are gaps and not times, fix the table."
        )
    order = np.argsort(times, kind="stable")
    return [values[order] for values in (times, *beside)]


def time_between(reading: Reading, start: Column, end: Column) -> np.ndarray:
    """For each row. Times of day may have midnight between them."""
    kinds = start.converter.kinds | end.converter.kinds
    if len(kinds) > 1:
        problem = f"{start.label} and {end.label} hold {' and '.join(sorted(kinds))}"
        raise InputError(f"{reading.table.path}: {problem}. Write both alike.")
    lengths = float(end.origin - start.origin) + (end.values - start.values)
    rounding = 4 * np.spacing(np.nanmax(np.abs(end.values), initial=0) + 1.0)
    lengths[np.abs(lengths) <= rounding] = 0.0
    if (passes_midnight := lengths < -day_of(end) / 2).any():
        lengths[passes_midnight] += day_of(end)
        first = reading.location(int(passes_midnight.argmax()))
        reading.remarks.append(f"{first}: {end.label} is taken to be past midnight here.")
    if (lengths < 0).any():
        problem = f"{end.label} is before {start.label}"
        location = reading.location(int((lengths < 0).argmax()))
        raise InputError(f'{location}: {problem}. Correct it, or leave the row out with "where".')
    return lengths
