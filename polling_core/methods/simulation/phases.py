"""Periodic sources keep their phases for ever, so one long run would show only one set of them."""

import math

from polling_core.model.features import Feature
from polling_core.model.laws import Finite, Law, rough_scv
from polling_core.model.queues import Queue
from polling_core.model.system import System

_STEADY_SCV = 0.01  # below it, a source takes over a hundred gaps to forget its phase
_FEW_VALUES = 64  # so few measured times may all be multiples of one step


def _is_on_a_lattice(law: Law) -> bool:
    if isinstance(law, Finite):
        return len(law.support[0]) <= _FEW_VALUES
    return rough_scv(law) < _STEADY_SCV


def keeps_its_phase(queue: Queue) -> bool:
    return queue.interarrival is not None and _is_on_a_lattice(queue.interarrival)


def depends_on_phases(system: System) -> bool:
    """Two such sources stay in step with each other, and one can with a server of fixed times."""
    if Feature.TRACES in system.features:
        return True
    count = sum(map(keeps_its_phase, system.rows))
    if count != 1 or system.rests:
        return count > 1
    is_clocked = Feature.HOLDING in system.features or Feature.ROUND_TRIPS in system.features
    (gap,) = (row.interarrival for row in system.rows if row.interarrival and keeps_its_phase(row))
    # To forget the server's phase, a source need only stray by a part of one idle cycle.
    strays = not isinstance(gap, Finite) and gap.variance > _STEADY_SCV * system.total_switchover**2
    return is_clocked or (not strays and all(_is_on_a_lattice(law) for _, law in system.moves))


def variability(system: System) -> float:
    """The largest scv of anything that is drawn; 0 if nothing is."""
    scvs = [0.0 if system.has_fixed_route and not system.routing else 1.0]
    scvs += [rough_scv(law) for _, law in system.moves]
    for row in system.rows:
        is_replayed = row.trace is not None and row.trace.services is not None
        scvs += [
            rough_scv(law)
            for part, law in row.laws.items()
            if not (is_replayed and part == "service")
        ]
        scvs.append(row.batch.others if row.batch.largest > row.batch.mean else 0.0)
        if row.rate and row.trace is None:
            scvs.append(max(row.arrivals.dispersion, row.jitter * row.batch_rate))
        if row.rule.stay < 1 or 0 < row.rule.present < 1 or 0 < row.rule.arrivals < 1:
            scvs.append(1.0)
    return max(scvs)


def longest_gap(law: Law) -> float:
    """A time that a gap, even the one around a random moment, all but never passes."""
    scv = rough_scv(law)
    spread = min(1 + 12 * max(scv, math.sqrt(scv)), 1e3)
    return min(law.largest, 1e3 * law.mean) if law.largest < math.inf else spread * law.mean
