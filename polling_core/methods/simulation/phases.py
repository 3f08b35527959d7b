"""Periodic sources keep their phases for ever, so one long run would show only one set of them."""

import math

from polling_core.model.laws import Empirical, Law, squared_variation
from polling_core.model.system import Queue, System

_STEADY_SCV = 0.01  # below it, a source takes over a hundred gaps to forget its phase
_FEW_VALUES = 64  # so few measured times may all be multiples of one step


def _is_on_a_lattice(law: Law) -> bool:
    if isinstance(law, Empirical):
        return len(law.support[0]) <= _FEW_VALUES
    return squared_variation(law) < _STEADY_SCV


def keeps_its_phase(queue: Queue) -> bool:
    return queue.interarrival is not None and _is_on_a_lattice(queue.interarrival)


def depends_on_phases(system: System) -> bool:
    """Two such sources stay in step with each other, and one can with a server of fixed times."""
    count = sum(map(keeps_its_phase, system.queues))
    if count != 1 or system.rests:
        return count > 1
    return all(_is_on_a_lattice(queue.switchover) for queue in system.queues)


def variability(system: System) -> float:
    """The largest scv of anything that is drawn; 0 if nothing is."""
    return max(
        max(
            float(queue.is_poisson and queue.rate > 0),
            queue.batch.pairs / queue.batch.mean,
            *map(squared_variation, queue.laws.values()),
        )
        for queue in system.queues
    )


def longest_gap(law: Law) -> float:
    """A time that a gap, even the one around a random moment, all but never passes."""
    scv = squared_variation(law)
    spread = min(1 + 12 * max(scv, math.sqrt(scv)), 1e3)
    return min(law.largest, 1e3 * law.mean) if law.largest < math.inf else spread * law.mean
