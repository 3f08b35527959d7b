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

_MAX_STATES = 2048
_MAX_WORK = 2e9  # multiplications in the elimination
_SETTLED = 1e-9
_OF_COUNTS = 1e-10, 1e-7  # the relative error of the counts of arrivals: in closed form, or not


class Solved(NamedTuple):
    measures: dict[str, tuple[float, float]]  # each with its error
    present: np.ndarray  # the probability of each number at the queue, in service or not
    error_of_present: float


@lru_cache(maxsize=16)
def solve(queue: Queue) -> Solved:
    assert queue.bulk_service is not None
    arrivals = len(count_probabilities(queue.service, queue.rate))
    size = min(
        max(2 * queue.bulk_service.min, min(arrivals, _MAX_STATES // 4), 32), _MAX_STATES // 2
    )
    service = queue.service.completed()
    is_closed = service.phase_count is not None or isinstance(service, Deterministic)
    rounding = _OF_COUNTS[0 if is_closed else 1] / max(1 - queue.load, 1e-3) ** (
        queue.capacity is None
    )
    if queue.capacity is not None and queue.capacity <= _MAX_STATES:
        values, present = _averages(queue, queue.capacity)
        return Solved({k: (v, rounding * v + 1e-28) for k, v in values.items()}, present, rounding)
    before, present_before = _averages(queue, size)
    while 2 * size <= _MAX_STATES:
        size *= 2
        values, present = _averages(queue, size)
        changes = {name: abs(value - before[name]) for name, value in values.items()}
        if (
            present[size // 2 :].sum() < _SETTLED
            and changes["mean_wait"] <= _SETTLED * values["mean_wait"]
        ):
            moved = float(np.abs(present[: len(present_before)] - present_before).sum())
            errors = {
                name: changes[name] + rounding * value + 1e-28 for name, value in values.items()
            }
            return Solved(
                {k: (values[k], errors[k]) for k in values}, present, 2 * moved + rounding
            )
        before, present_before = values, present
    raise Declined(f"the queue is too often longer than {_MAX_STATES // 2:,}")


def _averages(queue: Queue, size: int) -> tuple[dict[str, float], np.ndarray]:
    """With room for `size` customers: the measures, and the distribution of the number present."""
    bulk = queue.bulk_service
    assert bulk is not None
    if size < bulk.min or size**2 * min(bulk.largest, size) > _MAX_WORK:
        raise Declined("its groups are too large")
    starts = np.maximum(np.arange(size + 1), bulk.min)  # the number present as a service starts
    groups = np.minimum(starts, min(bulk.largest, size)).astype(int)
    counts = {group: _arrivals_in_service(queue, group) for group in set(groups.tolist())}
    steps = np.zeros((size + 1, size + 1))
    for state, (start, group) in enumerate(zip(starts.tolist(), groups.tolist())):
        admitted = _at_most(counts[group], size - start)
        steps[state, start - group : start - group + len(admitted)] = admitted
    ends = _stationary(steps, int(groups.max()))

    # Times are in mean gaps between arrivals, for one service and the rest before it.
    present, waiting = np.zeros((2, size + 1))
    resting = np.cumsum(ends[: bulk.min])
    present[: bulk.min] = waiting[: bulk.min] = resting
    for weight, start, group in zip(ends.tolist(), starts.tolist(), groups.tolist()):
        times = weight * _at_most(np.cumsum(counts[group][:0:-1])[::-1], size - start)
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


def _stationary(steps: np.ndarray, longest_fall: int) -> np.ndarray:
    """By the elimination of Grassmann, Taksar and Heyman (1985), which never subtracts.

    A state that cannot fall ends it: the chain then never returns to those below.
    """
    size, first = len(steps), 0
    for state in range(size - 1, 0, -1):
        lower = slice(max(state - longest_fall, 0), state)
        if (falling := steps[state, lower].sum()) < 1e-290:
            first = state
            break
        steps[:state, state] /= falling
        steps[:state, lower] += np.outer(steps[:state, state], steps[state, lower])
    weights = np.zeros(size)
    weights[first] = 1.0
    for state in range(first + 1, size):
        weights[state] = weights[:state] @ steps[:state, state]
        weights /= max(weights[state], 1.0)
    return weights / weights.sum()
