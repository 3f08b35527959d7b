"""Systems that equal a simpler one, to which more methods apply.

Each identity rewrites one queue, or the system, so that every customer's wait keeps its
distribution. Its docstring gives the argument, and its code checks the conditions.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from polling_core.basics import limits
from polling_core.model.disciplines import ONE_LIMITED, Discipline, Gate
from polling_core.model.features import COUNTED_VISITS, SCHEDULERS, Feature
from polling_core.model.keys import keys_of
from polling_core.model.queues import CustomerClass, Queue
from polling_core.model.system import System

_DIGITS = 9  # to which a time limit may be a whole number of services
_MAX_COUNT = 10**9
_REWRITTEN = {
    Feature.TIME_LIMITS,
    Feature.CAPACITY,
    Feature.ROUND_TRIPS,
    Feature.SKIP_EMPTY,
    *SCHEDULERS,
}


def _without_clock(discipline: Discipline, **changes: Any) -> Discipline:
    name = "exhaustive" if discipline.type == "time-limited" else discipline.type
    keys: dict[str, Any] = {"type": name, "max_time": None, "overrun": True, "guaranteed": None}
    return replace(discipline, **keys | changes)


def _serves_one_by_one(queue: Queue) -> bool:
    """Whether it has no lanes, no groups and no credit."""
    return not queue.lanes and queue.bulk_service is None and queue.discipline.quantum is None


def _is_busy_until_its_time_limit(system: System, queue: Queue) -> bool:
    """Whether a visit's services run back to back from its start, and only `max_time` cuts them."""
    discipline = queue.discipline
    if system.servers > 1 or discipline.holds or discipline.target_rotation is not None:
        return False
    if not _serves_one_by_one(queue):
        return False
    return discipline.max_time is not None and not (discipline.guaranteed and queue.classes)


def _services_within(discipline: Discipline, time: float, service: float) -> float:
    """With an overrun, those that start before the time is up. Without, those that end by then,
    but at least the first."""
    fitting = round(time / service, _DIGITS) if service else math.inf
    if fitting > _MAX_COUNT:
        return math.inf if time or not discipline.overrun else 0
    count = math.ceil(fitting) if discipline.overrun else max(math.floor(fitting), 1)
    return max(count, discipline.guaranteed or 0)


def _counts_by_clock(queue: Queue) -> tuple[float, float]:
    """The fewest and the most services that the time limit can allow."""
    discipline, services = queue.discipline, [c.service.completed() for c in queue.customer_classes]
    assert discipline.max_time is not None
    time = discipline.max_time.completed()
    longest, shortest = max(b.largest for b in services), min(b.smallest for b in services)
    if not time.smallest and discipline.overrun:
        return 0, math.inf
    most = (
        _services_within(discipline, time.largest, shortest)
        if time.largest < math.inf
        else math.inf
    )
    return _services_within(discipline, time.smallest, longest), most


def _most_admitted(queue: Queue) -> float:
    """Behind a gate, no more than the queue can hold."""
    capacities = (c.capacity or math.inf for c in queue.customer_classes)
    return sum(capacities) if queue.discipline.has_gate else math.inf


def time_limit_as_count(system: System, queue: Queue) -> Queue | None:
    """If the longest services within the shortest limit are as many as the shortest within the
    longest, the limit always allows that number. Constant times are the usual case."""
    if not _is_busy_until_its_time_limit(system, queue):
        return None
    fewest, most = _counts_by_clock(queue)
    if not 1 <= fewest == most < math.inf:
        return None
    limit = min(fewest, queue.discipline.limit or math.inf)
    return replace(queue, discipline=_without_clock(queue.discipline, limit=limit))


def time_limit_out_of_reach(system: System, queue: Queue) -> Queue | None:
    """A time limit that leaves room for all that a visit can serve never ends one."""
    if not _is_busy_until_its_time_limit(system, queue):
        return None
    most_served = 1 if queue.rule.present == queue.rule.arrivals == 0 else queue.rule.limit
    if not min(most_served, _most_admitted(queue)) <= _counts_by_clock(queue)[0] < math.inf:
        return None
    return replace(queue, discipline=_without_clock(queue.discipline))


