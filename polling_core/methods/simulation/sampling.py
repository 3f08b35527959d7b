"""Compiled draws from the laws of time and of batch size."""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation import layout
from polling_core.numerics.compiling import helper


@helper
def first_at_least(values: np.ndarray, start: int, count: int, x: float) -> int:
    """The offset of the first of `count` ascending values that is at least x; else `count`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if values[start + middle] < x:
            low = middle + 1
        else:
            high = middle
    return low


def _rare_draw(rng: Any, law: Any, data: np.ndarray) -> float:
    if law.kind == layout.GAMMA:
        return law.second * rng.standard_gamma(law.first)
    if law.kind == layout.LOGNORMAL:
        return law.first * math.exp(law.second * rng.standard_normal())
    if law.kind == layout.UNIFORM:
        return law.first + law.second * rng.random()
    if law.kind == layout.SAMPLES:
        return data[law.start + int(rng.random() * law.count)]
    if law.kind == layout.GEOMETRIC:
        return 1.0 + math.floor(law.first * rng.standard_exponential())
    choice = first_at_least(data, law.start, law.count - 1, rng.random())
    if law.kind == layout.TABLE:
        return choice + 1.0
    # Each phase's row holds its mean, then the running sums of the chances of the next phase.
    time = 0.0
    while choice < law.count:
        row = law.start + law.count + choice * (law.count + 1)
        time += data[row] * rng.standard_exponential()
        if data[row + law.count] == 0:
            break
        choice = first_at_least(data, row + 1, law.count, rng.random())
    return time


rare_draw = helper(_rare_draw, inline=False)


@helper
def draw(rng: Any, law: Any, data: np.ndarray) -> float:
    if law.kind == layout.CONSTANT:
        return law.first
    if law.kind == layout.EXPONENTIAL:
        return law.first * rng.standard_exponential()
    return rare_draw(rng, law, data)


@helper
def thinned(rng: Any, count: int, chance: float) -> int:
    if chance * (1 - chance) == 0:
        return count * int(chance)
    kept = 0
    for _ in range(count):
        kept += rng.random() < chance
    return kept


@helper
def draw_residual(rng: Any, law: Any, data: np.ndarray, longest: float) -> float:
    """The time from a random moment to the next renewal: a uniform part of a length-biased gap."""
    gap = draw(rng, law, data)
    while rng.random() * longest > gap:
        gap = draw(rng, law, data)
    return rng.random() * gap
