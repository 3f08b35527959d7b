"""Replications, for systems whose periodic sources keep their phases for ever.

Each starts empty, with new phases, and has three stages. The first is discarded, the second only
shows whether the warm-up was long enough, and the third is measured. Any other system has one
replication, which is measured from its start and never ends.

A server that always has work goes round in a steady rhythm, which remembers when it began. A stage
that started at a fixed time would then count a part of a cycle too much or too little, in every
replication. So in such systems the first stage has a random length.
"""

import math

from polling_core.methods.simulation.general import (
    calendar,
)
from polling_core.methods.simulation.general.devices import (
    statistics,
    virtual,
)
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.records import to_index
from polling_core.numerics.compiling import helper

NOT_STARTED, DISCARDED, CHECKED, MEASURED = range(4)


@helper
def stage_is_over(sim: Simulation) -> bool:
    """A stage ends just before the first arrival after its time."""
    return sim.devices.stage_end <= sim.clock.next_arrival and calendar.arrival_is_next(sim)


@helper
def begin_stages(sim: Simulation, start: float) -> None:
    if sim.settings.window == math.inf:
        sim.devices.stage, sim.devices.stage_end = MEASURED, math.inf
    else:
        sim.devices.stage, sim.devices.stage_end = DISCARDED, start + sim.settings.discarded
        if sim.settings.varies_warm_up:
            sim.devices.stage_end += sim.settings.discarded * (uniform(sim.rng) + uniform(sim.rng))


@helper
def end_stage(measured: Simulation, unmeasured: Simulation) -> None:
    """The two have one state, and differ in the tally that they add to."""
    settings, clock, devices = measured.settings, measured.clock, measured.devices
    ending = measured if devices.stage == MEASURED else unmeasured
    ending.totals.elapsed += clock.next_arrival - clock.now
    clock.now = clock.next_arrival
    if settings.observed >= 0:
        statistics.before_length_changes(ending, to_index(settings.observed))
    if devices.stage == MEASURED:
        measured.totals.replications += 1
        measured.totals.other_effort += len(measured.customers) / virtual.COPIES_A_CUSTOMER
        devices.stage = NOT_STARTED
        return
    for group in range(len(measured.groups)):
        warm_up = unmeasured.groups[group]
        if devices.stage == CHECKED:
            measured.groups[group].early_wait += warm_up.wait
            measured.groups[group].early_served += warm_up.served
        warm_up.wait = warm_up.served = 0.0
    devices.stage_end += settings.window if devices.stage == CHECKED else settings.checked
    devices.stage += 1
