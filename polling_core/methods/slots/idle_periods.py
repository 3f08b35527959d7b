"""A slot with an overrun, a capacity or a limit: the chain, and the time spent at each length.

After j services, a visit has lasted j b + I, where I is the time that the server has been idle in
it. Each idle period is exponential, and independent of the queue's lengths. So after i of them, I
is Erlang-i, and it is enough to follow the weight of each pair of i and a length, one service at a
time. Service j + 1 may start while I is within H_j = L - j b, where L is the last moment for a
start. The visits that end are taken out by Gauss's rule over I, as the time until the next one, and
so the arrivals in it, depend on I.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.slots import chain
from polling_core.methods.slots.arrivals import Arrivals, poisson
from polling_core.methods.slots.timetable import Timetable
from polling_core.numerics.counts import beyond

_NODES = 16  # of a panel, which is at most one service long and holds few arrivals
_ARRIVALS_A_PANEL = 2
_MAX_CELLS = 2e7


@dataclass
class _Totals:
    """Of one visit and the absence after it, for each row of the lengths that it may find."""

    at_end: np.ndarray  # the distribution of the length when the next visit starts
    serving: np.ndarray  # the time with each length, with one of them in service
    not_serving: np.ndarray
    served: np.ndarray


class IdlePeriods:
    def __init__(self, timetable: Timetable, is_forced: bool) -> None:
        if len(timetable.absences) > 1:
            raise Declined("with an overrun, a capacity or a limit, it needs one slot a cycle")
        self.timetable, self.rate, self.service = timetable, timetable.rate, timetable.service
        self.arrivals, self.is_forced = Arrivals(self.rate, timetable.batch), is_forced
        self.absence, most = timetable.absences[0], timetable.services
        busy_cycle = max(most * self.service, timetable.min_time) + self.absence
        longest_cycle = max(timetable.last_end, timetable.min_time) + self.absence
        chain.check_work((self.rate * longest_cycle * timetable.batch.mean) ** 3, is_forced)
        if timetable.capacity is not None:
            self._check_work(timetable.capacity + 1, timetable.capacity + 1)
            self.found = chain.stationary(self._cycle(np.eye(timetable.capacity + 1)).at_end)
        else:
            size = most + len(self.arrivals.during(longest_cycle))
            self._check_work(most, size)
            rows = self._cycle(np.eye(most, size)).at_end
            self.found = chain.stationary_of_walk(rows, self.arrivals.during(busy_cycle), is_forced)
            self._check_work(1, len(self.found))
        self.totals = self._cycle(self.found[None, :])

    def _check_work(self, rows: int, size: int) -> None:
        most, reach = self.timetable.services, len(self.arrivals.during(self.service))
        if rows * (most + _NODES) * size > _MAX_CELLS:
            raise Declined("its chain would take too much memory")
        batches = len(poisson(self.rate * (self.timetable.min_time + self.absence)))
        in_steps = most * (most * min(reach, size) + self._panels(self.service) * _NODES * batches)
        closing = 3 * batches * len(self.arrivals.sizes)
        chain.check_work(2 * (rows * size + 2000) * (in_steps + closing), self.is_forced)

    def _panels(self, length: float) -> int:
        return math.ceil(max(length / self.service, self.rate * length / _ARRIVALS_A_PANEL))

    @staticmethod
    def _with(lengths: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Along the last axis. Those who find it full are lost."""
        size, total = lengths.shape[-1], np.zeros_like(lengths)
        for count, probability in enumerate(arrivals[:size]):
            if probability:
                total[..., count:] += probability * lengths[..., : size - count]
        excess = beyond(arrivals)[:size]
        total[..., -1] += lengths[..., ::-1][..., : len(excess)] @ excess
        return total

    def _cycle(self, found: np.ndarray) -> _Totals:
        timetable, service = self.timetable, self.service
        at_end, serving, not_serving = np.zeros((3, *found.shape))
        totals = _Totals(at_end, serving, not_serving, np.zeros(len(found)))
        ending = _Ending(self.rate, timetable.min_time, self.absence, found.shape)
        in_service, spent = self.arrivals.during(service), self.arrivals.time_with(0, service)
        weights = found[None]  # by the idle periods so far, the row and the length
        for done in range(timetable.services):
            room = max(timetable.last_start - done * service, 0.0)
            if done:
                self._end_visits(ending, weights, done, room)
            # Of the Poisson events in H_j: i or more let a service start, and just i end the slot.
            events = poisson(self.rate * room)
            events = np.pad(events, (0, max(done + 3 - len(events), 0)))
            at_least, empty = (beyond(events) + events)[: done + 2], weights[..., 0]
            never_woken = np.zeros_like(found)
            never_woken[:, 0] = events[: done + 1] @ empty
            ending.add(np.array([timetable.last_start]), never_woken[None])
            totals.not_serving[:, 0] += at_least[1:] @ empty / self.rate
            weights = self._woken(weights)
            starting = np.tensordot(at_least, weights, 1)
            totals.served += starting.sum(axis=1)
            totals.serving += self._with(starting, spent)
            weights = np.roll(self._with(weights, in_service), -1, axis=-1)
        self._end_visits(ending, weights, timetable.services, None)
        totals.at_end = self._after_batches(ending.batches)
        totals.not_serving += self._after_batches(ending.times)
        return totals

    def _woken(self, weights: np.ndarray) -> np.ndarray:
        """An empty queue gets a batch, after one more idle period."""
        empty, woken = np.zeros_like(weights), np.pad(weights, ((0, 1), (0, 0), (0, 0)))
        empty[..., 0], woken[..., 0] = weights[..., 0], 0.0
        woken[1:] += self._with(empty, self.arrivals.sizes)
        return woken

    def _end_visits(
        self, ending: "_Ending", weights: np.ndarray, done: int, room: float | None
    ) -> None:
        """Those whose idle time leaves no `room` for another service; with None, all."""
        low, high = room or 0.0, max(self.timetable.last_start - (done - 1) * self.service, 0.0)
        if room is None:  # also those that were never idle
            ending.add(np.array([done * self.service]), weights[:1])
        # The time that is left of `min_time` has a kink.
        kink = min(max(self.timetable.min_time - done * self.service, low), high)
        nodes, masses = np.polynomial.legendre.leggauss(_NODES)
        for start, end in ((low, kink), (kink, high)):
            edges = np.linspace(start, end, self._panels(end - start) + 1)
            for left, width in zip(edges, np.diff(edges)):
                idle = left + width * (nodes + 1) / 2
                densities = np.array([poisson(self.rate * time, done) for time in idle]) * self.rate
                densities *= (masses * width / 2)[:, None]
                ending.add(done * self.service + idle, np.tensordot(densities, weights[1:], 1))

    def _after_batches(self, by_count: np.ndarray) -> np.ndarray:
        """The sum of lengths that are each still to get so many batches, by Horner's rule."""
        total = np.zeros_like(by_count[0])
        for lengths in by_count[::-1]:
            total = self._with(total, self.arrivals.sizes) + lengths
        return total

    @property
    def cycle(self) -> float:
        return float(self.totals.serving.sum() + self.totals.not_serving.sum())

    @cached_property
    def present(self) -> np.ndarray:
        return (self.totals.serving[0] + self.totals.not_serving[0]) / self.cycle

    @property
    def mean_wait(self) -> float:
        """By Little's law."""
        lengths = np.arange(len(self.found))
        waiting = self.totals.serving[0] @ (lengths - 1) + self.totals.not_serving[0] @ lengths
        return float(waiting / self.totals.served[0])

    @property
    def loss_probability(self) -> float:
        """A batch sees the length at a random moment, and loses what passes the room left."""
        excess = np.cumsum(self.arrivals.larger[::-1])[::-1][: len(self.present)]
        return float(self.present[::-1][: len(excess)] @ excess / self.timetable.batch.mean)


class _Ending:
    """The visits that serve no more, by the number of batches that come until the next begins."""

    def __init__(
        self, rate: float, min_time: float, absence: float, shape: tuple[int, ...]
    ) -> None:
        self.rate, self.min_time, self.absence = rate, min_time, absence
        self.count = len(poisson(rate * (min_time + absence)))
        self.batches, self.times = np.zeros((2, self.count, *shape))

    def add(self, moments: np.ndarray, lengths: np.ndarray) -> None:
        """With these lengths, at each of these moments of the visit."""
        left = np.maximum(self.min_time - moments, 0) + self.absence
        counts = np.array([poisson(self.rate * time, self.count) for time in left])
        self.batches += np.tensordot(counts.T, lengths, 1)
        self.times += (
            np.tensordot(np.array([beyond(row) for row in counts]).T, lengths, 1) / self.rate
        )
