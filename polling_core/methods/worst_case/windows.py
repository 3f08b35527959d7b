"""Bounds on the wait, by busy windows: Lehoczky's (1990) analysis, carried over to polling.

Conditions: one server on a fixed route, bounded times, and periodic arrivals in the tagged class
and the classes above it, which together are its *level*. In a closed interval of length t, a source
with period T, jitter J and batches of at most K brings at most N(t) = K (floor((t + J) / T) + 1)
customers. Losses only make that fewer.

The argument follows one tagged customer.

1. Its *window* opens at the last moment t0 at which the server had caught up with its level. If
   visits admit arrivals, no earlier customer of the level was then present. If they are gated, t0
   is the last gate whose visit served all of the level that it admitted.
2. Each later visit before the tagged customer's own leaves some of the level behind, and so serves
   at least k of them (`visits.fewest_served`; with a quantum, k a visit over all of them). If the
   tagged customer is the m-th of its class since t0, and h of higher classes come, it starts within
   ceil((m + h) / k) visits.
3. Until then the server finishes the visit that was going on at t0, makes the moves and set-ups,
   serves the m - 1 + h, idles where `min_time` holds it, and visits the other queues. Each of
   those visits is bounded by its limit or its clock, and by what can have arrived there.
4. That sum grows with the length x of the window. If it is at most x, the customer has started by
   t0 + x. The q-th batch came no sooner than t0 + (q - 1) T - J, and the difference is its wait.
5. The same sum, over all N(x) + h customers, bounds the time until the server catches up again.
   Every batch that can come in that time is examined, since a later one may wait the longest.

What can have arrived at another queue depends on its own longest wait W, and on the longest cycle
C, not counting time at rest. So W and C stand on both sides. Values that the equations do not raise
are bounds, as the first customer or cycle to pass them would contradict steps 1 to 5.
"""

import math
from dataclasses import dataclass

import numpy as np

from polling_core.methods.worst_case import visits as one_visit
from polling_core.methods.worst_case.sources import MAX_BATCHES, MAX_STEPS, NOT_SHOWN, Sources
from polling_core.methods.worst_case.visits import UNBOUNDED, largest
from polling_core.model.queues import Queue
from polling_core.model.system import System

_MAX_ROUNDS = 40  # over all the classes; a wait that still grows is then taken to be unbounded
_MAX_STEPS_A_VISIT = 4000  # over all rounds, for each visit of a cycle to the class's queue
_MAX_VISITS_A_SERVICE = 1e9


@dataclass(frozen=True)
class _Window:
    """What is fixed about the windows of one class that open at one position of the route."""

    tagged: int  # the index of the class
    higher: np.ndarray  # the indices of the classes above it
    position: int
    fewest_served: float  # k
    opening: float  # the longest that the visit at t0 can go on without serving the window


