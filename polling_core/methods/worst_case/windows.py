"""Bounds on the wait, by busy windows.

In a time t, a source of period T, jitter J and batches of at most K brings at most
K (floor((t + J) / T) + 1) customers. A window opens at the last moment at which the server had
caught up with the tagged customer's queue. From then on every visit there is *full*: it serves at
least some k. So the q-th arrival starts within ceil(q / k) visits, after the moves, the q - 1 ahead
of it, and the other queues' visits. Each of those is bounded by its limit or its clock, and by what
can have arrived: in the window, and within its own longest wait W or the longest cycle C before it.

The W and C appear on both sides. Their least fixed point is a bound, as the first customer or
cycle to pass it would contradict the equations.
"""

import math

import numpy as np

from polling_core.model.arrivals import Periodic
from polling_core.model.laws import Law
from polling_core.model.queues import Queue
from polling_core.model.system import System

_HUGE = 1e150  # in place of infinity, so that it may be multiplied by 0
_MOST_STEPS = 400  # of a fixed point; past them it is taken to grow for ever
_MOST_BATCHES = 300  # of the tagged source in one window
_TIE = 1e-9  # an arrival this near the end of a window counts as within it


def _largest(law: Law) -> float:
    return min(law.completed().largest, _HUGE)


def _most_work(queue: Queue, service: float) -> float:
    """In one visit."""
    discipline = queue.discipline
    allowance = _largest(discipline.max_time) if discipline.max_time else _HUGE
    if discipline.target_rotation is not None:
        allowance = min(allowance, discipline.target_rotation)
    by_clock = allowance + service if discipline.overrun else max(allowance, service)
    by_clock += (discipline.guaranteed or 0) * _largest(queue.rows[0].service)
    return min(by_clock, min(_limit(queue), _HUGE) * service, _HUGE)


def _limit(queue: Queue) -> float:
    return queue.rule.limit if queue.rule.present else 1


