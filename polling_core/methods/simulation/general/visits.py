"""One visit: whom its gate admits, whom it serves, and when it ends.

Customers are numbered in the order of their coming, so a gate is a number: it admits those below.
"""

import math

from polling_core.methods.simulation.general import calendar, customers, deficit, state
from polling_core.methods.simulation.general.devices import logs, statistics, virtual
from polling_core.methods.simulation.general.state import Server, Simulation
from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.records import NONE, UNLIMITED, to_signed
from polling_core.methods.simulation.sampling import draw
from polling_core.model.disciplines import Gate
from polling_core.numerics.compiling import helper, subroutine

_CYCLE_START, _LAST_START, _LAST_END = map(int, (Gate.CYCLE_START, Gate.LAST_START, Gate.LAST_END))


@helper
def begin_visit(sim: Simulation, number: int) -> None:
    """After any set-up: close the gate, and start the visit's clock."""
    now, server = sim.clock.now, sim.servers[number]
    spec, queue = sim.queue_specs[server.queue], sim.queues[server.queue]
    _close_gate(sim, server)
    server.admitted = _draw_admitted(sim, server) if spec.counts_admitted else UNLIMITED
    server.max_time = math.inf if spec.max_time == NONE else draw(sim, spec.max_time)
    rotation = now - queue.last_visit_start
    server.time_limit = min(server.max_time, spec.target_rotation - rotation)
    server.visit_start = server.last_service_end = queue.last_visit_start = now
    server.started, server.has_stopped = 0, False
    if sim.has_extras:
        deficit.add_quantum(sim, server.queue)
    if sim.has_options and makes_claims(sim, server):
        _change_claims(sim, number, to_signed(NONE), _most_served(sim, server))
    logs.set_mode(sim, number, state.VISITING)


@helper
def _most_served(sim: Simulation, server: Server) -> int:
    spec = sim.queue_specs[server.queue]
    if sim.has_extras and spec.is_bulk:
        return (
            UNLIMITED if spec.limit == UNLIMITED or spec.max == UNLIMITED else spec.limit * spec.max
        )
    return min(server.admitted, spec.limit)


@helper
def _close_gate(sim: Simulation, server: Server) -> None:
    spec, queue = sim.queue_specs[server.queue], sim.queues[server.queue]
    if spec.gate == _CYCLE_START:
        server.gate = sim.clock.cycle_gate
    elif spec.gate == _LAST_START:
        server.gate, queue.gate = queue.gate, sim.clock.arrivals
    elif spec.gate == _LAST_END:
        server.gate = queue.gate
    elif spec.admit_arrivals:
        server.gate = UNLIMITED
    else:
        server.gate = sim.clock.arrivals


@helper
def _draw_admitted(sim: Simulation, server: Server) -> int:
    """How many of those found a binomial, selective or 1-limited visit serves."""
    spec, found = sim.queue_specs[server.queue], sim.queues[server.queue].unclaimed
    if spec.has_saturated and spec.admit_present:
        return UNLIMITED
    if spec.admit_present == 1 or found == 0:
        return found
    admitted = 1 if spec.first_is_sure else 0
    if spec.admit_present:
        for _ in range(found - admitted):
            admitted += uniform(sim.rng) < spec.admit_present
    return admitted


@helper
def makes_claims(sim: Simulation, server: Server) -> bool:
    """At a gate, each of several independent servers claims those whom no other has."""
    return sim.settings.server_count > 1 and not sim.queue_specs[server.queue].admit_arrivals


@subroutine
def _change_claims(sim: Simulation, number: int, owner: int, count: int) -> None:
    """Claim up to `count` that have no owner; or with this server as the owner, release them."""
    server = sim.servers[number]
    spec, change = sim.queue_specs[server.queue], 1 if owner == NONE else -1
    for customer_class in range(spec.first_class, spec.end_class):
        if sim.class_specs[customer_class].saturated:  # there are enough for every server
            return
        entry = sim.classes[customer_class].head
        while count and entry != NONE and sim.customers[entry].number < server.gate:
            if sim.customers[entry].server == owner:
                sim.customers[entry].server = number if owner == NONE else NONE
                server.claimed += change
                sim.queues[server.queue].unclaimed -= change
                sim.clock.unclaimed -= change
                count -= 1
            entry = sim.customers[entry].next


