"""Periodic sources keep their phases for ever, so one long run would show only one set of them."""

import math

from polling_core.model.distributions import Finite, TimeDistribution, rough_scv
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System

_STEADY_SCV = 0.01  # below it, a source takes over a hundred gaps to forget its phase
_FEW_VALUES = 64  # so few measured times may all be multiples of one step


def _is_on_a_lattice(distribution: TimeDistribution) -> bool:
    if isinstance(distribution, Finite):
        return len(distribution.support[0]) <= _FEW_VALUES
    return rough_scv(distribution) < _STEADY_SCV


def keeps_its_phase(queue: Queue) -> bool:
    return queue.interarrival is not None and _is_on_a_lattice(queue.interarrival)


def depends_on_phases(system: System) -> bool:
    """Two such sources stay in step with each other, and one can with a server of fixed times."""
    if Feature.TRACES in system.features:
        return True
    count = sum(map(keeps_its_phase, system.customer_classes))
    if Feature.PROFILES in system.features:  # they all keep to one clock
        return count > 0 or Feature.HOLDING in system.features
    if count != 1 or system.rests:
        return count > 1
    is_clocked = Feature.HOLDING in system.features or Feature.ROUND_TRIPS in system.features
    (gap,) = (
        c.interarrival for c in system.customer_classes if c.interarrival and keeps_its_phase(c)
    )
    # To forget the server's phase, a source need only stray by a part of one idle cycle.
    strays = not isinstance(gap, Finite) and gap.variance > _STEADY_SCV * system.total_switchover**2
    return is_clocked or (not strays and all(_is_on_a_lattice(time) for _, time in system.moves))


def server_keeps_its_phase(system: System) -> bool:
    """Whether it goes round an empty system on a fixed timetable."""
    return not system.rests and all(_is_on_a_lattice(time) for _, time in system.moves)


def variability(system: System) -> float:
    """The largest scv of anything that is drawn; 0 if nothing is."""
    scvs = [1.0 if system.ordering.is_drawn or system.routing else 0.0]
    scvs += [rough_scv(time) for _, time in system.moves]
    for customer_class in system.customer_classes:
        is_replayed = customer_class.trace is not None and customer_class.trace.services is not None
        scvs += [
            rough_scv(time)
            for part, time in customer_class.distributions.items()
            if not (is_replayed and part == "service")
        ]
        scvs.append(
            customer_class.batch.others
            if customer_class.batch.largest > customer_class.batch.mean
            else 0.0
        )
        if customer_class.rate and customer_class.trace is None:
            scvs.append(
                max(
                    customer_class.arrivals.dispersion,
                    customer_class.jitter * customer_class.batch_rate,
                )
            )
        if (
            customer_class.rule.stay < 1
            or 0 < customer_class.rule.present < 1
            or 0 < customer_class.rule.arrivals < 1
        ):
            scvs.append(1.0)
    return max(scvs)


def is_deterministic(system: System) -> bool:
    """Whether every run from time 0 is the same."""
    classes = system.customer_classes
    if any(c.interarrival is not None and c.offset is None for c in classes):
        return False
    return variability(system) == 0


def longest_gap(distribution: TimeDistribution) -> float:
    """A time that a gap, even the one around a random moment, all but never passes."""
    scv = rough_scv(distribution)
    spread = min(1 + 12 * max(scv, math.sqrt(scv)), 1e3)
    return (
        min(distribution.largest, 1e3 * distribution.mean)
        if distribution.largest < math.inf
        else spread * distribution.mean
    )
