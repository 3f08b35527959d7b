"""The number of Poisson arrivals in a random time. Every chance is a sum of positive terms."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlogy

from polling_core.model import laws
from polling_core.model.laws import Law
from polling_core.numerics.quadrature import quadrature

_NEGLIGIBLE = 1e-30
_FEWEST_COUNTS = 6  # at a rare queue, a second moment rests on three arrivals however unlikely
_MOST_COUNTS = 4000
_MOST_FINENESS = 12
_AT_ONCE = 2**21


@lru_cache(maxsize=64)
def count_chances(law: Law, rate: float) -> np.ndarray:
    """P(N = 0), P(N = 1), ..., until what is left is negligible."""
    law, size = law.completed(), 32
    if rate * law.mean == 0:
        return np.ones(1)
    while True:
        chances = _first(law, rate, size)
        is_past = (
            size > 2 * rate * law.mean and chances[-1] < _NEGLIGIBLE and chances.sum() > 1 - 1e-9
        )
        if is_past or size >= _MOST_COUNTS:
            break
        size *= 2
    if (
        not is_past and chances[-1] * size**3 > 1e-7 * (rate * law.mean) ** 2
    ) or chances.sum() < 1 - 1e-9:
        raise ArithmeticError(f"too many customers can come during one {law.name} time")
    kept = max(np.flatnonzero(chances > _NEGLIGIBLE)[-1] + 1, _FEWEST_COUNTS)
    return chances[:kept] / chances.sum()


def _first(law: Law, rate: float, size: int) -> np.ndarray:
    counts = np.arange(size)
    if isinstance(law, laws.GammaFamily):  # negative binomial
        x = rate * law.mean / law.shape
        ratios = np.log((law.shape + counts[:-1]) / counts[1:] * x / (1 + x))
        return np.exp(np.concatenate([[0], ratios.cumsum()]) - law.shape * math.log1p(x))
    if law.phase_count is not None:
        state, generator = law.phase_type()
        holding = np.linalg.inv(rate * np.eye(len(state)) - generator)
        ending, chances = holding @ -generator.sum(axis=1), []
        for _ in counts:
            chances.append(state @ ending)
            state = rate * state @ holding
        return np.maximum(chances, 0)
    # A count of k picks out times within about 1 / sqrt(k) of its own.
    spread = rate * math.sqrt(law.variance)
    times, weights = quadrature(law, min(2 + math.ceil(spread), _MOST_FINENESS))
    pieces = np.array_split(np.arange(len(times)), 1 + len(times) * size // _AT_ONCE)
    means = [(rate * times[piece, None], weights[piece]) for piece in pieces]
    return np.sum(
        [w @ np.exp(xlogy(counts, m) - m - gammaln(counts + 1)) for m, w in means], axis=0
    )


def beyond(chances: np.ndarray) -> np.ndarray:
    """P(N > k), for each k."""
    return np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)
