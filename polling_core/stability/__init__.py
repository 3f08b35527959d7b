"""Whether a system has a steady state, and if not, why and what would fix it."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from polling_core.basics.phrases import queues_named
from polling_core.basics.roots import bisect
from polling_core.errors import UnstableError
from polling_core.model.arrivals import Periodic, Trace
from polling_core.model.checks import ROUNDING
from polling_core.model.distributions import Deterministic
from polling_core.model.features import SCHEDULERS, Feature
from polling_core.model.orders import OnDemand
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.stability.conditions import (
    SUPPORTS,
    is_proven_stable,
    traffic_limit,
    utilizations,
)
from polling_core.stability.demand import demand_of, loads_by_queue
from polling_core.stability.overload import falling_behind, saturating
from polling_core.stability.starvation import cause_of_starvation, why_never_started

__all__ = ["check_stability", "instability", "is_proven_stable", "traffic_limit", "utilizations"]

OVERLOAD_HINT = " With --overload, the system is answered as it is."
_FURTHEST = 1e6  # the most by which a limit or a time limit is raised in search of a fix


def check_stability(system: System) -> None:
    """Raise `UnstableError` if a necessary condition for stability fails."""
    low, high = utilizations(system)
    is_failing = low >= 1 - ROUNDING
    for index in np.flatnonzero(is_failing & (low <= 1 + ROUNDING)).tolist():
        is_failing[index] = not _may_run_at_capacity(system, index)
    is_known = not system.beyond(SUPPORTS | {Feature.HORIZON, Feature.BACKLOGS})
    starved = cause_of_starvation(system) if is_known else None
    if starved and (system.load < system.servers or not is_failing.any()):
        raise instability(system, starved, growing=_never_started(system))
    if not is_failing.any():
        return
    failing, behind = np.flatnonzero(is_failing).tolist(), falling_behind(system, is_failing)
    names = [system.queues[index].name for index in failing]
    if behind:
        failing = sorted({system.queue_of_class[system.index_of(name)] for name in behind})
        names = _in_listed_order(system, behind)
    worst, is_sharp = max(failing, key=lambda k: low[k]), bool(np.allclose(low, high))
    cause = f"{queues_named(names)} cannot keep up{_cause(system, failing, worst, is_sharp)}"
    raise instability(system, cause, traffic_limit(system, proven=True), behind or ())


def _never_started(system: System) -> list[str]:
    return [
        each.name
        for each, index in zip(system.customer_classes, system.queue_of_class)
        if each.can_grow and why_never_started(system, each, system.queues[index])
    ]


def _in_listed_order(system: System, names: Collection[str]) -> list[str]:
    """With a queue's own name for all its classes."""
    listed, chosen = [], set(names)
    for queue in system.queues:
        own = [c.name for c in queue.customer_classes if c.name in chosen]
        listed += [queue.name] if len(own) == len(queue.customer_classes) else own
    return listed


def _may_run_at_capacity(system: System, index: int) -> bool:
    """Whether a queue at a utilization of exactly 1 may be stable all the same.

    It can never make up for lost time. So a random surplus or shortfall of work makes its backlog a
    random walk without drift, which has no steady state. With regular arrivals nothing need be
    lost, if all else is regular too, or if a held visit or a round trip takes up the slack.
    """
    own = [c for c, queue in zip(system.customer_classes, system.queue_of_class) if queue == index]
    if not all(_comes_regularly(c) for c in own if not c.can_lose):
        return False
    if not SCHEDULERS.isdisjoint(system.features):
        return True
    if demand_of(system).time_share[0].sum() >= 1 - ROUNDING:  # the services take all the time
        return not _must_lose_time_in_moves(system) and _is_regular(system, with_overheads=False)
    if system.has_saturated or any(q.discipline.holds or q.round_trip for q in system.queues):
        return True
    return _is_regular(system, with_overheads=True)


def _must_lose_time_in_moves(system: System) -> bool:
    if system.skip_empty or system.is_independent or not system.has_fixed_route:
        return False
    classes = zip(system.customer_classes, system.queue_of_class)
    can_grow = {queue for each, queue in classes if each.rate and not each.can_lose}
    return system.total_switchover > 0 and len(can_grow) > 1


def _is_regular(system: System, with_overheads: bool) -> bool:
    """Whether nothing is random about the classes that can grow."""
    fed = [c for c in system.customer_classes if c.rate and not c.can_lose]
    times = [c.service for c in fed if c.trace is None or c.trace.services is None]
    if with_overheads:
        times += [c.setup for c in fed] + [move for _, move in system.moves]
    return all(map(_comes_regularly, fed)) and all(time.smallest == time.largest for time in times)


def _comes_regularly(customer_class: Queue) -> bool:
    """Whether the number of arrivals stays within a fixed distance of its mean."""
    if customer_class.routed_rate:
        return False
    is_regular = (
        isinstance(customer_class.arrivals, Periodic | Trace)
        and customer_class.batch.largest == customer_class.batch.mean
    )
    return is_regular or not customer_class.rate


