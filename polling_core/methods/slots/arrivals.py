"""How many customers come in a given time, when batches come as a Poisson process.

A distribution is an array of the probabilities of 0, 1, 2, ... Every sum here has positive terms,
so that a tiny probability keeps its relative accuracy.
"""

import math

import numpy as np

from polling_core.methods.base import Declined
from polling_core.model.batches import Batch
from polling_core.numerics.counts import beyond

_MAX_BATCH = 2000
_MIN_TERMS = 6  # in light traffic, a deviation rests on three arrivals however unlikely
NEGLIGIBLE = 1e-32


def trimmed(probabilities: np.ndarray) -> np.ndarray:
    kept = np.flatnonzero(probabilities > NEGLIGIBLE * probabilities.max())
    return probabilities[: max(kept[-1] + 1 if len(kept) else 1, _MIN_TERMS)]


def poisson(mean: float, size: int = 0) -> np.ndarray:
    """Of this size, or else until the rest is negligible. It is built outwards from its mode."""
    counts = np.arange(1, max(size, math.ceil(mean + 13 * math.sqrt(mean) + 32)))
    mode = int(mean)
    above, below = np.cumprod(mean / counts[mode:]), np.cumprod(counts[:mode][::-1] / mean)
    weights = np.concatenate([below[::-1], [1.0], above])
    weights /= weights.sum()
    return weights[:size] if size else trimmed(weights)


class Arrivals:
    def __init__(self, rate: float, batch: Batch) -> None:
        self.rate, self.is_single = rate, not batch.factorial_moment
        larger = batch.exceeds(1 if self.is_single else _MAX_BATCH + 1)
        if larger[-1] > NEGLIGIBLE and not self.is_single:
            raise Declined(f"its batches can pass {_MAX_BATCH:,}")
        self.larger = larger[larger > NEGLIGIBLE]  # P(size > k)
        self.sizes = -np.diff(self.larger, prepend=self.larger[0], append=0.0)
        self.ranks = np.append(0.0, self.larger) / batch.mean  # of a customer in its batch, from 1
        self._powers = np.ones((1, 1))  # the distribution of the sum of k batches, in row k

    def customers(self, batches: np.ndarray) -> np.ndarray:
        """From a distribution of the number of batches."""
        if self.is_single:
            return batches
        if len(batches) > len(self._powers):
            rows = [np.ones(1)]
            for _ in batches[1:]:
                rows.append(
                    trimmed(np.convolve(rows[-1], self.sizes)) if len(rows) > 1 else self.sizes
                )
            self._powers = np.array([np.pad(row, (0, len(rows[-1]) - len(row))) for row in rows])
        return trimmed(batches @ self._powers[: len(batches)])

    def during(self, time: float) -> np.ndarray:
        return self.customers(poisson(self.rate * time))

    def time_with(self, start: float, end: float) -> np.ndarray:
        """For each number, how long between these times just so many have come since time 0."""
        spent = beyond(poisson(self.rate * max(end - start, 0.0))) / self.rate
        return self.customers(np.convolve(poisson(self.rate * start), spent) if start else spent)
