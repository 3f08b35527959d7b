"""Whether the series is worth starting, and with how many terms. Nothing here loads Numba."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, PERCENTILES, Request
from polling_core.methods.base import Declined, WorkLimit, too_long
from polling_core.methods.markov.states.space import Space
from polling_core.model.disciplines import GATED, Discipline
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.stability import traffic_limit, utilizations

FAR = 2  # a queue this far behind the longest cannot tie with it after one service
_TERMS = (14, 17, 20, 24, 29, 32, 35, 42, 50, 60, 72, 86, 104, 124, 150)
_BASE_TERMS = 11  # that the extrapolation needs of any series
_TERMS_AT_THE_LIMIT = 36  # fewer seldom give a useful error there; lighter loads need their share
_MEMORY = 1.5e9
_MEMORY_BESIDE_A_SIMULATION = 2.8e8  # bytes, if one must give the other measures anyway
WORK = WorkLimit(automatic=4.4e9, forced=9e9)
_MAX_TABLE_STATES, _MAX_TABLE_ENTRIES = 3e5, 6e7
# Past these two, the series can converge to a wrong value, and nothing in it shows that. On drawn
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
    distributions = [time for q in system.queues for time in (q.service, q.switchover) if time.mean]
    generators = (time.phase_type()[1] for time in distributions)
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
    """Two series, each over all states of all powers. The added constants are overheads."""
    count = len(system.queues)
    return 2 * math.comb(terms + count + 1, count + 1) * (_box(system)[1] + 2) * (count + 3)


def _memory_of(system: System, terms: int) -> float:
    """Bytes for two series, by eq. 5.6: every state, and the inflow to one level."""
    count = len(system.queues)
    states = math.comb(terms + count, count) + math.comb(terms + count - 2, count - 1)
    return 2 * 8 * _box(system)[1] * states


def _fewest_terms(system: System) -> int:
    """A limit of k, arrivals of k phases or a buffer of k first shows in the kth power.

    Until well past it, the series is that of another system, and would seem to have converged.
    """
    fewest = 0
    for queue, phases in zip(system.queues, _box(system)[0].arrival_phases):
        limit = int(queue.rule.limit) if queue.rule.limit < math.inf else 1
        fewest = max(fewest, 3 * limit * phases, 2 * (queue.capacity or 0))
    return _BASE_TERMS + fewest


def _why_unaffordable(system: System, needed: int, most: int, most_memory: float) -> str:
    if needed > most:
        return f"it would need {needed} terms, and can trust {most}"
    if (memory := _memory_of(system, needed)) > most_memory:
        return f"{needed} terms would need {memory / 1e9:.2g} GB"
    needed = min((terms for terms in _TERMS if terms >= needed), default=needed)
    return f"{needed} terms {too_long(work_of(system, needed), WORK.forced)}"


def memory_for(wanted: list[Key], request: Request) -> float:
    needs_simulation = any(key.name in (*PERCENTILES, *EXCEEDS) for key in wanted)
    is_automatic = not (request.method or request.analytic)
    return _MEMORY_BESIDE_A_SIMULATION if needs_simulation and is_automatic else _MEMORY


def affordable_terms(
    system: System, use: float, is_forced: bool, most_memory: float = _MEMORY
) -> list[int]:
    """The numbers of terms at which to sum. `use` is the share of the limit of stability."""
    _check_reach(system, use)
    has_gates = Feature.GATED in system.features
    if (has_gates or system.can_lose) and not is_forced:
        raise Declined("gates and capacities are left to the chains, which are faster for them")
    space, width = _box(system)
    if space.size > _MAX_TABLE_STATES or space.size * width > _MAX_TABLE_ENTRIES:
        raise Declined(f"its table of {space.size:,.0f} states is too large")

    def is_affordable(terms: int) -> bool:
        return _memory_of(system, terms) <= most_memory and work_of(system, terms) <= WORK.of(
            is_forced
        )

    fewest, most = _fewest_terms(system), _gate_limit(system) if has_gates else _TERMS[-1]
    needed = fewest if is_forced else max(round(_TERMS_AT_THE_LIMIT * use), fewest)
    schedule = [terms for terms in _TERMS if fewest <= terms <= most and is_affordable(terms)]
    if not schedule or schedule[-1] < needed:
        raise Declined(_why_unaffordable(system, needed, most, most_memory))
    return schedule
