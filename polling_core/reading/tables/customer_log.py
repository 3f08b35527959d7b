"""A log with a row for each customer: its queue, its arrival, and the start and end of service."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polling_core.errors import InputError
from polling_core.reading.tables.clocks import day_of, time_between
from polling_core.reading.tables.columns import Name, Reading, Wanted
from polling_core.reading.tables.series import Rows, how_read, rows_used
from polling_core.reading.units import Units

_STEPS = (3600, 60, 1, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # to which a clock may have been rounded
_FINEST = 1e-11  # of the largest time: what is left of twelve digits


@dataclass(frozen=True)
class LogColumns:
    queue: str = "queue"
    arrival: Name = "arrival"
    start: Name = "start"
    end: Name = "end"
    unit: str | None = None


@dataclass(frozen=True)
class CustomerLog:
    """In the order of arrival. One who was never served has NaN for a start and an end."""

    names: list[str]
    queue: np.ndarray  # an index of `names`
    arrival: np.ndarray
    start: np.ndarray
    end: np.ndarray
    notes: list[str]  # the last says how it was read

    @cached_property
    def is_served(self) -> np.ndarray:
        return ~np.isnan(self.end)

    @cached_property
    def resolution(self) -> float:
        """The step to which the times are rounded, or else what a float's rounding could be."""
        some = np.concatenate(
            [times[self.is_served][:2000] for times in (self.arrival, self.start)]
        )
        finest = _FINEST * float(max(np.abs(self.arrival).max(), np.nanmax(self.end)))
        for step in (step for step in _STEPS if step > 100 * finest):
            if np.all(np.abs(some / step - np.round(some / step)) < 1e-3):
                return step
        return finest

    def members(self) -> list[np.ndarray]:
        """The rows of each queue."""
        return rows_by_queue(self.queue, len(self.names))


def rows_by_queue(queue: np.ndarray, count: int) -> list[np.ndarray]:
    ends = np.cumsum(np.bincount(queue, minlength=count))
    return np.split(np.argsort(queue, kind="stable"), ends[:-1])


def read_log(rows: Rows, columns: LogColumns, units: Units) -> CustomerLog:
    wanted = [Wanted(columns.arrival, columns.unit, is_clock=True)]
    wanted += [Wanted(name, columns.unit, True, True) for name in (columns.start, columns.end)]
    reading = rows.read(wanted, units, group_by=columns.queue)
    arrival, start, end = reading.columns
    if np.isnan(start.values + end.values).all():
        raise InputError(f"{rows.path}: no row has both a start and an end. Check the columns.")
    waits, services = time_between(reading, arrival, start), time_between(reading, start, end)
    _check_one_day(reading)
    order = np.argsort(arrival.values, kind="stable")
    times = arrival.values[order]
    starts = np.where(np.isnan(services), np.nan, waits)[order] + times
    summary = f"{rows_used(reading)} Arrivals are from {how_read(arrival)}."
    names = sorted(reading.group_names, key=_naturally)
    numbers = {name: number for number, name in enumerate(names)}
    queue = np.array([numbers[name] for name in reading.group_names], np.int16)[
        reading.groups[order]
    ]
    return CustomerLog(
        names, queue, times, starts, starts + services[order], [*reading.remarks, summary]
    )


def _naturally(name: str) -> str:
    """So that q2 comes before q10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _check_one_day(reading: Reading) -> None:
    """The rows may be in any order, so times of day alone cannot be followed past midnight."""
    arrival = reading.columns[0]
    day = day_of(arrival)
    if (
        np.diff(np.sort(arrival.values)).max(initial=0) > day / 2
        or np.ptp(arrival.values) > 0.99 * day
    ):
        raise InputError(
            f"{reading.table.path}, {arrival.label}: these times of day seem to pass midnight. "
            "Add the date, or name its column too, as in --arrival Date --arrival Time."
        )
