"""Points and weights that stand for a law, in the mean of a smooth function of it."""

import math
from functools import cache, lru_cache

import numpy as np

from polling_core.model import laws
from polling_core.model.laws import Law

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
def quadrature(law: Law, fineness: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Each step of `fineness` resolves a function that varies as much again over the law."""
    if isinstance(law, laws.Finite):
        return law.support
    if isinstance(law, laws.Deterministic):
        return np.array([float(law.mean)]), np.ones(1)
    if isinstance(law, laws.Lognormal):
        coarse = normal_nodes(law.sigma)
        nodes = np.linspace(coarse[0], coarse[-1], fineness * (len(coarse) - 1) + 1)
        times, weights = law.median * np.exp(law.sigma * nodes), np.exp(-(nodes**2) / 2)
    elif isinstance(law, laws.Uniform):
        times, weights = _panels(np.linspace(law.low, law.high, fineness + 1))
    elif isinstance(law, laws.Triangular):
        sides = [(law.low, law.mode), (law.mode, law.high)]
        times, weights = _panels(np.unique([np.linspace(*side, fineness + 1) for side in sides]))
        rising = (times - law.low) / (law.mode - law.low or math.inf)
        weights *= np.where(
            times < law.mode, rising, (law.high - times) / (law.high - law.mode or math.inf)
        )
    elif isinstance(law, laws.Normal):
        low, high = max(law.centre - _REACH * law.std, 0), law.centre + _REACH * law.std
        times, weights = _panels(np.linspace(low, high, 3 * fineness + 1))
        weights *= np.exp(-(((times - law.centre) / law.std) ** 2) / 2)
    elif isinstance(law, laws.Weibull | laws.Pareto):
        # Both are functions of an exponential time, whose logarithm suits the trapezoid rule.
        power = 1 / law.shape
        exponential = np.exp(
            np.arange(-37, math.log(45 + 8 * power), 0.2 / fineness / max(power, 1))
        )
        weights = exponential * np.exp(-exponential)
        if isinstance(law, laws.Weibull):
            times = law.scale * exponential**power
        else:
            times = law.smallest * np.exp(power * exponential)
    else:
        raise ArithmeticError(f"it has no quadrature for a {law.name} time")
    return times, weights / weights.sum()
