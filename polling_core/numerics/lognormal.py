"""One minus the transform of a lognormal time at complex points, by the trapezoid rule.

Moving the path of integration off the real line turns oscillation into decay. It need not move
exactly, so points of about the same angle share one path. The nodes at which |s| times the time is
small are taken together, as a Taylor series in s.
"""

import math
from functools import lru_cache

import numpy as np

from polling_core.model.distributions import Lognormal
from polling_core.numerics.moment_series import SIGNED_FACTORIALS, TERMS, polynomial
from polling_core.numerics.quadrature import normal_nodes, quadrature

_PATHS_A_DEVIATION, _FURTHEST = 16, 2  # a path is moved by up to so many standard deviations
_NEGLIGIBLE = 1e-19  # of the result


@lru_cache(maxsize=32)
def _paths(distribution: Lognormal) -> tuple[np.ndarray, np.ndarray]:
    """For each path: by how much it turns s, and the weights of its nodes."""
    last = _FURTHEST * _PATHS_A_DEVIATION
    shifts = np.arange(-last, last + 1) / _PATHS_A_DEVIATION
    exponents = shifts[:, None] ** 2 / 2 + 1j * np.outer(shifts, normal_nodes(distribution.sigma))
    return np.exp(-1j * distribution.sigma * shifts), quadrature(distribution)[1] * np.exp(
        exponents
    )


@lru_cache(maxsize=512)
def _split(distribution: Lognormal, size: float) -> tuple[slice, np.ndarray]:
    """For |s| up to `size`: the nodes that stay, and by power and path the series of the others."""
    (times, plain), weights = quadrature(distribution), _paths(distribution)[1]
    first = int(np.searchsorted(times, 1 / size))
    powers = (size * times[:first, None]) ** np.arange(1, TERMS + 1) / SIGNED_FACTORIALS[:TERMS]
    matters = plain * np.maximum(times / distribution.mean, 1) > _NEGLIGIBLE
    return slice(first, int(np.flatnonzero(matters)[-1]) + 1), (weights[:, :first] @ powers).T


def one_minus_lst(distribution: Lognormal, s: np.ndarray) -> np.ndarray:
    shifts = np.clip(np.nan_to_num(np.angle(s)) / distribution.sigma, -_FURTHEST, _FURTHEST)
    own = np.round((shifts + _FURTHEST) * _PATHS_A_DEVIATION).astype(int)
    turns, weights = _paths(distribution)
    turned, size = s * turns[own], 2.0 ** math.frexp(np.abs(s).max(initial=1e-300))[1]
    nodes, series = _split(distribution, size)
    terms = np.expm1(-turned[:, None] * quadrature(distribution)[0][nodes])
    summed: np.ndarray = np.einsum("ij,ij->i", terms, weights[own, nodes])
    return polynomial(series[:, own], turned / size) - summed
