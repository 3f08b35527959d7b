"""What each queue needs of the server, as a low and a high figure.

The two are equal where the demand is known exactly. With a pool, with losses or with a time limit,
only bounds are known. Independent servers share the demand equally.
"""

import math
from dataclasses import dataclass

import numpy as np

from polling_core.model.queues import Queue
from polling_core.model.routing import total_rates
from polling_core.model.system import System
from polling_core.numerics.busy_period import mean_busy_period
from polling_core.stability import time_limits

LOW, HIGH = 0, 1


@dataclass(frozen=True)
class Demand:
    """Each array has a column for each queue, and all but the last a low and a high row."""

    time_share: np.ndarray  # the fraction of time for which a server, or the pool, serves there
    visit_rate: np.ndarray  # the visits a unit of time that it needs to keep up
    rate: np.ndarray  # of the customers who are served
    longest_visit: np.ndarray  # a bound on the mean visit, without its set-up


def demand_of(system: System, factor: float = 1.0) -> Demand:
    """With all arrivals `factor` times as frequent."""
    rates = factor * _served_rates(system)
    loads = rates * [c.service.mean for c in system.customer_classes]
    rates, loads = (
        np.array([np.bincount(system.queue_of_class, side) for side in by_class])
        for by_class in (rates, loads)
    )
    columns = zip(system.queues, rates.T.tolist(), loads.T.tolist())
    table = np.array([_of_queue(system, *column) for column in columns]).T
    servers = system.servers if system.is_independent else 1
    return Demand(table[:2] / servers, table[2:4] / servers, rates / servers, table[4])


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
    """The two shares of time, the two rates of visits, and the longest mean visit."""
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
        if pool == 1:
            longest = time_limits.longest_mean_visit(queue, work)
    if all(c.can_lose for c in queue.customer_classes):
        visits = [0.0, 0.0]
    return (*shares, *visits, longest)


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
