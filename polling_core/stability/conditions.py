"""Whether each queue keeps up: a necessary condition, and a sufficient one.

Queue i needs some rate r_i of cycles: its arrival rate, over the number that the visits of a cycle
serve when it never runs dry. At that rate, add up the shares of time for which the server serves,
moves, sets up, is held and waits for round trips. The sum is the queue's *utilization*. Without
holding it reads load + rate * switchover / k: Baba (1991), eq. 2, and Weststrate and van der Mei
(1994), eq. 5.

Necessary: if all queues keep up, cycles come at a rate of at least r_i, and those shares fit into
the time. So a *low* figure for the sum, from a lower bound on each share, is at most 1.

Sufficient: if queue i falls behind, it never runs dry, so the server never rests and cycles come
at a rate below r_i. Each share grows with that rate, and together they fill all the time. So a
*high* figure, from an upper bound on each share at r_i, is at least 1.

"Keeps up" means that customers leave at the rate at which they come. Between the two figures, only
a simulation can tell. `starvation.py` has the cases in which a visit may never end, and
`saturated.py` the queues that always have work.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from polling_core.basics.roots import bisect
from polling_core.model.checks import ROUNDING
from polling_core.model.disciplines import Gate
from polling_core.model.features import Feature, features
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.stability.demand import HIGH, LOW, Demand, demand_of
from polling_core.stability.saturated import (
    has_unbounded_visits,
    with_longest_visits,
    with_shortest_visits,
)
from polling_core.stability.starvation import holding_shares
from polling_core.stability.time_limits import is_sure_to_serve

# A feature joins this list once the argument above covers it.
SUPPORTS = features(
    Feature.BATCHES,
    Feature.BATCH_MOMENTS,
    Feature.RENEWAL,
    Feature.OFFSETS,
    Feature.BURSTS,
    Feature.TRACES,
    Feature.PROFILES,
    Feature.NO_ARRIVALS,
    Feature.SATURATED,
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
    Feature.TIME_LIMITS,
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
_MIN_FACTOR = 1e-9  # on the traffic; what is unstable even then is so at any load
_HUGE = 1e100  # in place of infinity, so that it may be multiplied by 0


def utilizations(system: System, factor: float = 1.0) -> np.ndarray:
    """A low and a high figure for each queue, with all arrivals `factor` times as frequent."""
    if system.horizon is not None:  # it empties in the end, at any load
        return np.zeros((2, len(system.queues)))
    if system.has_saturated and not system.beyond(SUPPORTS):
        low = utilizations(with_shortest_visits(system), factor)[LOW]
        high = utilizations(with_longest_visits(system), factor)[HIGH]
        if has_unbounded_visits(system):
            high = np.where(high > 0, _HUGE, 0.0)
        return np.array([low, high])
    if system.beyond(SUPPORTS):
        return np.array([[0.0], [_HUGE]]).repeat(len(system.queues), axis=1)
    demand = demand_of(system, factor)
    demand = replace(demand, visit_rate=np.minimum(demand.visit_rate, _HUGE))
    growing_rates = [c.rate * (not c.can_lose) for c in system.customer_classes]
    can_grow = np.bincount(system.queue_of_class, growing_rates) > 0
    is_pooled = system.servers > 1 and any(q.rule.limit < math.inf for q in system.queues)
    if not demand.visit_rate.any() and not is_pooled:
        low, high = _without_limits(system, demand, can_grow)
    elif Feature.LONGEST_QUEUE in system.features:
        low, high = _by_longest_queue(system, demand, can_grow)
    else:
        low, high = _low_figures(system, demand), _high_figures(system, demand)
    high = np.maximum(high, _largest_of_the_others(holding_shares(system, factor)))
    return np.array([low * can_grow, high * can_grow])


def _largest_of_the_others(values: np.ndarray) -> np.ndarray:
    second, first = np.sort(np.append(values, 0.0))[-2:]
    others = np.full(len(values), first)
    others[values.argmax()] = second
    return others


def _without_limits(system: System, demand: Demand, can_grow: np.ndarray) -> tuple[Any, Any]:
    """A visit to a long queue is then long, and all else takes a vanishing share of the time.

    That includes the customers who can be lost, unless they are admitted during those long visits
    or are routed on. In a long visit, all of a pool is at work.
    """
    low, high = demand.time_share
    if system.routing:
        return low.sum(), high.sum()
    admits_arrivals = np.array([queue.rule.arrivals > 0 for queue in system.queues])
    pool = 1 if system.is_independent else system.servers
    return low.sum(), np.maximum(low, high / pool * can_grow * admits_arrivals).sum()


def _mean_moves(system: System) -> np.ndarray:
    """The shortest and the longest mean switchover out of each queue."""
    if system.switchovers is None:
        return np.array([[queue.switchover.mean for queue in system.queues]] * 2)
    each = range(len(system.queues))
    means = np.array([[system.move(left, entered).mean for entered in each] for left in each])
    return np.array([means.min(axis=1), means.max(axis=1)])


def _by_longest_queue(system: System, demand: Demand, can_grow: np.ndarray) -> tuple[Any, Any]:
    """While any queue is long, the server visits only long ones, each as often as it needs."""
    shortest, longest = _mean_moves(system)
    low = demand.time_share[LOW] @ can_grow + demand.visit_rate[LOW] @ _sure_setups(system)
    if not system.skip_empty:
        low += demand.visit_rate[LOW] @ shortest
    if Feature.HOLDING in system.features or Feature.ROUND_TRIPS in system.features:
        return low, _HUGE
    setups = np.array([queue.setup.mean for queue in system.queues])
    return low, demand.time_share[HIGH] @ can_grow + demand.visit_rate[HIGH] @ (longest + setups)


def _sure_setups(system: System) -> np.ndarray:
    """Before each visit that serves. A held server can serve without having found anyone."""
    return np.array([0.0 if q.discipline.holds else q.setup.mean for q in system.queues])


def _low_figures(system: System, demand: Demand) -> np.ndarray:
    shares, needed, visits = demand.time_share[LOW], demand.visit_rate[LOW], system.visits_a_cycle
    cycle_rate = needed / visits
    setting_up = needed * _sure_setups(system)
    taken = np.full(len(shares), shares.sum() + setting_up.sum())
    if not system.skip_empty:
        taken += cycle_rate * system.total_switchover
    slowest = np.zeros_like(taken)  # the share that one queue's visits and round trips fill
    for index, queue in enumerate(system.queues):
        if not (queue.discipline.min_time or queue.round_trip):
            continue
        turns = needed[index] if system.skip_empty else visits[index] * cycle_rate
        there = np.maximum(shares[index], queue.discipline.min_time * turns)
        taken += there - shares[index]
        if not system.is_independent:
            slowest = np.maximum(slowest, there + setting_up[index] + queue.round_trip * turns)
    return np.maximum(taken, slowest)


def _high_figures(system: System, demand: Demand) -> np.ndarray:
    shares, visits = demand.time_share[HIGH], system.visits_a_cycle
    cycle_rate, switchover = demand.visit_rate[HIGH] / visits, system.total_switchover
    if system.skip_empty:
        switchover = float(visits @ _mean_moves(system)[HIGH])
        # The server also passes over the queue that it has just left, which can cost a queue all
        # but one of its visits in a table, and any share of them in an order with weights.
        if Feature.TABLE in system.features:
            cycle_rate = demand.visit_rate[HIGH]
        elif Feature.MARKOV_ORDER in system.features:
            cycle_rate = np.where(cycle_rate > 0, _HUGE, 0.0)
    taken = shares.sum() + cycle_rate * switchover
    for index, queue in enumerate(system.queues):
        discipline = queue.discipline
        if discipline.holds or discipline.has_time_limit or queue.setup.mean:
            turns = visits[index] * cycle_rate
            taken += _share_of_visits(system, demand, index, turns) - shares[index]
    round_trips = np.array([queue.round_trip for queue in system.queues])
    if system.is_cyclic and not system.is_independent:
        # The round trips that one cycle waits for all began before it, and so they overlap.
        return taken + cycle_rate * round_trips.max()
    # Each other server that ends a visit meanwhile starts the round trip anew.
    servers = system.servers if system.is_independent else 1
    return taken + cycle_rate * (visits @ round_trips) * servers


def _share_of_visits(system: System, demand: Demand, index: int, turns: np.ndarray) -> np.ndarray:
    """The most time that a queue's visits and set-ups take, at each of these rates of visits.

    The entry at `index` is for the case that this queue itself is the one that never runs dry.
    """
    queue, discipline = system.queues[index], system.queues[index].discipline
    serving, served = demand.time_share[HIGH, index], demand.rate[HIGH, index]
    held = discipline.min_time * turns + discipline.linger * (turns + served)
    if discipline.is_fixed_slot and _works_out_its_slot(queue):
        held[index] = 0.0
    by_clock = min(demand.longest_visit[index], _HUGE) * turns
    share = np.where(turns > 0, np.minimum(serving + held, by_clock), serving + held)
    share[index] = max(share[index], serving, discipline.min_time * turns[index])
    setups = np.minimum(turns, served) if _serves_whom_it_finds(system, queue) else turns
    return share + queue.setup.mean * setups


def _works_out_its_slot(queue: Queue) -> bool:
    """Whether a visit to a long queue is busy until its `max_time` has passed."""
    discipline = queue.discipline
    is_cut_short = discipline.target_rotation is not None or not discipline.overrun
    return queue.rule.admits_everyone and queue.rule.is_open_ended and not is_cut_short


def _serves_whom_it_finds(system: System, queue: Queue) -> bool:
    """Whether each set-up is followed by a service."""
    if system.is_independent or any(c.patience is not None for c in queue.customer_classes):
        return False
    return (
        queue.rule.first_is_sure and queue.rule.gate == Gate.THIS_VISIT and is_sure_to_serve(queue)
    )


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
        return 1 / now if 1 / now > _MIN_FACTOR else 0.0
    if utilization(_MIN_FACTOR / max(system.load, 1)) >= 1:
        return 0.0
    low, high = 0.0, 1 / now
    while utilization(high) < 1:
        low, high = high, 2 * high
    return bisect(lambda factor: utilization(factor) < 1, low, high, 1e-14)[0]


def is_proven_stable(system: System) -> bool:
    return bool(utilizations(system)[HIGH].max() < 1 - ROUNDING)
