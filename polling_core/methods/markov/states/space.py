"""The states of a polling system with phase-type times, and the moves between them.

A state is a row of integers: the columns named below, each queue's length, and the phase of each
queue's arrivals. LEAVING, POLLING and GATING last no time: they only make each move simple to
write.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polling_core.model.distributions import TimeDistribution
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System

MODE, POSITION, PHASE, PROGRESS, COUNTS = range(5)
SETTING_UP, SERVING, SWITCHING, RESTING, LEAVING, POLLING, GATING = range(7)


class Move(NamedTuple):
    source: np.ndarray  # row numbers
    target: np.ndarray  # states
    rate: np.ndarray  # a probability, if the source lasts no time
    is_arrival: bool = False  # whether the rate grows with the load


def _phases(distribution: TimeDistribution) -> int:
    return (distribution.phase_count or 0) if distribution.mean else 0


def _progress_values(queue: Queue, cap: int) -> range:
    """PROGRESS counts the services done if all are admitted, else those admitted and not done."""
    rule = queue.rule
    if rule.admits_everyone:
        return range(int(rule.limit) if rule.limit < math.inf else 1)
    most = 1 if rule.present == rule.arrivals == 0 else int(min(rule.limit, cap))
    return range(1, most + 1)


def _changed(states: np.ndarray, changes: dict[int, object]) -> np.ndarray:
    states = states.copy()
    for column, value in changes.items():
        states[:, column] = value
    return states


def _binomial(trials: np.ndarray | int, successes: int, probability: float) -> np.ndarray:
    from scipy.special import gammaln, xlog1py, xlogy

    failures = np.maximum(trials - successes, 0)
    ways = gammaln(failures + successes + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    is_possible = np.asarray(trials) >= successes
    return (
        np.exp(ways + xlogy(successes, probability) + xlog1py(failures, -probability)) * is_possible
    )


class Space:
    """The states with at most `caps[j]` customers in queue j; further arrivals are lost."""

    def __init__(self, system: System, caps: Sequence[int]) -> None:
        self.system, self.caps, self.count = system, list(caps), len(caps)
        self.counts = slice(COUNTS, COUNTS + self.count)
        self.arrival_phases = [queue.arrivals.phase_count or 1 for queue in system.queues]

    def _serving_controls(self, index: int) -> float:
        queue = self.system.queues[index]
        values = len(_progress_values(queue, self.caps[index]))
        share = 1 if queue.rule.admits_everyone else 1 - values / (2 * self.caps[index] + 2)
        return _phases(queue.service) * values * share

    @cached_property
    def _controls(self) -> float:
        """What the server can be doing, for each vector of lengths."""
        total = 0.0
        for position, index in enumerate(self.system.route):
            total += sum(_phases(move) for move in self._moves_from(position).values())
            total += _phases(self.system.queues[index].setup) + self._serving_controls(index)
        return total or 1.0

    def _moves_from(self, position: int) -> dict[int, TimeDistribution]:
        """By the PROGRESS that they have: with `skip_empty`, the position that they lead to."""
        system, left = self.system, self.system.route[position]
        if not system.skip_empty:
            return {0: system.queues[left].switchover}
        return {
            to: system.move(left, index) for to, index in enumerate(system.route) if index != left
        }

    @property
    def size(self) -> float:
        """About how many states last some time."""
        lengths = math.prod(cap + 1.0 for cap in self.caps)
        return self._controls * lengths * math.prod(self.arrival_phases)

    def serving_share(self, index: int) -> float:
        """The share of the states in which a queue is being served."""
        return self.system.route.count(index) * self._serving_controls(index) / self._controls

    def states(self) -> np.ndarray:
        sizes = [cap + 1 for cap in self.caps] + self.arrival_phases
        base = np.zeros((math.prod(sizes), COUNTS + len(sizes)), np.int32)
        base[:, COUNTS:] = np.indices(sizes, np.int32).reshape(len(sizes), -1).T
        empty, blocks = base[~base[:, self.counts].any(axis=1)], []
        for position, index in enumerate(self.system.route):
            queue, here = self.system.queues[index], _changed(base, {POSITION: position})
            blocks += [_changed(here, {MODE: mode}) for mode in (LEAVING, POLLING)]
            blocks += self._between_visits(here, position)
            for progress in _progress_values(queue, self.caps[index]):
                least = 1 if queue.rule.admits_everyone else progress
                able = here[here[:, COUNTS + index] >= least]
                for phase in range(_phases(queue.service)):
                    blocks.append(_changed(able, {MODE: SERVING, PHASE: phase, PROGRESS: progress}))
            if (self.system.rests or self.system.skip_empty) and position == self._resting_position(
                position
            ):
                blocks.append(_changed(empty, {MODE: RESTING, POSITION: position}))
        return np.concatenate(blocks)

    def _between_visits(self, here: np.ndarray, position: int) -> Iterator[np.ndarray]:
        """The states of the set-up at a position, and of the moves out of it."""
        index, queue = self._queue_at(position)
        if queue.setup.mean:
            found = here[here[:, COUNTS + index] > 0]
            yield _changed(found, {MODE: GATING})
            for phase in range(_phases(queue.setup)):
                yield _changed(found, {MODE: SETTING_UP, PHASE: phase})
        for target, move in self._moves_from(position).items():
            able = (
                here[here[:, COUNTS + self.system.route[target]] > 0]
                if self.system.skip_empty
                else here
            )
            for phase in range(_phases(move)):
                yield _changed(able, {MODE: SWITCHING, PHASE: phase, PROGRESS: target})

    def _resting_position(self, position: int) -> int:
        """Where the server rests matters only if it skips, or a table visits some queue twice."""
        return position if self.system.skip_empty or len(self.system.route) > self.count else 0

    def in_service(self, states: np.ndarray, index: int) -> np.ndarray:
        rule, length = self.system.queues[index].rule, states[:, COUNTS + index]
        progress = states[:, PROGRESS]
        able = np.minimum(length, rule.limit - progress) if rule.admits_everyone else progress
        return np.minimum(able, self.system.servers).astype(int) * self.is_serving(states, index)

    def is_visiting(self, states: np.ndarray, index: int) -> np.ndarray:
        at_queue = np.array(self.system.route)[states[:, POSITION]] == index
        return at_queue & (states[:, MODE] <= SERVING)

    def is_serving(self, states: np.ndarray, index: int) -> np.ndarray:
        return self.is_visiting(states, index) & (states[:, MODE] == SERVING)

    def moves(self, states: np.ndarray) -> Iterator[Move]:
        steps = {
            SETTING_UP: self._setting_up,
            SERVING: self._serving,
            SWITCHING: self._switching_to_target if self.system.skip_empty else self._switching,
            LEAVING: self._skipping if self.system.skip_empty else self._leaving,
            POLLING: self._polling,
            GATING: self._gating,
        }
        for position in range(len(self.system.route)):
            for mode, step in steps.items():
                rows = np.flatnonzero((states[:, POSITION] == position) & (states[:, MODE] == mode))
                for target, rate in step(states[rows], position) if len(rows) else ():
                    yield self._move(rows, target, rate)
        rows = np.flatnonzero(states[:, MODE] < LEAVING)
        for index, queue in enumerate(self.system.queues):
            for chosen, target, rate in self._arriving(states[rows], index) if queue.rate else ():
                yield self._move(rows[chosen], target, rate)._replace(is_arrival=True)

    @staticmethod
    def _move(rows: np.ndarray, target: np.ndarray, rate: np.ndarray | float) -> Move:
        rates = np.broadcast_to(rate, rows.shape)
        is_possible = rates > 0
        if is_possible.all():
            return Move(rows, target, rates)
        return Move(rows[is_possible], target[is_possible], rates[is_possible])

    Steps = Iterator[tuple[np.ndarray, np.ndarray | float]]

    def _queue_at(self, position: int) -> tuple[int, Queue]:
        index = self.system.route[position]
        return index, self.system.queues[index]

    @staticmethod
    def _starting(
        states: np.ndarray, distribution: TimeDistribution, mode: int, rate: np.ndarray | float
    ) -> Steps:
        for phase, probability in enumerate(distribution.phase_type()[0]):
            if probability:
                yield _changed(states, {MODE: mode, PHASE: phase}), rate * probability

    @staticmethod
    def _ageing(states: np.ndarray, distribution: TimeDistribution) -> Steps:
        generator = distribution.phase_type()[1]
        for phase in range(len(generator)) if len(generator) > 1 else ():
            rate = np.maximum(generator[states[:, PHASE], phase], 0)
            yield _changed(states, {PHASE: phase}), rate

    @staticmethod
    def _ending(states: np.ndarray, distribution: TimeDistribution) -> np.ndarray:
        generator = distribution.phase_type()[1]
        exits = -generator.sum(axis=1)
        return np.where(exits > -1e-12 * np.diag(generator), exits, 0)[states[:, PHASE]]

    def _serving(self, states: np.ndarray, position: int) -> Steps:
        index, queue = self._queue_at(position)
        rule = queue.rule
        yield from self._ageing(states, queue.service)
        rate = self._ending(states, queue.service) * self.in_service(states, index)
        after = _changed(states, {COUNTS + index: states[:, COUNTS + index] - 1})
        if rule.admits_everyone:
            after[:, PROGRESS] += rule.limit < math.inf
            has_more = (after[:, COUNTS + index] > 0) & (after[:, PROGRESS] < rule.limit)
        else:
            after[:, PROGRESS] -= 1
            has_more = after[:, PROGRESS] > 0
        staying = has_more * rule.stay
        yield from self._starting(after, queue.service, SERVING, rate * staying)
        yield _changed(after, {MODE: LEAVING, PHASE: 0, PROGRESS: 0}), rate * (1 - staying)

    def _leaving(self, states: np.ndarray, position: int) -> Steps:
        switchover = self._queue_at(position)[1].switchover
        if switchover.mean:
            yield from self._starting(states, switchover, SWITCHING, 1.0)
            return
        is_done = ~states[:, self.counts].any(axis=1) & self.system.rests
        yield (
            _changed(states, {MODE: RESTING, POSITION: self._resting_position(position)}),
            is_done * 1.0,
        )
        yield from self._moving_on(states, position, np.where(is_done, 0.0, 1.0))

    def _switching(self, states: np.ndarray, position: int) -> Steps:
        switchover = self._queue_at(position)[1].switchover
        yield from self._ageing(states, switchover)
        yield from self._moving_on(states, position, self._ending(states, switchover))

    def _moving_on(self, states: np.ndarray, position: int, rate: np.ndarray) -> Steps:
        states = _changed(states, {MODE: POLLING, PHASE: 0})
        if self.system.has_fixed_route:
            yield _changed(states, {POSITION: (position + 1) % len(self.system.route)}), rate
            return
        lengths = states[:, self.counts]
        if Feature.LONGEST_QUEUE not in self.system.features:
            lengths = np.zeros_like(lengths)  # all tie, so the choice is uniform
        is_best = lengths == lengths.max(axis=1, keepdims=True)
        for index, share in enumerate(is_best.T / is_best.sum(axis=1)):
            yield _changed(states, {POSITION: index}), rate * share

    def _skipping(self, states: np.ndarray, position: int) -> Steps:
        """To another queue that holds anyone; or else to a new visit here; or else to rest."""
        route, lengths = self.system.route, states[:, self.counts].copy()
        own = lengths[:, route[position]].copy()
        lengths[:, route[position]] = 0
        is_alone = ~lengths.any(axis=1)
        yield _changed(states, {MODE: RESTING}), 1.0 * (is_alone & (own == 0))
        yield _changed(states, {MODE: POLLING}), 1.0 * (is_alone & (own > 0))
        shares = self._shares_of_targets(lengths[:, route], position)
        for target, move in self._moves_from(position).items():
            if move.mean:
                bound = _changed(states, {PROGRESS: target})
                yield from self._starting(bound, move, SWITCHING, shares[:, target])
            else:
                yield _changed(states, {MODE: POLLING, POSITION: target}), shares[:, target]

    def _shares_of_targets(self, lengths: np.ndarray, position: int) -> np.ndarray:
        """The probability of each position, from the lengths there."""
        preference = lengths > 0
        if self.system.has_fixed_route:  # the nearest
            preference = preference * ((position - np.arange(lengths.shape[1])) % lengths.shape[1])
        elif Feature.LONGEST_QUEUE in self.system.features:
            preference = lengths
        is_best = (preference == preference.max(axis=1, keepdims=True)) & (lengths > 0)
        return is_best / np.maximum(is_best.sum(axis=1, keepdims=True), 1)

    def _switching_to_target(self, states: np.ndarray, position: int) -> Steps:
        for target, move in self._moves_from(position).items():
            if move.mean:
                is_bound = states[:, PROGRESS] == target
                own = _changed(states, {PHASE: states[:, PHASE] * is_bound})
                yield from ((aged, rate * is_bound) for aged, rate in self._ageing(own, move))
                there = _changed(states, {MODE: POLLING, POSITION: target, PHASE: 0, PROGRESS: 0})
                yield there, self._ending(own, move) * is_bound

    def _polling(self, states: np.ndarray, position: int) -> Steps:
        index, queue = self._queue_at(position)
        if not queue.setup.mean:
            yield from self._gating(states, position)
            return
        is_empty = states[:, COUNTS + index] == 0
        yield _changed(states, {MODE: LEAVING}), 1.0 * is_empty
        yield from self._starting(states, queue.setup, SETTING_UP, 1.0 * ~is_empty)

    def _setting_up(self, states: np.ndarray, position: int) -> Steps:
        setup = self._queue_at(position)[1].setup
        yield from self._ageing(states, setup)
        yield _changed(states, {MODE: GATING, PHASE: 0}), self._ending(states, setup)

    def _gating(self, states: np.ndarray, position: int) -> Steps:
        index, queue = self._queue_at(position)
        rule, found = queue.rule, states[:, COUNTS + index]
        sure = np.minimum(found, int(rule.first_is_sure))
        options: list[tuple[np.ndarray, np.ndarray | float]]
        if rule.present in (0, 1):
            options = [(found if rule.present else sure, 1.0)]
        else:
            picks = range(self.caps[index] + 1)
            options = [(sure + k, _binomial(found - sure, k, rule.present)) for k in picks]
        for admitted, probability in options:
            yield _changed(states, {MODE: LEAVING}), probability * (admitted == 0)
            progress = 0 if rule.admits_everyone else np.minimum(admitted, rule.limit)
            begun = _changed(states, {PROGRESS: progress})
            yield from self._starting(begun, queue.service, SERVING, probability * (admitted > 0))

    def _arriving(
        self, states: np.ndarray, index: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        queue, column = self.system.queues[index], COUNTS + self.count + index
        everywhere = np.arange(len(states))
        quiet, arriving = queue.arrivals.markovian()
        renewals = []  # for each phase that an arrival can lead to: the states, and the rates
        for phase in range(len(quiet)):
            changed = _changed(states, {column: phase}) if len(quiet) > 1 else states
            if (quiet[:, phase] > 0).any():
                yield everywhere, changed, np.maximum(quiet[states[:, column], phase], 0)
            if arriving[:, phase].any():
                renewals.append((changed, arriving[states[:, column], phase]))
        room = self.caps[index] - states[:, COUNTS + index]
        at_least = np.concatenate([[1.0], queue.batch.exceeds(self.caps[index] + 1)])
        for size in range(self.caps[index] + 1):
            if at_least[size] < 1e-18:
                break
            exactly = (at_least[size] - at_least[size + 1]) * (room > size)
            probability = np.where(room == size, at_least[size], exactly)
            rows = np.flatnonzero(probability)
            for renewed, rate in renewals if len(rows) else ():
                for target, share in self._joined(renewed[rows], index, size):
                    yield rows, target, rate[rows] * probability[rows] * share

    def _joined(self, states: np.ndarray, index: int, size: int) -> Steps:
        """`states`, a copy, with `size` more customers in a queue."""
        rule, route = self.system.queues[index].rule, self.system.route
        states[:, COUNTS + index] += size
        if self.system.skip_empty and size:
            states[states[:, MODE] == RESTING, MODE] = LEAVING
        elif self.system.rests and size:
            positions = [p for p, queue in enumerate(route) if queue == index]
            following = np.array(
                [
                    min((p for p in positions if p > at), default=positions[0])
                    for at in range(len(route))
                ]
            )
            resting = states[:, MODE] == RESTING
            states[resting, POSITION] = following[states[resting, POSITION]]
            states[resting, MODE] = POLLING
        if rule.admits_everyone or rule.arrivals == 0:
            yield states, 1.0
            return
        is_here = self.is_serving(states, index)
        for admitted in range(size + 1) if rule.arrivals < 1 else (0, size)[: size + 1]:
            probability = np.where(is_here, _binomial(size, admitted, rule.arrivals), admitted == 0)
            yield (
                _changed(states, {PROGRESS: states[:, PROGRESS] + admitted * is_here}),
                probability,
            )
