"""The number N of Poisson arrivals in a random time T.

P(N = k) = E[exp(-rate T) (rate T)^k / k!]. That is negative binomial for a gamma time, a matrix
power for a phase-type one, and otherwise found by quadrature. Each is a sum of positive terms, so
even a tiny probability keeps its relative accuracy.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlogy

from polling_core.model import distributions
from polling_core.model.distributions import TimeDistribution
from polling_core.numerics.quadrature import quadrature

_NEGLIGIBLE = 1e-30
_MIN_COUNTS = 6  # at a rare queue, a second moment rests on three arrivals however unlikely
_MAX_COUNTS = 4000
_MAX_FINENESS = 12
_AT_ONCE = 2**21


@lru_cache(maxsize=64)
def count_probabilities(distribution: TimeDistribution, rate: float) -> np.ndarray:
    """P(N = 0), P(N = 1), ..., until what is left is negligible."""
    distribution, size = distribution.completed(), 32
    if rate * distribution.mean == 0:
        return np.ones(1)
    while True:
        probabilities = _first(distribution, rate, size)
        is_past = (
            size > 2 * rate * distribution.mean
            and probabilities[-1] < _NEGLIGIBLE
            and probabilities.sum() > 1 - 1e-9
        )
        if is_past or size >= _MAX_COUNTS:
            break
        size *= 2
    tail_matters = probabilities[-1] * size**3 > 1e-7 * (rate * distribution.mean) ** 2
    if (tail_matters and not is_past) or probabilities.sum() < 1 - 1e-9:
        raise ArithmeticError(f"too many customers can come during one {distribution.name} time")
    kept = max(np.flatnonzero(probabilities > _NEGLIGIBLE)[-1] + 1, _MIN_COUNTS)
    return probabilities[:kept] / probabilities.sum()


def _first(distribution: TimeDistribution, rate: float, size: int) -> np.ndarray:
    counts = np.arange(size)
    if isinstance(distribution, distributions.GammaFamily):  # negative binomial
        x = rate * distribution.mean / distribution.shape
        ratios = np.log((distribution.shape + counts[:-1]) / counts[1:] * x / (1 + x))
        return np.exp(np.concatenate([[0], ratios.cumsum()]) - distribution.shape * math.log1p(x))
    if distribution.phase_count is not None:
        state, generator = distribution.phase_type()
        holding = np.linalg.inv(rate * np.eye(len(state)) - generator)
        ending, probabilities = holding @ -generator.sum(axis=1), []
        for _ in counts:
            probabilities.append(state @ ending)
            state = rate * state @ holding
        return np.maximum(probabilities, 0)
    # A count of k picks out times within about 1 / sqrt(k) of its own.
    spread = rate * math.sqrt(distribution.variance)
    times, weights = quadrature(distribution, min(2 + math.ceil(spread), _MAX_FINENESS))
    pieces = np.array_split(np.arange(len(times)), 1 + len(times) * size // _AT_ONCE)
    means = [(rate * times[piece, None], weights[piece]) for piece in pieces]
    return np.sum(
        [w @ np.exp(xlogy(counts, m) - m - gammaln(counts + 1)) for m, w in means], axis=0
    )
