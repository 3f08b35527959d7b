"""Distributions of counts, as arrays of the probabilities of 0, 1, 2, ..."""

import numpy as np


def beyond(probabilities: np.ndarray) -> np.ndarray:
    """P(N > k), for each k. It is summed from the far end, so that a small one keeps its digits."""
    return np.append(np.cumsum(probabilities[:0:-1])[::-1], 0.0)
