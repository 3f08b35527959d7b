"""One cycle of the server, acting on the joint distribution of the queue lengths.

An array has an axis for each queue, from 0 to its cap; arrivals past a cap are lost.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from polling_core.methods.embedded.counts import count_probabilities
from polling_core.model.disciplines import Rule
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.numerics.counts import beyond

_ROUNDING = 1e-17
_UNLIKELY = 1e-13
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

    @cached_property
    def _shares(self) -> np.ndarray:
        return np.array(self.period.rates) / sum(self.period.rates)

    @cached_property
    def _counts(self) -> np.ndarray:
        """Of all arrivals together. The last stands for so many or more, which fill every queue."""
        counts, is_fed = self.period.total, self._shares > 0
        to_fill = float(np.max((4 * np.array(self.shape) + 40)[is_fed] / self._shares[is_fed]))
        likely = int(np.searchsorted(-beyond(counts), -_UNLIKELY)) + 1
        kept = int(max(8 * sum(self.shape) + 64, min(to_fill, likely)))
        return counts if len(counts) <= kept else np.append(counts[:kept], counts[kept:].sum())

    def _one_by_one(self, probabilities: np.ndarray) -> np.ndarray:
        """Horner's rule in the step of one arrival, which keeps tiny probabilities exact."""
        shares, total = self._shares, np.zeros_like(probabilities)
        for probability in self._counts[::-1]:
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
    setup: Period | None = None
    # With `skip_empty`, the move to each queue; None for one that takes no time.
    moves: tuple[Period | None, ...] = ()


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
        self.state_shape = self.shape  # of the arrays that `run` takes
        periods = {p for v in visits for p in (v.service, v.switchover, v.setup, *v.moves) if p}
        self.arrivals = {p: Arrivals(p, self.shape, is_relative) for p in periods if sum(p.rates)}
        self.rests = not any(visit.switchover for visit in visits)

    def _pass(self, period: Period, probabilities: np.ndarray) -> np.ndarray:
        if period not in self.arrivals:
            return probabilities.copy()
        return self.arrivals[period].add(probabilities)

    def _spend(
        self, period: Period | None, probabilities: np.ndarray, trail: Trail | None
    ) -> np.ndarray:
        """A switchover or a set-up."""
        if period is None:
            return probabilities
        if trail:
            trail.periods.append((period, None, probabilities))
        return self._pass(period, probabilities)

    def after_rest(self, probabilities: np.ndarray, trail: Trail | None = None) -> np.ndarray:
        """An empty system waits for the next arrival."""
        probabilities = probabilities.copy()
        rates, empty = np.array(self.visits[0].service.rates), probabilities.flat[0]
        probabilities.flat[0] = 0
        for single, share in zip(np.eye(len(rates), dtype=int), rates / rates.sum()):
            probabilities[tuple(single)] += share * empty
        if trail:
            trail.resting += empty
        return probabilities

    def run(self, probabilities: np.ndarray, trail: Trail | None = None) -> np.ndarray:
        if self.rests:
            probabilities = self.after_rest(probabilities, trail)
        for visit in self.visits:
            probabilities = self._visit(visit, probabilities, trail)
            probabilities = self._spend(visit.switchover, probabilities, trail)
        return _without_underflow(probabilities)

    def _visit(self, visit: Visit, found: np.ndarray, trail: Trail | None) -> np.ndarray:
        served = np.zeros(found.shape)

        def serve(probabilities: np.ndarray) -> np.ndarray:
            served[:] += probabilities
            return one_less(self._pass(visit.service, probabilities), visit.queue)

        if trail:
            trail.found.append(found)
        empty, waiting = split_off_empty(found, visit.queue)
        ended, running = served_by(
            visit, self._spend(visit.setup, waiting, trail), visit.queue, serve
        )
        if trail:
            trail.periods.append((visit.service, visit.queue, served))
            if visit.rule.arrivals and visit.max_services < visit.rule.limit:
                trail.cut_off += float(running.sum())
        return empty + ended + running


class SkippingCycle(Cycle):
    """With `skip_empty`. The next queue is chosen when a visit ends, and the move then changes the
    lengths. So a further axis holds the queue at which the server is about to begin.

    One run takes the queues in turn, and passes on what goes back to an earlier one.
    """

    def __init__(self, visits: Sequence[Visit], caps: Sequence[int], is_relative: bool) -> None:
        super().__init__(visits, caps, is_relative)
        self.state_shape = (*self.shape, len(visits))

    def run(self, probabilities: np.ndarray, trail: Trail | None = None) -> np.ndarray:
        due, following = list(np.moveaxis(probabilities, -1, 0)), np.zeros_like(probabilities)
        for index, visit in enumerate(self.visits):
            left = self.after_rest(self._visit(visit, due[index], trail), trail)
            for target in (*range(index + 1, len(due)), *range(index)):
                left, bound = split_off_empty(left, target)
                arriving = self._spend(visit.moves[target], bound, trail)
                if target > index:
                    due[target] = due[target] + arriving
                else:
                    following[..., target] += arriving
            following[..., index] += left
        return _without_underflow(following)


def _without_underflow(probabilities: np.ndarray) -> np.ndarray:
    return np.where(np.abs(probabilities) > _UNDERFLOW, probabilities, 0.0)


def at(axis: int, lengths: slice | int) -> tuple[slice | int, ...]:
    return (*[slice(None)] * axis, lengths)


def one_less(probabilities: np.ndarray, axis: int) -> np.ndarray:
    after = np.roll(probabilities, -1, axis)
    after[at(axis, -1)] = 0
    return after


def split_off_empty(probabilities: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The part in which a queue is empty, and the rest."""
    empty = np.zeros_like(probabilities)
    empty[at(axis, 0)] = probabilities[at(axis, 0)]
    return empty, probabilities - empty


def served_by(
    visit: Visit, waiting: np.ndarray, axis: int, serve: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The lengths after the visits that end before their last possible service, and the others."""
    rule, (ended, running) = visit.rule, np.zeros((2, *waiting.shape), waiting.dtype)
    if rule.arrivals == 0:
        # Those who find the most start first, so that all parts end together.
        most = int(min(rule.limit if rule.present else 1, waiting.shape[axis] - 1))
        for count in range(most, 0, -1):
            joining = at(axis, slice(count, None if count == most else count + 1))
            running[joining] += waiting[joining]
            running = serve(running)
        return ended, running
    running = waiting
    for _ in range(int(min(rule.limit, visit.max_services))):
        running = serve(running)
        ended[at(axis, 0)] += running[at(axis, 0)]
        running[at(axis, 0)] = 0
        if rule.stay < 1:
            ended, running = ended + (1 - rule.stay) * running, rule.stay * running
    return ended, running


def services_needed(rule: Rule, load: float, scv: float, cap: int, probability: float) -> int:
    """About how many services a visit exceeds with this probability, even from a full queue."""
    depth = -math.log(probability)
    if rule.arrivals == 0 or rule.present == 0:
        return int(min(rule.limit if rule.present else 1, cap))
    # The tail of a busy period of the M/G/1 queue, as a random walk's.
    decay = max(load - 1 - math.log(load), 1e-9) / max((1 + scv) / 2, 1) if load < 1 else 1e-9
    by_probability = depth / -math.log(rule.stay) if rule.stay < 1 else math.inf
    return math.ceil(min(rule.limit, by_probability, cap / max(1 - load, 1e-9) + depth / decay))
