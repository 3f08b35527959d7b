"""What the kernel adds to a tally."""

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.general import state
from polling_core.methods.simulation.general.devices import stock
from polling_core.methods.simulation.general.state import Server, Simulation
from polling_core.methods.simulation.records import to_signed
from polling_core.methods.simulation.tallies import first_at_least, record_tails
from polling_core.numerics.compiling import helper, subroutine

_LOOKS_A_CUSTOMER = 16  # customers who are looked at in the time that it takes to simulate one


@helper
def effort_spent(sim: Simulation) -> float:
    return sim.totals.customers + sim.totals.other_effort


@helper
def record_wait(sim: Simulation, customer_class: int, wait: float, service: float) -> None:
    spec = sim.class_specs[customer_class]
    sums = sim.groups[spec.group]
    sums.served += 1.0
    sums.wait += wait
    sums.wait_square += wait * wait
    sums.service += service
    sums.work += service * (wait + service / 2)
    if spec.slot >= 0:
        record_tails(sim, spec.slot, wait, service)


@helper
def record_service_start(sim: Simulation, server: Server, entry: int) -> None:
    customer = sim.customers[entry]
    wait, own = sim.clock.now - customer.arrival, sim.classes[customer.customer_class]
    record_wait(sim, customer.customer_class, wait, customer.service)
    sim.groups[sim.class_specs[customer.customer_class].group].served_by_visits += server.is_counted
    if wait > own.longest_wait:
        own.longest_wait = wait


@helper
def record_shared_time(sim: Simulation, customer_class: int, time: float) -> None:
    sim.groups[sim.class_specs[customer_class].group].shared_service += time


@helper
def record_abandonment(sim: Simulation, entry: int) -> None:
    customer = sim.customers[entry]
    sums = sim.groups[sim.class_specs[customer.customer_class].group]
    wait = sim.clock.now - customer.arrival
    sums.abandoned += 1.0
    sums.abandoned_wait += wait
    sums.work += wait * customer.service


@helper
def feed_control_queue(sim: Simulation, index: int, is_first_of_batch: bool) -> None:
    """Pass an arrival of the block through a plain queue, whose mean workload is known."""
    settings, process, arrival = sim.settings, sim.process, sim.block[index]
    process.workload = max(process.workload - arrival.gap * settings.drain, 0.0)
    sim.totals.work_excess -= arrival.gap * settings.load
    if arrival.role == state.REAL:
        if is_first_of_batch:
            sim.totals.workload_excess += process.workload - settings.mean_workload
        process.workload += arrival.service
        sim.totals.work_excess += arrival.service


@helper
def _add_to_histogram(sim: Simulation, value: float, weight: float) -> None:
    edges = sim.histogram_edges
    sim.histogram[first_at_least(edges, to_signed(0), len(edges), value)] += weight


@helper
def before_length_changes(sim: Simulation, customer_class: int) -> None:
    """Count the time for which the observed class has had its present length."""
    if sim.has_extras:
        stock.before_length_changes(sim, customer_class)
    if sim.settings.histogram == tallies.QUEUE_LENGTH and sim.settings.observed == customer_class:
        lasted = sim.clock.now - sim.devices.observed_at
        _add_to_histogram(sim, float(sim.classes[customer_class].present), lasted)
        sim.devices.observed_at = sim.clock.now


@subroutine
def record_visits(sim: Simulation, queue: int, count: float) -> None:
    """So many visits begin at a queue. More than one only where idle cycles are skipped."""
    settings, spec = sim.settings, sim.queue_specs[queue]
    for customer_class in range(spec.first_class, spec.end_class):
        sums = sim.groups[sim.class_specs[customer_class].group]
        sums.visits += count
        sums.found += sim.classes[customer_class].waiting
    if not spec.first_class <= settings.observed < spec.end_class:
        return
    if settings.histogram == tallies.FOUND:
        _add_to_histogram(sim, float(sim.classes[settings.observed].waiting), count)
    elif settings.histogram == tallies.CYCLE:
        _add_to_histogram(sim, sim.clock.now - sim.devices.observed_at, count)
        sim.devices.observed_at = sim.clock.now
    elif sim.has_options and settings.histogram == tallies.JOINT_FOUND:
        _record_joint_lengths(sim, count)


@helper
def _record_joint_lengths(sim: Simulation, count: float) -> None:
    """The histogram counts the visits at or below each point, then at each, and last all."""
    points = len(sim.joint_points)
    sim.histogram[2 * points] += count
    for point in range(points):
        is_equal = is_below = True
        for index in range(len(sim.classes)):
            is_equal &= sim.classes[index].waiting == sim.joint_points[point, index]
            is_below &= sim.classes[index].waiting <= sim.joint_points[point, index]
        sim.histogram[point] += count * is_below
        sim.histogram[points + point] += count * is_equal


@helper
def record_visit_end(sim: Simulation, server: Server) -> None:
    spec, queue = sim.queue_specs[server.queue], sim.queues[server.queue]
    if server.claimed or 0 < spec.admit_present < 1:  # it looked at each of those that it leaves
        sim.totals.other_effort += queue.waiting / _LOOKS_A_CUSTOMER
    if server.started:
        for customer_class in range(spec.first_class, spec.end_class):
            sim.groups[sim.class_specs[customer_class].group].busy_visits += 1.0
    if sim.settings.measures_visits and server.is_counted:
        record_visit_time(sim, server.queue, sim.clock.now - server.reached_at)
        if sim.devices.idle_run:
            queue.idle_visit = sim.clock.now - server.reached_at


@helper
def record_visit_time(sim: Simulation, queue: int, time: float) -> None:
    spec = sim.queue_specs[queue]
    for customer_class in range(spec.first_class, spec.end_class):
        sim.groups[sim.class_specs[customer_class].group].visit_time += time
