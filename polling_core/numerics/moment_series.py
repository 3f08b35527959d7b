"""One minus a transform near s = 0, from the moments. That is far quicker than any exponential.

For Re s >= 0, the Taylor series of 1 - exp(-s X) is off by no more than its next term, even where
the series of the mean does not converge.
"""

import math
from functools import lru_cache

import numpy as np

from polling_core.model.distributions import TimeDistribution

TERMS = 19  # which give exp(x) to rounding for |x| <= 1
_ROUNDING = 2e-17
SIGNED_FACTORIALS = np.array([-((-1) ** k) * float(math.factorial(k)) for k in range(1, TERMS + 2)])


@lru_cache(maxsize=256)
def _series_of(distribution: TimeDistribution) -> tuple[np.ndarray, np.ndarray]:
    """In units of the mean: the coefficients, and up to which |s| each number of them will do."""
    unit, moments = distribution.scaled(1 / distribution.mean), np.full(TERMS + 1, math.inf)
    for order in range(1, TERMS + 2):
        try:
            moments[order - 1] = unit.moment(order)
        except OverflowError:
            break
    coefficients, powers = moments / SIGNED_FACTORIALS, 1 / np.arange(1, TERMS + 1)
    sizes = np.nan_to_num(np.abs(coefficients[1:]), nan=math.inf)
    # No term may be much larger than the first, or its rounding would show.
    without_cancelling = np.minimum.accumulate(np.maximum(sizes, 1e-300) ** -powers) / 2
    reaches = np.minimum((_ROUNDING / np.maximum(sizes, 1e-300)) ** powers, without_cancelling)
    return coefficients, np.maximum.accumulate(reaches)


def near_zero(distribution: TimeDistribution, s: np.ndarray) -> np.ndarray | None:
    """None unless every s is small enough."""
    coefficients, reaches = _series_of(distribution)
    x = s * distribution.mean
    terms = 1 + int(np.searchsorted(reaches, np.abs(x).max()))
    return polynomial(coefficients[:terms], x) if terms <= TERMS else None


def polynomial(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    """By Horner's rule, with the coefficients of x, x^2, ... along their first axis."""
    total: np.ndarray = coefficients[-1] * x
    for coefficient in coefficients[-2::-1]:
        total += coefficient
        total *= x
    return total
