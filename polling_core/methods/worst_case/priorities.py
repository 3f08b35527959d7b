"""Bounds on the wait for queues by priority: the analysis of the CAN bus (Davis, Burns, Bril and
Lukkien, 2007), with moves, set-ups and visits of several customers.

Conditions: one server, bounded times, and periodic arrivals at the tagged customer's queue and the
queues above it, which together are its *level*. N(t) is as in `windows.py`.

1. The *window* opens at the last moment t0 at which the server chose, or rested, with the level
   empty. It may then move to a queue below and visit it. From then on it chooses only queues of the
   level, and serves only customers who came after t0.
2. That visit is bounded by its limit or its clock, or else by what can be there. That depends on
   the longest wait at that queue, so the queues are solved from the last one up.
3. The server moves up to a queue only if a batch has come there since it last chose, and down from
   one only if it has emptied since a batch came. So each batch above the tagged queue causes at
   most two moves.
4. A visit serves someone, or under deficit round robin adds to the credit. So each customer causes
   a bounded number of visits, each with its set-up, its holding and its round trip.
5. With the services of all the others of the level, and of the m - 1 before the tagged one in its
   class, that gives a sum which grows with the length x of the window. If it is at most x, the
   customer has started by t0 + x. As in `windows.py`, each batch of the window is examined.
"""

import math

import numpy as np

from polling_core.methods.worst_case import visits as one_visit
from polling_core.methods.worst_case.sources import MAX_BATCHES, MAX_STEPS, NOT_SHOWN, Sources
from polling_core.methods.worst_case.visits import UNBOUNDED, largest
from polling_core.model.queues import Queue
from polling_core.model.system import System


class PriorityWindows(Sources):
    """Solves for `waits`, a bound for each class; infinity where none is proven."""

    def __init__(self, system: System, time_of_faults: float = 0.0) -> None:
        super().__init__(system, time_of_faults)
        self.moves = _longest_moves(system)
        visits = np.array([_visits_a_customer(queue) for queue in system.queues])
        a_visit = self.setup + self.round_trip + self.min_time + self.linger
        # Step 4. Where no number of visits is sure to serve, the server may stay for ever.
        beside = np.where(visits < UNBOUNDED, visits * a_visit + self.linger, UNBOUNDED)
        self.beside_service = np.minimum(beside, UNBOUNDED)[self.queue_of]
        self.waits, blocking = np.zeros(len(self.service)), 0.0
        with np.errstate(over="ignore"):
            for queue in reversed(range(len(system.queues))):
                for tagged in np.flatnonzero(self.queue_of == queue).tolist():
                    self.waits[tagged] = min(self._longest_wait(tagged, blocking), UNBOUNDED)
                blocking = max(blocking, self._blocking_by(queue))
        self.waits[self.waits >= UNBOUNDED] = math.inf

    def _blocking_by(self, queue: int) -> float:
        """Step 2: from choosing this queue until the server has moved on from it."""
        is_here = self.queue_of == queue
        if not self.batch[is_here].any():
            return 0.0
        held, visit = self.min_time[queue] + self.linger[queue], 0.0
        getting_there = self.moves.max() + self.round_trip[queue] + self.setup[queue]
        admits_arrivals = one_visit.admits_arrivals(self.system.queues[queue])
        for _ in range(MAX_STEPS):
            served = self.arrivals(self.waits + (visit + self.time_of_faults) * admits_arrivals)[
                is_here
            ]
            work = held + served @ (self.service[is_here] + self.linger[queue])
            longer = min(work, self.longest_visit[queue])
            if longer <= visit:
                return float(min(getting_there + visit + self.moves[queue], UNBOUNDED))
            visit = longer
        return float(min(getting_there + self.longest_visit[queue] + self.moves[queue], UNBOUNDED))

    def _longest_wait(self, tagged: int, blocking: float) -> float:
        size = self.batch[tagged] or 1.0
        opening = max(blocking, self.moves.max()) + self.time_of_faults
        longest = start = 0.0
        for batch in range(1, MAX_BATCHES + 1):
            start = self._time_until(tagged, batch * size, opening, start, unserved=1)
            caught_up = self._time_until(tagged, batch * size, opening, start, unserved=0)
            if caught_up >= UNBOUNDED:
                break
            arrival = max((batch - 1) * self.period[tagged] - self.jitter[tagged], 0.0)
            longest = max(longest, start - arrival)
            if self.arrivals(caught_up)[tagged] <= batch * size:
                return longest
        return UNBOUNDED

    def _time_until(
        self, tagged: int, count: float, opening: float, length: float, unserved: int
    ) -> float:
        """Step 5: until `count` of the tagged class have started, and all but `unserved` ended."""
        here = self.queue_of[tagged]
        is_level, is_above = self.queue_of <= here, (self.queue_of < here) & (self.batch > 0)
        two_moves = self.moves[: here + 1].max() + self.moves[self.queue_of[is_above]]
        each = np.minimum(self.service + self.beside_service, UNBOUNDED)
        for _ in range(MAX_STEPS):
            served = self.arrivals(length) * is_level
            served[tagged] = count
            longer = opening + served @ each + self.batches(length)[is_above] @ two_moves
            if max(longer, served.max()) >= UNBOUNDED:
                break
            longer -= unserved * self.service[tagged]
            if longer <= length:
                return length
            length = longer
        return UNBOUNDED

    def why_unbounded(self, tagged: int) -> str:
        if why := self.why_nothing_is_bounded(tagged, float(self.moves.max())):
            return why
        for other, own in enumerate(self.system.customer_classes):
            is_level = self.queue_of[other] <= self.queue_of[tagged]
            has_no_end = is_level or self.longest_visit[self.queue_of[other]] >= UNBOUNDED
            if self.batch[other] >= UNBOUNDED and has_no_end:
                return f'"{own.name}" is not periodic, and nothing ends its turn'
            if is_level and self.beside_service[other] >= UNBOUNDED:
                return f'the time limit of "{own.name}" may allow it nothing'
        return NOT_SHOWN


def _longest_moves(system: System) -> np.ndarray:
    """Out of each queue, to any other."""
    each = range(len(system.queues))
    if system.switchovers is None:
        return np.array([largest(queue.switchover) * (len(each) > 1) for queue in system.queues])
    return np.array(
        [max((largest(system.move(i, j)) for j in each if j != i), default=0.0) for i in each]
    )


def _visits_a_customer(queue: Queue) -> float:
    """The most visits that it can take to start one more."""
    fewest = one_visit.fewest_served(queue, len(queue.customer_classes) - 1, UNBOUNDED)
    return max(math.ceil(round(1 / fewest, 9)), 1) if fewest > 1 / UNBOUNDED else UNBOUNDED
