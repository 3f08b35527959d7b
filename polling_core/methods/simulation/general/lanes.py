"""Lanes: one visit serves several lines side by side, each under the gate, limit and clock."""

import math

from polling_core.methods.simulation.general import calendar, visits
from polling_core.methods.simulation.general.devices import statistics
from polling_core.methods.simulation.general.state import Server, Simulation
from polling_core.methods.simulation.records import NONE
from polling_core.numerics.compiling import helper, subroutine


@subroutine
def serve(sim: Simulation, number: int) -> float:
    """As `visits.serve`. The server lingers while any lane is empty and could take a newcomer."""
    server, lingers = sim.servers[number], False
    spec, is_new_visit = sim.queue_specs[server.queue], server.started == 0
    for index in range(spec.first_class, spec.end_class):
        lane = sim.classes[index]
        if is_new_visit:
            lane.started, lane.is_busy, lane.has_stopped = 0, False, False
        if lane.is_busy or lane.has_stopped or lane.started >= spec.limit:
            continue
        if lane.head == NONE:
            lingers = spec.linger > 0
        elif _may_start(sim, server, lane.head, lane.started):
            lane.started, lane.is_busy = lane.started + 1, True
            _start(sim, number, lane.head)
    return math.inf if server.busy else visits.stays_until(sim, server, lingers)


@helper
def _may_start(sim: Simulation, server: Server, entry: int, started: int) -> bool:
    customer = sim.customers[entry]
    if customer.number >= server.gate and not sim.class_specs[customer.customer_class].saturated:
        return False
    has_lanes = sim.queue_specs[server.queue].has_lanes  # each of which counts as the first class
    return visits.is_in_time(sim, server, customer.service, started, has_lanes)


@helper
def _start(sim: Simulation, number: int, entry: int) -> None:
    server, customer, now = sim.servers[number], sim.customers[entry], sim.clock.now
    end = now + customer.service
    if server.busy:
        overlap = min(end, server.busy_until) - now
        statistics.record_shared_time(sim, customer.customer_class, overlap)
    server.busy_until = max(end, server.busy_until) if server.busy else end
    server.started += 1
    server.busy += 1
    visits.take_into_service(sim, number, entry)
    calendar.schedule_service_end(sim, entry, end)


@helper
def end_service(sim: Simulation, server: Server, customer_class: int) -> None:
    """After `visits.end_service`, whose draw of a Bernoulli stop is for this lane alone."""
    lane = sim.classes[customer_class]
    lane.is_busy, lane.has_stopped = False, server.has_stopped
