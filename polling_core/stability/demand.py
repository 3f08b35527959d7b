"""What each queue needs of the server, as a low and a high figure.

The two are equal where the demand is known exactly. With a pool, with losses or with a time limit,
only bounds are known. Independent servers share the demand equally.

The demand is that of a long queue, which is served in the best way: bulk service takes full groups,
lanes take only as long as the busiest, and deficit round robin spends all of its credit. A short
queue may take more time than that, up to `Demand.most_time`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polling_core.model.queues import Queue
from polling_core.model.routing import total_rates
from polling_core.model.system import System
from polling_core.numerics.busy_period import mean_busy_period
from polling_core.stability import time_limits

LOW, HIGH = 0, 1
HUGE = 1e100  # in place of infinity, so that it may be multiplied by 0


@dataclass(frozen=True)
class Demand:
    """Each array has a column for each queue, and the first three a low and a high row."""

    time_share: np.ndarray  # the fraction of time for which a server, or the pool, serves there
    visit_rate: np.ndarray  # the visits a unit of time that it needs to keep up
    rate: np.ndarray  # of the customers who are served
    longest_visit: np.ndarray  # a bound on the mean visit, without its set-up
    most_time: np.ndarray  # the high share of time, if groups are small and lanes never overlap


def demand_of(system: System, factor: float = 1.0) -> Demand:
    """With all arrivals `factor` times as frequent."""
    rates = factor * _served_rates(system)
    loads = rates * [c.time_a_customer for c in system.customer_classes]
    by_queue = (
        np.array([np.bincount(system.queue_of_class, side) for side in by_class])
        for by_class in (rates, loads)
    )
    queue_rates, queue_loads = by_queue
    columns, first = [], 0
    for queue, own_rates, own_loads in zip(system.queues, queue_rates.T, queue_loads.T):
        own = slice(first, first := first + len(queue.customer_classes))
        if queue.lanes:
            columns.append(_of_lanes(system, queue, rates[:, own], loads[:, own]))
        elif queue.bulk_service is not None:
            columns.append(_of_bulk_service(system, queue, own_rates.tolist(), own_loads.tolist()))
        else:
            columns.append(_of_queue(system, queue, own_rates.tolist(), own_loads.tolist()))
    servers = system.servers if system.is_independent else 1
    table = np.array(columns).T
    shares, visits, longest, most_time = table[:2], table[2:4], table[4], table[5]
    return Demand(
        shares / servers, visits / servers, queue_rates / servers, longest, most_time / servers
    )


def loads_by_queue(system: System, by_class: Sequence[float]) -> np.ndarray:
    """The sum over a queue's classes, but the largest of its lanes."""
    loads = np.zeros(len(system.queues))
    for each, index, load in zip(system.customer_classes, system.queue_of_class, by_class):
        loads[index] = max(loads[index], load) if each.is_lane else loads[index] + load
    return loads


def _served_rates(system: System) -> np.ndarray:
    """For each class: if all who can be lost are, and if none is."""
    offered = np.array([c.rate for c in system.customer_classes])
    is_kept = np.array([not c.can_lose for c in system.customer_classes])
    if system.routing_matrix is None or is_kept.all():
        return np.array([offered * is_kept, offered])
    outside = offered - [c.routed_rate for c in system.customer_classes]
    return np.array([total_rates(outside * is_kept, system.routing_matrix * is_kept), offered])


def _of_queue(
    system: System, queue: Queue, rates: list[float], loads: list[float]
) -> tuple[float, ...]:
    """The two shares of time, the two rates of visits, the longest visit and the most time."""
    pool = 1 if system.is_independent else system.servers
    shares, visits = _by_count(system, queue, rates, loads)
    longest = math.inf
    if queue.discipline.has_time_limit:
        work = time_limits.work_by_clock(system, queue)
        if loads[LOW]:
            by_clock = loads[LOW] / (work.most * pool) if work.most else math.inf
            visits[LOW] = max(visits[LOW], by_clock)
        visits[HIGH] = time_limits.visits_needed(
            queue, work, loads[HIGH], rates[HIGH], visits[HIGH]
        )
        if rates[HIGH] and _claims_everyone(system, queue):
            visits[HIGH] = math.inf
        if pool == 1:
            longest = time_limits.longest_mean_visit(queue, work)
    if quantum := queue.discipline.quantum:
        # Either the credit runs out again and again, or in the end it never stops a visit.
        visits = [max(by_rule, load / quantum) for by_rule, load in zip(visits, loads)]
    if all(c.can_lose for c in queue.customer_classes):
        visits = [0.0, 0.0]
    return (*shares, *visits, longest, shares[HIGH])