class Windows:
    def __init__(self, system: System) -> None:
        self.system, rows, queues = system, system.rows, system.queues
        self.station = np.array(system.queue_of_row)
        sources = [r.arrivals if isinstance(r.arrivals, Periodic) else None for r in rows]
        self.period = np.array([source.period if source else _HUGE for source in sources])
        self.jitter = np.array([source.jitter if source else 0.0 for source in sources])
        self.batch = np.array(
            [
                min(r.batch.largest, _HUGE) if s else _HUGE * (r.rate > 0)
                for r, s in zip(rows, sources)
            ]
        )
        self.service = np.array([_largest(row.service) for row in rows])
        self.longest = np.array([self.service[self.station == k].max() for k in range(len(queues))])
        self.most_work = np.array([_most_work(q, b) for q, b in zip(queues, self.longest)])
        # A visit with no limit leaves no one over, so those it serves came within a cycle.
        self.clears = np.array(
            [_limit(r) == math.inf and not r.discipline.has_allowance for r in rows]
        )
        self.min_time, self.linger, self.setup, self.round_trip = np.array(
            [
                (q.discipline.min_time, q.discipline.linger, _largest(q.setup), q.round_trip)
                for q in queues
            ]
        ).T
        self.route, self.moves = (
            np.array(system.route),
            np.array([_largest(m) for _, m in system.moves]),
        )
        self.waits, self.cycle = np.zeros(len(rows)), 0.0
        with np.errstate(over="ignore"):
            self._solve()
        self.waits[self.waits >= _HUGE] = math.inf

    def _solve(self) -> None:
        twins = np.array(self.system.twins)
        for step in range(2 * _MOST_STEPS):
            cycle = self._longest_cycle()
            self.cycle, waits = cycle, self.waits.copy()
            for row in np.unique(twins[waits < _HUGE]):
                waits[twins == row] = max(
                    min(self._longest_wait(int(row)), _HUGE), float(waits[row])
                )
            has_grown = waits > self.waits * (1 + 1e-14)
            if not has_grown.any():
                return
            self.waits = np.where(has_grown & (step >= _MOST_STEPS // 10), _HUGE, waits)

    def _arrivals(self, time: np.ndarray | float) -> np.ndarray:
        batches = np.floor((time + self.jitter) / self.period + _TIE) + 1
        return np.minimum(self.batch * np.where(np.asarray(time) < _HUGE, batches, _HUGE), _HUGE)

    def _taken_by(self, visits: np.ndarray, length: float, before: np.ndarray) -> float:
        """The longest that so many visits to each queue take, if they serve arrivals from `before`
        a window of this length up to its end."""
        served = self._arrivals(length + before)
        if self.cycle and length > self.cycle:
            cycles = np.ceil(visits / self.system.visits_a_cycle)[self.station]
            served = np.where(
                self.clears, np.minimum(served, cycles * self._arrivals(self.cycle)), served
            )
        work = np.bincount(self.station, np.minimum(served * self.service, _HUGE))
        count = np.bincount(self.station, served)
        held = visits * (self.min_time + self.linger) + count * self.linger
        most = np.maximum(self.most_work + np.where(self.linger > 0, _HUGE, 0), self.min_time)
        times = np.minimum(work + held, visits * most) + np.minimum(visits, count) * self.setup
        return float(self._with_timed_token(times, visits))

    def _with_timed_token(self, times: np.ndarray, visits: np.ndarray) -> float:
        """In a ring, all allowances of one rotation end within a target of its start."""
        queues = self.system.queues
        timed = [
            k
            for k, q in enumerate(queues)
            if q.discipline.target_rotation and not q.discipline.holds
        ]
        if not timed or not self.system.is_cyclic:
            return float(times.sum())
        target = max(queues[k].discipline.target_rotation or 0.0 for k in timed)
        sure = sum(
            visits[k]
            * (
                (queues[k].discipline.guaranteed or 0) * _largest(queues[k].rows[0].service)
                + self.setup[k]
            )
            for k in timed
        )
        together = visits[timed].max() * (target + self.longest[timed].max()) + sure
        return float(np.delete(times, timed).sum() + min(times[timed].sum(), together))

    def _round_trips(self, visits: np.ndarray, cycles: int) -> float:
        is_ring = self.system.is_cyclic
        return float(cycles * self.round_trip.max() if is_ring else visits @ self.round_trip)

    def _longest_cycle(self) -> float:
        visits, cycle = self.system.visits_a_cycle, self.cycle
        fixed = self.moves.sum() + self._round_trips(visits, 1)
        self.cycle = 0.0
        for _ in range(_MOST_STEPS):
            before = np.where(self.clears, 0.0, self.waits)
            longer = min(fixed + self._taken_by(visits, cycle, before), _HUGE)
            if longer <= cycle:
                return cycle
            cycle = longer
        return _HUGE

    def _fewest_served(self, row: int, service: float) -> float:
        """By a full visit, of this class and those above it."""
        queue = self.system.rows[row]
        discipline, count = queue.discipline, math.inf
        if discipline.has_allowance:
            allowance = (
                discipline.max_time.completed().smallest if discipline.max_time else math.inf
            )
            if discipline.target_rotation is not None:
                allowance = max(min(allowance, discipline.target_rotation - self.cycle), 0.0)
            fitting = round(allowance / service, 9) if service else _HUGE * (allowance > 0)
            count = (
                math.ceil(min(fitting, _HUGE))
                if discipline.overrun
                else math.floor(min(fitting, _HUGE))
            )
            if not discipline.overrun and discipline.target_rotation is None:
                count = max(count, 1)
            if row == 0 or self.station[row - 1] != self.station[row]:
                count = max(count, discipline.guaranteed or 0)
        return min(count, _limit(queue))

    def _between(self, start: int, own_visits: int) -> tuple[np.ndarray, float]:
        """The other visits and the moves, from a position to the last of so many more there."""
        here, order = self.route[start], np.roll(np.arange(len(self.route)), -start)
        returns = np.flatnonzero(self.route[np.roll(order, -1)] == here) + 1
        cycles, last = divmod(own_visits - 1, len(returns))
        part = order[: returns[last]]
        visits = cycles * self.system.visits_a_cycle + np.bincount(
            self.route[part], minlength=len(self.setup)
        )
        fixed = cycles * self.moves.sum() + self.moves[part].sum() + own_visits * self.setup[here]
        fixed += self._round_trips(visits, cycles + 1)
        visits[here] = 0
        return visits, float(fixed)

    def _longest_wait(self, row: int) -> float:
        queue, here = self.system.rows[row], self.station[row]
        size, service = self.batch[row] or 1.0, self.service[row]
        above = np.flatnonzero(self.station[:row] == here)
        fewest = self._fewest_served(row, self.service[[*above, row]].max())
        if max(size, self.longest[here], self.cycle) >= _HUGE or fewest == 0:
            return _HUGE
        longest = 0.0
        for start in np.flatnonzero(self.route == here).tolist():
            for earlier, opening in self._openings(row):
                length = 0.0
                for batches in range(1, _MOST_BATCHES + 1):
                    length = self._window(row, start, batches * size, fewest, opening, length)
                    came = max(
                        (batches - 1) * self.period[row] - self.jitter[row],
                        (earlier + batches - 1) * self.period[row]
                        - self.jitter[row]
                        - self.waits[row],
                        0.0,
                    )
                    longest = max(longest, length - came)
                    following = batches * self.period[row] - self.jitter[row]
                    if length >= _HUGE:
                        return _HUGE
                    if following > length + service + self._time_to_catch_up(queue):
                        break
                else:
                    return _HUGE
        return longest

    def _time_to_catch_up(self, queue: Queue) -> float:
        """After a service, until the server sees that no one is left."""
        return 0.0 if queue.rule.admits_everyone and not queue.discipline.holds else self.cycle

    def _openings(self, row: int) -> list[tuple[int, float]]:
        """How the visit that opens a window can go on: the own batches it serves, and its time."""
        queue, here = self.system.rows[row], self.station[row]
        discipline, is_gated = queue.discipline, queue.rule.arrivals == 0
        has_classes = np.count_nonzero(self.station == here) > 1
        if is_gated and has_classes:
            own = (np.arange(len(self.setup)) == here) * 1.0
            return [(0, self._taken_by(own, 0.0, np.minimum(self.waits, _HUGE)))]
        if is_gated:
            batches = int(
                min(self._arrivals(self.waits)[row] / (self.batch[row] or 1), _MOST_BATCHES)
            )
            times = [
                min(n * self.batch[row] * self.service[row], self.most_work[here])
                for n in range(batches + 1)
            ]
            return [(n, time) for n, time in enumerate(times) if n == 0 or time > times[n - 1]]
        below = self.service[row + 1 :][self.station[row + 1 :] == here]
        wasted = discipline.min_time
        if _limit(queue) == math.inf and discipline.target_rotation is None:
            allowance = (
                discipline.max_time.completed().smallest if discipline.max_time else math.inf
            )
            too_late = 0.0 if discipline.overrun else self.longest[here]
            wasted = min(wasted, max(wasted - allowance + too_late, 0.0))
        return [(0, below.max(initial=0.0) + wasted)]

    def _window(
        self, row: int, start: int, count: float, fewest: float, opening: float, length: float
    ) -> float:
        """Until the last of `count` customers starts, from a `length` that is no longer."""
        here, service = self.station[row], self.service[row]
        above = np.flatnonzero(self.station[:row] == here)
        before = np.where(self.clears, np.minimum(self.waits, self.cycle), self.waits)
        # A full visit may still be held for the rest of its least time.
        held = max(
            self.min_time[here] - min(fewest, _HUGE) * self.service[[*above, row]].min(), 0.0
        )
        for _ in range(_MOST_STEPS):
            higher = self._arrivals(length)[above]
            if higher.sum() >= _HUGE:
                break
            own_visits = max(math.ceil((count + higher.sum()) / fewest), 1)
            visits, fixed = self._between(start, own_visits)
            own = (count - 1) * service + higher @ self.service[above] + (own_visits - 1) * held
            longer = opening + fixed + own + self._taken_by(visits, length, before)
            if longer <= length or longer >= _HUGE:
                return min(max(length, longer), _HUGE)
            length = longer
        return _HUGE

    def why_unbounded(self, row: int) -> str:
        rows = self.system.rows
        if self.batch[row] >= _HUGE:
            return "arrivals are not periodic, or batches have no largest size"
        for name, law in (
            (f'the {part} of "{r.name}"', law) for r in rows for part, law in r.laws.items()
        ):
            if _largest(law) >= _HUGE and "interarrival" not in name:
                return f"{name} has no largest value"
        for other, station in zip(
            np.flatnonzero(self.batch >= _HUGE), self.station[self.batch >= _HUGE]
        ):
            if self.most_work[station] >= _HUGE or (station == self.station[row] and other < row):
                return f'"{rows[other].name}" is not periodic, and nothing ends its turn'
        if self._fewest_served(row, self.service[row]) == 0:
            return "a late token may allow it nothing; only the first class can be guaranteed"
        return "it is not shown to keep up if every time takes its largest value"
