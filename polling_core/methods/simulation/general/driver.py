"""The kernel's entry point: it runs the event loop through replications and virtual customers.

It gets three views of one stream. `measured` and `unmeasured` share the real state, and add to the
batch's tally and to a scratch one. `copy` has a second state, in which a virtual customer waits.
"""

import math

import numpy as np

from polling_core.methods.simulation.general import (
    arrivals,
    calendar,
    customers,
    deficit,
    events,
    model,
    splitting,
    state,
)
from polling_core.methods.simulation.general.devices import (
    idle_time,
    replications,
    statistics,
    virtual,
)
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.records import NONE, to_index
from polling_core.numerics.compiling import by_reference, helper, kernel, subroutine


@kernel
def advance(
    measured: Simulation, unmeasured: Simulation, copy: Simulation, effort: float, enough: float
) -> None:
    """Run until the effort is spent, or a store of customers is full.

    Past an effort of `enough`, no further replication is started.
    """
    _advance(by_reference(measured), by_reference(unmeasured), by_reference(copy), effort, enough)


@helper
def _advance(
    measured: Simulation, unmeasured: Simulation, copy: Simulation, effort: float, enough: float
) -> None:
    devices = measured.devices
    idle_time.set_clock_back(unmeasured, measured.clock.now, np.int64(len(measured.customers)))
    while statistics.effort_spent(measured) < effort:
        if devices.stage == replications.NOT_STARTED:
            if statistics.effort_spent(measured) >= enough:
                return
            _restart(unmeasured)
        if measured.has_extras and len(measured.splitting.levels):
            splitting.run(measured, effort, enough)
            return
        if virtual.needs_driver(measured):
            if devices.stage != replications.MEASURED or devices.has_given_up:
                devices.virtual_stage = virtual.PASSING
            elif not _follow_virtual_customer(measured, copy, effort):
                return
        elif measured.clock.free_count == 0:
            return
        elif replications.stage_is_over(measured):
            replications.end_stage(measured, unmeasured)
        elif devices.stage == replications.MEASURED:
            events.run_events(measured, effort)
        else:
            _run_aside(unmeasured, effort - statistics.effort_spent(measured))
            measured.totals.customers += unmeasured.totals.customers
            measured.totals.other_effort += unmeasured.totals.other_effort


@helper
def _run_aside(sim: Simulation, effort: float) -> None:
    """With the scratch tally, which then holds the effort of this call."""
    sim.totals.customers = sim.totals.other_effort = 0.0
    events.run_events(sim, effort)


@helper
def _follow_virtual_customer(real: Simulation, copy: Simulation, effort: float) -> bool:
    """As far as the effort allows. Returns False if the copy's store of customers is full."""
    if copy.devices.virtual_stage == virtual.NONE_DUE:
        virtual.make_copy(real, copy)
    if copy.clock.free_count == 0:
        return False
    _run_aside(copy, effort - statistics.effort_spent(real))
    real.totals.other_effort += statistics.effort_spent(copy)
    copy.devices.virtual_effort += statistics.effort_spent(copy)
    if virtual.needs_driver(copy) or copy.devices.virtual_effort > real.settings.max_virtual_effort:
        virtual.read_result(real, copy)
    return True


@subroutine
def _restart(sim: Simulation) -> None:
    """An empty system. The servers run alone for a random time, which gives them a random phase."""
    settings = sim.settings
    _empty(sim)
    spread = 0.0 if settings.starts_aligned else settings.empty_cycle
    for number in range(settings.server_count):
        server = sim.servers[number]
        server.position = _first_position(sim, number)
        server.mode, server.queue = state.MOVING, sim.route[server.position]
        if sim.has_extras and settings.order >= model.OLDEST_FIRST:
            server.mode = state.RESTING
        server.busy, server.claimed, server.is_counted = 0, 0, True
        calendar.schedule_decision(sim, number, spread * uniform(sim.rng) if number else 0.0)
    start = spread * (1 + settings.lone_cycles * (uniform(sim.rng) + uniform(sim.rng)))
    arrivals.start_sources(sim, start)
    for customer_class in range(len(sim.class_specs)):
        if sim.class_specs[customer_class].saturated:
            customers.refill(sim, to_index(customer_class))
    if sim.has_extras and settings.varies_warm_up and settings.window < math.inf:
        deficit.draw_first_credits(sim)
    replications.begin_stages(sim, start)


@helper
def _first_position(sim: Simulation, number: int) -> int:
    if sim.settings.duration < math.inf:  # evenly spread
        return number * len(sim.route) // sim.settings.server_count
    if sim.settings.starts_aligned:
        return 0
    return int(uniform(sim.rng) * len(sim.route))


@helper
def _empty(sim: Simulation) -> None:
    clock, devices, first_customer = sim.clock, sim.devices, sim.settings.server_count
    for entry in range(len(sim.customers)):
        sim.customers[entry].next, sim.customers[entry].heap_index = entry + 1, NONE
    clock.first_free, clock.free_count = first_customer, len(sim.customers) - first_customer
    clock.free_count -= sim.settings.kept_entries
    clock.now = clock.epoch = devices.observed_at = 0.0
    clock.events = clock.present = clock.unclaimed = clock.arrivals = clock.cycle_gate = 0
    devices.idle_run, devices.tagged, devices.virtual_stage = 0, NONE, virtual.NONE_DUE
    for line in sim.classes:
        line.waiting, line.present, line.head, line.tail = 0, 0, NONE, NONE
    for queue in sim.queues:
        queue.waiting = queue.unclaimed = queue.gate = 0
        queue.ready_at = queue.last_visit_start = queue.credit = 0.0
