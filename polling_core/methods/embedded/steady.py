"""The steady state of the embedded chain on one grid, and what can be read from it.

Let p be the joint distribution of the queue lengths at the start of a cycle, and T the linear map
of one cycle. Then p = T p. The matrix I - T is singular, so a correction d to a guess p solves

    (I - T) d + p sum(d) = T p - p,

whose added term makes it regular and leaves the total probability as it is.

If N customers come to a queue during a period, then P(N > k) is the mean number of them that find
k others who came before them in that period. Convolved with the length at the period's start, that
gives the mean number of arrivals who find each length; all the sums below are of this kind.
"""

from typing import NamedTuple

import numpy as np

from polling_core.methods.embedded.cycle import Cycle, Trail
from polling_core.numerics.counts import beyond
from polling_core.numerics.krylov import correction

_TINY = 1e-300  # keeps a divisor from being 0
_SMALLEST_SCALE = 1e-25  # a probability below it is not resolved to a relative error
_FAR_NOISE = 0.003  # the share of the rounding that reaches probabilities far from the largest
_CHECKING_REDUCTION = 0.02  # of a last round that only has to show the size of the error


class PeriodAtQueue(NamedTuple):
    """A service or a switchover, as one queue sees it."""

    lengths: np.ndarray  # the mean number of such periods in a cycle that start with each length
    arrivals: np.ndarray  # the distribution of the number that come during it
    is_served: bool  # whether it is this queue's own service


def _marginal(probabilities: np.ndarray, index: int) -> np.ndarray:
    return np.moveaxis(probabilities, index, 0).reshape(probabilities.shape[index], -1).sum(axis=1)


class Steady:
    """The steady state of one grid. Sums are over one cycle, and `index` is that of a queue."""

    def __init__(self, cycle: Cycle, probabilities: np.ndarray) -> None:
        self.cycle, self.probabilities, self.trail = cycle, probabilities, Trail()
        cycle.run(probabilities, self.trail)
        self.caps = [size - 1 for size in cycle.shape]

    def periods(self, index: int) -> list[PeriodAtQueue]:
        return [
            PeriodAtQueue(_marginal(at_start, index), period.at_queue(index), served == index)
            for period, served, at_start in self.trail.periods
        ]

    def found(self, index: int) -> np.ndarray:
        """The distribution of the number that a visit finds."""
        starts = zip(self.cycle.visits, self.trail.found)
        return np.mean([_marginal(p, index) for visit, p in starts if visit.queue == index], axis=0)

    def served(self, index: int) -> float:
        return sum(period.lengths.sum() for period in self.periods(index) if period.is_served)

    def lost(self, index: int, order: int = 0) -> float:
        """The arrivals past the cap, each weighted by the length that it would make, to `order`."""
        cap, total = self.caps[index], 0.0
        for lengths, arrivals, _ in self.periods(index):
            past = np.convolve(np.maximum(lengths, 0), beyond(arrivals))[cap:]
            total += float(past @ (cap + 1.0 + np.arange(len(past))) ** order)
        return total

    def moment(self, index: int, order: int) -> float:
        """The sum of Q, or of Q (Q - 1), over the arrivals, where Q is the number found waiting.

        The waits rest on it, and in light traffic it is far below that of the number present.
        """
        total = 0.0
        for lengths, arrivals, is_served in self.periods(index):
            found = np.convolve(lengths, beyond(arrivals))[int(is_served) : len(lengths)]
            waiting = np.arange(float(len(found)))
            total += float(found @ (waiting if order == 1 else waiting * (waiting - 1)))
        return max(total, _TINY)

    def truncation_error(self, index: int, order: int) -> float:
        """About the relative change that the cap makes in a moment.

        A customer who is cut off would have lengthened the queue for about `cap` later arrivals.
        """
        return self.lost(index, order) * (self.caps[index] + 1) / self.moment(index, order)

    def sensitivity(self, index: int, order: int) -> float:
        """The relative change in a moment or a flow, for a unit of error in every probability."""
        cap, periods = self.caps[index], self.periods(index)
        frequencies = np.array([period.lengths.sum() for period in periods])
        mean_arrivals = np.array([beyond(period.arrivals).sum() for period in periods])
        arrivals = max(float(frequencies @ mean_arrivals), _TINY)
        # Noise at a long queue is served too, which counts where nearly all cycles are empty.
        weight = arrivals + _FAR_NOISE * cap * mean_arrivals.max()
        in_moment = (cap + 1) ** (order + 1) * weight / self.moment(index, order)
        return (in_moment + cap / arrivals) * self.probabilities.size**0.5

    def decay(self, index: int) -> float:
        """P(n + 1) / P(n) in the tail. It is read well inside the cap, which distorts the end."""
        probabilities, cap = np.maximum(self.found(index), _TINY), self.caps[index]
        near, far = max(cap // 2, 1), max(3 * cap // 4, 2)
        ratio = (probabilities[far] / probabilities[near]) ** (1 / max(far - near, 1))
        return float(np.clip(ratio, 0.05, 0.9995))

    def extended_to(self, caps: list[int]) -> np.ndarray:
        """A guess on a larger grid, with each tail continued geometrically."""
        probabilities = np.maximum(self.probabilities, 0)
        for index, cap in enumerate(caps):
            if cap > self.caps[index]:
                kept, lengths = max(3 * self.caps[index] // 4, 1), np.arange(cap + 1)
                factors = self.decay(index) ** np.maximum(lengths - kept, 0)
                continued = np.moveaxis(probabilities, index, -1)[..., np.minimum(lengths, kept)]
                probabilities = np.moveaxis(continued * factors, -1, index)
        return np.ascontiguousarray(probabilities)


def _corrected(cycle: Cycle, guess: np.ndarray, scale: np.ndarray, reduction: float) -> np.ndarray:
    """The guess plus d. The unknowns are d / scale, so that each error is in proportion to it."""
    residual = ((cycle.run(guess) - guess) / scale).ravel()
    if np.linalg.norm(residual) < 1e-16:
        return guess

    def apply(unknowns: np.ndarray) -> np.ndarray:
        change = unknowns.reshape(cycle.state_shape) * scale
        return ((change - cycle.run(change) + guess * change.sum()) / scale).ravel()

    return guess + correction(apply, residual, reduction, 1e-4).reshape(cycle.state_shape) * scale


def steady_state(
    cycle: Cycle, guess: np.ndarray, is_relative: bool, reduction: float
) -> tuple[Steady, Steady]:
    """The solution, and that before its last round; their difference shows the solver's error.

    With `is_relative`, the later rounds give every probability the same relative error.
    """
    for _ in range(3):
        guess = cycle.run(guess)
    found = before = guess / guess.sum()
    reductions = [reduction] * 4 if is_relative else [reduction, _CHECKING_REDUCTION]
    scale = np.ones_like(found)
    for own_reduction in reductions:
        before, found = found, _corrected(cycle, found, scale, own_reduction)
        if is_relative:
            found = cycle.run(np.maximum(found, 0))
        found = found / found.sum()
        if is_relative:
            scale = np.maximum(found, _SMALLEST_SCALE)
    return Steady(cycle, found), Steady(cycle, before)
