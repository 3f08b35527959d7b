"""The steady state of the queue length at the start of a slot.

A cycle serves at most m. From a length of m or more, the server never runs dry, so the length moves
as a random walk: by the cycle's arrivals, less m. Its tail then falls as exp(-gamma n), where gamma
makes E[exp(gamma step)] = 1 (Lundberg's bound), and the chain is cut where that is negligible.

It is solved by the state reduction of Grassmann, Taksar and Heyman (1985), which never subtracts.
So even the smallest probabilities have a small relative error.
"""

import math

import numpy as np

from polling_core.basics.roots import bisect
from polling_core.methods.base import Declined, WorkLimit, too_long

WORK = WorkLimit(automatic=1.5e9, forced=1e11)
DEPTH = 62  # the chain is cut at a tail of exp(-depth), which is 1e-27
_MAX_CELLS = 3e7
_WORK_A_STATE, _WORK_A_CELL = 8000, 2  # NumPy's overhead, and one update of a probability


def check_work(work: float, is_forced: bool) -> None:
    if work > WORK.of(is_forced):
        raise Declined(f"its chain {too_long(work, WORK.forced)}")


def decay_rate(arrivals: np.ndarray, most_served: int) -> float:
    steps = np.flatnonzero(arrivals) - most_served
    logarithms = np.log(arrivals[arrivals > 0])
    if arrivals[arrivals > 0] @ steps >= -1e-9 * most_served:
        raise Declined("a queue has no room to spare in its slots")

    def is_below(rate: float) -> bool:
        return bool(np.logaddexp.reduce(logarithms + rate * steps) < 0)

    return bisect(is_below, 0.0, DEPTH / 6, 1e-3)[0] or 1e-12


def stationary(rows: np.ndarray) -> np.ndarray:
    """Of a chain that is given whole. The matrix is changed."""
    return _reduced(rows, len(rows), len(rows))


def stationary_of_walk(first_rows: np.ndarray, arrivals: np.ndarray, is_forced: bool) -> np.ndarray:
    """`first_rows` are for the m lengths from which the server may run dry."""
    down = len(first_rows)
    up = max(len(arrivals), first_rows.shape[1])
    size = down + up + math.ceil(DEPTH / decay_rate(arrivals, down))
    width = down + up + 1
    check_work(size * (_WORK_A_STATE + _WORK_A_CELL * down * up), is_forced)
    if size * width > _MAX_CELLS:
        raise Declined("its chain would take too much memory")
    # Only a band of the matrix is stored. With each row set back by one, it reads as the whole.
    band = np.zeros((size, width))
    band[down:, : len(arrivals)] = arrivals
    strides = ((width - 1) * band.itemsize, band.itemsize)
    matrix = np.lib.stride_tricks.as_strided(band.ravel()[down:], (size, size), strides)
    matrix[:down, : first_rows.shape[1]] = first_rows
    return _reduced(matrix, down, up)


def _reduced(matrix: np.ndarray, down: int, up: int) -> np.ndarray:
    """No move goes further `down` or `up`. A move past the last state is left out."""
    size = len(matrix)
    for state in range(size - 1, 0, -1):
        sources, targets = slice(max(state - up, 0), state), slice(max(state - down, 0), state)
        leaving = matrix[state, targets]
        matrix[sources, state] /= max(leaving.sum(), 1e-100)
        matrix[sources, targets] += matrix[sources, state, None] * leaving
    probabilities = np.ones(size)
    for state in range(1, size):
        sources = slice(max(state - up, 0), state)
        probabilities[state] = probabilities[sources] @ matrix[sources, state]
        if probabilities[state] > 1e50:  # an empty queue may be very rare
            probabilities[: state + 1] /= probabilities[state]
    return probabilities / probabilities.sum()
