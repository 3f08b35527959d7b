"""One cycle of the server, acting on the joint distribution of the queue lengths.

An array has an axis for each queue, from 0 to its cap; arrivals past a cap are lost.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from polling_core.methods.embedded.counts import beyond, count_probabilities
from polling_core.model.disciplines import Rule
from polling_core.model.distributions import Deterministic, TimeDistribution

_ROUNDING = 1e-17
_UNDERFLOW = 1e-200  # smaller probabilities would slow the arithmetic down


@dataclass(frozen=True)
class Period:
    """A service or a switchover: the `rates` at which the queues fill, and its `distribution`.

    Without one, `counts` gives the distribution of the number that come to all queues together.
    """

    rates: tuple[float, ...]
    distribution: TimeDistribution | None = None
    counts: Callable[[], np.ndarray] | None = None

    @cached_property
    def total(self) -> np.ndarray:
        if self.distribution is not None:
            return count_probabilities(self.distribution, sum(self.rates))
        assert self.counts is not None
        return self.counts()

    def at_queue(self, index: int) -> np.ndarray:
        if self.distribution is not None:
            return count_probabilities(self.distribution, self.rates[index])
        share, probabilities = (
            self.rates[index] / (sum(self.rates) or 1.0),
            np.zeros(len(self.total)),
        )
        for probability in self.total[::-1]:  # Horner's rule, on the thinned generating function
            probabilities = (1 - share) * probabilities + share * np.append(0, probabilities[:-1])
            probabilities[0] += probability
        return probabilities


class Arrivals:
    """Adds the arrivals of one period to an array."""

    def __init__(self, period: Period, shape: tuple[int, ...], is_relative: bool) -> None:
        self.period, self.shape = period, shape
        self.reach = int(np.searchsorted(-beyond(period.total), -_ROUNDING)) + 1
        if period.distribution is not None and isinstance(
            period.distribution.completed(), Deterministic
        ):
            self._matrices = [self._along(period.at_queue(k), size) for k, size in enumerate(shape)]
            self.add = self._by_axes
        elif is_relative:
            self.add = self._one_by_one
        else:
            self._prepare_transform()
            self.add = self._by_transform

    @staticmethod
    def _along(probabilities: np.ndarray, size: int) -> np.ndarray:
        row, tails = (
            np.pad(x, (0, size))[:size]
            for x in (probabilities, beyond(probabilities) + probabilities)
        )
        matrix = linalg.toeplitz(np.eye(1, size)[0] * row[0], row)
        matrix[:, -1] = tails[::-1]
        return matrix

    def _by_axes(self, probabilities: np.ndarray) -> np.ndarray:
        """In a constant time, the queues fill independently."""
        for matrix in self._matrices:
            probabilities = probabilities.reshape(len(matrix), -1).T @ matrix
        return probabilities.reshape(self.shape)

    def _one_by_one(self, probabilities: np.ndarray) -> np.ndarray:
        """Horner's rule in the step of one arrival, which keeps tiny probabilities exact."""
        shares, counts = np.array(self.period.rates) / sum(self.period.rates), self.period.total
        total = np.zeros_like(probabilities)
        for probability in counts[: 8 * sum(probabilities.shape) + 64][::-1]:
            last, total = total, probability * probabilities
            for axis, share in enumerate(shares):
                moved, source = np.moveaxis(total, axis, 0), np.moveaxis(last, axis, 0)
                moved[1:] += share * source[:-1]
                moved[-1] += share * source[-1]
        return total

    def _prepare_transform(self) -> None:
        reaches = [
            np.searchsorted(-beyond(self.period.at_queue(k)), -_ROUNDING)
            for k in range(len(self.shape))
        ]
        kernel = np.zeros([min(int(reach) + 2, size) for reach, size in zip(reaches, self.shape)])
        kernel.flat[0] = 1
        kernel = self._one_by_one(kernel)
        self._padded = [
            fft.next_fast_len(a + b - 1, True) for a, b in zip(self.shape, kernel.shape)
        ]
        self._spectrum = fft.rfftn(kernel / kernel.sum(), self._padded)

    def _by_transform(self, probabilities: np.ndarray) -> np.ndarray:
        """An axis at a time, so that no transform runs over the padding of another."""
        last = probabilities.ndim - 1
        spread = fft.rfft(probabilities, self._padded[last], last)
        for axis in range(last - 1, -1, -1):
            spread = fft.fft(spread, self._padded[axis], axis, overwrite_x=True)
        spread *= self._spectrum
        for axis, size in enumerate(self.shape):
            inverse = fft.irfft if axis == last else fft.ifft
            spread = inverse(spread, self._padded[axis], axis, overwrite_x=True).swapaxes(0, axis)
            spread[size - 1] += spread[size:].sum(axis=0)
            spread = spread[:size].swapaxes(0, axis)
        return spread


