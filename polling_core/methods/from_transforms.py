"""Measures and distributions for any method that has transforms.

A time T is given by E[exp(-s T)], and a count N by E[z^N]. Moments are the terms of a Taylor series
at s = 0. Tails and percentiles come from `numerics/inversion.py`, and the probabilities of a count
from a Fourier transform around a circle. Rounding is measured by computing again in another unit of
time, which changes every digit but not the answer.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol

import numpy as np

from polling_core.measures.measure import Key, Kind, Measure
from polling_core.measures.request import EXCEEDS, PERCENTILES, Query
from polling_core.measures.results import Distribution, Point
from polling_core.methods.base import MAX_EXACT_ERROR, Answer, Declined, fit_notes
from polling_core.model.checks import ROUNDING
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.numerics import inversion
from polling_core.numerics.inversion import Inverse
from polling_core.numerics.series import Series, Value
from polling_core.numerics.transforms import one_minus_lst

TAILS = PERCENTILES + EXCEEDS


@dataclass(frozen=True)
class Time:
    """A random time: one that can be inverted, plus a constant."""

    inverse: Inverse
    shift: float = 0.0

    def tail(self, time: float) -> tuple[float, float]:
        is_at_the_shift = math.isclose(time, self.shift, rel_tol=ROUNDING)
        return self.inverse.tail(0.0 if is_at_the_shift else time - self.shift)

    def percentile(self, percent: float) -> tuple[float, float]:
        value, error = self.inverse.percentile(percent)
        return value + self.shift, error + 4e-16 * self.shift

    def plus(self, service: TimeDistribution) -> "Time":
        """This time followed by an independent service."""
        service, inverse = service.completed(), self.inverse
        if isinstance(service, Deterministic):
            return Time(inverse, self.shift + service.mean)

        @cache
        def sample(level: int, terms: int) -> np.ndarray:
            s = inversion.nodes(inversion.half_period(inverse.scale, level), terms)
            return inverse.sample(level, terms) * (1 - one_minus_lst(service, s))

        @cache
        def sample_band(level: int, which: int) -> np.ndarray:
            period = inversion.half_period(inverse.scale, level)
            s = inversion.band_nodes(period, inverse.spacings[which])
            return inverse.sample_band(level, which) * (1 - one_minus_lst(service, s))

        atom = inverse.atom * service.atom_at_zero
        return Time(replace(inverse, sample=sample, sample_band=sample_band, atom=atom), self.shift)


def times_from(
    transform: Callable[[np.ndarray], np.ndarray],
    scales: Sequence[float],
    atoms: Sequence[float],
    spacings: Sequence[Sequence[float]],
    noise: float,
    tolerance: float,
    max_terms: int = 8 * inversion.FIRST_TERMS,
    bias: float = 0.0,
) -> list[Time]:
    """One time for each row of `transform`, which is evaluated for all rows at once."""

    @cache
    def sample(level: int, terms: int) -> np.ndarray:
        s = np.array([inversion.nodes(inversion.half_period(x, level), terms) for x in scales])
        if terms == inversion.FIRST_TERMS:
            return transform(s)
        return np.hstack([sample(level, terms // 2), transform(s[:, terms // 2 :])])

    @cache
    def sample_band(level: int, which: int) -> np.ndarray:
        periods = [inversion.half_period(scale, level) for scale in scales]
        # A row with fewer spacings is evaluated too, at points that are never read.
        steps = [own[which] if which < len(own) else math.inf for own in spacings]
        return transform(np.array(list(map(inversion.band_nodes, periods, steps))))

    def row(sampler: inversion.Sampler, index: int) -> inversion.Sampler:
        return lambda level, choice: sampler(level, choice)[index]

    times = []
    for index, (scale, atom) in enumerate(zip(scales, atoms)):
        samplers = row(sample, index), row(sample_band, index)
        inverse = Inverse(
            *samplers, spacings[index], scale, atom, noise, tolerance, max_terms, bias
        )
        times.append(Time(inverse))
    return times


class RandomTime(Protocol):
    """Each returns a value and its error."""

    def tail(self, time: float) -> tuple[float, float]: ...

    def percentile(self, percent: float) -> tuple[float, float]: ...


def add_tails(answer: Answer, method: str, system: System, keys: list[Key], wait: Time) -> None:
    """Add the percentiles and tail probabilities of one class."""
    sojourn = wait.plus(system.customer_classes[keys[0].queue or 0].service)
    add_tails_of(answer, method, keys, wait, sojourn, fit_notes(system))


def add_tails_of(
    answer: Answer,
    method: str,
    keys: list[Key],
    wait: RandomTime,
    sojourn: RandomTime,
    notes: Sequence[str] = (),
) -> None:
    """`notes` are those on any distributions that were fitted."""
    answer.notes += notes
    for key in keys:
        time, at = wait if key.name.startswith("wait") else sojourn, float(key.at or 0)
        value, error = time.percentile(at) if key.name in PERCENTILES else time.tail(at)
        if key.name in EXCEEDS and 0 < value + error < 1e-3 and value < error and not notes:
            answer.measures[key] = Measure(value + error, "upper-bound", method, None, 0.0)
            answer.notes.append("A tail too small to resolve is given as a bound that it is below.")
        else:
            answer.add_exact(key, value, error, method, fitted=bool(notes))


def wait_moments(transform: Series) -> tuple[Value, Value]:
    """The mean and the standard deviation that a transform's series at 0 implies."""
    mean = -transform.terms[1]
    return mean, np.sqrt(np.maximum(2 * transform.terms[2] - mean**2, 0))