def time_limit_as_bernoulli(system: System, queue: Queue) -> Queue | None:
    """An exponential time limit of mean m outlasts each constant service b with probability
    exp(-b / m), whatever came before."""
    discipline, services = queue.discipline, {c.service for c in queue.customer_classes}
    if not _is_busy_until_its_time_limit(system, queue) or not queue.rule.admits_everyone:
        return None
    assert discipline.max_time is not None
    if discipline.max_time.phase_count != 1 or not discipline.overrun or discipline.guaranteed:
        return None
    service = services.pop()
    if services or service.completed().smallest < service.completed().largest:
        return None
    stay = queue.rule.stay * math.exp(-service.mean / discipline.max_time.mean)
    rule = Discipline("bernoulli", continue_probability=stay, limit=discipline.limit)
    return replace(queue, discipline=rule)


def limit_out_of_reach(system: System, queue: Queue) -> Queue | None:
    """A gate admits no more than the capacity, so a limit of at least that is none."""
    discipline = queue.discipline
    if not _most_admitted(queue) <= (discipline.limit or 0) < math.inf or queue.lanes:
        return None
    name = "gated" if discipline.type == "g-limited" else discipline.type
    return replace(queue, discipline=replace(discipline, type=name, limit=None))


def single_buffer_as_gated(system: System, queue: Queue) -> Queue | None:
    """Those who come during the service of a single buffer's customer are lost, so a visit serves
    just the one that it found. Poisson arrivals never come at the very moment that it ends."""
    rule, discipline = queue.rule, queue.discipline
    if queue.capacity != 1 or queue.classes or not queue.is_poisson or discipline.type == "gated":
        return None
    if system.routing or system.servers > 1 or discipline.holds or discipline.has_time_limit:
        return None
    if not rule.first_is_sure or rule.gate != Gate.THIS_VISIT or not _serves_one_by_one(queue):
        return None
    return replace(queue, discipline=Discipline("gated"))


def round_trip_within_the_cycle(system: System, queue: Queue) -> Queue | None:
    """On a ring, a round trip that is no longer than the switchovers of a cycle is over by the
    time that the server is back."""
    if not queue.round_trip or not system.is_cyclic or system.skip_empty or system.is_independent:
        return None
    if queue.round_trip > math.fsum(move.completed().smallest for _, move in system.moves):
        return None
    return replace(queue, round_trip=0.0)


def quantum_as_limit(system: System, queue: Queue) -> Queue | None:
    """A quantum of k constant services pays for k, and leaves no credit over.

    A clock could leave some, independent servers would share it, and a held server would linger.
    """
    discipline, services = queue.discipline, {c.service.completed() for c in queue.customer_classes}
    if discipline.quantum is None or discipline.has_time_limit or discipline.holds:
        return None
    service = services.pop()
    if services or system.is_independent or not 0 < service.smallest == service.largest:
        return None
    count = round(discipline.quantum / service.mean, _DIGITS)
    if count != int(count) or not 1 <= count <= _MAX_COUNT:
        return None
    limit = min(int(count), discipline.limit or math.inf)
    return replace(queue, discipline=Discipline("e-limited", limit=limit))


def groups_of_one(system: System, queue: Queue) -> Queue | None:
    """With one server, bulk service of at most one customer is the usual service."""
    bulk = queue.bulk_service
    if bulk is None or bulk.max != 1 or bulk.per_customer or system.servers > 1:
        return None
    return replace(queue, bulk_service=None)


def room_for_all_servers(system: System, queue: Queue) -> Queue | None:
    """No server is ever turned away from a queue that admits them all."""
    if queue.max_servers is None or queue.max_servers < system.servers:
        return None
    return replace(queue, max_servers=None)