@helper
def start_services(sim: Simulation, number: int) -> None:
    """As many as the server has room for, and the discipline allows."""
    server = sim.servers[number]
    while server.busy < sim.settings.pool_size and server.admitted and may_serve_more(sim, server):
        entry = next_in_line(sim, number)
        if entry == NONE:
            return
        customer = sim.customers[entry]
        is_first_class = customer.customer_class == sim.queue_specs[server.queue].first_class
        if not is_in_time(sim, server, customer.service, server.started, is_first_class):
            return
        if sim.has_extras and not deficit.pays_for(sim, server.queue, customer.service):
            return
        server.admitted -= 1
        server.started += 1
        server.busy += 1
        take_into_service(sim, number, entry)
        calendar.schedule_service_end(sim, entry, sim.clock.now + customer.service)


@helper
def take_into_service(sim: Simulation, number: int, entry: int) -> None:
    customers.leave_line(sim, entry)
    customer = sim.customers[entry]
    customer.server, customer.is_in_service = number, True
    sim.clock.stalled = 0
    statistics.record_service_start(sim, sim.servers[number], entry)
    logs.log_start(sim, customer.number)
    virtual.on_leaving_line(sim, entry, state.SERVED)
    if sim.class_specs[customer.customer_class].saturated:
        customers.refill(sim, customer.customer_class)


@helper
def may_serve_more(sim: Simulation, server: Server) -> bool:
    return server.started < sim.queue_specs[server.queue].limit and not server.has_stopped


@helper
def next_in_line(sim: Simulation, number: int) -> int:
    """The oldest of the highest class that the gate has admitted; NONE if there is no one."""
    server = sim.servers[number]
    spec, takes_anyone = sim.queue_specs[server.queue], not makes_claims(sim, server)
    for customer_class in range(spec.first_class, spec.end_class):
        entry = sim.classes[customer_class].head
        if sim.class_specs[customer_class].saturated:  # it came before any gate
            return entry
        while entry != NONE and sim.customers[entry].number < server.gate:
            if takes_anyone or sim.customers[entry].server == number:
                return entry
            entry = sim.customers[entry].next
    return NONE


@helper
def is_in_time(
    sim: Simulation, server: Server, service: float, started: int, is_first_class: bool
) -> bool:
    """Whether the visit's time limit lets this service start, after so many others."""
    spec = sim.queue_specs[server.queue]
    elapsed, instant = sim.clock.now - server.visit_start, sim.settings.instant
    if started < spec.guaranteed and is_first_class:
        return True
    if spec.overrun:
        return elapsed < server.time_limit - instant
    if elapsed + service <= server.time_limit + instant:
        return True
    # One that could never fit may start at the very start of a visit.
    return elapsed == 0 and started == 0 and service > server.max_time + instant


@helper
def end_service(sim: Simulation, server: Server) -> None:
    server.busy -= 1
    server.last_service_end = sim.clock.now
    stay = sim.queue_specs[server.queue].stay
    if stay < 1:
        server.has_stopped = uniform(sim.rng) >= stay


@helper
def on_abandonment(sim: Simulation, queue: int) -> None:
    """A semi-exhaustive visit ends when the queue is short enough, by whatever means."""
    spec = sim.queue_specs[queue]
    if spec.counts_admitted and spec.admit_arrivals == 1:
        for server in sim.servers:
            if server.mode == state.VISITING and server.queue == queue and server.admitted:
                server.admitted -= 1


@helper
def may_linger(sim: Simulation, server: Server) -> bool:
    """Only with no one there, and while it could still serve someone who came."""
    spec = sim.queue_specs[server.queue]
    return spec.linger > 0 and may_serve_more(sim, server) and sim.queues[server.queue].waiting == 0


@helper
def stays_until(sim: Simulation, server: Server, lingers: bool) -> float:
    """For a server that has no one to serve: when it leaves, unless someone comes."""
    spec = sim.queue_specs[server.queue]
    until = server.visit_start + spec.min_time
    if lingers:
        time_is_up = server.visit_start + server.time_limit
        until = max(until, min(server.last_service_end + spec.linger, time_is_up))
    return until


@helper
def serve(sim: Simulation, number: int) -> float:
    """Start what can start. Returns when to look again; the visit ends if that is now."""
    server = sim.servers[number]
    start_services(sim, number)
    if server.busy:
        return math.inf
    return stays_until(sim, server, may_linger(sim, server))


@helper
def end_visit(sim: Simulation, number: int) -> None:
    server = sim.servers[number]
    spec, queue = sim.queue_specs[server.queue], sim.queues[server.queue]
    statistics.record_visit_end(sim, server)
    if sim.has_options and server.claimed:
        _change_claims(sim, number, to_signed(number), server.claimed)
    if spec.gate == _LAST_END:
        queue.gate = sim.clock.arrivals
    if sim.has_extras:
        deficit.on_visit_end(sim, server.queue)
    queue.ready_at = sim.clock.now + spec.round_trip