@dataclass(frozen=True)
class Visit:
    """One position of the route."""

    queue: int
    rule: Rule
    service: Period
    switchover: Period | None
    max_services: int  # of a visit that is followed; the rest of a longer one is cut off


@dataclass
class Trail:
    """Where a cycle went: the distributions at the start of each period, and of each visit."""

    periods: list[tuple[Period, int | None, np.ndarray]] = field(default_factory=list)
    found: list[np.ndarray] = field(default_factory=list)
    cut_off: float = 0.0
    resting: float = 0.0  # the probability that the cycle starts with a rest


class Cycle:
    def __init__(self, visits: Sequence[Visit], caps: Sequence[int], is_relative: bool) -> None:
        self.visits, self.shape = visits, tuple(cap + 1 for cap in caps)
        periods = {
            period for visit in visits for period in (visit.service, visit.switchover) if period
        }
        self.arrivals = {p: Arrivals(p, self.shape, is_relative) for p in periods if sum(p.rates)}
        self.rests = not any(visit.switchover for visit in visits)

    def _pass(self, period: Period, probabilities: np.ndarray) -> np.ndarray:
        return (
            self.arrivals[period].add(probabilities)
            if period in self.arrivals
            else probabilities.copy()
        )

    def run(self, probabilities: np.ndarray, trail: Trail | None = None) -> np.ndarray:
        probabilities = probabilities.copy()
        if self.rests:  # an empty system waits for the next arrival
            rates, empty = np.array(self.visits[0].service.rates), probabilities.flat[0]
            probabilities.flat[0] = 0
            for single, share in zip(np.eye(len(rates), dtype=int), rates / rates.sum()):
                probabilities[tuple(single)] += share * empty
            if trail:
                trail.resting = empty
        for visit in self.visits:
            if trail:
                trail.found.append(probabilities)
            probabilities = self._visit(visit, probabilities, trail)
            if visit.switchover:
                if trail:
                    trail.periods.append((visit.switchover, None, probabilities))
                probabilities = self._pass(visit.switchover, probabilities)
        return np.where(np.abs(probabilities) > _UNDERFLOW, probabilities, 0.0)

    def _visit(self, visit: Visit, found: np.ndarray, trail: Trail | None) -> np.ndarray:
        def at(lengths: slice | int) -> tuple[slice | int, ...]:
            return (*[slice(None)] * visit.queue, lengths)

        def serve(probabilities: np.ndarray) -> np.ndarray:
            served[:] += probabilities
            after = np.roll(self._pass(visit.service, probabilities), -1, visit.queue)
            after[at(-1)] = 0
            return after

        rule, size = visit.rule, found.shape[visit.queue]
        ended, running, served = np.zeros((3, *found.shape))
        ended[at(0)] = found[at(0)]
        if rule.arrivals == 0:
            # Those who find the most start first, so that all parts end together.
            most = int(min(rule.limit if rule.present else 1, size - 1))
            for count in range(most, 0, -1):
                joining = at(slice(count, None if count == most else count + 1))
                running[joining] += found[joining]
                running = serve(running)
        else:
            running = found - ended
            for _ in range(int(min(rule.limit, visit.max_services))):
                running = serve(running)
                ended[at(0)] += running[at(0)]
                running[at(0)] = 0
                if rule.stay < 1:
                    ended, running = ended + (1 - rule.stay) * running, rule.stay * running
            if trail and visit.max_services < rule.limit:
                trail.cut_off += float(running.sum())
        if trail:
            trail.periods.append((visit.service, visit.queue, served))
        return ended + running


def services_needed(rule: Rule, load: float, scv: float, cap: int, probability: float) -> int:
    """About how many services a visit exceeds with this probability, even from a full queue."""
    depth = -math.log(probability)
    if rule.arrivals == 0 or rule.present == 0:
        return int(min(rule.limit if rule.present else 1, cap))
    # The tail of a busy period of the M/G/1 queue, as a random walk's.
    decay = max(load - 1 - math.log(load), 1e-9) / max((1 + scv) / 2, 1) if load < 1 else 1e-9
    by_probability = depth / -math.log(rule.stay) if rule.stay < 1 else math.inf
    return math.ceil(min(rule.limit, by_probability, cap / max(1 - load, 1e-9) + depth / decay))
