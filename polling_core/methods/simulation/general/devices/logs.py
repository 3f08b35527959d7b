"""The log of the first customers and the timeline of the servers, for `--log` and `--timeline`."""

from polling_core.methods.simulation.general.state import Simulation
from polling_core.numerics.compiling import helper


@helper
def log_arrival(sim: Simulation, number: int, customer_class: int) -> None:
    if number < len(sim.log):
        sim.log[number].arrival = sim.clock.epoch + sim.clock.now
        sim.log[number].customer_class = customer_class


@helper
def log_start(sim: Simulation, number: int) -> None:
    if number < len(sim.log):
        sim.log[number].start = sim.clock.epoch + sim.clock.now


@helper
def log_fate(sim: Simulation, number: int, fate: int) -> None:
    if number < len(sim.log):
        sim.log[number].end, sim.log[number].fate = sim.clock.epoch + sim.clock.now, fate
        sim.devices.customers_logged += 1


@helper
def set_mode(sim: Simulation, number: int, mode: int) -> None:
    """Every change in what a server does goes through here, so that the timeline has it."""
    server = sim.servers[number]
    server.mode = mode
    if sim.devices.moments_logged < len(sim.timeline):
        moment = sim.timeline[sim.devices.moments_logged]
        moment.time, moment.server = sim.clock.epoch + sim.clock.now, number
        moment.mode, moment.queue = mode, server.queue
        sim.devices.moments_logged += 1
