"""Stability where a server looks at the queues before it moves, or is turned away from one.

The low and the high figure are those of `conditions.py`. Each function gives its own argument.
"""

from typing import Any

import numpy as np

from polling_core.model.disciplines import ONE_LIMITED
from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.stability.demand import HIGH, HUGE, LOW, Demand
from polling_core.stability.overheads import mean_moves, serves_whom_it_finds, sure_setups


def by_longest_queue(system: System, demand: Demand, can_grow: np.ndarray) -> tuple[Any, Any]:
    """While any queue is long, the server visits only long ones, each as often as it needs.

    The high figure holds for the oldest first too: if any queue falls behind, the server visits
    only those whose first customer is as old, and all of these that can grow are long.

    With `skip_empty` the server passes over the queue that it has just left. So each visit to a
    long queue may be followed by one to a short queue, and all who come to those may be served.
    """
    shortest, longest = mean_moves(system)
    low = demand.time_share[LOW] @ can_grow + demand.visit_rate[LOW] @ sure_setups(system)
    if not system.skip_empty:
        low += demand.visit_rate[LOW] @ shortest
    if Feature.HOLDING in system.features or Feature.ROUND_TRIPS in system.features:
        return low, HUGE
    setups = np.array([queue.setup.mean for queue in system.queues])
    if system.skip_empty and Feature.LONGEST_QUEUE in system.features:
        a_visit = longest + setups
        return low, demand.most_time.sum() + demand.visit_rate[HIGH] @ (a_visit + a_visit.max())
    serving = demand.time_share[HIGH] + _lanes_apart(system, demand)
    return low, serving @ can_grow + demand.visit_rate[HIGH] @ (longest + setups)


def is_one_line(system: System) -> bool:
    """Whether the oldest first means that single Poisson arrivals are served in their order."""
    if system.servers > 1 or system.routing or system.is_delayed:
        return False
    return all(
        queue.rule == ONE_LIMITED
        and queue.discipline.quantum is None
        and queue.is_poisson
        and not (queue.members or queue.has_batches or queue.can_lose)
        and not queue.discipline.has_time_limit
        for queue in system.queues
    )


def in_order_of_arrival(system: System, demand: Demand) -> float:
    """Each customer is then of queue j with probability p_j, whatever the one before was.

    So it takes a service, a set-up, and with probability p_i p_j the move from i to j. The system
    is one queue with stationary service times, for which a load below 1 decides (Loynes, 1962).
    """
    rates = demand.rate[HIGH]
    if system.switchovers is None:
        moving = rates * (rates.sum() - rates) @ [queue.switchover.mean for queue in system.queues]
    else:
        each = np.flatnonzero(rates).tolist()
        pairs = ((left, entered) for left in each for entered in each if left != entered)
        moving = sum(rates[i] * rates[j] * system.move(i, j).mean for i, j in pairs)
    setting_up = rates @ [queue.setup.mean for queue in system.queues]
    return float(demand.time_share[HIGH].sum() + setting_up + moving / (rates.sum() or 1.0))


def high_by_priority(system: System, demand: Demand) -> np.ndarray:
    """If queue i never runs dry, the server never rests, and goes only there or to a queue above.

    It moves up to a queue j only if a customer has come there since it last chose, and down from j
    only if j has emptied. So each customer of j causes at most two moves, and one set-up. All other
    visits are to i itself, and take no move. The work of the queues below is counted too, as a
    visit to one of them may be under way.
    """
    queues, rates, longest = system.queues, demand.rate[HIGH], mean_moves(system)[HIGH]
    setups = np.array([queue.setup.mean for queue in queues])
    if system.is_independent and (longest.any() or setups.any()):
        return np.full(len(queues), HUGE)  # several servers may go for one customer
    is_sure = np.array([serves_whom_it_finds(system, queue) for queue in queues])
    is_delayed = np.array([queue.discipline.holds or queue.round_trip > 0 for queue in queues])
    as_higher = rates * (
        longest + np.where(is_sure | (setups == 0), setups, HUGE) + HUGE * is_delayed
    )
    moving_up = _sum_before(rates) * np.maximum.accumulate(longest)
    as_higher += demand.most_time - demand.time_share[HIGH]
    own = demand.visit_rate[HIGH] * setups + _lanes_apart(system, demand) + HUGE * is_delayed
    return demand.time_share[HIGH].sum() + _sum_before(as_higher) + moving_up + own


def _sum_before(values: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(values[:-1])])


def _lanes_apart(system: System, demand: Demand) -> np.ndarray:
    """What a queue's lanes may take beyond the busiest, as short visits need not overlap them."""
    has_lanes = np.array([bool(queue.lanes) for queue in system.queues])
    return (demand.most_time - demand.time_share[HIGH]) * has_lanes


def _servers_a_place(system: System) -> np.ndarray:
    """For each queue, all the servers over those that may be there at once."""
    most = [min(queue.max_servers or system.servers, system.servers) for queue in system.queues]
    return system.servers / np.array(most)


def low_with_max_servers(system: System, demand: Demand) -> np.ndarray:
    """The services and set-ups of a queue must fit into the time of the servers that it admits."""
    own = demand.time_share[LOW] + np.minimum(demand.visit_rate[LOW], HUGE) * sure_setups(system)
    return own * _servers_a_place(system)


def high_with_max_servers(system: System, demand: Demand) -> np.ndarray:
    """As in Graham's (1966) bound for list scheduling. Let queue i, which admits m, be long.

    For a share a of the time it has its m servers, where a m is at most its load. For the rest all
    S servers are at work, or one would come to it. So a m + (1 - a) S is at most the whole load.
    That needs the time beside services to be none, or to vanish because no visit has a limit.
    """
    ratio = _servers_a_place(system)
    has_overheads = not system.rests or any(queue.setup.mean for queue in system.queues)
    has_short_visits = demand.visit_rate.any() or Feature.PRIORITY_ORDER in system.features
    if has_overheads and has_short_visits:
        return np.where(ratio > 1, HUGE, 0.0)
    return np.where(ratio > 1, demand.most_time.sum() + demand.most_time * (ratio - 1), 0.0)
