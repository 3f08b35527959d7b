"""Which classes cannot keep up, in a system that is unstable.

The condition for one queue takes all the others to keep up, so a flooded queue makes the queues
that its limit protects fail too. But each class needs some rate of cycles, and all get the same
rate. So those that fall behind are the ones that need the most (Fricker and Jaibi, 1994, for
limits). They are taken as saturated, in that order, until the rest pass.
"""

import bisect
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from polling_core.errors import InputError
from polling_core.model.checks import ROUNDING
from polling_core.model.features import Feature
from polling_core.model.saturation import ends_without_emptying, with_saturated
from polling_core.model.system import System
from polling_core.stability.conditions import utilizations
from polling_core.stability.demand import LOW, demand_of, loads_by_queue
from polling_core.stability.starvation import why_never_started


def saturating(system: System, names: Collection[str]) -> System | None:
    """With these classes saturated; None if no such system can be written."""
    if any(system.routing and system.routing.get(name) for name in names):
        return None  # what they pass on would no longer be known
    flooded = (c for c in system.customer_classes if c.name in names)
    if system.is_independent and any(
        c.discipline.has_gate and c.rule.present and c.rule.limit == np.inf for c in flooded
    ):
        return None  # one server would claim the whole backlog, and leave the others none
    routing = {
        left: {to: share for to, share in row.items() if to not in names}
        for left, row in (system.routing or {}).items()
    }
    try:
        queues = [with_saturated(queue, names) for queue in system.queues]
        routing = {left: row for left, row in routing.items() if row}
        return replace(
            system, queues=queues, routing=routing, kept_trace_period=system.trace_period
        )
    except InputError:
        return None


def unlimited_load(system: System) -> float:
    """Of the classes that can grow, at the queues whose visits no count or clock ends."""
    if len(system.queues) == 1 and system.queues[0].rule.admits_everyone:
        return 0.0  # the server has nowhere else to go, so priorities decide
    classes = system.customer_classes
    loads = [c.load * (c.can_grow and not ends_without_emptying(c)) for c in classes]
    return float(loads_by_queue(system, loads).sum())


def by_need(system: System) -> list[str]:
    """The classes that can grow, from the one that needs the most cycles down."""
    cycle_rates = np.minimum(demand_of(system).visit_rate[LOW], 1e100) / system.visits_a_cycle
    needs: list[tuple[float, int, int, str]] = []
    position = 0
    if Feature.PRIORITY_ORDER in system.features:  # the last queue is the first to go short
        cycle_rates = np.arange(len(system.queues)) + 1.0
    for queue, cycle_rate in zip(system.queues, cycle_rates):
        classes = system.customer_classes[position : position + len(queue.customer_classes)]
        position += len(classes)
        by_time = queue.discipline.has_time_limit or queue.discipline.quantum is not None
        own = np.array([(c.load if by_time else c.rate) * c.can_grow for c in classes])
        if not queue.lanes:  # a class needs room for itself and for all those above it
            own = np.cumsum(own)
        for priority, each in enumerate(classes):
            if each.can_grow:
                need = cycle_rate * own[priority] / (own.max() or 1.0)
                if Feature.PRIORITY_ORDER in system.features:
                    need = cycle_rate + own[priority] / (2 * own.max() or 1.0)
                if why_never_started(system, each, queue):
                    need = np.inf
                needs.append((-need, -priority, len(needs), each.name))
    return [name for *_, name in sorted(needs)]


def falling_behind(system: System, is_failing: np.ndarray) -> list[str] | None:
    """The fewest classes that must be saturated for the rest to pass the necessary condition.

    `is_failing` marks the queues that fail it now. None if saturating them cannot be done.
    """
    if unlimited_load(system) >= system.servers * (1 - ROUNDING):
        return None
    candidates = [
        name for name in by_need(system) if is_failing[system.queue_of_class[system.index_of(name)]]
    ]

    def is_enough(count: int) -> bool:
        """Also where it cannot be done, which then holds for any larger count too."""
        rest = saturating(system, set(candidates[:count]))
        return rest is None or bool(utilizations(rest)[LOW].max() < 1 - ROUNDING)

    count = bisect.bisect_left(range(len(candidates)), True, lo=1, key=is_enough)
    names = candidates[:count]
    return names if names and saturating(system, names) is not None else None