def _claims_everyone(system: System, queue: Queue) -> bool:
    """Whether one of several servers claims all who wait at a gate, however many they are.

    A time limit then lets it serve only some, and another server that comes meanwhile finds no one
    to serve. So no rate of visits is sure to be enough.
    """
    rule = queue.rule
    has_plain_gate = rule.arrivals == 0 and rule.present == 1
    return system.is_independent and has_plain_gate and rule.limit == math.inf


def _of_lanes(
    system: System, queue: Queue, rates: np.ndarray, loads: np.ndarray
) -> tuple[float, ...]:
    """Each lane needs visits as a queue of its own would, and one visit serves them all."""
    lanes = zip(queue.customer_classes, rates.T.tolist(), loads.T.tolist())
    neediest = np.max([_of_queue(system, *lane)[:4] for lane in lanes], axis=0)
    return (*neediest, time_limits.longest_visit_to_lanes(queue), float(loads[HIGH].sum()))


def _of_bulk_service(
    system: System, queue: Queue, rates: list[float], loads: list[float]
) -> tuple[float, ...]:
    """A full group counts as one customer."""
    bulk = queue.bulk_service
    assert bulk is not None
    groups = [rate / bulk.largest for rate in rates]
    most_time = rates[HIGH] * (queue.service.mean / bulk.smallest + bulk.per_customer)
    if not queue.discipline.has_time_limit or (bulk.max is not None and not bulk.per_customer):
        return (*_of_queue(system, queue, groups, loads)[:5], most_time)
    # How much a visit serves within its time limit is not known.
    shares, visits = _by_count(system, queue, groups, loads)
    is_sure = time_limits.is_sure_to_serve(queue) and not _claims_everyone(system, queue)
    visits[HIGH] = groups[HIGH] if is_sure else math.inf
    if queue.can_lose or not rates[HIGH]:
        visits = [0.0, 0.0]
    return (*shares, *visits, math.inf, most_time)


def _by_count(
    system: System, queue: Queue, rates: list[float], loads: list[float]
) -> tuple[list[float], list[float]]:
    """The shares of time and the rates of visits, if only the discipline's count ends a visit.

    While a pool is at a queue, at least one and at most min(servers, limit) of it are at work.
    """
    rule, pool = queue.rule, 1 if system.is_independent else system.servers
    shares = [loads[LOW] / min(pool, rule.limit), loads[HIGH]]
    if rule.present:
        return shares, [rate * rule.limit_share for rate in rates]
    if rule.arrivals == 0:  # one customer a visit
        return list(loads), list(rates)
    # A visit to a long queue is the busy period that one customer starts, and takes one off it.
    busy = _busy_period(system, queue, rates[HIGH])
    if busy is None:
        return shares, [rates[LOW] * rule.limit_share, rates[HIGH]]
    if busy == math.inf:
        return [max(1.0, shares[LOW])] * 2, [0.0, 0.0]
    visits = rates[HIGH] / (1 + rule.arrivals * rates[HIGH] * busy)
    return [visits * busy] * 2, [visits] * 2


def _busy_period(system: System, queue: Queue, rate: float) -> float | None:
    """How long one customer and the arrivals that the rule admits keep a pool busy, if known."""
    discipline = queue.discipline
    if discipline.rule.limit < math.inf or discipline.has_time_limit or discipline.holds:
        return None
    if queue.classes or queue.can_lose or not queue.is_poisson or system.is_independent:
        return None
    if system.customer_classes[system.index_of(queue.name)].routed_rate:
        return None
    if system.servers > 1 and queue.has_batches:
        return None
    return mean_busy_period(queue.service, queue.rule.arrivals * rate, system.servers)
