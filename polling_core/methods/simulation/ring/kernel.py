"""A queue is served in order, so only its first customer matters, and the next can be drawn when
that one leaves. A queue is then one number: the arrival time of its first customer, which lies in
the future if it is empty.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.sampling import (
    beyond_lattice,
    cycles_left,
    draw,
    skipped_cycles,
)
from polling_core.methods.simulation.tallies import Tally, record_tails, record_type
from polling_core.numerics.compiling import helper, kernel

# A phantom shows what a rare arrival would see: it waits for the server, and takes no time.
QUEUE = record_type(
    "head virtual_arrival virtual_gap stay mean_service rate longest_wait",
    "left_in_batch limit is_gated has_batches slot capacity first_departure departure",
    "service switchover gap batch group",
)
CLOCK = record_type(
    "now gate idle_cycle idle_scv least_skip horizon load law_total mean_cycle visit_work "
    "per_scale lead least_jump lattice",
    "position started is_visiting empty_visits bin_shift first_bin",
)
_FURTHEST = 1e12  # cycles; beyond the digits of a float, only the phase at the arrival matters


class Ring(NamedTuple):
    clock: np.ndarray
    queues: np.ndarray
    departures: np.ndarray  # for each queue with a capacity, the last so many
    distributions: np.ndarray
    data: np.ndarray
    route: np.ndarray
    thresholds: np.ndarray


@helper
def _next_head(rng: Any, ring: Ring, queue: Any, head: float) -> float:
    if queue.has_batches:
        queue.left_in_batch -= 1
        if queue.left_in_batch > 0:
            return head
        queue.left_in_batch = int(draw(rng, ring.distributions[queue.batch], ring.data))
    return head + draw(rng, ring.distributions[queue.gap], ring.data)


def _pass_idle_time(rng: Any, ring: Ring, now: float) -> tuple[float, float]:
    """After an empty lap. Returns the new time, and by how much all times were moved back."""
    clock, first = ring.clock[0], math.inf
    for queue in ring.queues:
        first = queue.head if queue.head < first else first
        first = queue.virtual_arrival if queue.virtual_arrival < first else first
    if first <= now:
        return now, 0.0
    shift = first if abs(first) > clock.horizon else 0.0
    now, first = now - shift, first - shift
    if shift:
        for queue in ring.queues:
            queue.head -= shift
            queue.virtual_arrival -= shift
        for index in range(len(ring.departures)):
            ring.departures[index] = -math.inf
    if clock.idle_cycle == 0:
        return first, shift
    later = now
    if first - now > clock.least_jump * clock.idle_cycle:
        later = first - clock.idle_cycle * cycles_left(rng, clock.lead)
    else:
        if first - now > _FURTHEST * clock.idle_cycle:
            later = first - clock.idle_cycle * 1e6 * (1 + rng.random())
        if first - later > clock.least_skip:
            room = (first - later) / clock.idle_cycle
            later += clock.idle_cycle * skipped_cycles(rng, room, clock.idle_scv)[1]
    return later - beyond_lattice(rng, later - now, clock.lattice), shift


pass_idle_time = helper(_pass_idle_time, inline=False)


@kernel
def advance(rng: Any, ring: Ring, tally: Tally, effort: float) -> None:
    """Run until customers and moves add up to `effort`."""
    clock, groups, totals = ring.clock[0], tally.groups, tally.totals
    now, gate, position, started = clock.now, clock.gate, clock.position, clock.started
    is_visiting, empty_visits, start = clock.is_visiting, clock.empty_visits, now
    customers, visits, work, excess = 0, 0, 0.0, 0.0
    left = effort - totals[tallies.CUSTOMERS] - totals[tallies.MOVING]
    while customers + visits * clock.visit_work < left:
        queue = ring.queues[ring.route[position]]
        if not is_visiting:
            gate, started = now if queue.is_gated else math.inf, 0
            while queue.virtual_arrival <= now:
                wait = now - queue.virtual_arrival
                groups[queue.group, tallies.SERVED] += 1.0
                groups[queue.group, tallies.WAIT] += wait
                groups[queue.group, tallies.WAIT_SQUARE] += wait * wait
                if queue.slot >= 0:
                    service = draw(rng, ring.distributions[queue.service], ring.data)
                    record_tails(tally, clock, ring.thresholds, queue.slot, wait, service)
                queue.virtual_arrival += queue.virtual_gap * rng.standard_exponential()
                customers += 1
                empty_visits = 0
        head, is_visiting = queue.head, 0
        if head <= now:
            served, waits, squares, began, empty_visits = 0, 0.0, 0.0, now, 0
            distribution, room, longest = (
                ring.distributions[queue.service],
                left - customers,
                queue.longest_wait,
            )
            while head <= now and head <= gate and started < queue.limit:
                if served >= room:
                    is_visiting = 1
                    break
                wait, service = now - head, draw(rng, distribution, ring.data)
                waits += wait
                squares += wait * wait
                longest = wait if wait > longest else longest
                if queue.slot >= 0:
                    record_tails(tally, clock, ring.thresholds, queue.slot, wait, service)
                now += service
                served += 1
                started += 1
                if queue.capacity:
                    ring.departures[queue.first_departure + queue.departure] = now
                    queue.departure = (
                        queue.departure + 1 if queue.departure + 1 < queue.capacity else 0
                    )
                while True:
                    head = _next_head(rng, ring, queue, head)
                    # An arrival is lost if the one admitted `capacity` before it is still there.
                    if (
                        not queue.capacity
                        or ring.departures[queue.first_departure + queue.departure] <= head
                    ):
                        break
                    groups[queue.group, tallies.LOST] += 1.0
                    customers += 1
                if queue.stay < 1 and rng.random() >= queue.stay:
                    break
            queue.head, queue.longest_wait = head, longest
            groups[queue.group, tallies.SERVED] += served
            groups[queue.group, tallies.WAIT] += waits
            groups[queue.group, tallies.WAIT_SQUARE] += squares
            customers += served
            work += now - began
            excess += waits * queue.mean_service
            if is_visiting:
                break
            groups[queue.group, tallies.BUSY_VISITS] += 1.0
            if head <= now:
                # Those behind the first are not drawn yet, so their mean number stands for them.
                behind = queue.left_in_batch + queue.rate * (now - head)
                excess -= clock.mean_cycle * queue.mean_service * behind
        now += draw(rng, ring.distributions[queue.switchover], ring.data)
        position = position + 1 if position + 1 < len(ring.route) else 0
        visits += 1
        empty_visits += 1
        if empty_visits > len(ring.route):
            now, shift = pass_idle_time(rng, ring, now)
            start, empty_visits = start - shift, 1
    clock.now, clock.gate, clock.position, clock.started = now, gate, position, started
    clock.is_visiting, clock.empty_visits = is_visiting, empty_visits
    totals[tallies.CUSTOMERS] += customers
    totals[tallies.MOVING] += visits * clock.visit_work
    totals[tallies.ELAPSED] += now - start
    totals[tallies.WORK_EXCESS] += work - clock.load * (now - start)
    totals[tallies.LAW_EXCESS] += excess - clock.law_total * (now - start)