def add_checked_by_rescaling(
    answer: Answer,
    method: str,
    system: System,
    compute: Callable[[System], dict[Key, float]],
    known_loss: Callable[[Key, float], float] = lambda *_: 0.0,
) -> dict[Key, float]:
    """Add what `compute` gives, with errors from doing it again in two other units of time.

    Rounding falls differently in each unit, so the spread shows the digits lost to cancellation.
    """
    notes = fit_notes(system)
    answer.notes += notes
    values = compute(system)
    repeats = {factor: compute(system.with_time_scaled(factor)) for factor in (0.73, 1.37)}
    for key, value in values.items():
        power = 0 if key.name == "mean_found" else 1
        spread = max(abs(again[key] / f**power - value) for f, again in repeats.items())
        error = 20 * spread + 1e-11 * abs(value) + known_loss(key, value)
        if error <= MAX_EXACT_ERROR * abs(value):
            answer.add_exact(key, value, error, method, fitted=bool(notes))
        else:
            answer.gaps.append(f"{key.name} is lost in rounding")
    return values


def length_by_little(wait: Callable[[Value], Value], queue: Queue) -> Callable[[Value], Value]:
    """E[(1 - y)^N] where single Poisson arrivals leave in order, whatever arrives after them."""
    return lambda y: wait(y * queue.rate) * (1 - one_minus_lst(queue.service, y * queue.rate))


def distribution_of(
    points: Sequence[Point], method: str, system: System, query: Query, notes: Sequence[str] = ()
) -> Distribution:
    """Exact, unless a distribution had to be fitted."""
    name, fits = system.customer_classes[query.queue].name, fit_notes(system)
    if fits:
        points = [replace(point, error=None) for point in points]
    kind: Kind = "approximation" if fits else "exact"
    return Distribution(query.of, name, kind, method, tuple(points), (*notes, *fits))


def time_points(query: Query, time: RandomTime) -> list[Point]:
    times = query.at or query.grid(time.percentile(99.9)[0])
    tails = {at: time.tail(at) for at in times}
    points, floor, floor_error = {}, 0.0, 0.0
    for at, (tail, error) in sorted(tails.items()):
        # Raising a point to an earlier one keeps it within the larger of their errors.
        floor, floor_error = (
            (1 - tail, error) if 1 - tail >= floor else (floor, max(error, floor_error))
        )
        points[at] = Point(at, floor, None, floor_error + 2e-16)
    return [points[at] for at in times]


def points_of_counts(query: Query, probabilities: np.ndarray, error: float) -> list[Point]:
    sums = np.minimum(np.cumsum(probabilities), 1)
    points = []
    for at in map(int, query.grid(float(np.searchsorted(sums, 0.999)))):
        probability = float(probabilities[at]) if at < len(probabilities) else 0.0
        points.append(Point(at, float(sums[min(at, len(sums) - 1)]), probability, error))
    return points


def count_points(
    query: Query, pgf: Callable[[np.ndarray], np.ndarray], mean: float, noise: float
) -> list[Point]:
    largest = max(query.at, default=None)
    return points_of_counts(query, *inversion.count_probabilities(pgf, largest, mean, noise))


def joint_points(
    query: Query, pgf: Callable[[list[np.ndarray]], np.ndarray], noise: float
) -> list[Point]:
    largest = tuple(map(max, zip(*query.joint_at)))
    if len(largest) > 30 or math.prod(count + 1 for count in largest) > 2**14:
        raise Declined("the joint distribution has too many points to invert")
    probabilities, error = inversion.joint_probabilities(pgf, largest, noise)
    below = [float(probabilities[tuple(slice(n + 1) for n in at)].sum()) for at in query.joint_at]
    return [
        Point(at, min(cdf, 1.0), float(probabilities[at]), error)
        for at, cdf in zip(query.joint_at, below)
    ]
