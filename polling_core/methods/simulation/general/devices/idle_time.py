"""Passing an idle system quickly, as `idling.py` describes; and keeping the clock near 0.

The server is never moved ahead. The next arrival is brought nearer, and the time that is cut out is
counted as elapsed.
"""

from typing import Any

import numpy as np

from polling_core.methods.simulation import idle_draws
from polling_core.methods.simulation.general.devices import statistics
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.records import to_index
from polling_core.numerics.compiling import helper, subroutine

_MIN_SAMPLES = 200  # idle cycles, to measure a variance that the model did not foresee


@helper
def on_arrival(sim: Simulation) -> None:
    sim.devices.idle_run = 0


@helper
def on_rest(sim: Simulation) -> None:
    if sim.clock.present == 0 and abs(sim.clock.next_arrival) > sim.settings.max_clock:
        set_clock_back(sim, sim.clock.next_arrival, np.int64(0))


@helper
def at_start_of_idle_cycle(sim: Simulation) -> None:
    if sim.settings.idle_samples:
        _pass_idle_time(sim)


@subroutine
def _pass_idle_time(sim: Simulation) -> None:
    settings, clock, devices = sim.settings, sim.clock, sim.devices
    if clock.next_arrival - clock.now > settings.least_jump * settings.known_cycle:
        ahead = idle_draws.cycles_after_jump(sim.rng, settings.lead)
        nearer = clock.now + settings.known_cycle * ahead
        cycles, devices.idle_run = (clock.next_arrival - nearer) / settings.known_cycle, 0
    else:
        cycles, nearer = _cycles_to_skip(sim)
    if cycles == 0:
        return
    kept = idle_draws.beyond_lattice(sim.rng, clock.next_arrival - nearer, settings.lattice)
    if kept:
        cycles *= 1 - kept / (clock.next_arrival - nearer)
        nearer += kept
    skipped, clock.next_arrival = clock.next_arrival - nearer, nearer
    clock.epoch += skipped
    devices.stage_end -= skipped
    devices.observed_at -= skipped
    sim.totals.elapsed += skipped
    if settings.measures_visits:
        for index in range(len(sim.queues)):
            count = cycles * settings.server_count * sim.queue_specs[index].visits_a_cycle
            statistics.record_visits(sim, to_index(index), count)
            time = count * sim.queues[index].idle_visit
            statistics.record_visit_time(sim, to_index(index), time)
    if abs(clock.now) > settings.max_clock:
        set_clock_back(sim, clock.now, np.int64(0))


@helper
def _cycles_to_skip(sim: Simulation) -> tuple[float, float]:
    """Whole idle cycles, and the time of the next arrival without them.

    Their variance is taken from the idle cycles that were run, and so is their mean where holding
    or round trips shape them.
    """
    settings, clock, devices = sim.settings, sim.clock, sim.devices
    if not _measure_idle_cycle(sim):
        return 0.0, 0.0
    cycle = devices.idle_sum / devices.idle_count
    scv = devices.idle_square / devices.idle_count / cycle**2 - 1
    if scv <= 1e-9:
        scv = 0.0
    elif devices.idle_count < _MIN_SAMPLES or devices.idle_run < 3:  # so that sampling goes on
        return 0.0, 0.0
    if settings.known_cycle:
        cycle = settings.known_cycle
    room, devices.idle_run = (clock.next_arrival - clock.now) / cycle, 0
    if room > idle_draws.RESOLVED:
        return room, clock.now + cycle * idle_draws.cycles_to_far_arrival(sim.rng)
    cycles, length = idle_draws.skipped_cycles(sim.rng, room, scv)
    return cycles, clock.next_arrival - length * cycle


@helper
def _measure_idle_cycle(sim: Simulation) -> bool:
    """Add the cycle that has just ended to the sample. Returns whether a skip may follow."""
    clock, devices = sim.clock, sim.devices
    if devices.idle_run >= 2:  # the first may still feel the last customer
        devices.idle_count += 1
        devices.idle_sum += clock.now - devices.idle_since
        devices.idle_square += (clock.now - devices.idle_since) ** 2
    if clock.next_arrival - clock.now < sim.settings.least_skip:
        # An arrival would cut off the longer of the cycles from here, so they are no fair sample.
        devices.idle_run = 0
        return False
    devices.idle_run += 1
    devices.idle_since = clock.now
    is_measured = devices.idle_count >= sim.settings.idle_samples and devices.idle_sum > 0
    return is_measured and devices.idle_run >= 2


@subroutine
def set_clock_back(sim: Simulation, shift: float, entries: Any) -> None:
    """A float resolves times best near 0. `entries` of the customers may be in use."""
    clock, devices = sim.clock, sim.devices
    clock.now -= shift
    clock.next_arrival -= shift
    clock.epoch += shift
    sim.totals.elapsed += shift
    devices.stage_end -= shift
    devices.observed_at -= shift
    devices.idle_since -= shift
    for index in range(clock.events):
        sim.calendar[index].turn -= shift
        sim.customers[sim.calendar[index].entry].due -= shift
    for entry in range(entries):
        sim.customers[entry].arrival -= shift
        sim.customers[entry].entered -= shift
    for queue in sim.queues:
        queue.ready_at -= shift
        queue.last_visit_start -= shift
    for server in sim.servers:
        server.reached_at -= shift
        server.visit_start -= shift
        server.last_service_end -= shift
        server.busy_until -= shift
    if sim.has_extras:
        for line in sim.classes:
            line.changed_at -= shift
