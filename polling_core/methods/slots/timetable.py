"""Which queues see a server that keeps a fixed timetable, and what that timetable is."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

from polling_core.methods.base import Declined
from polling_core.model.batches import Batch
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.model.features import Feature, features
from polling_core.model.queues import Queue
from polling_core.model.system import System

OF_ITS_QUEUE = features(
    *(Feature.GENERAL_TIMES, Feature.TIME_LIMITS, Feature.HOLDING),
    *(Feature.BATCHES, Feature.CAPACITY, Feature.LIMITED),
)
# These cannot change the length of a visit that the clock fixes. So each lane is a queue of its
# own.
OF_OTHER_QUEUES = features(
    *(Feature.RENEWAL, Feature.OFFSETS, Feature.BURSTS, Feature.TRACES, Feature.NO_ARRIVALS),
    *(Feature.CLASSES, Feature.PATIENCE, Feature.LANES),
)
TIE = 1e-9  # in services; times that are closer are one moment


@dataclass(frozen=True)
class Timetable:
    """What one queue sees. Times in a visit count from its start."""

    rate: float  # of batches
    batch: Batch
    capacity: int | None
    service: float
    max_time: float
    overrun: bool
    limit: float  # on the services of a visit
    min_time: float
    absences: tuple[float, ...]  # after each of its visits in a cycle

    @property
    def last_start(self) -> float:
        """With an overrun a service must start before it, and without, at the latest then."""
        return self.max_time if self.overrun else max(self.max_time - self.service, 0.0)

    @property
    def last_end(self) -> float:
        return self.last_start + self.service

    @property
    def services_by_clock(self) -> int:
        """Of a visit that finds a long queue."""
        fitting = self.max_time / self.service
        return math.ceil(fitting - TIE) if self.overrun else math.floor(fitting + TIE)

    @property
    def services(self) -> int:
        return int(min(self.services_by_clock, self.limit))

    @property
    def is_plain(self) -> bool:
        """Whether each visit has one length, and only the clock keeps a customer from service."""
        is_fixed = self.last_end <= self.min_time + TIE * self.service
        return is_fixed and self.capacity is None and self.limit >= self.services_by_clock


def _is_constant(time: TimeDistribution | None) -> bool:
    return time is not None and isinstance(time.completed(), Deterministic)


def _is_held_past_its_time_limit(queue: Queue) -> bool:
    discipline = queue.discipline
    if (
        discipline.max_time is None
        or discipline.guaranteed
        or discipline.target_rotation is not None
    ):
        return False
    return discipline.max_time.completed().largest <= discipline.min_time


def _has_fixed_length(queue: Queue) -> bool:
    """Whether every service ends within `min_time`. One longer than the limit starts at time 0."""
    if not _is_held_past_its_time_limit(queue) or queue.discipline.max_time is None:
        return False
    longest = max(c.service.completed().largest for c in queue.customer_classes)
    if queue.discipline.overrun:
        longest += queue.discipline.max_time.completed().largest
    return longest <= queue.discipline.min_time * (1 + 1e-12)


class Timetables:
    def __init__(self, system: System) -> None:
        self.system = system
        self.varying = [k for k, queue in enumerate(system.queues) if not _has_fixed_length(queue)]
        self.has_fixed_moves = all(_is_constant(move) for _, move in system.moves)
        spans = (
            system.queues[index].discipline.min_time + move.mean
            for index, (_, move) in zip(system.route, system.moves)
        )
        self.starts = [0.0, *accumulate(spans)]  # of each visit, and of the next cycle

    def _line(self, customer_class: int) -> Queue:
        """A lane, or else the whole queue."""
        own = self.system.customer_classes[customer_class]
        return (
            own if own.is_lane else self.system.queues[self.system.queue_of_class[customer_class]]
        )

    def objection(self, customer_class: int) -> str | None:
        index = self.system.queue_of_class[customer_class]
        queue = self._line(customer_class)
        max_time, about = queue.discipline.max_time, f'queue "{queue.name}"'
        if not self.has_fixed_moves:
            return "a switchover is random"
        if others := [other for other in self.varying[:2] if other != index or queue.is_lane]:
            name = self.system.queues[others[0]].name
            return f'the visits to queue "{name}" vary in length, unlike a slot with no overrun'
        if (
            not _is_held_past_its_time_limit(queue)
            or max_time is None
            or not _is_constant(max_time)
        ):
            return f"{about} has no fixed slot"
        if beyond := next((f for f in queue.features() if f not in OF_ITS_QUEUE), None):
            return f"at {about} itself, it does not model {beyond}"
        if not _is_constant(queue.service):
            return f"{about} has no constant service"
        if not queue.discipline.overrun and queue.service.mean > max_time.mean * (1 + TIE):
            return f"a service is longer than the slot of {about}"
        return None

    def of(self, customer_class: int) -> Timetable:
        if objection := self.objection(customer_class):
            raise Declined(objection)
        index, queue = self.system.queue_of_class[customer_class], self._line(customer_class)
        discipline = queue.discipline
        assert discipline.max_time is not None
        starts = [start for start, own in zip(self.starts, self.system.route) if own == index]
        gaps = (end - start for start, end in pairwise([*starts, starts[0] + self.starts[-1]]))
        absences = tuple(max(gap - discipline.min_time, 0.0) for gap in gaps)
        return Timetable(
            *(queue.batch_rate, queue.batch, queue.capacity, queue.service.mean),
            *(discipline.max_time.mean, discipline.overrun, queue.rule.limit, discipline.min_time),
            absences,
        )
