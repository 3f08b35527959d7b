"""What a branching system's transforms give beyond the mean waits.

Evaluated on a Taylor series, a transform gives its moments; evaluated along a line in the complex
plane, it is inverted for tails and percentiles. Each evaluation follows the descendants back for as
many cycles as their decay needs, so the work is estimated first, and declined if it is too great.
"""

import math
from functools import cached_property, partial

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import VISITS, Query, Request
from polling_core.measures.results import Distribution, Point
from polling_core.methods import from_transforms as shared
from polling_core.methods.base import Answer, Declined, fit_notes
from polling_core.methods.branching.family import Family
from polling_core.methods.branching.generating import Generating
from polling_core.methods.branching.means import mean_waits
from polling_core.methods.branching.priorities import PriorityGenerating
from polling_core.methods.branching.route import RouteGenerating
from polling_core.methods.branching.scope import RING
from polling_core.methods.branching.switch_points import SwitchPoints
from polling_core.methods.columns import Columns
from polling_core.methods.spacings import spacings_at
from polling_core.model.disciplines import Gate
from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.numerics import transforms
from polling_core.numerics.inversion import FIRST_TERMS
from polling_core.numerics.series import Series

NAME = "branching"
_WORK = 6e8  # values of an exponential transform: about ten seconds
_CALL = 400  # the overhead of one step, in the same unit
_MAX_FACTOR_IN_HEAVY_TRAFFIC, _FACTOR_IF_FORCED = 8, 100  # on that work
_STEPS_OF_A_BUSY_PERIOD = 5  # of the iteration for its transform
_OVERDRAFT = 4  # times the work that is allowed, at which an inversion is given up
_TOO_LONG = "its transforms would take too long; ask for fewer queues with --queue"
_ROWS = 16
_DEPENDS_ON_LATER = (
    "the wait at a binomial or selective queue depends on later arrivals, which the transforms "
    "do not follow"
)


def measures_of(system: System, targets: list[int], request: Request) -> "Measures":
    if system.beyond(RING):
        family = Family(system, request.method == NAME)
        return Measures(system, dict(enumerate(family.mean_waits()[0])), family.decay, request)
    means = mean_waits(Columns.of(system), np.array(targets))
    return Measures(system, dict(zip(targets, means.wait)), means.decay, request)


