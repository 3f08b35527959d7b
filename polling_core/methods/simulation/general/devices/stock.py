"""Sums for the measures of a base stock, between each two of the levels that are asked about.

A class with N customers lies in the gap after the last level that is at most N. Time at N = 0 is
not added up, but is all the rest, so that idle time can be skipped.
"""

from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.tallies import first_at_least
from polling_core.numerics.compiling import helper, subroutine


@helper
def on_demand(sim: Simulation, customer_class: int) -> None:
    slot = sim.class_specs[customer_class].stock_slot
    if slot >= 0:
        sim.stock[slot, _gap_of(sim, sim.classes[customer_class].present)].demands += 1.0


@helper
def before_length_changes(sim: Simulation, customer_class: int) -> None:
    slot, own = sim.class_specs[customer_class].stock_slot, sim.classes[customer_class]
    if slot < 0:
        return
    if own.present:
        sums, lasted = sim.stock[slot, _gap_of(sim, own.present)], sim.clock.now - own.changed_at
        sums.time += lasted
        sums.area += lasted * own.present
    own.changed_at = sim.clock.now


@subroutine
def _gap_of(sim: Simulation, length: int) -> int:
    return first_at_least(sim.stock_levels, 0, len(sim.stock_levels), length + 0.5)
