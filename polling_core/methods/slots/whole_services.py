"""A slot that nothing overruns: the chain, the queue length, and the distribution of the wait.

Let b be the service time, and G = r + m b the time by which the last service of a slot must end. A
customer is served in this slot just if it would be done by G in an M/D/1 queue that went on. In
that queue, whoever is in service at time t is gone by t + b, and no one else is. So, with A the
arrivals in between,

    N(t + b) = max(N(t) - 1, 0) + A                                            (Crommelin 1932)

from any t. No one leaves before b, so N(G) follows from N(0) by the arrivals in r and m such steps.

A customer who comes at t is gone by T just if N(T) = 0 when all later arrivals are left out. Take
the steps back from T, or from G if T is later. The customer falls within one of them, and at its
end has M present, itself included. It is gone by T just if M is at most the number of steps left.
The probability of that is integrated over t in closed form, between the points where that number
jumps.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from polling_core.methods.slots import chain
from polling_core.methods.slots.arrivals import Arrivals
from polling_core.methods.slots.timetable import TIE, Timetable
from polling_core.numerics.counts import beyond


class _Stretch(NamedTuple):
    """A part of the cycle within which only arrivals change M."""

    start: float  # counted from the start of the next slot, so it is negative
    length: float
    lengths_beyond: np.ndarray  # P(M > k), for a customer who comes at its start
    services_left: int  # in the slot that it belongs to
    next_slot: int
    slot_end: float  # G, counted as `start` is; minus infinity between the slots


def _after_service(lengths: np.ndarray) -> np.ndarray:
    """max(N - 1, 0), along the last axis."""
    after = np.zeros_like(lengths)
    after[..., :-1] = lengths[..., 1:]
    after[..., 0] += lengths[..., 0]
    return after


def _with(lengths: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """Of the same size; what passes it is negligible."""
    if lengths.ndim == 1:
        return np.convolve(lengths, arrivals)[: len(lengths)]
    total = np.zeros_like(lengths)
    for count, probability in enumerate(arrivals[: lengths.shape[1]]):
        total[:, count:] += probability * lengths[:, : lengths.shape[1] - count]
    return total


class WholeServices:
    def __init__(self, timetable: Timetable, is_forced: bool) -> None:
        self.timetable, self.service, self.steps = timetable, timetable.service, timetable.services
        self.arrivals = Arrivals(timetable.rate, timetable.batch)
        self.slot = timetable.last_end
        self.lead = max(self.slot - self.steps * self.service, 0.0)  # r
        self.gaps = [
            max(absence + timetable.min_time - self.slot, 0.0) for absence in timetable.absences
        ]
        self.cycle = len(self.gaps) * self.slot + sum(self.gaps)
        self.most_served = len(self.gaps) * self.steps
        coming = self.timetable.rate * self.timetable.batch.mean * self.cycle
        chain.check_work(
            self.most_served**2 * (coming + 100) * (10 + timetable.batch.others) * 4, is_forced
        )
        self.in_service, in_cycle = (
            self.arrivals.during(self.service),
            self.arrivals.during(self.cycle),
        )
        size = self.most_served + len(in_cycle)
        chain.check_work(2 * self.most_served**2 * size * len(self.in_service), is_forced)
        rows = np.eye(self.most_served, size)
        for gap in self.gaps:
            rows = _with(self._through_slot(rows), self.arrivals.during(gap))
        self.at_starts = [chain.stationary_of_walk(rows, in_cycle, is_forced)]
        self.at_ends = []
        for gap in self.gaps:
            self.at_ends.append(self._through_slot(self.at_starts[-1]))
            self.at_starts.append(_with(self.at_ends[-1], self.arrivals.during(gap)))
        self.at_starts.pop()

    def _stepped(self, lengths: np.ndarray, count: int) -> list[np.ndarray]:
        """At first, and after each of so many steps."""
        return list(accumulate(range(count), lambda now, _: self._step(now), initial=lengths))

    def _step(self, lengths: np.ndarray) -> np.ndarray:
        return _with(_after_service(lengths), self.in_service)

    def _through_slot(self, lengths: np.ndarray) -> np.ndarray:
        lengths = _with(lengths, self.arrivals.during(self.lead))
        for _ in range(self.steps):
            lengths = self._step(lengths)
        return lengths

    @cached_property
    def _spent_until(self) -> list[np.ndarray]:
        """The time with each length, over all slots, from their start until r + j b for each j."""
        found = np.sum(self.at_starts, axis=0)
        early = self._stepped(_with(found, self.arrivals.time_with(0, self.lead)), self.steps)
        late = self._stepped(
            _with(found, self.arrivals.time_with(self.lead, self.service)), self.steps
        )
        return list(accumulate([early[0], *(a + b for a, b in zip(early[1:], late))]))

    @property
    def found(self) -> np.ndarray:
        return np.mean(self.at_starts, axis=0)

    @cached_property
    def present(self) -> np.ndarray:
        """The distribution of the queue length at a random moment."""
        away = (
            _with(left, self.arrivals.time_with(0, gap))
            for left, gap in zip(self.at_ends, self.gaps)
        )
        return (self._spent_until[-1] + sum(away)) / self.cycle

    def _lengths_beyond(self, ahead: np.ndarray) -> np.ndarray:
        return beyond(np.convolve(ahead, self.arrivals.ranks))

    @cached_property
    def _stretches(self) -> list[_Stretch]:
        stretches = []
        for number, (found, left, gap) in enumerate(zip(self.at_starts, self.at_ends, self.gaps)):
            following, start = (number + 1) % len(self.gaps), -gap - self.slot
            parts = [(start, self.lead, found, self.steps)]
            steps = self._stepped(_with(found, self.arrivals.during(self.lead)), self.steps - 1)
            for done, lengths in enumerate(steps):
                begins = start + self.lead + done * self.service
                parts.append((begins, self.service, _after_service(lengths), self.steps - done - 1))
            for begins, length, ahead, services_left in parts:
                stretches.append(
                    _Stretch(
                        begins, length, self._lengths_beyond(ahead), services_left, following, -gap
                    )
                )
            stretches.append(
                _Stretch(-gap, gap, self._lengths_beyond(left), 0, following, -math.inf)
            )
        return stretches

    def _endings(self, slot: int) -> np.ndarray:
        """The ends of the services of one cycle from the start of a slot, if the queue is long."""
        gaps = np.roll(self.gaps, -slot)[:-1]
        starts = np.concatenate([[0.0], np.cumsum(self.slot + gaps)])
        return (starts[:, None] + self.service * np.arange(1, self.steps + 1)).ravel()

    def _pieces(self, stretch: _Stretch, sojourn: float) -> Iterator[tuple[float, float, int]]:
        """The parts of a stretch for which T is past its slot, and the services left in each."""
        first = max(stretch.slot_end - sojourn - stretch.start, 0.0)
        if first >= stretch.length:
            return
        cycles = max(math.floor((stretch.start + first + sojourn) / self.cycle), 0)
        endings = self._endings(stretch.next_slot) + (cycles * self.cycle - sojourn - stretch.start)
        endings = np.concatenate([endings, endings + self.cycle])
        done = (
            stretch.services_left
            + cycles * self.most_served
            + int(np.count_nonzero(endings <= first))
        )
        inside = endings[(endings > first) & (endings < stretch.length)].tolist()
        for further, (start, end) in enumerate(pairwise([first, *inside, stretch.length])):
            yield start, end, done + further

    def survival(self, wait: float) -> float:
        """P(W > wait)."""
        sojourn, total = wait + self.service, 0.0
        for stretch in self._stretches:
            for start, end, services in self._pieces(stretch, sojourn):
                total += _passing(
                    self.arrivals.time_with(start, end), stretch.lengths_beyond, services
                )
        return (total + self._late_within_a_slot(sojourn)) / self.cycle

    def _late_within_a_slot(self, sojourn: float) -> float:
        """The time in which a customer would come and not be gone by T, with T in the same slot."""
        if sojourn >= self.slot:
            return 0.0
        services = math.floor(sojourn / self.service + TIE)
        into_step = (services + 1) * self.service - sojourn
        # For the first arrivals, the steps back from T reach past the start of the slot.
        at_first = self.arrivals.time_with(0, min(into_step, self.slot - sojourn))
        total = _passing(at_first, self._lengths_beyond(np.sum(self.at_starts, axis=0)), services)
        if services < self.steps:
            ahead = self._lengths_beyond(
                _after_service(self._spent_until[self.steps - services - 1])
            )
            total += _passing(self.arrivals.during(into_step), ahead, services)
        return total


def _passing(arrivals: np.ndarray, lengths_beyond: np.ndarray, count: int) -> float:
    """The weight with which a length of at least 1 and some arrivals together pass a count."""
    indices = count - np.arange(len(arrivals), dtype=float)
    return float(
        arrivals @ lengths_beyond[np.clip(indices, 0, len(lengths_beyond) - 1).astype(int)]
    )
