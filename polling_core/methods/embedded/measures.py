"""Measures from the embedded chain.

During a period, a queue holds its first length plus k for a mean time of P(N > k) / rate, where N
counts its arrivals in that period. That gives its distribution at a random moment, and Little's law
the mean wait. With no capacity, E[W^2] = E[Q (Q - 1)] / rate^2 for the number Q that wait.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import Query, Request
from polling_core.measures.results import Distribution, Point
from polling_core.methods import from_transforms as shared
from polling_core.methods.base import Answer, Declined, estimated, fit_notes, too_long
from polling_core.methods.embedded import growing, sizing
from polling_core.methods.embedded.cycle import Visit
from polling_core.methods.embedded.memory import NAME
from polling_core.methods.embedded.steady import Steady
from polling_core.methods.spacings import spacings_at
from polling_core.model.system import System
from polling_core.numerics.counts import beyond
from polling_core.numerics.inversion import BAND_TERMS, FIRST_TERMS
from polling_core.stability import utilizations

_VISITS = ("mean_found", "mean_visit", "mean_cycle")
_EVALUATIONS = 2  # of the transform at its first number of terms, for a few percentiles
_TAIL_TOLERANCE = 1e-4  # each doubling of the terms costs about as much as a simulation
_BESIDE_A_SIMULATION = 1e-3  # the tolerance of the means, if the tails must be simulated anyway
_NOISE = 2e-13  # of that transform, from its Fourier transforms


def _may_rest(system: System) -> bool:
    return system.rests or system.skip_empty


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
    setting_up = queue.setup.mean * steady.found(index)[1:].sum()
    values = {
        "mean_wait": wait,
        "loss_probability": steady.lost(index) / (steady.lost(index) + served),
        "mean_found": steady.found(index) @ lengths,
        "mean_visit": served * queue.service.mean / visits + setting_up,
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
        elif key.name in ("mean_wait", "std_wait") or (
            key.name in _VISITS and not _may_rest(system)
        ):
            keys.append(key)
        elif key.name in shared.TAILS:
            keys.append(Key(key.queue, "mean_wait"))
        if capacity:
            keys.append(Key(key.queue, "loss_probability"))
    return list(dict.fromkeys(keys))


def answer(system: System, wanted: list[Key], request: Request) -> Answer:
    result = Answer(notes=fit_notes(system))
    tails = [key for key in wanted if key.name in shared.TAILS]
    if tails and (reason := _why_no_tails(system, tails, request)):
        result.gaps.append(reason)
        wanted, tails = [key for key in wanted if key not in tails], []
        if not (request.method or request.analytic) and request.tolerance == Request.tolerance:
            request = replace(request, tolerance=_BESIDE_A_SIMULATION)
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
    if tails:
        indices = sorted({key.queue or 0 for key in tails})
        try:
            for index, wait in zip(indices, _waits(system, solved, indices, keys, request)):
                shared.add_tails(result, NAME, system, [k for k in tails if k.queue == index], wait)
        except Declined as late_reason:
            result.gaps.append(str(late_reason))
    return result


def _work_of_waits(
    system: System,
    visits: Sequence[Visit],
    caps: Sequence[int],
    indices: list[int],
    request: Request,
) -> float:
    """Of their distributions at these queues. Raises `Declined` if they cannot be had."""
    from polling_core.methods.embedded.tagged import work_of_transform

    if system.skip_empty or not system.is_cyclic:
        raise Declined("it gives percentiles only on a ring that skips no queue")
    if system.rests and any(
        q.service.atom_at_zero or (q.setup.mean and q.setup.atom_at_zero) for q in system.queues
    ):
        raise Declined("times of 0 hide the probability of not waiting")
    work_at = partial(work_of_transform, visits, [cap + 1 for cap in caps])
    work = sum(
        _EVALUATIONS * (work_at(index, FIRST_TERMS) + len(own) * work_at(index, BAND_TERMS) / 2)
        for index, own in zip(indices, spacings_at(system, indices))
    )
    if work > sizing.WORK.of(request.method == NAME):
        raise Declined(f"following a customer {too_long(work, sizing.WORK.forced)}")
    return work


def _why_no_tails(system: System, tails: list[Key], request: Request) -> str | None:
    """From the first and smallest grid, before any is solved."""
    caps = sizing.first_caps(system, request.method == NAME)
    indices = sorted({key.queue or 0 for key in tails})
    try:
        _work_of_waits(system, sizing.visits_of(system, caps), caps, indices, request)
    except Declined as reason:
        return str(reason)
    return None


def _waits(
    system: System, solved: growing.Solved, indices: list[int], keys: list[Key], request: Request
) -> Iterator[shared.Time]:
    """`keys` are those of the values that were solved for, with each of these mean waits."""
    from polling_core.methods.embedded.tagged import TaggedCustomer

    work = _work_of_waits(system, solved.steady.cycle.visits, solved.steady.caps, indices, request)
    customers = [TaggedCustomer(solved.steady, index) for index in indices]
    spacings, most = spacings_at(system, indices), sizing.WORK.of(request.method == NAME)
    rows = [keys.index(Key(index, "mean_wait")) for index in indices]
    # The cut and the solver move a tail by no more than they move a mean wait, relatively, times
    # the number of waits for which a disturbance lasts.
    slack = 1 - min(float(utilizations(system)[0].max()), 0.999)
    bias = 3 * float(np.max(solved.errors[rows] / np.maximum(solved.values[rows], 1e-300))) / slack
    terms = int(FIRST_TERMS * min(most / work, 8))
    for customer, row, own in zip(customers, rows, spacings):
        atom = min(customer.atom, 1.0)
        scale = solved.values[row] / (1 - atom) if atom < 1 else 1.0
        tolerance = max(request.tolerance, _TAIL_TOLERANCE * (request.method != NAME))
        yield shared.times_from(
            customer.transform, [scale], [atom], [own], _NOISE, tolerance, terms, bias
        )[0]


def _time_distribution(system: System, query: Query, request: Request) -> Distribution:
    keys, visits = [Key(query.queue, "mean_wait")], partial(sizing.visits_of, system)

    def evaluate(steady: Steady) -> np.ndarray:
        return np.array([_value(system, steady, keys[0])])

    solved = growing.solve(system, visits, evaluate, request, request.method == NAME)
    (time,) = _waits(system, solved, [query.queue], keys, request)
    if query.of == "sojourn":
        time = time.plus(system.queues[query.queue].service)
    return shared.distribution_of(shared.time_points(query, time), NAME, system, query)


def distribution(system: System, query: Query, request: Request) -> Distribution:
    if query.of in ("wait", "sojourn"):
        return _time_distribution(system, query, request)
    if query.of != "queue-length" and (query.of != "found" or _may_rest(system)):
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
    return shared.distribution_of(points, NAME, system, query)