class Windows(Sources):
    """Solves for `waits`, a bound for each class; infinity where none is proven."""

    def __init__(self, system: System, time_of_faults: float = 0.0) -> None:
        super().__init__(system, time_of_faults)
        classes, queues = system.customer_classes, system.queues
        self.serves_all = np.array([_serves_all_admitted(each) for each in classes])
        self.may_serve_no_one = np.array([_may_serve_no_one(queue) for queue in queues])
        self.quantum = np.array([queue.discipline.quantum or UNBOUNDED for queue in queues])
        self.timed = [k for k, queue in enumerate(queues) if _shares_the_rotation(system, queue)]
        self.route = np.array(system.route)
        self.moves = np.array([largest(move) for _, move in system.moves])
        self.steps_left = _MAX_STEPS_A_VISIT * system.visits_a_cycle[self.queue_of]
        self.waits, self.cycle = np.zeros(len(classes)), 0.0
        with np.errstate(over="ignore"):
            self._solve()
        self.waits[self.waits >= UNBOUNDED] = math.inf

    def _solve(self) -> None:
        """Raise W and C from 0 until the equations raise them no more."""
        representatives, rounds = np.array(self.system.representatives), 0
        while True:
            self.cycle, waits = self._longest_cycle(), self.waits.copy()
            for index in np.unique(representatives[waits < UNBOUNDED]).tolist():
                wait = min(self._longest_wait(index), UNBOUNDED)
                waits[representatives == index] = max(wait, waits[index])
            has_grown = waits > self.waits * (1 + 1e-14)
            if not has_grown.any():
                return
            rounds += 1
            self.waits = np.where(has_grown & (rounds > _MAX_ROUNDS), UNBOUNDED, waits)

    def _time_of_visits(self, visits: np.ndarray, served: np.ndarray) -> float:
        """The longest that so many visits to each queue take, with so many of each class served."""
        work = np.bincount(self.queue_of, np.minimum(served * self.service, UNBOUNDED))
        count = np.bincount(self.queue_of, served)
        held = visits * (self.min_time + self.linger) + count * self.linger
        times = np.minimum(work + held, visits * self.longest_visit)
        # Of deficit round robin's visits, only the first can bring credit from before.
        times = np.minimum(times, np.maximum(visits - 1, 0) * self.quantum + self.longest_visit)
        # A set-up needs a customer. But under a clock or a credit, its visit may then serve no one.
        setups = np.where(self.may_serve_no_one & (count > 0), visits, np.minimum(visits, count))
        times += setups * self.setup
        if not self.timed:
            return float(times.sum())
        under_the_token = min(times[self.timed].sum(), self._time_of_timed_visits(visits))
        return float(np.delete(times, self.timed).sum() + under_the_token)

    def _time_of_timed_visits(self, visits: np.ndarray) -> float:
        """The timed token's own bound, on all the queues that have a `target_rotation` together.

        An ordinary service starts within the target of its queue's previous visit, which began
        before this cycle did. So all those of one cycle end within a target and one service.
        """
        queues = [self.system.queues[k] for k in self.timed]
        target = max(queue.discipline.target_rotation or 0.0 for queue in queues)
        overrun = max(one_visit.longest_service(queue) for queue in queues)
        beyond = self.setup[self.timed] + [one_visit.work_beyond_time_limit(q) for q in queues]
        return float(visits[self.timed].max() * (target + overrun) + visits[self.timed] @ beyond)

    def _time_of_round_trips(self, visits: np.ndarray, cycles: int) -> float:
        """In a ring, the round trips that a cycle waits for all began before it, and overlap."""
        if self.system.is_cyclic:
            return float(cycles * self.round_trip.max())
        return float(visits @ self.round_trip)

    def _longest_cycle(self) -> float:
        """C. A queue that serves all it admits serves in one cycle those who came in one cycle."""
        visits, cycle = self.system.visits_a_cycle, self.cycle
        moving = self.moves.sum() + self._time_of_round_trips(visits, 1) + self.time_of_faults
        earlier = np.where(self.serves_all, 0.0, self.waits)
        for _ in range(MAX_STEPS):
            longer = moving + self._time_of_visits(visits, self.arrivals(cycle + earlier))
            if longer >= UNBOUNDED:
                break
            if longer <= cycle:
                return cycle
            cycle = longer
        return UNBOUNDED

    @property
    def _oldest(self) -> np.ndarray:
        """For each class, the longest that one who still waits can have been there."""
        return np.where(self.serves_all, np.minimum(self.waits, self.cycle), self.waits)

    def _served_within(self, length: float, visits: np.ndarray) -> np.ndarray:
        """The most of each class that these visits serve, in a window of this length."""
        served = self.arrivals(length + self._oldest)
        cycles = np.ceil(visits / self.system.visits_a_cycle)[self.queue_of]
        by_cycle = np.minimum(served, cycles * self.arrivals(self.cycle))
        return np.where(self.serves_all, by_cycle, served)

    def _way_back(self, position: int, own_visits: int) -> tuple[np.ndarray, float]:
        """From leaving a position until the last of so many more visits to its queue begins.

        Returns the visits to each other queue, and the time of moves, round trips and own set-ups.
        """
        here, positions = self.route[position], np.roll(np.arange(len(self.route)), -position)
        returns = np.flatnonzero(self.route[np.roll(positions, -1)] == here) + 1
        cycles, last = divmod(own_visits - 1, len(returns))
        rest = positions[: returns[last]]
        visits = cycles * self.system.visits_a_cycle
        visits += np.bincount(self.route[rest], minlength=len(visits))
        time = cycles * self.moves.sum() + self.moves[rest].sum() + own_visits * self.setup[here]
        time += self._time_of_round_trips(visits, cycles + 1)
        visits[here] = 0
        return visits, float(time)

    def _longest_wait(self, tagged: int) -> float:
        here = self.queue_of[tagged]
        queue, higher = self.system.queues[here], np.flatnonzero(self.queue_of[:tagged] == here)
        fewest = one_visit.fewest_served(queue, len(higher), self.cycle)
        if fewest <= 1 / _MAX_VISITS_A_SERVICE or self.batch[tagged] >= UNBOUNDED:
            return UNBOUNDED
        longest = 0.0
        for position in np.flatnonzero(self.route == here).tolist():
            for earlier_batches, opening in self._openings(tagged):
                window = _Window(tagged, higher, position, fewest, opening + self.time_of_faults)
                longest = max(longest, self._longest_wait_in(window, earlier_batches))
                if longest >= UNBOUNDED:
                    return UNBOUNDED
        return longest

    def _openings(self, tagged: int) -> list[tuple[int, float]]:
        """Each way in which the visit at t0 can go on: own batches that it serves, and its time."""
        here = self.queue_of[tagged]
        queue, is_here = self.system.queues[here], self.queue_of == here
        if one_visit.admits_arrivals(queue):
            # A lower class may be in service, and the server may be held with the level waiting.
            blocking = self.service[tagged + 1 :][is_here[tagged + 1 :]].max(initial=0.0)
            idle = one_visit.longest_idle_with_backlog(queue)
            return [(0, min(blocking + idle, max(blocking, queue.discipline.min_time)))]
        admitted = self.arrivals(self._oldest)
        batches = admitted[tagged] / (self.batch[tagged] or 1.0)
        if queue.classes or batches > MAX_BATCHES:
            return [(0, min(admitted[is_here] @ self.service[is_here], self.longest_visit[here]))]
        openings = [(0, 0.0)]
        for count in range(1, int(batches) + 1):
            time = min(count * self.batch[tagged] * self.service[tagged], self.longest_visit[here])
            if time > openings[-1][1]:
                openings.append((count, time))
        return openings

    def _longest_wait_in(self, window: _Window, earlier_batches: int) -> float:
        """Steps 4 and 5. The opening visit serves `earlier_batches` of the tagged source."""
        tagged = window.tagged
        period, jitter, size = self.period[tagged], self.jitter[tagged], self.batch[tagged] or 1.0
        longest = start = 0.0
        for batch in range(1, MAX_BATCHES + 1):
            start = self._time_until(window, batch * size, start, unserved=1)
            caught_up = self._time_until(window, batch * size, start, unserved=0)
            if caught_up >= UNBOUNDED:
                break
            # The first of the earlier batches came at most its own wait before t0.
            head_start = min(self._oldest[tagged] - earlier_batches * period, 0.0)
            arrival = max((batch - 1) * period - jitter - head_start, 0.0)
            longest = max(longest, start - arrival)
            if self.arrivals(caught_up)[tagged] <= batch * size:
                return longest
        return UNBOUNDED

    def _time_until(self, window: _Window, count: float, length: float, unserved: int) -> float:
        """Step 3: until `count` of the tagged class have started, and all but `unserved` ended.

        The iteration starts from a `length` that is known not to be too long.
        """
        tagged, higher, fewest = window.tagged, window.higher, window.fewest_served
        queue = self.system.queues[self.queue_of[tagged]]
        # Services count at their longest, so k of them fill at least this much of min_time.
        filled = min(fewest, UNBOUNDED) * self.service[[*higher, tagged]].min()
        held = max(queue.discipline.min_time - filled, 0.0)
        # After a rest, the token may be late by any amount, and the first visit may serve no one.
        is_late = self.system.rests and queue.discipline.target_rotation is not None
        for _ in range(MAX_STEPS):
            ahead = self.arrivals(length)[higher]
            self.steps_left[tagged] -= 1
            if max(ahead.sum(), length) >= UNBOUNDED or self.steps_left[tagged] < 0:
                break
            own_visits = max(math.ceil(round((count + ahead.sum()) / fewest, 9)), 1) + is_late
            visits, moving = self._way_back(window.position, own_visits)
            serving = (count - unserved) * self.service[tagged] + ahead @ self.service[higher]
            elsewhere = self._time_of_visits(visits, self._served_within(length, visits))
            longer = window.opening + moving + serving + (own_visits - 1) * held + elsewhere
            if longer <= length:
                return length
            length = longer
        return UNBOUNDED

    def why_unbounded(self, tagged: int) -> str:
        classes, here = self.system.customer_classes, self.queue_of[tagged]
        if why := self.why_nothing_is_bounded(tagged, float(self.moves.max())):
            return why
        for other in np.flatnonzero(self.batch >= UNBOUNDED):
            is_above = self.queue_of[other] == here and other < tagged
            if is_above or self.longest_visit[self.queue_of[other]] >= UNBOUNDED:
                return f'"{classes[other].name}" is not periodic, and nothing ends its turn'
        priority = int(np.count_nonzero(self.queue_of[:tagged] == here))
        if one_visit.fewest_served(self.system.queues[here], priority, self.cycle) == 0:
            return "a late token may allow it nothing; only the first class can be guaranteed"
        return NOT_SHOWN


def _serves_all_admitted(queue: Queue) -> bool:
    return one_visit.service_limit(queue) == math.inf and not _may_serve_no_one(queue)


def _shares_the_rotation(system: System, queue: Queue) -> bool:
    """Whether `Windows._time_of_timed_visits` holds for this queue."""
    discipline = queue.discipline
    return system.is_cyclic and discipline.target_rotation is not None and not discipline.holds


def _may_serve_no_one(queue: Queue) -> bool:
    return queue.discipline.has_time_limit or queue.discipline.quantum is not None
