"""The transform of the wait, by following a tagged customer through the embedded chain.

Later arrivals to its queue cannot change its wait. So its state is the number ahead of it, its
*level*, and the lengths of the other queues. An array holds the weight of each state, times
exp(-s t) for the time t waited so far, for many s at once. With z_j marking the arrivals to queue
j, x = sum over the other queues of lambda_j (1 - z_j), and B the transform of a period, that period
multiplies the generating function of the array by B(s + x). It also adds those who come during it:

    lambda (B(s + x) - B(y + x)) / (y - s),  with y = lambda (1 - z) for its own queue,

times the generating function of the lengths at its start. Both are applied by Fourier transforms.

One cycle from the start of its queue's visit gathers all the customers of a cycle. From then on
each visit lowers the level, so the levels are worked off from the highest down, each on its own.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from polling_core.methods.embedded.cycle import (
    Period,
    Visit,
    at,
    one_less,
    served_by,
    split_off_empty,
)
from polling_core.methods.embedded.steady import Steady
from polling_core.numerics import transforms
from polling_core.numerics.counts import beyond

_ROUNDING = 1e-16  # the probability of the arrivals that wrap around the padding
_AT_ONCE = 2**20  # cells of one array
_WORK_A_CELL, _WORK_A_TRANSFORM, _CALL = 45, 12, 100_000  # as in `WorkLimit`


def _padded(period: Period, shape: Sequence[int]) -> tuple[int, ...]:
    reaches = (np.searchsorted(-beyond(period.at_queue(k)), -_ROUNDING) for k in range(len(shape)))
    return tuple(fft.next_fast_len(int(size + reach + 2)) for size, reach in zip(shape, reaches))


def work_of_transform(
    visits: Sequence[Visit], shape: Sequence[int], index: int, points: int
) -> float:
    """For a customer of one queue, at so many points."""
    total = 0.0
    for visit in visits:
        uses = ((visit.service, visit.max_services), (visit.switchover, 1), (visit.setup, 1))
        for period, count in uses:
            if period is not None and period.distribution is not None:
                padded = _padded(period, shape)
                cells = math.prod(padded)
                total += count * (2 * points * cells * _WORK_A_CELL + shape[index] * _CALL)
                values = points * cells / padded[index] + cells
                total += values * transforms.cost(period.distribution) * _WORK_A_TRANSFORM
    return total


class TaggedCustomer:
    """Its arrays have an axis for s, and then one for each queue."""

    def __init__(self, steady: Steady, index: int) -> None:
        self.steady, self.index, visits = steady, index, steady.cycle.visits
        self.own, self.others = visits[index], [*visits[index + 1 :], *visits[:index]]
        self.shape, self.rates = steady.cycle.shape, self.own.service.rates
        self.periods = {p for v in visits for p in (v.service, v.switchover, v.setup) if p}
        self.padded = {period: _padded(period, self.shape) for period in self.periods}

    @property
    def atom(self) -> float:
        """P(W = 0): the share who find the server at rest, if they need no set-up."""
        share = self.rates[self.index] / sum(self.rates)
        return (
            0.0
            if self.own.setup
            else self.steady.trail.resting * share / self.steady.served(self.index)
        )

    def transform(self, s: np.ndarray) -> np.ndarray:
        count = max(_AT_ONCE // max(map(math.prod, self.padded.values())), 1)
        pieces = np.split(s.ravel(), range(count, s.size, count))
        found = np.concatenate([_Run(self, piece).started() for piece in pieces])
        return found.reshape(s.shape) / self.steady.served(self.index)


class _Run:
    """For some values of s. In the first cycle, a first row holds the system with no one tagged."""

    def __init__(self, customer: TaggedCustomer, s: np.ndarray) -> None:
        self.customer, self.own, self.axis = customer, customer.own, customer.index + 1
        self.s = s.reshape(-1, *[1] * len(customer.shape))
        self.other_axes = [k + 1 for k in range(len(customer.shape)) if k != customer.index]
        self.kernels = {period: self._kernels(period) for period in customer.periods}
        self.total = np.zeros(len(s), complex)  # of those who have started their service

    def _kernels(self, period: Period) -> tuple[np.ndarray, np.ndarray]:
        """The factor on those who wait, and that on the lengths for those who come."""
        assert period.distribution is not None
        sizes, index = self.customer.padded[period], self.customer.index
        marks = np.ix_(
            *(
                -rate * np.expm1(-2j * np.pi * np.arange(n) / n)
                for rate, n in zip(period.rates, sizes)
            )
        )
        y, x = marks[index], sum(mark for k, mark in enumerate(marks) if k != index)
        waiting = transforms.one_minus_lst(period.distribution, self.s + x)
        coming = (transforms.one_minus_lst(period.distribution, y + x) - waiting) / (y - self.s)
        return 1 - waiting, period.rates[index] * coming

    def _back(self, spectrum: np.ndarray) -> np.ndarray:
        """From the Fourier transform along the other queues, whose excess stays at their caps."""
        for axis in self.other_axes:
            size = self.customer.shape[axis - 1]
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)
            spectrum[at(axis, size - 1)] += spectrum[at(axis, slice(size, None))].sum(axis)
            spectrum = spectrum[at(axis, slice(size))]
        return spectrum

    def _spectrum(self, period: Period, weights: np.ndarray) -> np.ndarray:
        for axis in self.other_axes:
            weights = fft.fft(weights, self.customer.padded[period][axis - 1], axis)
        return weights

    def _wait(self, period: Period | None, weights: np.ndarray) -> np.ndarray:
        if period is None:
            return weights
        return self._back(self._spectrum(period, weights) * self.kernels[period][0])

    def _wait_and_come(self, period: Period | None, weights: np.ndarray) -> np.ndarray:
        """One who would find its own queue at its cap is lost."""
        if period is None:
            return weights
        (waiting, coming), axis = self.kernels[period], self.axis
        spectrum, levels = self._spectrum(period, weights), weights.shape[axis]
        lengths = fft.fft(spectrum[:1], self.customer.padded[period][axis - 1], axis)
        new = fft.ifft(lengths * coming, axis=axis, overwrite_x=True)[at(axis, slice(levels - 1))]
        tagged = spectrum[1:] * waiting
        tagged[at(axis, slice(levels - 1))] += new
        untagged = self.customer.steady.cycle.arrivals[period].add(
            np.ascontiguousarray(weights[0].real)
        )
        return np.concatenate([untagged[None], self._back(tagged)])

    def _other_visit(self, visit: Visit, weights: np.ndarray, is_first: bool) -> np.ndarray:
        spend, axis = self._wait_and_come if is_first else self._wait, visit.queue + 1
        empty, waiting = split_off_empty(weights, axis)
        parts = served_by(
            visit,
            spend(visit.setup, waiting),
            axis,
            lambda w: one_less(spend(visit.service, w), axis),
        )
        return spend(visit.switchover, empty + parts[0] + parts[1])

    def _until_next_visit(self, weights: np.ndarray, is_first: bool) -> np.ndarray:
        """From the end of a visit to the tagged customer's queue."""
        weights = (self._wait_and_come if is_first else self._wait)(self.own.switchover, weights)
        for visit in (*self.customer.others, self.own):
            if is_first and visit.queue == 0 and self.customer.steady.cycle.rests:
                weights = self._after_rest(weights)
            if visit is not self.own:
                weights = self._other_visit(visit, weights, is_first)
        return weights

    def _after_rest(self, weights: np.ndarray) -> np.ndarray:
        rates, origin = np.array(self.customer.rates), (0,) * len(self.customer.shape)
        weights, empty = weights.copy(), weights[0][origin]
        weights.reshape(len(weights), -1)[1:, 0] += empty * rates[self.customer.index] / rates.sum()
        weights[0] = self.customer.steady.cycle.after_rest(weights[0])
        return weights

    def _start(self, weights: np.ndarray) -> None:
        self.total += weights.reshape(len(weights), -1).sum(axis=1)

    def _first_visit(self) -> np.ndarray:
        """The one during which the tagged customer may have come."""
        own, axis, found = (
            self.own,
            self.axis,
            self.customer.steady.trail.found[self.customer.index],
        )
        weights = np.zeros((len(self.s) + 1, *found.shape), complex)
        weights[0] = found
        empty, running = split_off_empty(weights, axis)
        running = self._wait_and_come(own.setup, running)
        # One who came during the set-up is within the gate, and is taken on from there.
        self.in_setup, running[1:] = running[1:].copy(), 0.0

        def serve(weights: np.ndarray) -> np.ndarray:
            return one_less(self._wait_and_come(own.service, weights), axis)

        if own.rule.arrivals == 0:
            return empty + served_by(own, running, axis, serve)[1]
        for done in range(1, int(min(own.rule.limit, own.max_services)) + 1):
            running = serve(running)
            empty[0][at(axis - 1, 0)] += running[0][at(axis - 1, 0)]
            running[0][at(axis - 1, 0)] = 0
            stay = own.rule.stay if done < own.rule.limit else 0.0
            empty, running = empty + (1 - stay) * running, stay * running
            self._start(running[1:][at(axis, 0)])
            running[1:][at(axis, 0)] = 0
        return empty + running

    def started(self) -> np.ndarray:
        """The sum of exp(-s W) over the customers of one cycle."""
        own, axis = self.own, self.axis
        due = self._until_next_visit(self._first_visit(), is_first=True)[1:]
        due = self._wait(own.setup, due) + self.in_setup
        levels = [due[at(axis, slice(level, level + 1))] for level in range(due.shape[axis])]
        service = self.kernels[own.service][0].reshape(len(self.s), -1)[:, 0]  # B(s)
        limit, stay = own.rule.limit if own.rule.present else 1, own.rule.stay
        serve = partial(self._wait, own.service)
        going_on = np.zeros_like(levels[0])  # under Bernoulli service, within a visit
        for level in range(len(levels) - 1, -1, -1):
            weights = levels[level] + going_on
            if level < limit and (stay == 1 or level == 0):
                self.total += weights.reshape(len(weights), -1).sum(axis=1) * service**level
                continue
            count = int(limit) if stay == 1 else 1
            for _ in range(count):
                weights = serve(weights)
            if stay < 1:
                going_on, weights = stay * weights, (1 - stay) * weights
            back = self._wait(own.setup, self._until_next_visit(weights, is_first=False))
            levels[level - count] = levels[level - count] + back
        return self.total
