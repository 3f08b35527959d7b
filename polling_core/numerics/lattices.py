"""The lattice on which a set of times lies."""

import math

import numpy as np

_FINEST = 1e-6  # of the largest value; a finer lattice has steps that are too small to matter


def common_step(values: np.ndarray) -> float:
    """The largest time of which all are multiples, by Euclid's algorithm; infinity if none."""
    values = values[values > 0]
    if not len(values):
        return math.inf
    step, tolerance = float(values.min()), _FINEST * float(values.max())
    while step > tolerance:
        remainders = np.abs(values - step * np.round(values / step))
        remainders = remainders[remainders > tolerance / 100]
        if not len(remainders):
            return step
        step = float(remainders.min())
    return math.inf
