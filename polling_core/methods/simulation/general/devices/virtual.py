"""Virtual customers, who show what an arrival would see at a queue whose own are rare.

At Poisson moments the state is copied, a batch is added to the copy alone, and the copy runs until
one tagged member leaves the line. Poisson arrivals see time averages (Wolff, 1982), so this has no
bias. The real run then goes on as if the batch had never come.
"""

import math

from polling_core.methods.simulation.general import (
    state,
)
from polling_core.methods.simulation.general.devices import (
    statistics,
)
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.records import NONE
from polling_core.numerics.compiling import helper

# The real run is at NONE_DUE, HANDING_OVER or PASSING; the copy goes from JOINING to HANDING_OVER.
NONE_DUE, HANDING_OVER, PASSING, JOINING, WAITING = range(5)
COPIES_A_CUSTOMER = 16  # entries that are copied in the time that one customer takes


@helper
def needs_driver(sim: Simulation) -> bool:
    """To make the copy, or to read the result from it."""
    return sim.devices.virtual_stage == HANDING_OVER


@helper
def is_joining(sim: Simulation) -> bool:
    """Whether this is the copy, and the virtual batch that it was made for is arriving."""
    return sim.devices.virtual_stage == JOINING


@helper
def hands_over(sim: Simulation, role: int) -> bool:
    """At a virtual arrival: whether the real run must stop here for a copy to be made."""
    devices = sim.devices
    if devices.virtual_stage == NONE_DUE and role == state.FIRST_VIRTUAL:
        devices.virtual_stage = HANDING_OVER
        return True
    if devices.virtual_stage == PASSING:
        devices.virtual_stage = NONE_DUE
    return False


@helper
def on_join(sim: Simulation, entry: int, left_in_batch: int) -> None:
    """A member of the virtual batch has come. Its entry is NONE if it was lost."""
    devices = sim.devices
    if left_in_batch == devices.tagged_in_batch:
        devices.tagged, devices.tagged_fate = entry, state.LOST
    if left_in_batch == 0:
        devices.virtual_stage = HANDING_OVER if devices.tagged == NONE else WAITING


@helper
def on_leaving_line(sim: Simulation, entry: int, fate: int) -> None:
    devices = sim.devices
    if entry == devices.tagged:
        devices.tagged_wait = sim.clock.now - sim.customers[entry].arrival
        devices.tagged_service = sim.customers[entry].service
        devices.tagged_fate, devices.virtual_stage = fate, HANDING_OVER


@helper
def make_copy(real: Simulation, copy: Simulation) -> None:
    for word in range(len(real.memory)):
        copy.memory[word] = real.memory[word]
    real.totals.other_effort += (len(real.classes) + len(real.customers)) / COPIES_A_CUSTOMER
    size, devices = real.block[real.process.next_in_block].left_in_batch + 1, copy.devices
    devices.virtual_stage, devices.stage_end, devices.virtual_effort = JOINING, math.inf, 0.0
    devices.tagged_in_batch = int(uniform(real.rng) * size)


@helper
def read_result(real: Simulation, copy: Simulation) -> None:
    """The tagged customer stands for its whole batch."""
    first, result = real.block[real.process.next_in_block], copy.devices
    sums, size = real.groups[real.class_specs[first.customer_class].group], first.left_in_batch + 1
    if result.virtual_stage != HANDING_OVER:
        real.totals.unfinished_virtual += 1
        real.devices.has_given_up = True
    elif result.tagged_fate == state.LOST:
        sums.lost += size
    elif result.tagged_fate == state.ABANDONED:
        sums.abandoned += size
        sums.abandoned_wait += size * result.tagged_wait
        sums.work += size * result.tagged_wait * result.tagged_service
    else:
        wait, service = result.tagged_wait, result.tagged_service
        for _ in range(size):
            statistics.record_wait(real, first.customer_class, wait, service)
    real.devices.virtual_stage, result.virtual_stage = PASSING, NONE_DUE
