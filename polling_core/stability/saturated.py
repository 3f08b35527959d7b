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
from polling_core.model.queues import NO_ARRIVALS, NO_TIME, Queue
from polling_core.model.saturation import is_saturated
from polling_core.model.system import System
from polling_core.stability import time_limits


def served_classes(queue: Queue) -> tuple[Queue, ...]:
    """Down to the first that is saturated. Those below it never get a turn."""
    classes = queue.customer_classes
    if queue.lanes:  # none of which holds up another
        return classes
    return classes[: 1 + next((k for k, c in enumerate(classes) if c.saturated), len(classes))]


def visit_bounds(system: System, queue: Queue) -> tuple[float, float]:
    """On the mean length of a visit to a saturated queue, without its set-up."""
    if queue.lanes:
        return _bounds_of_lanes(system, queue)
    discipline = queue.discipline
    least, most, is_regular = _bounds_of_serving(system, queue)
    if is_regular or (discipline.is_fixed_slot and _ends_within_its_slot(queue)):
        return max(least, discipline.min_time), max(min(most, _slot_of(queue)), discipline.min_time)
    return max(least, discipline.min_time), most + discipline.min_time


def _bounds_of_lanes(system: System, queue: Queue) -> tuple[float, float]:
    """Its saturated lanes need at least as long as any one of them, and at most as all in turn."""
    each = [visit_bounds(system, lane) for lane in queue.customer_classes if lane.saturated]
    most = min(sum(most for _, most in each), time_limits.longest_visit_to_lanes(queue))
    if queue.discipline.linger and len(each) < len(queue.lanes):
        most += queue.discipline.linger
    return max(least for least, _ in each), most


def _bounds_of_serving(system: System, queue: Queue) -> tuple[float, float, bool]:
    """The same for the services alone; and whether those take equally long in each visit."""
    discipline, rule, bulk = queue.discipline, queue.rule, queue.bulk_service
    for_group = bulk.largest * bulk.per_customer if bulk else 0.0
    services = [c.service.mean + for_group for c in served_classes(queue)]
    pool = 1 if system.is_independent else system.servers
    count = 1 / rule.limit_share if rule.limit_share else math.inf
    if not rule.present:
        count = 1
    least, most = count * min(services) / min(pool, count), count * max(services)
    is_regular = time_limits.has_constant_service(queue) and rule.stay == 1 and pool == 1
    if discipline.has_time_limit and for_group:
        return 0.0, most, False
    if discipline.has_time_limit:
        work = time_limits.work_by_clock(system, queue)
        is_regular &= isinstance(discipline.max_time, Deterministic) and work.least == work.most
        # The mean of the shorter of two random times may be far below both their means.
        least = min(least, work.least) if is_regular or count == math.inf else 0.0
        most = min(most, pool * work.most)
    if discipline.quantum is not None:  # in the long run, all of the credit is spent
        return min(least, discipline.quantum / pool), min(most, discipline.quantum), False
    return least, most, is_regular


def _ends_within_its_slot(queue: Queue) -> bool:
    discipline = queue.discipline
    longest = time_limits.longest_service(queue)
    return not (discipline.overrun or discipline.guaranteed) and longest <= discipline.min_time


def _slot_of(queue: Queue) -> float:
    is_kept = queue.discipline.is_fixed_slot and _ends_within_its_slot(queue)
    return queue.discipline.min_time if is_kept else math.inf


def _held_for(queue: Queue, time: float) -> Queue:
    """Without its saturated classes, and with visits of at least this length."""
    discipline, served = queue.discipline, served_classes(queue)
    others = [own for own, full in zip(queue.members, served) if not full.saturated]
    if time == math.inf:  # `has_unbounded_visits` then says whether that matters
        time = 0.0
    if not others:
        held = Discipline("exhaustive", min_time=time)
        silent: dict[str, Any] = NO_ARRIVALS | {"arrival_rate": 0.0, "bulk_service": None}
        return queue.with_members((), discipline=held, **silent)
    limit = queue.rule.limit if queue.rule.present else 1
    linger = discipline.linger if queue.lanes else 0.0
    keys: dict[str, Any] = discipline.options | {"min_time": time, "linger": linger, "limit": limit}
    if discipline.quantum is not None:
        held = Discipline("deficit", quantum=discipline.quantum, **keys)
    elif queue.rule.stay < 1:
        held = Discipline("bernoulli", continue_probability=queue.rule.stay, **keys)
    else:
        held = Discipline("exhaustive", **keys)
    return queue.with_members(others, discipline=held, saturated=False)


def _held_with_setup(queue: Queue, time: float) -> Queue:
    """Every visit to a saturated queue finds someone, and so has its set-up."""
    if queue.lanes and not all(lane.saturated for lane in queue.customer_classes):
        # The other lanes may outlast the saturated ones, so the set-up cannot overlap with them.
        return _held_for(queue, time)
    return replace(_held_for(queue, time + queue.setup.mean), setup=NO_TIME)


def has_unbounded_visits(system: System) -> bool:
    """Whether nothing bounds how long a saturated queue keeps the server from the others."""
    saturated = filter(is_saturated, system.queues)
    return len(system.queues) > 1 and any(visit_bounds(system, q)[1] == math.inf for q in saturated)


def with_shortest_visits(system: System) -> System:
    # A timed token goes by the shortest rotation that can occur, and not by the mean one.
    has_token = any(queue.discipline.target_rotation is not None for queue in system.queues)

    def change(queue: Queue) -> Queue:
        if queue.max_servers is not None:  # a server may be turned away in no time
            return _held_for(queue, 0.0)
        if has_token:
            return _held_for(queue, queue.discipline.min_time)
        return _held_with_setup(queue, visit_bounds(system, queue)[0])

    return _with_saturated_queues(system, change)


def with_longest_visits(system: System) -> System:
    def change(queue: Queue) -> Queue:
        return _held_with_setup(queue, visit_bounds(system, queue)[1])

    return _with_saturated_queues(system, change)


def _with_saturated_queues(system: System, change: Callable[[Queue], Queue]) -> System:
    if not system.has_saturated:
        return system
    queues = [change(queue) if is_saturated(queue) else queue for queue in system.queues]
    # `conditions.py` takes limits on the servers from the system as it is written.
    queues = [replace(queue, max_servers=None) if queue.max_servers else queue for queue in queues]
    # A class below a saturated one is left out, and passes no one on.
    names = {c.name for queue in queues for c in queue.customer_classes}
    routing = {
        left: {to: share for to, share in row.items() if to in names}
        for left, row in (system.routing or {}).items()
        if left in names
    }
    return replace(system, queues=queues, routing=routing)
