"""The chain of the number who wait when a service ends, and the time averages that follow from it.

A service in which A customers come spends a mean time P(A > k) / rate with exactly k of them there.
Each wait for the next of `min` customers takes 1 / rate. Those times, weighted by the chain, give
the share of time with each number present, and Little's law the mean wait.

Without a capacity the queue is cut off, and the cut is doubled until the results no longer move.
The last change is the stated error, which is far above the true one as the tail falls
geometrically.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.embedded.counts import count_probabilities
from polling_core.model.distributions import Deterministic
from polling_core.model.queues import Queue

_MAX_STATES = 2**16
_MAX_ENTRIES = 2.5e7  # of the matrix of steps, which is stored as a band
_MAX_WORK = 2e9  # multiplications in the elimination
_TOO_LARGE = "the queue or its groups are too large"
_SETTLED = 1e-10
_OF_COUNTS = 1e-10, 1e-7  # the relative error of the counts of arrivals: in closed form, or not


class Solved(NamedTuple):
    measures: dict[str, tuple[float, float]]  # each with its error
    present: np.ndarray  # the probability of each number at the queue, in service or not
    error_of_present: float


@lru_cache(maxsize=16)
def solve(queue: Queue) -> Solved:
    assert queue.bulk_service is not None
    service = queue.service.completed()
    has_closed_form = service.phase_count is not None or isinstance(service, Deterministic)
    rounding = _OF_COUNTS[0] if has_closed_form else _OF_COUNTS[1]
    size = max(2 * queue.bulk_service.min, len(count_probabilities(service, queue.rate)), 32)
    before: tuple[dict[str, float], np.ndarray] | None = None
    while queue.capacity is None or size < queue.capacity:
        values, present = _averages(queue, size)
        if before is not None and present[size // 2 :].sum() < _SETTLED:
            changes = {name: abs(value - before[0][name]) for name, value in values.items()}
            moved = float(np.abs(present[: len(before[1])] - before[1]).sum())
            return _with_errors(values, changes, present, 2 * moved, rounding)
        before, size = (values, present), 2 * size
    values, present = _averages(queue, queue.capacity)
    return _with_errors(values, dict.fromkeys(values, 0.0), present, 0.0, rounding)


def _with_errors(
    values: dict[str, float],
    changes: dict[str, float],
    present: np.ndarray,
    moved: float,
    rounding: float,
) -> Solved:
    """An error in the counts is magnified by about the length of the queue."""
    relative = rounding * (1 + present @ np.arange(len(present)))
    errors = {name: changes[name] + relative * value + 1e-28 for name, value in values.items()}
    return Solved(
        {name: (values[name], errors[name]) for name in values}, present, moved + relative
    )


def _averages(queue: Queue, size: int) -> tuple[dict[str, float], np.ndarray]:
    """With room for `size` customers: the measures, and the distribution of the number present."""
    bulk = queue.bulk_service
    assert bulk is not None
    if size > _MAX_STATES:
        raise Declined(_TOO_LARGE)
    starts = np.maximum(np.arange(size + 1), bulk.min)  # the number present as a service starts
    groups = np.minimum(starts, min(bulk.largest, size)).astype(int)
    fall = int(groups.max())
    rise = min(bulk.min + len(_arrivals_in_service(queue, fall)), size)
    if size * (fall + rise) > _MAX_ENTRIES or size * fall * rise > _MAX_WORK:
        raise Declined(_TOO_LARGE)
    counts = {group: _arrivals_in_service(queue, group) for group in set(groups.tolist())}
    at_least = {group: np.cumsum(own[:0:-1])[::-1] for group, own in counts.items()}
    steps = _band_matrix(size + 1, fall, rise)
    for state, (start, group) in enumerate(zip(starts.tolist(), groups.tolist())):
        admitted = _at_most(counts[group], size - start)
        steps[state, start - group : start - group + len(admitted)] = admitted
    ends = _stationary(steps, fall, rise)

    # Times are in mean gaps between arrivals, for one service and the rest before it.
    present, waiting = np.zeros((2, size + 1))
    resting = np.cumsum(ends[: bulk.min])
    present[: bulk.min] = waiting[: bulk.min] = resting
    for weight, start, group in zip(ends.tolist(), starts.tolist(), groups.tolist()):
        times = weight * _at_most(at_least[group], size - start)
        present[start : start + len(times)] += times
        waiting[start - group : start - group + len(times)] += times
    served, lengths = float(ends @ groups), np.arange(size + 1)
    values = {
        "mean_wait": float(waiting @ lengths) / served / queue.rate,
        "mean_sojourn": float(present @ lengths) / served / queue.rate,
        "utilization": float((present.sum() - resting.sum()) / present.sum()),
    }
    if queue.capacity is not None:
        values["loss_probability"] = float(present[-1] / present.sum())
    return values, present / present.sum()


def _arrivals_in_service(queue: Queue, group: int) -> np.ndarray:
    assert queue.bulk_service is not None
    more = Deterministic(group * queue.bulk_service.per_customer)
    counts = np.convolve(
        count_probabilities(queue.service, queue.rate), count_probabilities(more, queue.rate)
    )
    return np.append(counts, 0.0)


def _at_most(values: np.ndarray, last: int) -> np.ndarray:
    """With all that lies past the index `last` added to that one."""
    if len(values) <= last + 1:
        return values
    return np.append(values[:last], math.fsum(values[last:]))


def _band_matrix(size: int, below: int, above: int) -> np.ndarray:
    """Zeros, of which only those so near the diagonal are stored and may be used."""
    stored = np.zeros(size * (below + above + 1))
    strides = (stored.itemsize * (below + above), stored.itemsize)
    return np.lib.stride_tricks.as_strided(stored[below:], (size, size), strides)


def _stationary(steps: np.ndarray, longest_fall: int, longest_rise: int) -> np.ndarray:
    """By the elimination of Grassmann, Taksar and Heyman (1985), which never subtracts.

    A state that cannot fall ends it: the chain then never returns to those below.
    """
    size, first = len(steps), 0
    for state in range(size - 1, 0, -1):
        lower = slice(max(state - longest_fall, 0), state)
        if (falling := steps[state, lower].sum()) < 1e-150:
            first = state
            break
        rising = steps[max(state - longest_rise, 0) : state]
        rising[:, state] /= falling
        rising[:, lower] += np.outer(rising[:, state], steps[state, lower])
    weights = np.zeros(size)
    weights[first] = 1.0
    for state in range(first + 1, size):
        sources = slice(max(state - longest_rise, 0), state)
        weights[state] = weights[sources] @ steps[sources, state]
        if weights[state] > 1e50:
            weights /= weights[state]
    return weights / weights.sum()
