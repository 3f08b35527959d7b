"""Whether a model would produce a log: a sequential Monte Carlo test (Besag and Clifford 1991).

The model is run many times, each time for as many customers as the log has. Each run and the log
give the same figures for each queue. A run's *strangeness* is the furthest that any of its figures
lies from their mean, in standard deviations. If the model is right, the log is one more run, so it
is the strangest of 100 only once in 100 times, however short it is and however many the queues.
"""

import math
import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import numpy as np

from polling_core.basics.phrases import queues_named, suggestion
from polling_core.errors import InputError
from polling_core.measures.request import Request
from polling_core.measures.results import SCHEMA
from polling_core.methods.simulation.history import Histories
from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.reading.tables.customer_log import CustomerLog, rows_by_queue
from polling_core.stability import check_stability

FIGURES = ("mean_wait", "wait_95th_percentile", "rate", "mean_service")
_LEVEL = 0.01
_MAX_RUNS, _MIN_RUNS, _RUNS_A_ROUND = 199, 39, 20
_LONG_LOG = 200_000  # customers, from which fewer runs are made
_ENOUGH_STRANGER = 8  # runs; once so many are stranger than the log, more cannot reject it
_BEYOND_DOUBT = 12  # standard deviations
_NEGLIGIBLE = 0.003  # a relative deviation that every figure is granted
_WARM_UP = 3000  # customers


@dataclass(frozen=True)
class Comparison:
    """The arrays are by queue and figure."""

    system: System
    names: list[str]
    customers: np.ndarray  # served in the log, by queue
    logged: np.ndarray
    modelled: np.ndarray  # the mean of the runs
    low: np.ndarray  # all figures of a run lie between these two, 99 times in 100
    high: np.ndarray
    is_outside: np.ndarray
    runs: int
    p_value: float
    notes: list[str]

    @property
    def agrees(self) -> bool:
        return not self.is_outside.any()

    def figure(self, queue: int, which: int) -> dict[str, Any]:
        parts = {"log": self.logged, "model": self.modelled, "low": self.low, "high": self.high}
        values = {key: float(part[queue, which]) for key, part in parts.items()}
        known = {key: value if math.isfinite(value) else None for key, value in values.items()}
        return known | {"agrees": not self.is_outside[queue, which]}

    def to_dict(self) -> dict[str, Any]:
        queues = [
            {"name": name, "customers": int(self.customers[queue])}
            | {figure: self.figure(queue, which) for which, figure in enumerate(FIGURES)}
            for queue, name in enumerate(self.names)
        ]
        head = {"schema": SCHEMA, "name": self.system.name or None, "load": self.system.load}
        test = {"agree": self.agrees, "p_value": self.p_value, "runs": self.runs}
        return head | test | {"queues": queues, "notes": self.notes}


def _figures(queue: np.ndarray, times: np.ndarray, count: int) -> np.ndarray:
    """`times` holds the arrivals, starts and ends of those who were served."""
    arrival, start, end = times
    figures, span = np.full((count, len(FIGURES)), np.nan), np.ptp(arrival) if len(arrival) else 0
    for own, rows in zip(figures, rows_by_queue(queue, count)):
        own[2] = len(rows) / span if span else np.nan
        if len(rows):
            waits = start[rows] - arrival[rows]
            own[[0, 1, 3]] = (
                waits.mean(),
                np.percentile(waits, 95),
                np.mean(end[rows] - start[rows]),
            )
    return figures


def _groups(system: System, names: list[str]) -> np.ndarray:
    """For each class of the system, the index of the log's queue that holds it; -1 if none does."""
    groups = np.full(len(system.customer_classes), -1)
    for index, name in enumerate(names):
        try:
            groups[system.members(name)] = index
        except InputError:
            hint = suggestion(name, (c.name for c in system.customer_classes))
            raise InputError(
                f'The log has a queue "{name}", and the system has none.{hint}'
            ) from None
    return groups