class Measures:
    def __init__(
        self, system: System, waits: dict[int, float], decay: float, request: Request
    ) -> None:
        self.system, self.waits, self.request = system, waits, request
        self.classes = system.customer_classes
        self._spent = 0.0  # on inversions, as a share of the work that is allowed
        longest = max(each.service.mean * each.batch.mean for each in self.classes)
        slowest = min(queue.rule.present for queue in system.queues)
        span = max(waits.values()) + longest + system.total_switchover / (1 - system.load)
        self.is_ring, self.time_scale = not system.beyond(RING), 4 * span / slowest
        self.cycles = 3 + math.log(1e-8) / math.log(max(decay, 1e-8))
        steps = self.cycles * len(system.route)
        self.noise = 2e-15 * (4 + steps**0.5) / (1 - max(q.load for q in system.queues))

    @cached_property
    def generating(self) -> Generating:
        return (Generating if self.is_ring else RouteGenerating)(self.system, self.time_scale)

    @cached_property
    def of_waits(self) -> Generating | PriorityGenerating:
        if Feature.CLASSES in self.system.features:
            return PriorityGenerating(self.system, self.time_scale)
        return self.generating

    def _affordable(self, points: int, runs: int = 1) -> float:
        """How many times over the work limit allows `runs` iterations on so many points."""
        per_point = calls = 0
        if not self.is_ring:  # each visit has its own rows
            points *= 2 * int(self.system.visits_a_cycle.max())
        has_classes = Feature.CLASSES in self.system.features
        visited = (self.system.queues[index] for index in self.system.route)
        for queue in (each for whole in visited for each in whole.customer_classes):
            is_iterated = queue.rule.arrivals and (has_classes or queue.service.phase_count != 1)
            repeats = _STEPS_OF_A_BUSY_PERIOD if is_iterated else 1
            batch = len(getattr(queue.batch.completed(), "probabilities", ())) // 4
            per_point += repeats * (transforms.cost(queue.service) + batch + 1)
            per_point += transforms.cost(queue.switchover)
            calls += repeats * (1 + batch) + 1
        if has_classes:  # each class is iterated on its own
            calls *= 1 + points // FIRST_TERMS
        # Simulation, the alternative, also slows down in heavy traffic.
        factor = min(max(0.05 / (1 - self.system.load), 1), _MAX_FACTOR_IN_HEAVY_TRAFFIC)
        if self.request.method == NAME:
            factor = _FACTOR_IF_FORCED
        return _WORK * factor / (runs * self.cycles * (points * per_point + calls * _CALL))

    def _metered(self, targets: list[int], s: np.ndarray) -> np.ndarray:
        """How many points an inversion needs is not known ahead, so its work is added up."""
        self._spent += 1 / self._affordable(s.size)
        if self._spent > _OVERDRAFT:
            raise Declined(_TOO_LONG)
        return self.of_waits.waits(targets, s)

    def _afford(self, points: int, runs: int = 1) -> None:
        if self._affordable(points, runs) < 1:
            raise Declined(_TOO_LONG)

    def add(self, answer: Answer, keys: list[Key]) -> None:
        parts = {
            VISITS: self._add_visits,
            ("std_wait",): self._add_std,
            shared.TAILS: self._add_tails,
        }
        for names, add in parts.items():
            chosen = [key for key in keys if key.name in names]
            gaps = {key: self._gap(key.queue or 0) for key in chosen if names != VISITS}
            answer.gaps += filter(None, gaps.values())
            known = [key for key in chosen if not gaps.get(key)]
            try:
                if known:
                    add(answer, known)
            except Declined as reason:
                answer.gaps.append(str(reason))

    def _gap(self, index: int) -> str | None:
        """Why the transforms do not give a class's wait."""
        queue = self.system.queues[self.system.queue_of_class[index]]
        if queue.classes and queue.rule.gate != Gate.THIS_VISIT:
            return "it gives only the mean waits of classes behind a late gate"
        return None if queue.rule.ignores_later_arrivals else _DEPENDS_ON_LATER

    @cached_property
    def switch_points(self) -> SwitchPoints:
        if self.system.load == 0 or len(self.system.queues) > 1000:
            raise Declined("switch points need some arrivals, and at most 1,000 queues")
        self._afford(len(self.system.queues))
        return SwitchPoints(self.generating)

    def _add_visits(self, answer: Answer, keys: list[Key]) -> None:
        rests, generating = self.system.rests, self.generating
        notes = fit_notes(self.system) if rests else []
        answer.notes += notes
        relative = 20 * self.noise + 4e-15 / (1 - self.system.load)
        for key in keys:
            if key.queue is None:
                value = self.switch_points.empty
            else:
                queue = self.system.queues[key.queue]
                cycle = self.switch_points.nominal_cycle(key.queue) if rests else generating.cycle
                found = queue.rate * generating.found[key.queue] / generating.cycle
                value = cycle * {"mean_found": found, "mean_visit": queue.load}.get(key.name, 1.0)
            answer.add_exact(key, value, value * relative, NAME, bool(notes))

    def _add_std(self, answer: Answer, keys: list[Key]) -> None:
        targets = [key.queue or 0 for key in keys]
        if self.cycles * len(self.system.route) * (1 + len(targets) / 500) > self._series_steps:
            raise Declined("its third moments would take too long")
        notes = fit_notes(self.system, order=3)
        answer.notes += notes
        s = Series.variable(3, np.ones((len(targets), 1)))
        means, deviations = shared.wait_moments(self.of_waits.waits(targets, s))
        for key, mean, deviation in zip(keys, means.ravel(), deviations.ravel()):
            # The mean is known independently, so its miss shows the rounding.
            scale = mean + self.classes[key.queue or 0].service.mean * 1e-3
            miss = abs(mean - self.waits[key.queue or 0]) / scale
            relative = 100 * (miss + self.noise) + 1e-14 / (1 - self.system.load)
            error = relative * (deviation + scale**2 / max(deviation, 1e-6 * scale))
            answer.add_exact(key, deviation, error, NAME, bool(notes))

    @property
    def _series_steps(self) -> float:
        return 1e7 if self.request.method == NAME else 6e4

    def _waits(self, targets: list[int], blocks: int = 1) -> list[shared.Time]:
        queues = [self.classes[index] for index in targets]
        if self.system.rests and any(each.service.atom_at_zero for each in self.classes):
            raise Declined("service times of 0 hide the probability of not waiting")
        points, runs = FIRST_TERMS * len(targets), 3 * blocks
        self._afford(points, runs)
        repeats = min(self._affordable(points, runs) / 3, 32 if len(targets) == 1 else 8)
        atoms = [self.of_waits.atom(index) for index in targets]
        scales = [
            self.waits[index] / (1 - atom)
            if self.waits[index] and atom < 1
            else queue.service.mean or 1.0
            for index, queue, atom in zip(targets, queues, atoms)
        ]
        transform = partial(self._metered, targets)
        terms = int(FIRST_TERMS * max(repeats, 1))
        spacings = spacings_at(self.system, targets)
        return shared.times_from(
            transform, scales, atoms, spacings, self.noise, self.request.tolerance, terms
        )

    def _add_tails(self, answer: Answer, keys: list[Key]) -> None:
        by_queue: dict[int, list[Key]] = {}
        for key in keys:
            by_queue.setdefault(key.queue or 0, []).append(key)
        targets = list(by_queue)
        blocks = [targets[k : k + _ROWS] for k in range(0, len(targets), _ROWS)]
        for done, block in enumerate(blocks):
            self.request.report("inverting transforms", done / len(blocks))
            for index, wait in zip(block, self._waits(block, len(blocks))):
                shared.add_tails(answer, NAME, self.system, by_queue[index], wait)

    def distribution(self, query: Query) -> Distribution:
        notes = []
        if query.of == "cycle":
            points = shared.time_points(query, self._cycle(query.queue))
            if self.system.rests:
                notes.append("With no switchover, this is the cycle without the time at rest.")
        elif query.is_count:
            points = self._count_points(query)
        elif gap := self._gap(query.queue):
            raise Declined(gap)
        else:
            time = self._waits([query.queue])[0]
            service = self.classes[query.queue].service
            points = shared.time_points(query, time if query.of == "wait" else time.plus(service))
        return shared.distribution_of(points, NAME, self.system, query, notes)

    def _cycle(self, index: int) -> shared.Time:
        self._afford(FIRST_TERMS, runs=6)
        generating = self.generating
        if not self.system.rests and all(q.switchover.atom_at_zero for q in self.system.queues):
            raise Declined("measured switchovers of 0 hide the probability of a cycle of length 0")
        if self.system.rests:
            transform = partial(self.switch_points.cycle_transform, index)
            scale = self.switch_points.nominal_cycle(index)
        else:
            transform, scale = partial(generating.cycle_time, index), generating.cycle
        terms = int(FIRST_TERMS * min(max(self._affordable(FIRST_TERMS, 6), 1), 32))
        scales = [scale or generating.time_scale]
        spacings, tolerance = spacings_at(self.system, [index]), self.request.tolerance
        return shared.times_from(transform, scales, [0.0], spacings, self.noise, tolerance, terms)[
            0
        ]

    def _count_points(self, query: Query) -> list[Point]:
        index, generating = query.queue, self.generating
        queue = self.system.queues[index]
        mean = queue.rate * (self.waits[index] + queue.service.mean)
        self._afford(int(64 + 64 * mean) if query.of != "joint-found" else 4096)

        def found(y: dict[int, np.ndarray]) -> np.ndarray:
            if self.system.rests:
                return self.switch_points.given_leaving(index - 1, y)
            return 1 - generating.leaving(index - 1, y)

        if query.of == "joint-found":
            return shared.joint_points(query, lambda y: found(dict(enumerate(y))), self.noise)
        if queue.rate == 0:
            return shared.points_of_counts(query, np.ones(1), 0.0)
        if query.of == "found":
            return shared.count_points(query, lambda y: found({index: y}), mean, self.noise)
        return shared.count_points(query, partial(generating.queue_length, index), mean, self.noise)
