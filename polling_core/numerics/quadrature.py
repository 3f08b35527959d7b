"""Points and weights that stand for a distribution, in the mean of a smooth function of it."""

import math
from functools import cache, lru_cache

import numpy as np

from polling_core.model import distributions
from polling_core.model.distributions import TimeDistribution

_REACH = 9.0  # standard deviations, past which a normal density is lost in rounding
_GAUSS_POINTS = 32


@cache
def normal_nodes(sigma: float) -> np.ndarray:
    """Far enough for the third moment of exp(sigma Z), and dense enough for the trapezoid rule."""
    return np.arange(-_REACH, _REACH + 3 * sigma, 0.15 / max(sigma, 1))


def _panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


@lru_cache(maxsize=64)
def quadrature(distribution: TimeDistribution, fineness: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Each step of `fineness` resolves a function that varies as much again over the range."""
    if isinstance(distribution, distributions.Finite):
        return distribution.support
    if isinstance(distribution, distributions.Deterministic):
        return np.array([float(distribution.mean)]), np.ones(1)
    if isinstance(distribution, distributions.Lognormal):
        coarse = normal_nodes(distribution.sigma)
        nodes = np.linspace(coarse[0], coarse[-1], fineness * (len(coarse) - 1) + 1)
        times, weights = (
            distribution.median * np.exp(distribution.sigma * nodes),
            np.exp(-(nodes**2) / 2),
        )
    elif isinstance(distribution, distributions.Uniform):
        times, weights = _panels(np.linspace(distribution.low, distribution.high, fineness + 1))
    elif isinstance(distribution, distributions.Triangular):
        sides = [(distribution.low, distribution.mode), (distribution.mode, distribution.high)]
        times, weights = _panels(np.unique([np.linspace(*side, fineness + 1) for side in sides]))
        rising = (times - distribution.low) / (distribution.mode - distribution.low or math.inf)
        weights *= np.where(
            times < distribution.mode,
            rising,
            (distribution.high - times) / (distribution.high - distribution.mode or math.inf),
        )
    elif isinstance(distribution, distributions.Normal):
        low, high = (
            max(distribution.centre - _REACH * distribution.std, 0),
            distribution.centre + _REACH * distribution.std,
        )
        times, weights = _panels(np.linspace(low, high, 3 * fineness + 1))
        weights *= np.exp(-(((times - distribution.centre) / distribution.std) ** 2) / 2)
    elif isinstance(distribution, distributions.Weibull | distributions.Pareto):
        # Both are functions of an exponential time, whose logarithm suits the trapezoid rule.
        power = 1 / distribution.shape
        exponential = np.exp(
            np.arange(-37, math.log(45 + 8 * power), 0.2 / fineness / max(power, 1))
        )
        weights = exponential * np.exp(-exponential)
        if isinstance(distribution, distributions.Weibull):
            times = distribution.scale * exponential**power
        else:
            times = distribution.smallest * np.exp(power * exponential)
    else:
        raise ArithmeticError(f"it has no quadrature for a {distribution.name} time")
    return times, weights / weights.sum()
