"""What a customer does: it joins a line, and is served, lost, gives up or is routed on."""

from polling_core.methods.simulation.general import calendar, model, state
from polling_core.methods.simulation.general.devices import (
    idle_time,
    logs,
    statistics,
    stock,
    windows,
)
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.records import NONE, to_index
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import first_at_least
from polling_core.numerics.compiling import helper, subroutine


@helper
def join(sim: Simulation, customer_class: int, service: float, entered: float) -> int:
    """A customer comes to a class. Returns its entry, or NONE if the buffer is full."""
    clock, spec = sim.clock, sim.class_specs[customer_class]
    number = clock.arrivals
    clock.arrivals += 1
    idle_time.on_arrival(sim)
    logs.log_arrival(sim, number, customer_class)
    sim.groups[spec.group].arrived += 1.0
    if sim.has_extras:
        stock.on_demand(sim, customer_class)
    if sim.classes[customer_class].present >= spec.capacity:
        sim.groups[spec.group].lost += 1.0
        logs.log_fate(sim, number, state.LOST)
        if sim.has_options:
            windows.on_loss(sim, customer_class)
        return NONE
    statistics.before_length_changes(sim, customer_class)
    entry = _new_customer(sim, customer_class, number, service, entered)
    clock.free_count -= 1
    if sim.has_options and spec.patience != NONE:
        calendar.schedule_abandonment(sim, entry, clock.now + draw(sim, spec.patience))
    _tell_servers(sim, spec.queue)
    return entry


@subroutine
def refill(sim: Simulation, customer_class: int) -> None:
    """A saturated class always has one in line, in an entry that is kept for that."""
    clock, service = sim.clock, draw(sim, sim.class_specs[customer_class].service)
    sim.totals.customers += 1.0
    sim.groups[sim.class_specs[customer_class].group].arrived += 1.0
    logs.log_arrival(sim, clock.arrivals, customer_class)
    _new_customer(sim, customer_class, clock.arrivals, service, clock.now)
    clock.arrivals += 1


@helper
def _new_customer(
    sim: Simulation, customer_class: int, number: int, service: float, entered: float
) -> int:
    clock = sim.clock
    entry = clock.first_free
    customer = sim.customers[entry]
    clock.first_free = customer.next
    customer.customer_class, customer.number, customer.service = customer_class, number, service
    customer.arrival, customer.entered = clock.now, entered
    customer.server, customer.is_in_service = NONE, False
    _enter_line(sim, entry)
    return entry


@helper
def _enter_line(sim: Simulation, entry: int) -> None:
    clock, customer = sim.clock, sim.customers[entry]
    line = sim.classes[customer.customer_class]
    index = sim.class_specs[customer.customer_class].queue
    customer.next, customer.previous = NONE, line.tail
    if line.tail == NONE:
        line.head = entry
    else:
        sim.customers[line.tail].next = entry
    line.tail, clock.last_joined = entry, index
    line.waiting += 1
    line.present += 1
    sim.queues[index].waiting += 1
    sim.queues[index].unclaimed += 1
    clock.present += 1
    clock.unclaimed += 1


@helper
def _tell_servers(sim: Simulation, queue: int) -> None:
    """Those that can act on an arrival do so after all others of the same moment have come."""
    spec, has_resting = sim.queue_specs[queue], False
    for number in range(sim.settings.server_count):
        server = sim.servers[number]
        has_resting |= server.mode == state.RESTING
        if server.mode == state.VISITING and server.queue == queue:
            if spec.counts_admitted and spec.admit_arrivals:
                server.admitted += uniform(sim.rng) < spec.admit_arrivals
            if server.busy < sim.settings.pool_size or (sim.has_extras and spec.has_lanes):
                calendar.schedule_decision(sim, number, sim.clock.now)
    if has_resting:
        wake_resting_server(sim, queue)


@helper
def wake_resting_server(sim: Simulation, queue: int) -> None:
    """The first that is not yet woken. By age or priority, one at this queue goes first."""
    chosen = -1
    for number in range(sim.settings.server_count):
        if sim.servers[number].mode == state.RESTING and not calendar.is_due_now(sim, number):
            if chosen < 0:
                chosen = number
            if not (sim.has_extras and sim.settings.order >= model.OLDEST_FIRST):
                break
            if sim.servers[number].queue == queue:
                chosen = number
                break
    if chosen >= 0:
        calendar.schedule_decision(sim, chosen, sim.clock.now)


@helper
def leave_line(sim: Simulation, entry: int) -> None:
    """For a service or by giving up. The customer is still present until it departs."""
    customer = sim.customers[entry]
    line = sim.classes[customer.customer_class]
    queue = sim.queues[sim.class_specs[customer.customer_class].queue]
    if customer.previous == NONE:
        line.head = customer.next
    else:
        sim.customers[customer.previous].next = customer.next
    if customer.next == NONE:
        line.tail = customer.previous
    else:
        sim.customers[customer.next].previous = customer.previous
    line.waiting -= 1
    queue.waiting -= 1
    if customer.server == NONE:
        queue.unclaimed -= 1
        sim.clock.unclaimed -= 1
    else:
        sim.servers[customer.server].claimed -= 1


@helper
def next_class(sim: Simulation, customer_class: int) -> int:
    """Where the routing sends a customer after its service; NONE if it leaves."""
    spec = sim.class_specs[customer_class]
    if spec.route_count == 0:
        return NONE
    choice = first_at_least(sim.data, spec.first_route, spec.route_count, uniform(sim.rng))
    if choice == spec.route_count:
        return NONE
    return int(sim.data[spec.first_route + spec.route_count + choice])


@subroutine
def pass_on(sim: Simulation, entry: int, customer_class: int, entered: float) -> None:
    """After its service, a customer joins this class with a new service time."""
    service = draw(sim, sim.class_specs[customer_class].service)
    sim.totals.other_effort += 1.0
    depart(sim, entry, state.ROUTED)
    join(sim, to_index(customer_class), service, entered)


@helper
def depart(sim: Simulation, entry: int, fate: int) -> None:
    clock, customer = sim.clock, sim.customers[entry]
    statistics.before_length_changes(sim, customer.customer_class)
    logs.log_fate(sim, customer.number, fate)
    if not sim.class_specs[customer.customer_class].saturated:
        clock.free_count += 1
        if fate == state.SERVED:
            sim.totals.exits += 1.0
            sim.totals.time_in_system += clock.now - customer.entered
    if sim.has_options:
        windows.on_departure(sim, entry, fate)
    sim.classes[customer.customer_class].present -= 1
    clock.present -= 1
    customer.next, clock.first_free = clock.first_free, entry
