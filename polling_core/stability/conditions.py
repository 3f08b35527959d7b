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
a simulation can tell. `starvation.py` has the cases in which a visit may never end,
`saturated.py` the queues that always have work, and `choosing.py` the servers that look at the
queues before they move.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from polling_core.basics.roots import bisect
from polling_core.model.checks import ROUNDING
from polling_core.model.features import SCHEDULERS, Feature, features
from polling_core.model.queues import Queue
from polling_core.model.saturation import is_saturated
from polling_core.model.system import System
from polling_core.stability import choosing
from polling_core.stability.demand import HIGH, HUGE, LOW, Demand, demand_of
from polling_core.stability.overheads import mean_moves, serves_whom_it_finds, sure_setups
from polling_core.stability.saturated import (
    has_unbounded_visits,
    with_longest_visits,
    with_shortest_visits,
)
from polling_core.stability.starvation import holding_shares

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
    SCHEDULERS,
)
_KEPT_FACTORS = 3  # the first ones, which are asked for again and again
_MIN_FACTOR = 1e-9  # on the traffic; what is unstable even then is so at any load


def utilizations(system: System, factor: float = 1.0) -> np.ndarray:
    """A low and a high figure for each queue, with all arrivals `factor` times as frequent."""
    known = system.known_utilizations
    if factor not in known:
        figures = _utilizations(system, factor)
        if len(known) >= _KEPT_FACTORS:
            return figures
        known[factor] = figures
    return known[factor].copy()


def _utilizations(system: System, factor: float) -> np.ndarray:
    if system.horizon is not None:  # it empties in the end, at any load
        return np.zeros((2, len(system.queues)))
    if system.beyond(SUPPORTS):
        return np.array([[0.0], [HUGE]]).repeat(len(system.queues), axis=1)
    if system.has_saturated:
        return _beside_saturated_queues(system, factor)
    demand = demand_of(system, factor)
    demand = replace(demand, visit_rate=np.minimum(demand.visit_rate, HUGE))
    growing_rates = [c.rate * (not c.can_lose) for c in system.customer_classes]
    can_grow = np.bincount(system.queue_of_class, growing_rates) > 0
    low, high = _by_order(system, demand, can_grow)
    high = np.maximum(high, _largest_of_the_others(holding_shares(system, factor)))
    if Feature.MAX_SERVERS in system.features:
        low = np.maximum(low, choosing.low_with_max_servers(system, demand))
        high = np.maximum(high, choosing.high_with_max_servers(system, demand))
    return np.array([low * can_grow, high * can_grow])


def _beside_saturated_queues(system: System, factor: float) -> np.ndarray:
    shortest = with_shortest_visits(system)
    low = utilizations(shortest, factor)[LOW]
    high = utilizations(with_longest_visits(system), factor)[HIGH]
    is_unproven = np.array([queue.max_servers is not None for queue in system.queues])
    if is_unproven.any():
        capped = choosing.low_with_max_servers(system, demand_of(shortest, factor))
        low = np.where(high > 0, np.maximum(low, capped), low)
    if Feature.PRIORITY_ORDER in system.features:  # the server may never get past such a queue
        first = next(index for index, queue in enumerate(system.queues) if is_saturated(queue))
        is_unproven[first + 1 :] = True
    is_unproven |= has_unbounded_visits(system)
    return np.array([low, np.where(is_unproven & (high > 0), HUGE, high)])


def _by_order(system: System, demand: Demand, can_grow: np.ndarray) -> tuple[Any, Any]:
    if Feature.PRIORITY_ORDER in system.features:
        return _low_figures(system, demand), choosing.high_by_priority(system, demand)
    if not demand.visit_rate.any() and not _may_leave_a_pool_idle(system):
        return _without_limits(system, demand, can_grow)
    if Feature.OLDEST_FIRST in system.features:
        if choosing.is_one_line(system):
            return (choosing.in_order_of_arrival(system, demand),) * 2
        return _low_figures(system, demand), choosing.by_longest_queue(system, demand, can_grow)[1]
    if Feature.LONGEST_QUEUE in system.features:
        return choosing.by_longest_queue(system, demand, can_grow)
    return _low_figures(system, demand), _high_figures(system, demand)