def queues_by_priority_as_classes(system: System) -> System | None:
    """With no time between services, and a new choice after each, the server always takes the
    oldest of the first queue that holds anyone. Those are the classes of Cobham (1954).

    The first queue may have any limit, as the server stays there until it is empty in any case. The
    visits differ, so this leaves the waits alone but not the measures of visits.
    """
    classes = system.customer_classes
    if Feature.PRIORITY_ORDER not in system.features or not system.rests or system.servers > 1:
        return None
    if system.routing or len(classes) > limits.CLASSES or any(q.setup.mean for q in system.queues):
        return None
    for index, queue in enumerate(system.queues):
        chooses_anew = queue.rule == ONE_LIMITED or (index == 0 and queue.rule.admits_everyone)
        if not chooses_anew or not _serves_one_by_one(queue) or queue.discipline.has_time_limit:
            return None
    names = keys_of(CustomerClass).keys() - {"name"}
    members = [CustomerClass(**{name: getattr(each, name) for name in names}) for each in classes]
    merged = Queue(name="priority", classes=members, discipline=Discipline("exhaustive"))
    return replace(system, queues=[merged], order="cyclic", switchovers=None, skip_empty=False)


def skipping_without_switchovers(system: System) -> System | None:
    """On a ring with no switchover, a visit to an empty queue takes no time and changes nothing.

    Such visits are counted, though, so this leaves the waits alone but not the measures of visits.
    """
    if not (system.skip_empty and system.is_cyclic and system.rests) or system.switchovers:
        return None
    harmless = {Feature.SKIP_EMPTY, Feature.SETUPS, Feature.BATCHES, Feature.BATCH_MOMENTS}
    harmless |= {Feature.GENERAL_TIMES, Feature.HEAVY_TAILS, Feature.CAPACITY, Feature.CLASSES}
    harmless |= {Feature.RENEWAL, Feature.BURSTS, Feature.NO_ARRIVALS, *COUNTED_VISITS}
    are_spread = all(c.is_poisson or c.arrivals.phase_count for c in system.customer_classes)
    if system.beyond(harmless) or not are_spread:  # arrivals at one moment could be taken in turn
        return None
    return replace(system, skip_empty=False)


# In the order in which they are tried, by what `--explain` calls them.
OF_QUEUES: dict[str, Callable[[System, Queue], Queue | None]] = {
    "a quantum of whole services is a limit": quantum_as_limit,
    "a group of one is a single service": groups_of_one,
    "a max_servers that admits them all is none": room_for_all_servers,
    "a time limit that is never reached is none": time_limit_out_of_reach,
    "a time limit that always allows as many services is a count": time_limit_as_count,
    "an exponential time limit over constant service is Bernoulli service": time_limit_as_bernoulli,
    "a limit that the capacity can never reach is none": limit_out_of_reach,
    "a single buffer is served as by a gate": single_buffer_as_gated,
    "a round trip that is shorter than the switchovers is none": round_trip_within_the_cycle,
}
# These change the visits.
OF_SYSTEMS: dict[str, Callable[[System], System | None]] = {
    "with no switchover, skipping an empty queue is the same as visiting it": (
        skipping_without_switchovers
    ),
    "with no switchover, queues by priority are classes": queues_by_priority_as_classes,
}
NAMES = (*OF_QUEUES, *OF_SYSTEMS)


class Simplified(NamedTuple):
    system: System
    identities: tuple[str, ...]


def simplified(system: System, counts_visits: bool = False) -> Simplified:
    """With `counts_visits`, the measures of visits are kept too."""
    if _REWRITTEN.isdisjoint(system.features) or system.horizon is not None:
        return Simplified(system, ())
    queues, used = list(system.queues), dict[str, None]()
    for name, rewrite in OF_QUEUES.items():
        for index, queue in enumerate(queues):
            if (simpler := rewrite(system, queue)) is not None:
                queues[index], used[name] = simpler, None
    if used:
        system = replace(system, queues=queues)
    for name, rewrite_all in () if counts_visits else OF_SYSTEMS.items():
        if (simpler_system := rewrite_all(system)) is not None:
            system, used[name] = simpler_system, None
    return Simplified(system, tuple(used))
