"""A visit that needs to know only the first customer of its queue.

A queue is served in order, so the next customer can be drawn when the first one leaves. A queue is
then one number: the arrival time of its *head*, which lies in the future if it is empty.
"""

import math

from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.ring import arrivals, controls
from polling_core.methods.simulation.ring.state import (
    Ring,
    RingQueue,
)
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import record_tails
from polling_core.numerics.compiling import helper

_SERVICES_A_LEVEL = 8  # within a visit, the level changes too slowly to be worth taking at each


@helper
def visit(ring: Ring, queue: RingQueue, now: float, room: float) -> tuple[float, float]:
    """Serve a queue that holds someone, pausing after `room` services.

    Returns the new time, and how many customers were served or lost.
    """
    server, head = ring.server, queue.head
    if not server.is_visiting:
        server.gate, server.started = now if queue.is_gated else math.inf, 0
    gate, allowed, server.is_visiting = server.gate, queue.limit - server.started, False
    served, lost, settled = 0, 0.0, head
    while head <= now and head <= gate and served < allowed:
        if served >= room:
            server.is_visiting = True
            break
        now += serve(ring, queue, now - head)
        served += 1
        last = head
        if queue.capacity:
            head, turned_away = arrivals.next_admitted(ring, queue, last, now)
            lost += turned_away
        else:
            head = arrivals.next_arrival(ring, queue, last)
        if served % _SERVICES_A_LEVEL == 0:
            server.weighted_heads += queue.weight * (head - settled)
            controls.add_innovation(ring, now)
            settled = head
        if queue.stay < 1 and uniform(ring.rng) >= queue.stay:
            break
    server.weighted_heads += queue.weight * (head - settled)
    controls.add_innovation(ring, now)
    queue.head = head
    server.started += served
    ring.groups[queue.group].lost += lost
    if not server.is_visiting:
        # Those behind the head are not drawn yet, so their mean number stands for them.
        behind = queue.left_in_batch + queue.rate * (now - head)
        record_end(ring, queue, now, behind if head <= now else 0.0)
    return now, served + lost


@helper
def serve(ring: Ring, queue: RingQueue, wait: float) -> float:
    """Record the wait of a customer, and return its service time."""
    sums, service = ring.groups[queue.group], draw(ring, queue.service)
    sums.served += 1.0
    sums.wait += wait
    sums.wait_square += wait * wait
    if wait > queue.longest_wait:
        queue.longest_wait = wait
    if queue.slot >= 0:
        record_tails(ring, queue.slot, wait, service)
    ring.totals.work_excess += service
    ring.totals.law_excess += queue.mean_service * wait
    ring.server.innovation += ring.settings.total_weight * (service - queue.mean_service)
    return service


@helper
def record_end(ring: Ring, queue: RingQueue, now: float, left_behind: float) -> None:
    """The conservation law counts the work of the customers whom a visit leaves behind."""
    ring.groups[queue.group].busy_visits += ring.server.started > 0
    ring.totals.law_excess -= ring.settings.mean_cycle * queue.mean_service * left_behind
    if ring.settings.has_own_controls:
        controls.add_own_innovations(ring, queue, now)
