"""Whether the series is worth starting, and with how many terms. Nothing here loads Numba."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from polling_core.methods.base import Declined, too_long
from polling_core.methods.markov.states.space import Space
from polling_core.model.disciplines import GATED, Discipline
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.stability import traffic_limit, utilizations

FAR = 2  # a queue this far behind the longest cannot tie with it after one service
_TERMS = (14, 17, 20, 24, 29, 32, 35, 42, 50, 60, 72, 86, 104, 124, 150)
_MEMORY = 1.5e9
WORK = {False: 4.4e9, True: 9e9}  # by whether the method was forced; 1e9 is about a second
_MAX_TABLE_STATES, _MAX_TABLE_ENTRIES = 3e5, 6e7
# Past these two, the series can settle on a wrong value, and nothing in it shows that. On drawn
# systems the first understated errors came at 15 arrivals, and at 97.8% of the limit.
_MAX_ARRIVALS_A_PHASE = 10
_MAX_USE_WITH_TWO_POLES = 0.95
_LOPSIDED = 0.85  # a queue with this share of the load has a pole of its own close by
# Finite buffers have no limit of stability. With twice the traffic in its place, the map (3.1) is
# Blanc's (7.1), which takes all loads into [0, 1), but for a factor on its variable.
_BUFFERED_SCALE = 2.0
_GATE_LIMITS = {1: 50, 2: 29}  # by the number of queues


def is_ranked(system: System) -> bool:
    return Feature.LONGEST_QUEUE in system.features


def space_for(system: System) -> Space:
    """The box of states that holds a member of each class."""
    depths = depths_of(system)
    return Space(system, [max(depths) + FAR] * len(depths) if is_ranked(system) else depths)


def depths_of(system: System) -> list[int]:
    """A gate counts up to its limit; any other rule asks only if one is left after a service."""
    rules = [queue.rule for queue in system.queues]
    return [int(r.limit) + 1 if r.limit < math.inf and not r.admits_everyone else 2 for r in rules]


def _gate_limit(system: System) -> int:
    return _GATE_LIMITS.get(len(system.queues), _TERMS[0])


def at_its_limit(system: System) -> tuple[System, float]:
    """The system at its limit of stability, where the pole lies, and its own share of that.

    The rates are rounded, so that all loads of one system give the same key to the cache.
    """
    factor = _BUFFERED_SCALE if system.can_lose else traffic_limit(system)

    def scaled(queue: Queue) -> Queue:
        if queue.rule == GATED:  # the same series, up to the power of this limit
            queue = replace(queue, discipline=Discipline("g-limited", _gate_limit(system)))
        rate = float(f"{queue.batch_rate * factor:.12e}")
        if queue.is_poisson:
            return replace(queue, arrival_rate=rate, interarrival=None)
        return queue.with_traffic(rate / queue.batch_rate)

    return replace(system.with_queues(scaled), name="", notes=()), 1 / factor


def _check_reach(system: System, use: float) -> None:
    """Decline, from the system alone, where the series' own convergence would mislead."""
    distributions = [
        distribution
        for q in system.queues
        for distribution in (q.service, q.switchover)
        if distribution.mean
    ]
    generators = (distribution.phase_type()[1] for distribution in distributions)
    longest = max(np.linalg.solve(-g, np.ones(len(g))).max() for g in generators)
    peak_rate = -sum(queue.arrivals.markovian()[0].min() for queue in system.queues)
    if peak_rate * longest > _MAX_ARRIVALS_A_PHASE:
        raise Declined(
            f"{peak_rate * longest:.3g} customers can come during its longest phase, and past "
            f"{_MAX_ARRIVALS_A_PHASE} its error cannot be trusted"
        )
    loads = [queue.load for queue in system.queues]
    is_lopsided = len(loads) > 1 and max(loads) > _LOPSIDED * sum(loads)
    if use > _MAX_USE_WITH_TWO_POLES and (is_lopsided or np.ptp(utilizations(system)[0]) > 1e-12):
        raise Declined(
            f"above {_MAX_USE_WITH_TWO_POLES:.0%} of the limit of stability, its error can be "
            "trusted only if all queues share that limit, and none has nearly all the load"
        )


@lru_cache(maxsize=1)
def _box(system: System) -> tuple[Space, float]:
    """The box of states, and about how many controls each vector of lengths has."""
    space = space_for(at_its_limit(system)[0])
    width = space.size / math.prod(cap + 1 for cap in space.caps)
    return space, width * (1.5 if max(space.caps) > 2 else 1)


def work_of(system: System, terms: int) -> float:
    count = len(system.queues)
    return 2 * math.comb(terms + count + 1, count + 1) * (_box(system)[1] + 2) * (count + 3)


def affordable_terms(system: System, use: float, is_forced: bool) -> list[int]:
    _check_reach(system, use)
    has_gates, count = Feature.GATED in system.features, len(system.queues)
    if (has_gates or system.can_lose) and not is_forced:
        raise Declined("gates and capacities are left to the chains, which are faster for them")
    space, width = _box(system)
    if space.size > _MAX_TABLE_STATES or space.size * width > _MAX_TABLE_ENTRIES:
        raise Declined(f"its table of {space.size:,.0f} states is too large")

    def memory(terms: int) -> float:
        return (
            16 * width * (math.comb(terms + count, count) + math.comb(terms + count - 2, count - 1))
        )

    # A limit of k, or arrivals of k phases, first shows in the kth power. Until well past it,
    # the series is that of another system, and would seem to have settled.
    limits = [int(q.rule.limit) if q.rule.limit < math.inf else 1 for q in system.queues]
    fewest = 11 + 3 * max(limit * phases for limit, phases in zip(limits, space.arrival_phases))
    fewest = max([fewest, *(11 + 2 * (queue.capacity or 0) for queue in system.queues)])
    most = _gate_limit(system) if has_gates else _TERMS[-1]
    needed = fewest if is_forced else max(round(36 * use), fewest)
    terms = [
        m
        for m in _TERMS
        if fewest <= m <= most and memory(m) <= _MEMORY and work_of(system, m) <= WORK[is_forced]
    ]
    if not terms or terms[-1] < needed:
        if needed > most:
            raise Declined(f"it would need {needed} terms, and can trust {most}")
        if memory(needed) > _MEMORY:
            raise Declined(f"{needed} terms would need {memory(needed) / 1e9:.2g} GB")
        needed = min((m for m in _TERMS if m >= needed), default=needed)
        raise Declined(f"{needed} terms {too_long(work_of(system, needed), WORK[True])}")
    return terms