def _may_leave_a_pool_idle(system: System) -> bool:
    """Whether some servers may have nothing to do in a visit to a long queue."""
    return system.servers > 1 and any(
        queue.rule.limit < math.inf or (queue.bulk_service and queue.bulk_service.max is None)
        for queue in system.queues
    )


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


def _low_figures(system: System, demand: Demand) -> np.ndarray:
    shares, needed, visits = demand.time_share[LOW], demand.visit_rate[LOW], system.visits_a_cycle
    cycle_rate = needed / visits
    setting_up = needed * sure_setups(system)
    taken = np.full(len(shares), shares.sum() + setting_up.sum())
    if not system.skips_empty:
        taken += cycle_rate * system.total_switchover
    slowest = np.zeros_like(taken)  # the share that one queue's visits and round trips fill
    for index, queue in enumerate(system.queues):
        if not (queue.discipline.min_time or queue.round_trip):
            continue
        turns = (
            needed[index] if system.skips_empty or queue.max_servers else visits[index] * cycle_rate
        )
        there = np.maximum(shares[index], queue.discipline.min_time * turns)
        taken += there - shares[index]
        if not system.is_independent:
            slowest = np.maximum(slowest, there + setting_up[index] + queue.round_trip * turns)
    return np.maximum(taken, slowest)


def _high_figures(system: System, demand: Demand) -> np.ndarray:
    shares, visits = demand.time_share[HIGH], system.visits_a_cycle
    cycle_rate, switchover = demand.visit_rate[HIGH] / visits, system.total_switchover
    if system.skip_empty:
        switchover = float(visits @ mean_moves(system)[HIGH])
        # The server also passes over the queue that it has just left, which can cost a queue all
        # but one of its visits in a table, and any share of them in an order with weights.
        if Feature.TABLE in system.features:
            cycle_rate = demand.visit_rate[HIGH]
        elif Feature.MARKOV_ORDER in system.features:
            cycle_rate = np.where(cycle_rate > 0, HUGE, 0.0)
    taken = shares.sum() + cycle_rate * switchover
    for index, queue in enumerate(system.queues):
        discipline = queue.discipline
        may_waste_time = demand.most_time[index] > shares[index]
        if discipline.holds or discipline.has_time_limit or queue.setup.mean or may_waste_time:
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
    by_clock = min(demand.longest_visit[index], HUGE) * turns
    busy = _most_serving(system, demand, index, turns) + held
    share = np.where(turns > 0, np.minimum(busy, by_clock), busy)
    share[index] = max(share[index], serving, discipline.min_time * turns[index])
    setups = np.minimum(turns, served) if serves_whom_it_finds(system, queue) else turns
    return share + queue.setup.mean * setups


def _most_serving(system: System, demand: Demand, index: int, turns: np.ndarray) -> np.ndarray:
    """The share of time for a queue's services, where groups may be short or lanes not overlap."""
    queue, full = system.queues[index], demand.time_share[HIGH, index]
    most = np.full(len(turns), demand.most_time[index])
    if queue.bulk_service is None:
        return most
    # A gate leaves one group short in a visit. Without one, each that the limit allows may be.
    if queue.rule.arrivals == 0:
        most = np.minimum(most, full + turns * queue.service.mean)
    elif queue.rule.limit_share:
        by_size = demand.rate[HIGH, index] * queue.bulk_service.per_customer
        most = np.minimum(most, by_size + turns / queue.rule.limit_share * queue.service.mean)
    most[index] = full  # its groups are full if it never runs dry
    return most


def _works_out_its_slot(queue: Queue) -> bool:
    """Whether a visit to a long queue is busy until its `max_time` has passed."""
    discipline = queue.discipline
    is_cut_short = discipline.target_rotation is not None or not discipline.overrun
    is_cut_short |= discipline.quantum is not None
    return queue.rule.admits_everyone and queue.rule.is_open_ended and not is_cut_short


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
