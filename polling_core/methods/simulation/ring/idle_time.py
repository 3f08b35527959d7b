"""Passing an empty system quickly, as `idling.py` describes; and keeping the clock near 0."""

import math

from polling_core.methods.simulation import idle_draws
from polling_core.methods.simulation.random_numbers import Generator, uniform
from polling_core.methods.simulation.records import to_index, to_signed
from polling_core.methods.simulation.ring.state import (
    Ring,
    RingSettings,
)
from polling_core.methods.simulation.sampling import choose, draw
from polling_core.numerics.compiling import helper, subroutine


@subroutine
def pass_idle_time(ring: Ring, now: float) -> tuple[float, float, int]:
    """At the end of a move. Returns the new time, and by how much all times were set back.

    Last comes the position from which the server has then moved; -1 if that is still the same.
    """
    settings, first = ring.settings, math.inf
    for queue in ring.queues:
        first = queue.head if queue.head < first else first
        first = queue.virtual_arrival if queue.virtual_arrival < first else first
    if first <= now:
        return now, 0.0, -1
    shift = first if abs(first) > settings.max_clock else 0.0
    if shift:
        set_clock_back(ring, shift)  # the lines are empty
    now, first = now - shift, first - shift
    if settings.idle_cycle == 0:
        return first, shift, -1
    is_far = first - now > (settings.least_jump + uniform(ring.rng)) * settings.idle_cycle
    if is_far and len(ring.residuals):
        position, time = _draw_residual(ring)
        return first + time, shift, position
    return _after_idle_cycles(ring.rng, settings, now, first, is_far), shift, -1


@helper
def _draw_residual(ring: Ring) -> tuple[int, float]:
    """The position from which an arrival finds the server moving, and the time that is left."""
    last = len(ring.residuals) - 1
    found = ring.residuals[
        to_index(choose(ring.residual_shares, to_signed(0), last, uniform(ring.rng)))
    ]
    time = draw(ring, found.sampler)
    return to_signed(found.position), time * uniform(ring.rng) if found.is_cut else time


@subroutine
def set_clock_back(ring: Ring, shift: float) -> None:
    """A float resolves times best near 0."""
    ring.server.weighted_heads -= ring.settings.total_weight * shift
    ring.server.gate -= shift
    for queue in ring.queues:
        queue.head -= shift
        queue.next_arrival -= shift
        queue.virtual_arrival -= shift
    for index in range(len(ring.departures)):
        ring.departures[index] -= shift


@helper
def _after_idle_cycles(
    rng: Generator, settings: RingSettings, now: float, arrival: float, is_far: bool
) -> float:
    """The time to which a skip or a jump takes the server."""
    cycle, later = settings.idle_cycle, now
    if is_far:
        later = arrival - cycle * idle_draws.cycles_after_jump(rng, settings.lead)
    else:
        if arrival - now > idle_draws.RESOLVED * cycle:
            later = arrival - cycle * idle_draws.cycles_to_far_arrival(rng)
        if arrival - later > settings.least_skip:
            room = (arrival - later) / cycle
            later += cycle * idle_draws.skipped_cycles(rng, room, settings.idle_scv)[1]
    return later - idle_draws.beyond_lattice(rng, later - now, settings.lattice)
