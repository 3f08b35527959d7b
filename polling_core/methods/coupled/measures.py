"""The measures and distributions of Borst's cases."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import VISITS, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods import from_transforms as shared
from polling_core.methods.base import Answer, Declined
from polling_core.methods.coupled import interruptions
from polling_core.methods.coupled.cases import ERLANG, SECTION_2, case_of
from polling_core.methods.coupled.pool import Pool, check_decrementing_queue
from polling_core.methods.markov import MarkovChain
from polling_core.methods.spacings import spacings_at
from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.numerics.series import Series, Value

NAME = "coupled"
_NO_WAIT = "the theory does not reach the distribution of this queue's wait"


def _by_chain(system: System, request: Request) -> tuple[MarkovChain, Request]:
    chain = MarkovChain()
    if objection := chain.objection(system):
        raise Declined(f"case III is left to the Markov chain, but {objection}")
    if request.method != NAME:
        raise Declined("case III, which is left to the Markov chain")
    return chain, replace(request, method=chain.name)


def _erlang(system: System) -> tuple[float, float]:
    """The probability of waiting in the M/M/m queue, and the mean wait of those who do."""
    load, blocked = system.load, 1.0
    if system.servers == math.inf:
        return 0.0, system.queues[0].service.mean
    for busy in range(1, int(system.servers) + 1):
        blocked = load * blocked / (busy + load * blocked)
    probability = blocked / (1 - load / system.servers * (1 - blocked))
    return probability, system.queues[0].service.mean / (system.servers - load)


def _erlang_wait(system: System, s: Value) -> Value:
    probability, mean = _erlang(system)
    return 1 - s * (probability * mean) / (s * mean + 1)


def _moments(system: System, pool: Pool | None, wanted: list[Key]) -> dict[Key, float]:
    if pool is None:
        mean, deviation = shared.wait_moments(_erlang_wait(system, Series.variable(2)))
        return {Key(0, "mean_wait"): mean, Key(0, "std_wait"): float(deviation)}
    values = {}
    for key in wanted:
        if key.queue is None:
            continue
        if key.name in ("mean_wait", "mean_found", "mean_visit", "mean_cycle"):
            values[key] = pool.means(key.queue)[key.name]
        elif key.name == "std_wait" and pool.has_wait(key.queue):
            values[key] = float(shared.wait_moments(pool.wait(key.queue, Series.variable(3)))[1])
    return values


def _cancellation(pool: Pool | None, key: Key, value: float) -> float:
    """Where most visits find no one, all that matters is a small difference of numbers near 1.

    Those are the same in any unit of time, so rescaling does not show their rounding.
    """
    if pool is None:
        return 0.0
    means, queue = pool.means(key.queue or 0), pool.system.queues[key.queue or 0]
    relative = 2e-14 * (1 + 1 / max(queue.rate * means["mean_cycle"], 1e-300))
    if key.name in VISITS:
        return relative * abs(value)
    span = abs(means["mean_wait"]) + max(member.service.mean for member in pool.system.queues)
    error = relative * (span + (queue.rule.present < 1) / queue.rate)
    if key.name == "std_wait":
        return error * (span + 1 / queue.rate) / max(value, 1e-300)
    return error


def _noise(pool: Pool, index: int) -> float:
    """Rounding in a transform: it grows where visits are mostly empty, and near instability."""
    means, queue = pool.means(index), pool.system.queues[index]
    return 1e-13 * (1 + (means["mean_wait"] + 1 / queue.rate) / means["mean_cycle"])


def _wait(system: System, pool: Pool | None, index: int, request: Request) -> shared.Time:
    if pool is None:
        probability, scale = _erlang(system)
        transform, atom, noise = partial(_erlang_wait, system), 1 - probability, 1e-15
    elif pool.has_wait(index):
        means, queue = pool.means(index), system.queues[index]
        transform, noise, atom = partial(pool.wait, index), _noise(pool, index), 0.0
        if queue.rule.arrivals:  # an arrival during the visit may find a server free
            alone = (1 - pool.joint.empty(index)) * queue.service.mean
            atom = (means["mean_visit"] if system.servers > 2 else alone) / means["mean_cycle"]
        scale = means["mean_wait"] / (1 - atom) if atom < 1 else means["mean_wait"]
    else:
        raise Declined(_NO_WAIT)
    spacings = spacings_at(system, [index])
    return shared.times_from(transform, [scale], [atom], spacings, noise, request.tolerance)[0]


def _needs_own_grid(system: System, request: Request) -> bool:
    """For case III, where the Markov chain cannot do it and no other method would."""
    if not MarkovChain().objection(system):
        return False
    return bool(system.servers > 1 or request.method or Feature.SEMI_EXHAUSTIVE in system.features)


def answer(system: System, wanted: list[Key], request: Request) -> Answer:
    case = case_of(system) or ""
    if case == SECTION_2:
        from polling_core.methods.coupled import one_queue

        return one_queue.answer(system, wanted, request)
    if case == "case III" and _needs_own_grid(system, request):
        from polling_core.methods.coupled import decrementing

        return decrementing.answer(system, wanted, request)
    if case == "case III":
        chain, forced = _by_chain(system, request)
        return replace(chain.answer(system, wanted, forced), detail="case III, by the Markov chain")
    check_decrementing_queue(system)
    result = Answer(detail=case)
    order = 2 + any(key.name == "std_wait" for key in wanted)
    pool = None if case == ERLANG else Pool(system, order)

    def compute(scaled: System) -> dict[Key, float]:
        return _moments(scaled, pool if scaled is system else pool and Pool(scaled, order), wanted)

    loss = partial(_cancellation, pool)
    values = shared.add_checked_by_rescaling(result, NAME, system, compute, loss)
    if any(key.name == "std_wait" and key not in values for key in wanted):
        result.gaps.append(_NO_WAIT)
    _add_tails(result, system, pool, wanted, request)
    return result


def _add_tails(
    result: Answer, system: System, pool: Pool | None, wanted: list[Key], request: Request
) -> None:
    tails = [key for key in wanted if key.name in shared.TAILS]
    for index in sorted({key.queue or 0 for key in tails}):
        try:
            wait = _wait(system, pool, index, request)
            shared.add_tails(result, NAME, system, [k for k in tails if k.queue == index], wait)
        except Declined as reason:
            result.gaps.append(str(reason))


def distribution(system: System, query: Query, request: Request) -> Distribution:
    case, index, queue = case_of(system), query.queue, system.queues[query.queue]
    if case == SECTION_2:
        from polling_core.methods.coupled import one_queue

        return one_queue.distribution(system, query, request)
    if case == "case III":
        chain, forced = _by_chain(system, request)
        return chain.distribution(system, query, forced)
    check_decrementing_queue(system)
    pool = None if case == ERLANG else Pool(system)
    if query.of in ("wait", "sojourn"):
        time = _wait(system, pool, index, request)
        points = shared.time_points(query, time if query.of == "wait" else time.plus(queue.service))
    elif pool is None:
        if query.of != "queue-length" or system.load > 500 or system.load > 0.9999 * system.servers:
            raise Declined(f"it does not give {query.of} for this system")
        probabilities = interruptions.queue_length([1.0], system.load, system.servers)
        points = shared.points_of_counts(query, probabilities, 1e-15 * len(probabilities))
    elif query.of == "cycle":
        if all(member.switchover.atom_at_zero for member in system.queues):
            raise Declined("measured switchovers of 0 hide the probability of a cycle of length 0")
        transform, scale = partial(pool.joint.cycle_time, index), pool.means(index)["mean_cycle"]
        spacings = spacings_at(system, [index])
        (time,) = shared.times_from(transform, [scale], [0.0], spacings, 1e-13, request.tolerance)
        points = shared.time_points(query, time)
    elif query.of == "joint-found":
        points = shared.joint_points(query, partial(_joint, pool, index), _noise(pool, index))
    else:
        pgf = partial(pool.found, index) if query.of == "found" else pool.length_pgf(index)
        mean = queue.rate * pool.means(index)["mean_wait"]
        points = shared.count_points(query, pgf, mean, _noise(pool, index))
    return shared.distribution_of(points, NAME, system, query)


def _joint(pool: Pool, index: int, y: list[np.ndarray]) -> np.ndarray:
    if any(v.present < 1 and np.all(own == 1) for v, own in zip(pool.visits, y)):
        raise Declined("ask for a point with at least one customer in each queue")
    return pool.joint.at_start(index, y)
