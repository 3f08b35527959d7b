"""Passing many empty queues in one step.

Gamma times of one scale add up to a gamma time, whose shape is the sum of theirs. Exponential and
Erlang times are such, and constants add up too. So a whole *stretch* of switchovers takes one draw.
If something happens before it ends, the stretch is cut in halves until the move that is then under
way is found: given their sum, the share of the first of two gamma times has a beta distribution.
The rest of the stretch is dropped, which has no bias, as nothing has depended on it.
"""

from typing import Any

import numpy as np

from polling_core.methods.simulation.random_numbers import Generator, gamma
from polling_core.model.distributions import Deterministic, GammaFamily
from polling_core.model.system import System
from polling_core.numerics.compiling import subroutine

LEAST_MOVES = 8  # of a stretch, to be worth its draw
_MIN_VISITS = 48  # in a cycle
_MIN_EMPTY = 16  # visits for each customer
_MIN_SHAPE = 0.1  # below it, a draw can be too small for a float
CONSTANT, SHAPE, MEAN = range(3)  # the columns of the table of sums


def table_of_sums(system: System) -> np.ndarray:
    """For each position of the route, the sums over the moves before it; and those of a cycle.

    It has no rows if the moves cannot be added up, or if that is not worth it.
    """
    nothing, visits = np.zeros((0, 3)), len(system.route)
    if not system.has_fixed_route or visits < _MIN_VISITS or not system.total_switchover:
        return nothing
    if visits < _MIN_EMPTY * system.rate * system.total_switchover:
        return nothing
    rows, scales = [(0.0, 0.0, 0.0)], []
    for _, move in system.moves:
        time = move.completed()
        if isinstance(time, Deterministic):
            rows.append((time.mean, 0.0, time.mean))
        elif isinstance(time, GammaFamily) and time.shape >= _MIN_SHAPE:
            rows.append((0.0, time.shape, time.mean))
            scales.append(time.mean / time.shape)
        else:
            return nothing
    has_one_scale = not scales or max(scales) <= min(scales) * (1 + 1e-12)
    return np.cumsum(rows, axis=0) if has_one_scale else nothing


@subroutine
def cross(
    rng: Generator, sums: np.ndarray, first: Any, last: Any, room: float
) -> tuple[Any, float]:
    """From the position `first` to `last`, or to the first that is reached after a time of `room`.

    Returns that position, and the time that it takes to get there.
    """
    whole = sums[len(sums) - 1]
    scale = (whole[MEAN] - whole[CONSTANT]) / whole[SHAPE] if whole[SHAPE] else 0.0
    start, low, to_low = sums[first, CONSTANT], first, 0.0
    to_last = scale * _gamma(rng, sums[last, SHAPE] - sums[first, SHAPE])
    while last - low > 1 and sums[last, CONSTANT] - start + to_last >= room:
        middle = (low + last) // 2
        before = _gamma(rng, sums[middle, SHAPE] - sums[low, SHAPE])
        after = _gamma(rng, sums[last, SHAPE] - sums[middle, SHAPE])
        to_middle = to_low + (to_last - to_low) * before / (before + after) if before else to_low
        if sums[middle, CONSTANT] - start + to_middle >= room:
            last, to_last = middle, to_middle
        else:
            low, to_low = middle, to_middle
    return last, sums[last, CONSTANT] - start + to_last


@subroutine
def _gamma(rng: Generator, shape: float) -> float:
    return gamma(rng, shape) if shape > _MIN_SHAPE / 2 else 0.0
