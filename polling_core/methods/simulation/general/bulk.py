"""Bulk service: when a group is ready, and how it is served.

The group takes the service time that was drawn for its oldest member. In service, its members form
a ring by `next`, and the youngest has the event in the calendar.
"""

import math

from polling_core.methods.simulation.general import calendar, customers, state, visits
from polling_core.methods.simulation.general.devices import statistics
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.records import NONE, to_index
from polling_core.numerics.compiling import helper, subroutine


@helper
def ready_at(sim: Simulation, queue: int, count: int, oldest: int) -> float:
    """When so many customers, with this one the oldest, may start if no more come."""
    spec = sim.queue_specs[queue]
    if count >= spec.min or spec.has_saturated or sim.clock.is_past_horizon:
        return -math.inf
    return sim.customers[oldest].arrival + spec.max_delay


@subroutine
def serve(sim: Simulation, number: int) -> float:
    """As `visits.serve`, but it also looks again when a group that is short becomes ready."""
    server, ready = sim.servers[number], math.inf
    spec, is_held_up = sim.queue_specs[server.queue], False
    while server.busy < sim.settings.pool_size and visits.may_serve_more(sim, server):
        oldest = visits.next_in_line(sim, number)
        if oldest == NONE:
            break
        size = _size_of_group(sim, number, to_index(oldest))
        if calendar.is_later(sim, ready_at(sim, server.queue, size, to_index(oldest))):
            ready = ready_at(sim, server.queue, size, to_index(oldest))
            break
        time = sim.customers[oldest].service + size * spec.per_customer
        if not visits.is_in_time(sim, server, time, server.started, spec.is_bulk):
            is_held_up = True
            break
        _start_group(sim, number, size, time)
    if server.busy:
        return ready
    lingers = spec.linger > 0 and visits.may_serve_more(sim, server) and not is_held_up
    return min(visits.stays_until(sim, server, lingers), ready)


@helper
def _size_of_group(sim: Simulation, number: int, oldest: int) -> int:
    """Those whom the visit has admitted, up to the most that a service takes."""
    server = sim.servers[number]
    spec = sim.queue_specs[server.queue]
    if spec.has_saturated:
        return spec.max
    if visits.makes_claims(sim, server):
        return min(server.claimed, spec.max)
    if spec.admit_arrivals:
        return min(sim.queues[server.queue].waiting, spec.max)
    size, entry = 0, oldest
    while size < spec.max and entry != NONE and sim.customers[entry].number < server.gate:
        size, entry = size + 1, sim.customers[entry].next
    return size


@helper
def _start_group(sim: Simulation, number: int, size: int, time: float) -> None:
    server, oldest, youngest = sim.servers[number], to_index(NONE), to_index(NONE)
    for _ in range(size):
        entry = to_index(visits.next_in_line(sim, number))
        sim.customers[entry].service = time
        calendar.cancel(sim, entry)  # the end of its patience
        visits.take_into_service(sim, number, entry)
        if oldest == NONE:
            oldest = entry
        else:
            sim.customers[youngest].next = entry
        youngest = entry
    sim.customers[youngest].next = oldest
    server.started += 1
    server.busy += 1
    statistics.record_shared_time(sim, sim.customers[oldest].customer_class, (size - 1) * time)
    calendar.schedule_service_end(sim, youngest, sim.clock.now + time)


@subroutine
def release_older_members(sim: Simulation, youngest: int) -> None:
    """At the end of a service, all of the group leave but the one whose event it is."""
    entry = sim.customers[youngest].next
    while entry != youngest:
        customer = sim.customers[entry]
        following = customer.next
        next_class = customers.next_class(sim, customer.customer_class)
        if next_class == NONE:
            customers.depart(sim, entry, state.SERVED)
        else:
            customers.pass_on(sim, entry, next_class, customer.entered)
        entry = following
