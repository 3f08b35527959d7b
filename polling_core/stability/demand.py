"""What each queue needs of the server, as a low and a high figure.

Each array has those two rows, and a column for each queue. They are equal where the demand is
known exactly; with a pool, with losses or with a clock, only bounds are.
"""

import math
from dataclasses import dataclass

import numpy as np

from polling_core.model.laws import Deterministic, Law
from polling_core.model.queues import Queue
from polling_core.model.routing import total_rates
from polling_core.model.system import System
from polling_core.numerics.busy_period import mean_busy_period

Bounds = tuple[float, float]


@dataclass(frozen=True)
class Demand:
    time_share: np.ndarray  # the fraction of time for which a server, or the pool, serves there
    visit_rate: np.ndarray  # the visits a unit of time that it needs to keep up
    rate: np.ndarray  # of the customers who are served
    longest_visit: np.ndarray  # one row: a bound on the mean visit, without its set-up


def demand_of(system: System, factor: float = 1.0) -> Demand:
    """With all arrivals `factor` times as frequent."""
    rates = factor * _served_rates(system)
    members: list[list[int]] = [[] for _ in system.queues]
    for row, index in enumerate(system.queue_of_row):
        members[index].append(row)
    table = np.array([_of_queue(system, rows, rates[:, rows].tolist()) for rows in members]).T
    crews = system.servers if system.is_independent else 1
    return Demand(table[:2] / crews, table[2:4] / crews, table[4:6] / crews, table[6])


def _served_rates(system: System) -> np.ndarray:
    """For each row: if all who can be lost are, and if none is."""
    offered = np.array([row.rate for row in system.rows])
    is_kept = np.array([not row.can_lose for row in system.rows])
    if system.routing_matrix is None or is_kept.all():
        return np.array([offered * is_kept, offered])
    outside = offered - [row.routed_rate for row in system.rows]
    return np.array([total_rates(outside * is_kept, system.routing_matrix * is_kept), offered])


def _of_queue(system: System, places: list[int], rates: list[list[float]]) -> tuple[float, ...]:
    rows = [system.rows[place] for place in places]
    queue, rule = rows[0], rows[0].rule
    servers = 1 if system.is_independent else system.servers
    (least, most), means = map(sum, rates), [row.service.mean for row in rows]
    loads = [sum(rate * mean for rate, mean in zip(side, means)) for side in rates]
    shares = [loads[0] / min(servers, rule.limit), loads[1]]
    visits = [least * rule.limit_share, most * rule.limit_share]
    if rule.present == 0:
        is_simple = len(rows) == 1 and not queue.routed_rate and not system.is_independent
        is_simple &= rule.limit == math.inf and not queue.discipline.has_allowance
        busy = _busy_period(queue, servers, most) if is_simple else None
        if rule.arrivals == 0:
            shares[0], visits = loads[0], [least, most]
        elif busy is None or queue.can_lose:
            visits[1] = most
        elif busy == math.inf:
            shares = [max(1.0, shares[0])] * 2
        else:
            visits = [most / (1 + rule.arrivals * most * busy)] * 2
            shares = [visits[0] * busy] * 2
    longest = math.inf
    if queue.discipline.has_allowance:
        fewest, greatest = _work_in_an_allowance(system, rows)
        visits[0] = max(visits[0], _visits_for(loads[0], greatest * servers))
        by_clock = _visits_for(loads[1], fewest)
        if _is_sure_to_serve(rows):
            by_clock = min(by_clock, most)
        # Each visit ends by one of the two, so at worst the needs add up.
        is_known = fewest == greatest and rule.stay == 1 and rule.present == 1
        visits[1] = (
            max(visits[1], by_clock) if is_known else min(visits[1] + by_clock, max(most, by_clock))
        )
        longest = greatest if servers == 1 else math.inf
        if queue.discipline.holds and queue.discipline.overrun:  # a service may start at any time
            allowance = queue.discipline.max_time or Deterministic(0.0)
            longest = max(longest, allowance.mean + max(row.service.smallest for row in rows))
    if all(row.can_lose for row in rows):
        visits = [0.0, 0.0]
    return (*shares, *visits, least, most, max(longest, queue.discipline.min_time))


def _visits_for(load: float, work: float) -> float:
    return 0.0 if load == 0 else load / work if work else math.inf


def _busy_period(queue: Queue, servers: float, rate: float) -> float | None:
    """How long one customer and the arrivals that the rule admits keep a pool busy, if known."""
    if not queue.is_poisson or (servers > 1 and queue.has_batches):
        return None
    return mean_busy_period(queue.service, queue.rule.arrivals * rate, servers)


def _is_sure_to_serve(rows: list[Queue]) -> bool:
    discipline = rows[0].discipline
    if discipline.guaranteed and len(rows) == 1:
        return True
    allowance = discipline.max_time
    return (
        discipline.target_rotation is None and allowance is not None and not allowance.atom_at_zero
    )


def _work_in_an_allowance(system: System, rows: list[Queue]) -> Bounds:
    """The mean work that one server does in a visit that the clock ends."""
    discipline, service = rows[0].discipline, rows[0].service
    allowance: Law = discipline.max_time or Deterministic(discipline.target_rotation or 0.0)
    is_whole = discipline.target_rotation is None
    if discipline.target_rotation is not None:
        empty_cycle = math.fsum(law.smallest for _, law in system.moves)
        is_ring = system.is_cyclic and not system.skip_empty and not system.is_independent
        left = max(discipline.target_rotation - (empty_cycle if is_ring else 0.0), 0.0)
        if discipline.max_time is None or discipline.overrun:
            allowance = Deterministic(min(left, allowance.mean))
    fewest, greatest = _work_within(allowance, rows, discipline.overrun)
    if not is_whole and allowance.mean == 0:
        greatest = 0.0
    guaranteed = (discipline.guaranteed or 0) * service.mean
    fewest = max(fewest if is_whole else 0.0, guaranteed if len(rows) == 1 else 0.0)
    return fewest, greatest + guaranteed


def _work_within(allowance: Law, rows: list[Queue], may_overrun: bool) -> Bounds:
    time, service = allowance.mean, rows[0].service
    longest = max(row.service.completed().largest for row in rows)
    is_renewal = len(rows) == 1 and rows[0].trace is None
    if is_renewal and allowance.variance == service.variance == 0 and service.mean:
        # Constant times: the count is exact.
        count = round(time / service.mean, 9)
        work = service.mean * (math.ceil(count) if may_overrun else max(math.floor(count), 1))
        return work, work
    if not may_overrun:
        fits = longest <= allowance.smallest
        return max(time - longest, 0.0), time if fits else time + longest
    if is_renewal and service.phase_count == 1 and not allowance.atom_at_zero:
        return time + service.mean, time + service.mean
    # Lorden's (1970) bound on the mean overshoot of a renewal process.
    overshoot = service.moment(2) / service.mean if is_renewal and service.mean else math.inf
    return time, time + min(longest, overshoot)
