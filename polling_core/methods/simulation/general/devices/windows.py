"""Sums for each window of `--every`, over the customers who came in it."""

import math

from polling_core.methods.simulation.general import state
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.tallies import record_tails
from polling_core.numerics.compiling import helper, subroutine


@subroutine
def _number_at(sim: Simulation, time: float) -> int:
    """Of the window that holds a time on the clock, counted on through all the periods."""
    settings = sim.settings
    since = sim.clock.epoch - sim.clock.origin + time
    periods = math.floor(since / settings.windows_period)
    within = int((since - periods * settings.windows_period) / settings.window_length)
    return periods * settings.window_count + min(within, settings.window_count - 1)


@helper
def _of_arrival(sim: Simulation, time: float) -> int:
    number = _number_at(sim, time + sim.settings.instant)
    if sim.settings.duration < math.inf:  # routing brings customers after the horizon too
        return min(number, sim.settings.window_count - 1)
    return number % sim.settings.window_count


@helper
def on_loss(sim: Simulation, customer_class: int) -> None:
    if sim.settings.window_count:
        group = sim.class_specs[customer_class].group
        sim.windows[_of_arrival(sim, sim.clock.now), group].lost += 1.0


@helper
def on_departure(sim: Simulation, entry: int, fate: int) -> None:
    if sim.settings.window_count:
        _record(sim, entry, fate)


@subroutine
def _record(sim: Simulation, entry: int, fate: int) -> None:
    customer = sim.customers[entry]
    spec, window = sim.class_specs[customer.customer_class], _of_arrival(sim, customer.arrival)
    _record_stay(sim, spec.group, customer.arrival)
    sums = sim.windows[window, spec.group]
    if fate == state.ABANDONED:
        sums.abandoned += 1.0
        return
    wait = sim.clock.now - customer.service - customer.arrival
    if wait <= sim.settings.instant:
        wait = 0.0
    sums.served += 1.0
    sums.wait += wait
    sums.wait_square += wait * wait
    sums.service += customer.service
    if spec.slot >= 0:
        record_tails(
            sim, spec.slot + (1 + window) * sim.settings.slot_count, wait, customer.service
        )


@helper
def _record_stay(sim: Simulation, group: int, arrival: float) -> None:
    """The running sum of `growth` counts the customer at each window's end that it stays over.

    At one moment, a service ends before a window does, and an arrival comes after.
    """
    count, instant = sim.settings.window_count, sim.settings.instant
    first = _number_at(sim, arrival + instant)
    last = _number_at(sim, sim.clock.now - instant)
    if sim.settings.duration < math.inf:
        first, last = min(first, count), min(last, count)
    if last > first:
        sim.windows[first % count, group].growth += 1.0
        sim.windows[last % count, group].growth -= 1.0
        sim.windows[0, group].growth += last // count - first // count
