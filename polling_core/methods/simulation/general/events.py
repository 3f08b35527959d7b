"""The event loop. An event is an arrival, the end of a service or of a patience, or a decision."""

import math

from polling_core.methods.simulation.general import (
    arrivals,
    bulk,
    calendar,
    customers,
    horizon,
    lanes,
    moves,
    state,
    visits,
)
from polling_core.methods.simulation.general.devices import replications, statistics, virtual
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.records import NONE, to_signed
from polling_core.numerics.compiling import helper, subroutine

MAX_STALLED = 2**23  # visits in a row that serve no one and take no time
_MAX_STEPS = 2**13  # of one server without the calendar, so that the caller can stop on time


@subroutine
def run_events(sim: Simulation, effort: float) -> None:
    """Run until the effort is spent, the store of customers is full, or the driver is needed."""
    sim.totals.elapsed -= sim.clock.now
    while statistics.effort_spent(sim) < effort and sim.clock.free_count:
        if virtual.needs_driver(sim) or replications.stage_is_over(sim):
            break
        step(sim)
    sim.totals.elapsed += sim.clock.now


@subroutine
def single_step(sim: Simulation) -> None:
    step(sim)


@helper
def step(sim: Simulation) -> None:
    """Advance the clock to the next event, and handle it."""
    if calendar.arrival_is_next(sim):
        handle_arrival(sim)
        return
    entry = calendar.pop_next_event(sim)
    if entry < sim.settings.server_count:
        handle_decision(sim, to_signed(entry))
    elif sim.has_options and not sim.customers[entry].is_in_service:
        handle_abandonment(sim, entry)
    else:
        handle_service_end(sim, entry)


@helper
def handle_arrival(sim: Simulation) -> None:
    clock, arrival = sim.clock, sim.block[sim.process.next_in_block]
    if sim.has_options and arrival.role == state.HORIZON:
        horizon.reach(sim)
        return
    customer_class, service = arrival.customer_class, arrival.service
    is_virtual, left_in_batch = arrival.role != state.REAL, arrival.left_in_batch
    if is_virtual and virtual.hands_over(sim, arrival.role):
        return
    joins = not is_virtual or virtual.is_joining(sim)
    if joins:
        if calendar.is_later(sim, clock.next_arrival):
            clock.now = clock.next_arrival
        clock.next_arrival = clock.now  # which keeps rounding from adding up
    arrivals.take_next(sim)
    if joins:
        entry = customers.join(sim, customer_class, service, clock.now)
        if is_virtual:
            virtual.on_join(sim, entry, left_in_batch)


@helper
def handle_service_end(sim: Simulation, entry: int) -> None:
    customer = sim.customers[entry]
    server, entered = to_signed(customer.server), customer.entered
    if sim.has_extras and sim.queue_specs[sim.servers[server].queue].is_bulk:
        bulk.release_older_members(sim, entry)
    next_class = NONE
    if sim.has_options:
        next_class = customers.next_class(sim, customer.customer_class)
    visits.end_service(sim, sim.servers[server])
    if sim.has_extras:
        lanes.end_service(sim, sim.servers[server], customer.customer_class)
    if sim.has_options and next_class != NONE:
        customers.pass_on(sim, entry, next_class, entered)
    else:
        customers.depart(sim, entry, state.SERVED)
    if sim.has_options and sim.clock.present == 0:
        horizon.on_emptying(sim)
    calendar.cancel(sim, server)
    handle_decision(sim, server)


@subroutine
def handle_abandonment(sim: Simulation, entry: int) -> None:
    customer = sim.customers[entry]
    customers.leave_line(sim, entry)
    statistics.record_abandonment(sim, entry)
    virtual.on_leaving_line(sim, entry, state.ABANDONED)
    visits.on_abandonment(sim, sim.class_specs[customer.customer_class].queue)
    customers.depart(sim, entry, state.ABANDONED)
    if sim.clock.present == 0:
        horizon.on_emptying(sim)


@subroutine
def handle_decision(sim: Simulation, number: int) -> None:
    """Take a server through its steps, until it must wait for some other event."""
    clock, until = sim.clock, sim.clock.now
    if calendar.decides_next(sim, number, until):
        for _ in range(_MAX_STEPS):
            until = _next_step(sim, number)
            if until == math.inf:
                return
            if calendar.is_later(sim, until):
                clock.stalled = 0
                if not calendar.decides_next(sim, number, until):
                    break
                clock.now = until  # the calendar is not needed for that
            until = clock.now
    calendar.schedule_decision(sim, number, until)


@helper
def _next_step(sim: Simulation, number: int) -> float:
    """Returns when the server can go on; infinity if only another event can move it."""
    server = sim.servers[number]
    if server.mode == state.MOVING or server.mode == state.CHOOSING:
        until = moves.reach_queue(sim, number)
        if calendar.is_later(sim, until):
            return until
    if server.mode == state.SETTING_UP:
        visits.begin_visit(sim, number)
    if server.mode == state.VISITING:
        until = _serve(sim, number)
        if calendar.is_later(sim, until):
            return until
        visits.end_visit(sim, number)
    return moves.leave(sim, number)


@helper
def _serve(sim: Simulation, number: int) -> float:
    spec = sim.queue_specs[sim.servers[number].queue]
    if sim.has_extras and spec.is_bulk:
        return bulk.serve(sim, number)
    if sim.has_extras and spec.has_lanes:
        return lanes.serve(sim, number)
    return visits.serve(sim, number)
