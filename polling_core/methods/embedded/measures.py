"""Measures from the embedded chain.

During a period, a queue holds its first length plus k for a mean time of P(N > k) / rate, where N
counts its arrivals in that period. That gives its distribution at a random moment, and Little's law
the mean wait. With no capacity, E[W^2] = E[Q (Q - 1)] / rate^2 for the number Q that wait.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import Query, Request
from polling_core.measures.results import Distribution, Point
from polling_core.methods.base import Answer, Declined, estimated, fit_notes
from polling_core.methods.embedded import growing, sizing
from polling_core.methods.embedded.counts import beyond
from polling_core.methods.embedded.memory import NAME
from polling_core.methods.embedded.steady import Steady
from polling_core.methods.from_transforms import distribution_of
from polling_core.model.system import System

_VISITS = ("mean_found", "mean_visit", "mean_cycle")


def _times_at(system: System, steady: Steady, index: int) -> tuple[np.ndarray, np.ndarray]:
    """In a cycle: the mean time with each number waiting, and with each number present."""
    cap, rate = steady.caps[index], system.queues[index].rate
    waiting, present = np.zeros((2, cap + 1))
    waiting[0] = present[0] = steady.trail.resting / system.rate
    for lengths, counts, is_served in steady.periods(index):
        spread = np.convolve(lengths, beyond(counts)) / rate
        times = np.append(spread[:cap], spread[cap:].sum())
        present += times
        waiting += np.append(times[1:], 0) if is_served else times
    return waiting, present


def _value(system: System, steady: Steady, key: Key) -> float:
    index = key.queue or 0
    queue, served = system.queues[index], steady.served(index)
    waiting, visits = _times_at(system, steady, index)[0], system.visits_a_cycle[index]
    lengths = np.arange(len(waiting))
    wait = waiting @ lengths / served
    if key.name == "std_wait":
        square = waiting @ (lengths * (lengths - 1)) / served / queue.rate
        return math.sqrt(max(square - wait**2, 0))
    values = {
        "mean_wait": wait,
        "loss_probability": steady.lost(index) / (steady.lost(index) + served),
        "mean_found": steady.found(index) @ lengths,
        "mean_visit": served * queue.service.mean / visits,
        "mean_cycle": waiting.sum() / visits,
    }
    return float(values[key.name])


def _keys_to_compute(system: System, wanted: list[Key], result: Answer) -> list[Key]:
    """Those from which the wanted ones follow. What cannot be given is noted in the result."""
    keys = []
    for key in wanted:
        if key.queue is None:
            continue
        capacity = system.queues[key.queue].capacity
        if key.name == "std_wait" and capacity:
            result.gaps.append("it gives no deviation at a queue with a capacity")
        elif key.name in ("mean_wait", "std_wait") or (key.name in _VISITS and not system.rests):
            keys.append(key)
        if capacity:
            keys.append(Key(key.queue, "loss_probability"))
    return list(dict.fromkeys(keys))


def answer(system: System, wanted: list[Key], request: Request) -> Answer:
    result = Answer(notes=fit_notes(system))
    keys = _keys_to_compute(system, wanted, result)
    if not keys:
        return result

    def evaluate(steady: Steady) -> np.ndarray:
        return np.array([_value(system, steady, key) for key in keys])

    order = 2 if any(key.name == "std_wait" for key in keys) else 1
    visits = partial(sizing.visits_of, system)
    solved = growing.solve(system, visits, evaluate, request, request.method == NAME, order)
    result.detail = f"{solved.cells:,} vectors of lengths, {estimated(solved.work)}"
    for key, value, error in zip(keys, solved.values, solved.errors):
        unresolved = 1e-24 if key.name == "loss_probability" else 0.0
        result.add_exact(key, value, error + unresolved, NAME, fitted=bool(result.notes))
    return result


def distribution(system: System, query: Query, request: Request) -> Distribution:
    if query.of != "queue-length" and (query.of != "found" or system.rests):
        raise Declined(f"it does not give {query.of} for this system")

    def evaluate(steady: Steady) -> np.ndarray:
        nonlocal query
        times = (
            steady.found(query.queue)
            if query.of == "found"
            else _times_at(system, steady, query.queue)[1]
        )
        probabilities = np.append(times / times.sum(), 0)
        query = replace(query, at=query.grid(float(np.searchsorted(probabilities.cumsum(), 0.999))))
        indices = np.minimum(query.at, len(times)).astype(int)
        return np.concatenate([probabilities.cumsum()[indices], probabilities[indices]])

    visits = partial(sizing.visits_of, system)
    solved = growing.solve(system, visits, evaluate, request, request.method == NAME, floor=1.0)
    cdf, probabilities = np.clip(solved.values, 0, 1).reshape(2, -1).tolist()
    error = float(solved.errors.max())
    points = [
        Point(int(at), below, probability, error)
        for at, below, probability in zip(query.at, cdf, probabilities)
    ]
    return distribution_of(points, NAME, system, query)