class _Runs:
    def __init__(self, system: System, log: CustomerLog, request: Request) -> None:
        self.groups, self.request = _groups(system, log.names), request
        self.count, self.length = len(log.names), int(log.is_served.sum())
        self.step = log.resolution
        self.is_replayed = Feature.TRACES in system.features
        logged_rate = sum(
            c.rate for c, group in zip(system.customer_classes, self.groups) if group >= 0
        )
        if logged_rate * 100 < system.rate or not logged_rate:
            raise InputError(
                "The log's queues have next to none of the system's arrivals. Check the file."
            )
        self.customers = math.ceil(1.05 * self.length * system.rate / logged_rate) + 20
        self.histories = Histories(system, request)

    def figures(self, number: int) -> np.ndarray:
        """A log may start with the system, or be cut from a longer run. Every second run does."""
        skipped = _WARM_UP if number % 2 and not self.is_replayed else 0
        seed = np.random.SeedSequence([self.request.seed, number])
        for factor in (1, 3, 20):  # more, if many are lost
            rows = self.histories.run(seed, skipped + factor * self.customers).customers[skipped:]
            queue = self.groups[rows["customer_class"]]
            kept = np.flatnonzero((queue >= 0) & ~np.isnan(rows["end"]))[: self.length]
            if len(kept) == self.length:
                break
        times = np.array([rows[name][kept] for name in ("arrival", "start", "end")])
        if self.step > 1e-9 * np.abs(times).max(initial=0):  # as the log's clock rounds them
            times = np.floor(times / self.step + 1e-6) * self.step
        return _figures(queue[kept], times, self.count)

    def rounds(self) -> Iterator[list[np.ndarray]]:
        numbers = count()
        with ThreadPoolExecutor(self.request.jobs or min(os.cpu_count() or 1, 8)) as pool:
            while True:
                yield list(pool.map(self.figures, islice(numbers, _RUNS_A_ROUND)))


class _Scale:
    """Waits are skewed, so figures are compared by their logarithms, after a shift off 0."""

    def __init__(self, figures: np.ndarray) -> None:
        self.shift = np.nanmean(figures, axis=0) / 4 + 1e-300
        self.shift[:, :2] += 1e-9 * np.nanmax(figures[..., 3])  # what rounding leaves of no wait
        logarithms = np.log(np.maximum(figures, 0) + self.shift)
        self.centre = np.nanmean(logarithms, axis=0)
        self.deviation = np.hypot(np.nanstd(logarithms, axis=0), _NEGLIGIBLE)

    def distances(self, figures: np.ndarray) -> np.ndarray:
        logarithms = np.log(np.maximum(figures, 0) + self.shift)
        return np.nan_to_num(np.abs(logarithms - self.centre) / self.deviation)

    def at(self, deviations: float) -> np.ndarray:
        return np.maximum(np.exp(self.centre + deviations * self.deviation) - self.shift, 0)


def _strangeness(logged: np.ndarray, runs: list[np.ndarray]) -> tuple[_Scale, np.ndarray]:
    """Of the log and then of each run, all measured alike."""
    figures = np.array([logged, *runs])
    scale = _Scale(figures)
    return scale, scale.distances(figures).max(axis=(1, 2))


def _enough_runs(runs: _Runs, logged: np.ndarray) -> list[np.ndarray]:
    found: list[np.ndarray] = []
    most = _MAX_RUNS if runs.length < _LONG_LOG else _MAX_RUNS // 2
    for figures in runs.rounds():
        found += figures
        runs.request.report(f"made {len(found)} runs", len(found) / most)
        strangeness = _strangeness(logged, found)[1]
        is_usual = np.count_nonzero(strangeness[1:] >= strangeness[0]) >= _ENOUGH_STRANGER
        is_far = (
            runs.length >= _LONG_LOG
            and _Scale(np.array(found)).distances(logged).max() > _BEYOND_DOUBT
        )
        if len(found) >= most or (len(found) >= _MIN_RUNS and (is_usual or is_far)):
            break
    return found[:most]


def compare(system: System, log: CustomerLog, request: Request) -> Comparison:
    check_stability(system.in_visiting_order())
    runs, served = _Runs(system, log, request), log.is_served
    times = np.array([log.arrival[served], log.start[served], log.end[served]])
    logged = _figures(log.queue[served], times, runs.count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of figures that no run has
        found = _enough_runs(runs, logged)
        strangeness = _strangeness(logged, found)[1]
        p_value = np.count_nonzero(strangeness >= strangeness[0]) / len(strangeness)
        # The range that is shown is the runs' alone, which a wrong log cannot widen.
        scale = _Scale(np.array(found))
        distances, modelled = scale.distances(logged), np.nanmean(found, axis=0)
        reach = float(np.quantile(scale.distances(np.array(found)).max(axis=(1, 2)), 1 - _LEVEL))
    is_rejected = p_value <= _LEVEL or (
        len(found) < 1 / _LEVEL - 1 and distances.max() > _BEYOND_DOUBT
    )
    reach = (
        min(reach, 0.99 * distances.max())
        if is_rejected
        else max(reach, 1.01 * distances.max(), 2.6)
    )
    notes = [*system.notes, *log.notes]
    if absent := [
        c.name for c, group in zip(system.customer_classes, runs.groups) if group < 0 and c.rate
    ]:
        notes.append(f"The log has no one at {queues_named(absent)}, so nothing is compared there.")
    customers = np.bincount(log.queue[served], minlength=runs.count)
    ranges = (scale.at(-reach), scale.at(reach), distances > reach)
    return Comparison(
        system, log.names, customers, logged, modelled, *ranges, len(found), float(p_value), notes
    )