def instability(
    system: System, cause: str, factor: float | None = None, growing: Collection[str] = ()
) -> UnstableError:
    """The error for an unstable system; `factor` on its arrivals is known to fix it."""
    load = f"{system.load:.6g}"
    if 1 < system.servers < math.inf:
        load += f" ({system.load / system.servers:.4g} a server)"
    message = f"Unstable at load {load}: {cause}"
    if factor and factor < math.inf:
        step = 10.0 ** (math.floor(math.log10(factor)) - 3)
        below = math.floor(factor / step * (1 + 1e-11)) * step
        message += f" Scaling all arrivals by a factor below {below:.4g} makes it stable."
    can_saturate = bool(growing) and saturating(system, growing) is not None
    if can_saturate:
        message += OVERLOAD_HINT
    error = UnstableError(message)
    error.growing = tuple(growing) if can_saturate else ()
    return error


def _cause(system: System, failing: list[int], worst: int, is_sharp: bool) -> str:
    """The rest of a sentence which says that these queues cannot keep up."""
    loads = loads_by_queue(system, [each.load for each in system.customer_classes])
    if loads[failing].sum() >= system.servers * (1 - ROUNDING):
        who = "one server" if system.servers == 1 else f"{system.servers} servers"
        passes = ", counting each pass" if system.routing else ""
        return f", as there is at least as much work as {who} can do{passes}."
    queue, demand = system.queues[worst], demand_of(system)
    if queue.max_servers is not None and loads[worst] >= queue.max_servers * (1 - ROUNDING):
        return f', as the load of "{queue.name}" is at least its max_servers. Raise that.'
    if isinstance(system.ordering, OnDemand):
        return ", as the services, set-ups and moves together take all the time."
    busy = demand.time_share[0].sum()
    is_plain = not any(q.discipline.holds or q.setup.mean or q.round_trip for q in system.queues)
    is_plain &= not queue.discipline.has_time_limit and system.order != "longest-queue"
    is_plain &= SCHEDULERS.isdisjoint(system.features)
    if system.has_saturated or not (is_sharp and is_plain) or busy >= 1 - ROUNDING:
        return f", as a visit serves too few customers.{hint_for(system, worst)}"
    rate, visits = demand.rate[0, worst], system.visits_a_cycle[worst]
    offered = rate * system.total_switchover / (1 - busy)
    cause = f'. Queue "{queue.name}" gets {offered:.3g} customers a cycle'
    cause += f" but may serve {visits * rate / demand.visit_rate[0, worst]:.3g}."
    if queue.discipline.type.endswith("-limited") and system.servers == 1:
        cause += f" A limit of {math.floor(offered / visits * (1 + 1e-9)) + 1} would do for it."
    return cause


def hint_for(system: System, index: int) -> str:
    """A sentence, with its leading space, on a limit or a time limit that is proven to do."""
    queue = system.queues[index]
    discipline, unit = queue.discipline, f" {system.time_unit}".rstrip()

    def with_time(time: float) -> Queue:
        slot = time if discipline.is_fixed_slot else discipline.min_time
        longer = replace(discipline, max_time=Deterministic(time), min_time=slot)
        return replace(queue, discipline=longer)

    def with_limit(limit: float) -> Queue:
        return replace(queue, discipline=replace(discipline, limit=math.ceil(limit)))

    def with_quantum(quantum: float) -> Queue:
        return replace(queue, discipline=replace(discipline, quantum=quantum))

    if isinstance(discipline.max_time, Deterministic) and discipline.max_time.mean:
        if time := _least(system, index, with_time, discipline.max_time.mean):
            what = "green, or slot," if discipline.is_fixed_slot else "max_time"
            return f' A {what} of {_just_above(time):.3g}{unit} would do for "{queue.name}".'
    if discipline.quantum and (time := _least(system, index, with_quantum, discipline.quantum)):
        return f' A quantum of {_just_above(time):.3g}{unit} would do for "{queue.name}".'
    if discipline.limit is not None and (
        limit := _least(system, index, with_limit, discipline.limit)
    ):
        return f' A limit of {math.ceil(limit)} would do for "{queue.name}".'
    if discipline.target_rotation is not None:
        return f' Raise the target_rotation of "{queue.name}".'
    return ""


def _just_above(time: float) -> float:
    """The next number with two digits."""
    step = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float((math.floor(time / step * (1 + 1e-6)) + 1) * step)


def _least(system: System, index: int, change: Callable[[float], Queue], start: float) -> float:
    """The least value above `start` at which the queue is proven to keep up; 0 if there is none."""

    def is_too_low(value: float) -> bool:
        queues = [*system.queues[:index], change(value), *system.queues[index + 1 :]]
        return bool(utilizations(replace(system, queues=queues))[1, index] >= 1 - ROUNDING)

    high = 2 * start
    while high <= min(_FURTHEST * start, 1e8) and is_too_low(high):
        high *= 2
    return bisect(is_too_low, start, high, 1e-9)[1] if high <= min(_FURTHEST * start, 1e8) else 0.0
