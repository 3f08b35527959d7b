"""A system with saturated queues, as two without: in one their visits are shortest, in one longest.

A visit to a saturated queue never ends for want of work. To the other queues it is time that the
server is held there, and the conditions for stability need only its mean. So the necessary
condition holds with a lower bound on that mean as the queue's `min_time`, and the sufficient one
with an upper bound. The classes above a saturated one stay: one that never runs dry has the whole
visit to itself.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from polling_core.model.disciplines import Discipline
from polling_core.model.distributions import Deterministic
from polling_core.model.queues import NO_ARRIVALS, Queue
from polling_core.model.saturation import is_saturated
from polling_core.model.system import System
from polling_core.stability import time_limits


def served_classes(queue: Queue) -> tuple[Queue, ...]:
    """Down to the first that is saturated. Those below it never get a turn."""
    classes = queue.customer_classes
    return classes[: 1 + next((k for k, c in enumerate(classes) if c.saturated), len(classes))]


def visit_bounds(system: System, queue: Queue) -> tuple[float, float]:
    """On the mean length of a visit to a saturated queue, without its set-up."""
    discipline, rule = queue.discipline, queue.rule
    services = [c.service.mean for c in served_classes(queue)]
    pool = 1 if system.is_independent else system.servers
    count = 1 / rule.limit_share if rule.limit_share else math.inf
    if not rule.present:
        count = 1
    least, most = count * min(services) / min(pool, count), count * max(services)
    is_regular = time_limits.has_constant_service(queue) and rule.stay == 1 and pool == 1
    if discipline.has_time_limit:
        work = time_limits.work_by_clock(system, queue)
        is_regular &= isinstance(discipline.max_time, Deterministic) and work.least == work.most
        # The mean of the shorter of two random times may be far below both their means.
        least = min(least, work.least) if is_regular or count == math.inf else 0.0
        most = min(most, pool * work.most)
    if is_regular or (discipline.is_fixed_slot and _ends_within_its_slot(queue)):
        return max(least, discipline.min_time), max(min(most, _slot_of(queue)), discipline.min_time)
    return max(least, discipline.min_time), most + discipline.min_time


def _ends_within_its_slot(queue: Queue) -> bool:
    discipline = queue.discipline
    longest = max(c.service.completed().largest for c in queue.customer_classes)
    return not (discipline.overrun or discipline.guaranteed) and longest <= discipline.min_time


def _slot_of(queue: Queue) -> float:
    is_kept = queue.discipline.is_fixed_slot and _ends_within_its_slot(queue)
    return queue.discipline.min_time if is_kept else math.inf


def _held_for(queue: Queue, time: float) -> Queue:
    """Without its saturated classes, and with visits of at least this length."""
    discipline = queue.discipline
    above = queue.classes[: len(served_classes(queue)) - 1]
    if time == math.inf:  # `has_unbounded_visits` then says whether that matters
        time = 0.0
    if not above:
        held = Discipline("exhaustive", min_time=time)
        silent: dict[str, Any] = NO_ARRIVALS | {"arrival_rate": 0.0}
        return replace(queue, classes=(), discipline=held, **silent)
    limit = queue.rule.limit if queue.rule.present else 1
    keys: dict[str, Any] = discipline.options | {"min_time": time, "linger": 0.0, "limit": limit}
    held = Discipline("bernoulli", continue_probability=queue.rule.stay, **keys)
    if queue.rule.stay == 1:
        held = Discipline("exhaustive", **keys)
    return replace(queue, classes=above, discipline=held, saturated=False)


def has_unbounded_visits(system: System) -> bool:
    """Whether nothing bounds how long a saturated queue keeps the server from the others."""
    saturated = filter(is_saturated, system.queues)
    return len(system.queues) > 1 and any(visit_bounds(system, q)[1] == math.inf for q in saturated)


def with_shortest_visits(system: System) -> System:
    # A timed token goes by the shortest rotation that can occur, and not by the mean one.
    has_token = any(queue.discipline.target_rotation is not None for queue in system.queues)

    def change(queue: Queue) -> Queue:
        least = queue.discipline.min_time if has_token else visit_bounds(system, queue)[0]
        return _held_for(queue, least)

    return _with_saturated_queues(system, change)


def with_longest_visits(system: System) -> System:
    return _with_saturated_queues(system, lambda q: _held_for(q, visit_bounds(system, q)[1]))


def _with_saturated_queues(system: System, change: Callable[[Queue], Queue]) -> System:
    if not system.has_saturated:
        return system
    queues = [change(queue) if is_saturated(queue) else queue for queue in system.queues]
    # A class below a saturated one is left out, and passes no one on.
    names = {c.name for queue in queues for c in queue.customer_classes}
    routing = {
        left: {to: share for to, share in row.items() if to in names}
        for left, row in (system.routing or {}).items()
        if left in names
    }
    return replace(system, queues=queues, routing=routing)
