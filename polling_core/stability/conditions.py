"""Whether each queue keeps up.

A queue that serves k customers a visit when it never runs dry can bear cycles of up to
k / rate. It keeps up if the work, the moves and the holding that fall in so long a cycle fit into
it. Without holding that reads load + rate * switchover / k < 1: Baba (1991), eq. 2, and
Weststrate and van der Mei (1994), eq. 5. The low figures give a necessary condition and the high
ones a sufficient one; between them, only a simulation can tell.
"""

import math

import numpy as np

from polling_core.model.checks import ROUNDING
from polling_core.model.features import Feature, features
from polling_core.model.system import System
from polling_core.roots import bisect
from polling_core.stability.demand import Demand, demand_of

# A feature joins this list once the argument above covers it.
SUPPORTS = features(
    Feature.BATCHES,
    Feature.BATCH_MOMENTS,
    Feature.RENEWAL,
    Feature.OFFSETS,
    Feature.BURSTS,
    Feature.TRACES,
    Feature.NO_ARRIVALS,
    Feature.GENERAL_TIMES,
    Feature.HEAVY_TAILS,
    Feature.INFINITE_VARIANCE,
    Feature.ZERO_SERVICE,
    Feature.CAPACITY,
    Feature.CLASSES,
    Feature.PATIENCE,
    Feature.ROUTING,
    Feature.GATED,
    Feature.BINOMIAL,
    Feature.ONE_LIMITED,
    Feature.LIMITED,
    Feature.BERNOULLI,
    Feature.SEMI_EXHAUSTIVE,
    Feature.SELECTIVE,
    Feature.MIXED_LIMIT,
    Feature.LATE_GATES,
    Feature.ALLOWANCES,
    Feature.HOLDING,
    Feature.TABLE,
    Feature.RANDOM_ORDER,
    Feature.MARKOV_ORDER,
    Feature.LONGEST_QUEUE,
    Feature.PAIRS,
    Feature.SETUPS,
    Feature.ROUND_TRIPS,
    Feature.SKIP_EMPTY,
    Feature.POOL,
    Feature.INDEPENDENT,
)
_LEAST_FACTOR = 1e-9  # on the traffic; what is unstable even then is so at any load
_HUGE = 1e100  # in place of infinity, so that it may be multiplied by 0


def utilizations(system: System, factor: float = 1.0) -> np.ndarray:
    """A low and a high figure for each queue; it keeps up if the true one is below 1."""
    if system.beyond(SUPPORTS):
        return np.array([[0.0], [_HUGE]]).repeat(len(system.queues), axis=1)
    demand = demand_of(system, factor)
    can_grow = (
        np.bincount(system.queue_of_row, [r.rate * (not r.can_lose) for r in system.rows]) > 0
    )
    visit_rate = np.minimum(demand.visit_rate, _HUGE)
    is_pooled = system.servers > 1 and any(q.rule.limit < math.inf for q in system.queues)
    if not visit_rate.any() and not is_pooled:
        # Visits to long queues are then long, and all else takes a vanishing share of time.
        shares = demand.time_share if system.routing else demand.time_share[[0, 0]]
        return np.outer(shares.sum(axis=1), can_grow)
    if Feature.LONGEST_QUEUE in system.features:
        return _by_longest_queue(system, demand, visit_rate, can_grow)
    cycle_rate = visit_rate / system.visits_a_cycle  # 1 over the longest cycle that each can bear
    figures = [_in_a_cycle(system, demand, side, cycle_rate[side]) for side in range(2)]
    return np.array(figures) * can_grow


def _longest_moves(system: System) -> np.ndarray:
    """Out of each queue."""
    each = range(len(system.queues))
    if system.switchovers is None:
        return np.array([queue.switchover.mean for queue in system.queues])
    return np.array([max(system.move(left, entered).mean for entered in each) for left in each])


