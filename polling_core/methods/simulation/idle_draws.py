"""The compiled draws behind a skip and a jump over idle cycles, which `idling.py` describes."""

import math

from polling_core.methods.simulation.random_numbers import Generator, gamma, uniform
from polling_core.numerics.compiling import helper

RESOLVED = 1e12  # cycles or steps; after more, a float has no digits left for the phase
_MARGIN = 7  # standard deviations of a skip, that are left to be run one by one
_NEAR = 1e6  # cycles, to which an arrival beyond `RESOLVED` is brought


@helper
def skipped_cycles(rng: Generator, room: float, scv: float) -> tuple[float, float]:
    """How many cycles to skip, of `room` before the next arrival; and their length in mean cycles.

    The sum of many cycles with this scv is close to a gamma distribution.
    """
    cycles = float(int(room - 1e-3 - _MARGIN * math.sqrt(room * scv)))
    if cycles < 1:
        return 0.0, 0.0
    length = scv * gamma(rng, cycles / scv) if scv else cycles
    return cycles, length if length < room else room


@helper
def cycles_after_jump(rng: Generator, lead: float) -> float:
    """Two uniform numbers smooth away what the server's phase still remembers."""
    return lead + uniform(rng) + uniform(rng)


@helper
def cycles_to_far_arrival(rng: Generator) -> float:
    """For one that is too far off to be resolved, so that only a uniform phase matters."""
    return _NEAR * (1 + uniform(rng))


@helper
def beyond_lattice(rng: Generator, skipped: float, step: float) -> float:
    """What must not be skipped of this time, for the rest to be whole steps; 0 with no lattice."""
    if step == 0:
        return 0.0
    if skipped > RESOLVED * step:
        return step * uniform(rng)
    return skipped - step * int(skipped / step)
