"""The transform of many measured times, from the moments of those in each short panel."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from polling_core.model.distributions import Finite

_REACH = 2  # the most that |s| times half a panel's width may be
_TERMS = 24  # of Taylor's series, which then leaves 2^25 / 25! = 2e-18
_MIN_A_PANEL = 4  # times, on average; fewer are summed as they are
_BLOCK = 8  # panels
_MAX_AT_ONCE = 2**18


class _Panels(NamedTuple):
    half_width: float
    # A centre is the start of a block plus a step, so that few exponentials give them all.
    distances: np.ndarray
    parts: np.ndarray  # for each centre, which two of the distances
    shares: np.ndarray  # of the times, in each panel
    moments: np.ndarray  # order n, panel: E[Y^n] / n!, with Y in half-widths from the centre


@lru_cache(maxsize=64)
def _panels(distribution: Finite, level: int) -> _Panels | None:
    """For |s| up to 2^level; None where nearly every time would have a panel of its own."""
    times, probabilities = distribution.support
    half_width = _REACH / 2.0**level
    indices = np.round(times / (2 * half_width))
    numbers, firsts = np.unique(indices, return_index=True)
    if _MIN_A_PANEL * len(numbers) > len(times):
        return None
    offsets, term, moments = times / half_width - 2 * indices, probabilities, []
    for order in range(1, _TERMS + 1):
        term = term * offsets / order
        moments.append(np.add.reduceat(term, firsts))
    steps = numbers % _BLOCK
    distances, parts = np.unique(np.append(numbers - steps, steps), return_inverse=True)
    centres = (2 * half_width * distances, parts.reshape(2, -1))
    return _Panels(half_width, *centres, np.add.reduceat(probabilities, firsts), np.array(moments))


def _by_panels(panels: _Panels, s: np.ndarray) -> np.ndarray:
    """1 - exp(-s (x + y)) = a + (1 - a) b, where a and b are the same for x and y alone."""
    known = -np.expm1(-panels.distances[:, None] * s)
    a = known[panels.parts[0]]
    a += (1 - a) * known[panels.parts[1]]
    powers = np.empty((_TERMS, len(s)), a.dtype)
    powers[0] = -s * panels.half_width
    for order in range(1, _TERMS):
        np.multiply(powers[order - 1], powers[0], out=powers[order])
    # Real and imaginary parts side by side, as a real product is four times as fast.
    b = -(panels.moments.T @ powers.view(float)).view(a.dtype)
    return (panels.shares[:, None] * a + (1 - a) * b).sum(axis=0)


def one_minus_lst(distribution: Finite, s: np.ndarray) -> np.ndarray:
    levels = np.ceil(np.log2(np.maximum(np.abs(np.nan_to_num(s)), 1 / distribution.mean)))
    values, (times, probabilities) = (
        np.zeros(s.shape, np.result_type(s, float)),
        distribution.support,
    )
    for level in set(levels.tolist()):
        panels, indices = _panels(distribution, int(level)), np.flatnonzero(levels == level)
        size = len(panels.shares) + _TERMS if panels else len(times)
        for piece in np.array_split(indices, 1 + len(indices) * size // _MAX_AT_ONCE):
            if panels:
                values[piece] = _by_panels(panels, s[piece])
            else:
                values[piece] = -np.expm1(-s[piece, None] * times) @ probabilities
    return values


def cost(distribution: Finite) -> int:
    """The work of a typical value, in units of an exponential distribution's."""
    panels = _panels(distribution, math.ceil(2 - math.log2(distribution.mean)))
    return len(panels.shares) + _TERMS if panels else 2 * len(distribution.support[0])