def _shortest_moves(system: System) -> np.ndarray:
    each = range(len(system.queues))
    if system.switchovers is None:
        return np.array([queue.switchover.mean for queue in system.queues])
    return np.array([min(system.move(left, entered).mean for entered in each) for left in each])


def _by_longest_queue(
    system: System, demand: Demand, visit_rate: np.ndarray, can_grow: np.ndarray
) -> np.ndarray:
    setups = np.array([queue.setup.mean for queue in system.queues])
    moves = np.array([_shortest_moves(system) * (not system.skip_empty), _longest_moves(system)])
    busy = demand.time_share @ can_grow + (visit_rate * (moves + setups)).sum(axis=1)
    if Feature.HOLDING in system.features or Feature.ROUND_TRIPS in system.features:
        busy[1] = _HUGE
    return np.outer(busy, can_grow)


def _in_a_cycle(system: System, demand: Demand, side: int, cycle_rate: np.ndarray) -> np.ndarray:
    """The share of each of these cycles that is taken. `side` is 0 for low and 1 for high."""
    shares, visits, switchover = demand.time_share[side], system.visits_a_cycle, 0.0
    if not system.skip_empty:
        switchover = system.total_switchover
    elif side:
        switchover = float(visits @ _longest_moves(system))
    taken = shares.sum() + cycle_rate * switchover
    waiting = np.zeros_like(taken)  # the share that the slowest round trip and its visit fill
    for index, queue in enumerate(system.queues):
        discipline, turns = queue.discipline, visits[index] * cycle_rate
        if not (
            discipline.holds or discipline.has_allowance or queue.setup.mean or queue.round_trip
        ):
            continue
        if side:
            served = demand.rate[1, index]
            held = discipline.min_time * turns + discipline.linger * (turns + served)
            if discipline.linger == 0 and discipline.rule.admits_everyone:
                # Where its own clock is what ends a visit, that visit is not held as well.
                held[index] *= not discipline.has_allowance or not discipline.is_fixed_slot
            own = np.minimum(shares[index] + held, min(demand.longest_visit[index], _HUGE) * turns)
            own = np.where(turns > 0, own, shares[index] + held)
            own[index] = max(own[index], shares[index], discipline.min_time * turns[index])
            own = own + queue.setup.mean * np.minimum(turns, served)
        else:
            needed = min(demand.visit_rate[0, index], _HUGE)
            turns = np.full_like(turns, needed) if system.skip_empty else turns
            own = np.maximum(shares[index], discipline.min_time * turns) + queue.setup.mean * needed
        taken += own - shares[index]
        if side == 0 and not system.is_independent:
            waiting = np.maximum(waiting, own + queue.round_trip * turns)
        elif side and queue.round_trip:
            is_ring = system.is_cyclic and not system.is_independent
            # In a ring, the waits of one cycle overlap, and add up to at most one round trip.
            more = queue.round_trip * turns * (1 if is_ring else system.servers)
            waiting = np.maximum(waiting, more) if is_ring else waiting + np.minimum(more, _HUGE)
    return taken + waiting if side else np.maximum(taken, waiting)


def traffic_limit(system: System, *, proven: bool = False) -> float:
    """The factor on all arrivals above which the system is unstable.

    With `proven`, the factor below which it is stable. The two agree if the condition is known.
    """

    def utilization(factor: float) -> float:
        return float(utilizations(system, factor)[int(proven)].max())

    now = utilization(1.0)
    if now == 0:
        return math.inf
    if abs(utilization(1 / now) - 1) < 1e-14:  # it is in proportion to the traffic
        return 1 / now if 1 / now > _LEAST_FACTOR else 0.0
    if utilization(_LEAST_FACTOR / max(system.load, 1)) >= 1:
        return 0.0
    low, high = 0.0, 1 / now
    while utilization(high) < 1:
        low, high = high, 2 * high
    return bisect(lambda factor: utilization(factor) < 1, low, high, 1e-14)[0]


def is_proven_stable(system: System) -> bool:
    return bool(utilizations(system)[1].max() < 1 - ROUNDING)
