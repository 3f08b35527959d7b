"""The busy period of the M/G/infinity queue.

The probability that a system that starts empty is empty at time t is exp(-rate E[min(B, t)]). Its
Laplace transform, by the renewal argument, gives that of the busy period.
"""

import math
from functools import lru_cache

import numpy as np

from polling_core.model import distributions
from polling_core.model.distributions import TimeDistribution
from polling_core.numerics.series import Series, Value, termwise
from polling_core.numerics.transforms import one_minus_lst

_UNIT = distributions.Deterministic(1.0)


def one_minus_busy_lst_unlimited(service: TimeDistribution, s: Value, rate: float) -> Value:
    """1 - E[exp(-s T)]."""
    empty_probability = math.exp(-rate * service.mean)
    if isinstance(service, distributions.Deterministic):
        alone = (1 - one_minus_lst(service, s)) * empty_probability
        return s * one_minus_lst(service, s + rate) / (s + alone * rate)
    times, weights = _excess_emptiness(service, rate)

    def transform(s: Value) -> Value:
        decay = 1 - one_minus_lst(_UNIT, termwise(lambda term: term[..., None] * times, s))
        return termwise(lambda term: term @ weights, decay)

    if isinstance(s, Series):
        excess = transform(s)
    else:
        pieces = np.array_split(np.ravel(s), 1 + np.size(s) * len(times) // 2**21)
        excess = np.concatenate([transform(piece) for piece in pieces]).reshape(np.shape(s))
    return (
        s
        * (-math.expm1(-rate * service.mean) - s * excess)
        / ((s * excess + empty_probability) * rate)
    )


@lru_cache(maxsize=8)
def _excess_emptiness(service: TimeDistribution, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Quadrature nodes, and weights times P(empty at t) - P(empty in the long run)."""
    end = service.mean
    while _stop_loss(service, np.array([end]))[0] * end > 1e-17 * service.mean**2:
        end *= 1.5
    kinks: list[float] = []
    if isinstance(service, distributions.Uniform):
        kinks = [service.low, service.high]
    elif isinstance(service, distributions.Finite):
        kinks = service.support[0].tolist()
    if len(kinks) > 1000:
        raise ArithmeticError("there are too many measured times for its quadrature")
    near_mean = service.mean + math.sqrt(service.variance) * np.arange(-8, 8.5, 0.5)
    spread = np.geomspace(
        1e-7 * service.mean, end, math.ceil(5 * math.log(1e7 * end / service.mean))
    )
    edges = np.unique(np.clip([0, *spread, *near_mean, *kinks], 0, end))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    widths = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + widths * (nodes + 1)).ravel()
    excess = math.exp(-rate * service.mean) * np.expm1(rate * _stop_loss(service, times))
    return times, (widths * weights).ravel() * excess


def _stop_loss(distribution: TimeDistribution, times: np.ndarray) -> np.ndarray:
    """E[max(B - t, 0)]."""
    from scipy import linalg, special

    if isinstance(distribution, distributions.GammaFamily):
        x = times * distribution.shape / distribution.mean
        return distribution.mean * special.gammaincc(
            distribution.shape + 1, x
        ) - times * special.gammaincc(distribution.shape, x)
    if isinstance(distribution, distributions.Lognormal):
        z = np.log(distribution.median / times) / distribution.sigma
        return distribution.mean * special.ndtr(z + distribution.sigma) - times * special.ndtr(z)
    if isinstance(distribution, distributions.Uniform):
        within = np.clip(times, distribution.low, distribution.high)
        return (distribution.high - within) ** 2 / (
            2 * (distribution.high - distribution.low)
        ) + np.maximum(distribution.low - times, 0)
    if isinstance(distribution, distributions.Finite):
        values, weights = distribution.support
        return np.array([np.maximum(values - time, 0) @ weights for time in times])
    if distribution.phase_count is None:
        raise ArithmeticError(f"it has no quadrature for a {distribution.name} service")
    initial, generator = distribution.phase_type()
    remaining = np.linalg.solve(-generator, np.ones(len(initial)))
    return np.array([initial @ linalg.expm(generator * time) @ remaining for time in times])
