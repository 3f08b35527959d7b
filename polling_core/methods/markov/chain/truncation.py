"""How far to truncate the queues: grow the chain until two sizes agree.

Each queue without a capacity is cut off at a *cap*. Its tail is taken to be geometric, so the
probability at the cap and the rate of decay estimate the relative error t that the cut causes in a
moment. Once two chains have a small t, a value's stated error is the whole difference between them,
plus t times the value, plus rounding. The second chain aims at a t that is 30 times smaller, so
that difference is far more than the error that is left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.base import Declined
from polling_core.methods.markov.chain.cost import cost_of
from polling_core.methods.markov.chain.sizing import (
    check_size,
    first_caps,
    obstacle_to,
    overhead_of,
)
from polling_core.methods.markov.chain.solved import Chain
from polling_core.methods.markov.states.space import Space
from polling_core.model.system import System
from polling_core.stability import is_proven_stable

_SLOWEST_DECAY = 0.9999
_MAX_USEFUL_ERROR = 0.05  # a chain whose cut causes more is not evaluated
_Tails = dict[int, tuple[float, float]]  # for each queue that is cut: the error, and the decay


@dataclass(frozen=True)
class Solved:
    """Values from the largest chain, and their errors."""

    values: np.ndarray
    errors: np.ndarray
    size: int
    work: float


def _least_decays(system: System) -> list[float]:
    """No queue's tail falls faster than the number that joins it during one slowest phase.

    A rare long phase piles its probability on the cap, and does not show below it.
    """
    times = [time for q in system.queues for time in (q.service, q.switchover, q.setup)]
    times += [time for row in (system.switchovers or {}).values() for time in row.values()]
    distributions = [time for time in times if time.mean]
    slowest = max(-1 / np.linalg.eigvals(time.phase_type()[1]).real.max() for time in distributions)
    reaches = [q.rate * slowest + q.batch.others / 2 for q in system.queues]
    for index, queue in enumerate(system.queues):
        if queue.bursts is not None:
            # Nor faster than what piles up during a burst that the server cannot follow.
            capacity = max(system.servers - system.load + queue.load, 0) / queue.service.mean
            surplus = np.array(queue.bursts.rates) * queue.batch.mean - capacity
            reaches[index] += max(surplus * queue.bursts.durations) if surplus.max() > 0 else 0.0
    return [reach / (1 + reach) for reach in reaches]


def _tail(probabilities: np.ndarray, least_decay: float, order: int) -> tuple[float, float]:
    """The relative error that the cap may cause in a moment, and the ratio P(n + 1) / P(n)."""
    cap, lengths = len(probabilities) - 1, np.arange(len(probabilities))
    near, far = max(cap // 3, 1), max(2 * cap // 3, 2)
    # Blocking thins the longest lengths, so the decay is read from the middle.
    decay = max((probabilities[far] / max(probabilities[near], 1e-300)), 1e-300) ** (
        1 / (far - near)
    )
    edge = max(probabilities[-1], probabilities[far] * min(decay, 1) ** (cap - far))
    decay = min(max(decay, least_decay), _SLOWEST_DECAY)
    error = edge * (cap + 1) / (1 - decay) / max(probabilities @ lengths, 1e-300)
    if order == 2:
        # A wait's second moment follows the factorial one, which in light traffic is far smaller.
        typical = (probabilities @ (lengths * (lengths - 1)) + 1e-300) / (
            probabilities @ lengths + 1e-300
        )
        error *= max((cap + 1 / (1 - decay)) / typical / 2, 1)
    return error, decay


def solve(
    system: System,
    request: Request,
    evaluate: Callable[[Chain], np.ndarray],
    floors: np.ndarray,
    order: int = 1,
) -> Solved:
    """`evaluate` on ever larger chains, for moments up to `order`.

    Errors are wanted relative to at least `floors`. A value that turns NaN has been given up, and
    keeps what the smaller chains showed.
    """
    least_decays = _least_decays(system)
    check_size(system, request)
    caps = _smallest_caps(system)
    solved: Solved | None = None
    previous: np.ndarray | None = None
    while True:
        space = Space(system, caps)
        if obstacle := obstacle_to(space, request):
            if solved is None:
                raise Declined(obstacle)
            return solved
        request.report(f"solving a chain of {space.size:,.0f} states", 0.0)
        chain = Chain(space)
        tails = _tails_of_cut_queues(chain, least_decays, order)
        truncation_error = sum(error for error, _ in tails.values())
        if truncation_error > _MAX_USEFUL_ERROR:
            _check_thinning(system, caps, tails)
        else:
            values = evaluate(chain)
            sizes = np.maximum(np.abs(values), floors)
            errors = (_rounding(chain, order) + truncation_error * 1e-3) * sizes
            if not tails or (solved is None and np.isnan(values).all()):
                return _merged(chain, values, errors, None)
            if previous is not None:
                errors = errors + np.abs(values - previous) + truncation_error * sizes
                solved = _merged(chain, values, errors, solved)
                if not np.any(errors > request.tolerance * sizes) or truncation_error < 1e-14:
                    return solved
            previous = values
        target = min(truncation_error / 30, request.tolerance / 5) / len(tails)
        caps = _grown(space, request, tails, target)


def _smallest_caps(system: System) -> list[int]:
    """Long enough for a rate of decay to be read."""
    caps = [max(cap, 6) if cap else 0 for cap in first_caps(system, 4)]
    return [min(cap, queue.capacity or cap) for cap, queue in zip(caps, system.queues)]


def _tails_of_cut_queues(chain: Chain, least_decays: list[float], order: int) -> _Tails:
    return {
        index: _tail(chain.length_probabilities(index), least_decays[index], order)
        for index, queue in enumerate(chain.system.queues)
        if queue.rate and chain.space.caps[index] != queue.capacity
    }


def _check_thinning(system: System, caps: list[int], tails: _Tails) -> None:
    slowest_decay = max(decay for _, decay in tails.values())
    if max(caps) > 300 and slowest_decay > 0.999 and not is_proven_stable(system):
        raise Declined("its queues do not thin out, so the system may be unstable")


def _merged(chain: Chain, values: np.ndarray, errors: np.ndarray, before: Solved | None) -> Solved:
    if before is not None:
        errors = np.where(np.isnan(values), before.errors, errors)
        values = np.where(np.isnan(values), before.values, values)
    return Solved(values, errors, len(chain.states), cost_of(chain.space).work)


def _rounding(chain: Chain, order: int) -> float:
    """Relative: the fastest rate against the slowest time in the system."""
    queues = [(j, q) for j, q in enumerate(chain.system.queues) if q.rate]
    slowest = max(
        (1 + chain.space.caps[j]) * (1 + chain.probabilities @ chain.lengths(j)) * q.service.mean
        for j, q in queues
    )
    span = slowest + overhead_of(chain.system)
    # Far out in a long tail the probabilities are lost, and a moment weighs them heavily.
    far_out = max(
        (1 + chain.space.caps[j]) ** (order + 1)
        / (1 + chain.probabilities @ chain.lengths(j)) ** order
        for j, _ in queues
    )
    by_rates = 8e-15 * chain.moves.data.max() * span
    return float((1e-13 if chain.is_direct else 1e-11) + by_rates + 1e-16 * far_out)


def _grown(space: Space, request: Request, tails: _Tails, goal: float) -> list[int]:
    """Caps whose tails meet `goal`; or, if that is too large, the tightest affordable goal."""
    queues, worst = space.system.queues, max(error for error, _ in tails.values())

    def caps_for(goal: float) -> list[int]:
        caps = list(space.caps)
        for j, (error, decay) in tails.items():
            more = 1.1 * math.log(goal / max(error, 1e-300)) / math.log(decay) + 1
            caps[j] = min(
                caps[j] + math.ceil(min(max(more, 1), 4 * caps[j])), queues[j].capacity or 10**9
            )
        return caps

    def is_affordable(goal: float) -> bool:
        return obstacle_to(Space(space.system, caps_for(goal)), request) is None

    # An error needs two chains, so a first one leaves room for a second.
    room = 30 if worst > 1e-3 else 1
    while not is_affordable(goal / room) and goal < min(worst / 30, 1e-3):
        goal *= 3
    return caps_for(goal)
