"""What a server sees when it chooses a queue, and the orders by age and by priority.

A queue that holds customers counts as empty while its group is not ready for bulk service, and
while `max_servers` other servers visit it or are on their way.
"""

import math

import numpy as np

from polling_core.methods.simulation.general import bulk, calendar, customers, model, state
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.records import NONE, UNLIMITED, to_index
from polling_core.numerics.compiling import helper, subroutine


@helper
def waiting_at(sim: Simulation, queue: int, number: int) -> int:
    """How many customers this server could go there for."""
    if sim.has_extras and sim.settings.hides_queues and _is_hidden(sim, to_index(queue), number):
        return 0
    return sim.queues[queue].unclaimed


@helper
def waiting_anywhere(sim: Simulation, number: int) -> int:
    if sim.has_extras and sim.settings.hides_queues:
        return _sum_over_queues(sim, number)
    return sim.clock.unclaimed


@subroutine
def _sum_over_queues(sim: Simulation, number: int) -> int:
    total = 0
    for index in range(len(sim.queues) if sim.clock.unclaimed else 0):
        total += waiting_at(sim, to_index(index), number)
    return total


@subroutine
def _is_hidden(sim: Simulation, queue: int, number: int) -> bool:
    if sim.queues[queue].unclaimed == 0 or calendar.is_later(sim, _ready_at(sim, queue)):
        return True
    most = sim.queue_specs[queue].max_servers
    return most != UNLIMITED and _other_servers(sim, queue, number, state.MOVING) >= most


@helper
def has_work(sim: Simulation, queue: int) -> bool:
    """For a server that has reached this queue: whether it finds anyone, and so sets up."""
    if sim.queues[queue].unclaimed == 0:
        return False
    return not (sim.has_extras and calendar.is_later(sim, _ready_at(sim, queue)))


@helper
def is_full(sim: Simulation, queue: int, number: int) -> bool:
    """Whether a server that has reached this queue must move on."""
    most = sim.queue_specs[queue].max_servers
    return most != UNLIMITED and _other_servers(sim, queue, number, state.SETTING_UP) >= most


@helper
def _other_servers(sim: Simulation, queue: int, number: int, first_mode: int) -> int:
    """Those that set up or serve there; from the mode MOVING, also those on their way."""
    count = 0
    for other in range(sim.settings.server_count):
        server = sim.servers[other]
        if other != number and server.queue == queue and server.mode != state.CHOOSING:
            count += first_mode <= server.mode <= state.VISITING
    return count


@subroutine
def _oldest_unclaimed(sim: Simulation, queue: int) -> int:
    """Of all its classes; there must be one."""
    spec, oldest = sim.queue_specs[queue], to_index(NONE)
    for customer_class in range(spec.first_class, spec.end_class):
        entry = sim.classes[customer_class].head
        while entry != NONE and sim.customers[entry].server != NONE:
            entry = sim.customers[entry].next
        if entry == NONE:
            continue
        if oldest == NONE or sim.customers[entry].number < sim.customers[oldest].number:
            oldest = entry
    return oldest


@helper
def _ready_at(sim: Simulation, queue: int) -> float:
    """When a queue that holds anyone can be served, if no more come."""
    count = sim.queues[queue].unclaimed
    if count >= sim.queue_specs[queue].min:
        return -math.inf
    return bulk.ready_at(sim, queue, count, _oldest_unclaimed(sim, queue))


@subroutine
def _next_ready_time(sim: Simulation, earliest: float, passed_over: int) -> float:
    """The first time from `earliest` on at which a group that is short has waited long enough."""
    first = math.inf
    for index in range(len(sim.queues) if sim.clock.unclaimed else 0):
        if sim.queues[index].unclaimed and index != passed_over:
            ready = _ready_at(sim, to_index(index))
            if earliest <= ready < first:
                first = ready
    return first


@subroutine
def end_of_rest(sim: Simulation, number: int) -> float:
    """When a server that rests must look again. One watches the time for all who rest."""
    for other in range(sim.settings.server_count):
        is_watching = sim.servers[other].mode == state.RESTING and other != number
        if is_watching and not calendar.is_due_now(sim, other):
            calendar.cancel(sim, other)
    return _next_ready_time(
        sim, np.nextafter(sim.clock.now + sim.settings.instant, math.inf), to_index(NONE)
    )


@subroutine
def on_setting_off(sim: Simulation, number: int, left: int, was_there: bool) -> None:
    """A server that still rests takes over the place that this one gives up, and the watch."""
    entered, most = sim.servers[number].queue, sim.queue_specs[left].max_servers
    if was_there and entered != left and waiting_at(sim, left, number):
        if most != UNLIMITED and _other_servers(sim, left, number, state.MOVING) == most - 1:
            customers.wake_resting_server(sim, left)
    watcher = -1
    for other in range(sim.settings.server_count):
        if sim.servers[other].mode == state.RESTING:
            if sim.customers[other].heap_index != NONE:
                return
            if watcher < 0:
                watcher = other
    if watcher >= 0:
        ready = _next_ready_time(sim, sim.clock.now - sim.settings.instant, entered)
        if ready < math.inf:
            calendar.schedule_decision(sim, watcher, max(ready, sim.clock.now))


@subroutine
def queue_on_demand(sim: Simulation, number: int) -> int:
    """The first queue that holds anyone, or the one whose first customer came first."""
    chosen, earliest = 0, UNLIMITED
    for index in range(len(sim.queues)):
        if waiting_at(sim, to_index(index), number) == 0:
            continue
        if sim.settings.order == model.BY_PRIORITY:
            return index
        came = sim.customers[_oldest_unclaimed(sim, to_index(index))].number
        if came < earliest:
            chosen, earliest = index, came
    return chosen
