"""A run of finite length: it starts with any backlogs, and ends once it is empty after the horizon.

The horizon comes as the last of the arrivals, so that no short cut passes over it. Each such run is
one replication (`devices/replications.py`).
"""

import math

from polling_core.methods.simulation.general import calendar, state
from polling_core.methods.simulation.general.state import Simulation
from polling_core.numerics.compiling import helper, subroutine


@helper
def begin(sim: Simulation) -> None:
    sim.clock.is_past_horizon = False
    sim.clock.awaits_first_emptying = sim.settings.has_backlog
    sim.process.until_horizon = sim.settings.duration
    sim.process.next_backlog = 0 if sim.settings.has_backlog else len(sim.class_specs)


@helper
def takes_backlog(sim: Simulation) -> bool:
    """Whether a backlog has yet to come. If so, it becomes the batch that is being drawn."""
    process = sim.process
    while process.next_backlog < len(sim.class_specs):
        process.customer_class, process.is_virtual = process.next_backlog, False
        process.left_in_batch = sim.class_specs[process.next_backlog].backlog
        process.next_backlog += 1
        if process.left_in_batch:
            return True
    return False


@subroutine
def reach(sim: Simulation) -> None:
    clock = sim.clock
    if calendar.is_later(sim, clock.next_arrival):
        clock.now = clock.next_arrival
    clock.is_past_horizon, clock.next_arrival = True, math.inf
    for index in range(len(sim.classes)):
        sim.groups[sim.class_specs[index].group].at_horizon += sim.classes[index].present
    if clock.present == 0:
        on_emptying(sim)
    elif sim.has_extras:  # groups that are short may now be served
        for number in range(sim.settings.server_count):
            if sim.servers[number].mode >= state.VISITING:
                calendar.schedule_decision(sim, number, clock.now)


@helper
def on_emptying(sim: Simulation) -> None:
    """The last customer has left the system."""
    clock = sim.clock
    if clock.awaits_first_emptying:
        clock.awaits_first_emptying = False
        sim.totals.time_to_empty += clock.epoch + clock.now
    if clock.is_past_horizon:  # a stage ends just before an arrival
        sim.devices.stage_end = clock.next_arrival = clock.now
