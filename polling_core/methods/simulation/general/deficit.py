"""Deficit round robin (Shreedhar and Varghese, 1996). Without a quantum, the credit is infinite."""

import math

from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.sampling import draw
from polling_core.numerics.compiling import helper


@helper
def draw_first_credits(sim: Simulation) -> None:
    """For a replication. At a queue that never empties, the credit left over has a phase too."""
    for queue in range(len(sim.queues)):
        spec = sim.queue_specs[queue]
        if spec.quantum < math.inf:
            service = draw(sim, sim.class_specs[spec.first_class].service)
            sim.queues[queue].credit = service * uniform(sim.rng)


@helper
def add_quantum(sim: Simulation, queue: int) -> None:
    sim.queues[queue].credit += sim.queue_specs[queue].quantum


@helper
def pays_for(sim: Simulation, queue: int, service: float) -> bool:
    """Whether the credit covers a service. If it does, the service is taken from it."""
    own = sim.queues[queue]
    if service > own.credit + sim.settings.instant:
        sim.clock.stalled = 0  # the credit grows with each visit, even if no time passes
        return False
    own.credit -= service
    return True


@helper
def on_visit_end(sim: Simulation, queue: int) -> None:
    if sim.queues[queue].waiting == 0 and sim.queue_specs[queue].quantum < math.inf:
        sim.queues[queue].credit = 0.0
