"""How far to truncate the queues: grow the chain until two sizes agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.base import Declined
from polling_core.methods.markov.chain.cost import cost_of
from polling_core.methods.markov.chain.sizing import check_size, first_caps, obstacle_to
from polling_core.methods.markov.chain.solved import Chain
from polling_core.methods.markov.states.space import Space
from polling_core.model.system import System
from polling_core.stability import is_proven_stable

_SLOWEST_DECAY = 0.9999


@dataclass(frozen=True)
class Solved:
    """Values from the largest chain, and their errors."""

    values: np.ndarray
    errors: np.ndarray
    size: int
    work: float


def _least_decays(system: System) -> list[float]:
    """No queue's tail falls faster than the number that joins it during one slowest phase.

    A rare long phase piles its probability on the last place, and does not show in those before it.
    """
    distributions = [
        distribution
        for q in system.queues
        for distribution in (q.service, q.switchover)
        if distribution.mean
    ]
    slowest = max(
        -1 / np.linalg.eigvals(distribution.phase_type()[1]).real.max()
        for distribution in distributions
    )
    reaches = [q.rate * slowest + q.batch.others / 2 for q in system.queues]
    for index, queue in enumerate(system.queues):
        if queue.bursts is not None:
            # Nor faster than what piles up during a burst that the server cannot follow.
            capacity = max(system.servers - system.load + queue.load, 0) / queue.service.mean
            surplus = np.array(queue.bursts.rates) * queue.batch.mean - capacity
            reaches[index] += max(surplus * queue.bursts.durations) if surplus.max() > 0 else 0.0
    return [reach / (1 + reach) for reach in reaches]


def _tail(probabilities: np.ndarray, least_decay: float, order: int) -> tuple[float, float]:
    """The relative error that cutting a queue may cause in a moment, and the decay a place."""
    cap, lengths = len(probabilities) - 1, np.arange(len(probabilities))
    near, far = max(cap // 3, 1), max(2 * cap // 3, 2)
    # Blocking thins the last places, so the decay is read from the middle.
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
    tolerance = request.tolerance
    check_size(system, request)
    caps = [
        min(max(cap, 6) if cap else 0, queue.capacity or 10**9)
        for cap, queue in zip(first_caps(system, 4), system.queues)
    ]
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
        cut = [j for j, q in enumerate(system.queues) if q.rate and caps[j] != q.capacity]
        tails = {j: _tail(chain.length_probabilities(j), least_decays[j], order) for j in cut}
        error_estimate = sum(error for error, _ in tails.values())
        if error_estimate <= 0.05:
            values = evaluate(chain)
            sizes = np.maximum(np.abs(values), floors)
            errors = (_rounding(chain, order) + error_estimate * 1e-3) * sizes
            if not cut or (solved is None and np.isnan(values).all()):
                return Solved(values, errors, len(chain.states), cost_of(space).work)
            if previous is not None:
                errors = errors + np.abs(values - previous) + error_estimate * sizes
                is_precise = not np.any(errors > tolerance * sizes)
                if solved is not None:
                    errors = np.where(np.isnan(values), solved.errors, errors)
                    values = np.where(np.isnan(values), solved.values, values)
                solved = Solved(values, errors, len(chain.states), cost_of(space).work)
                if is_precise or error_estimate < 1e-14:
                    return solved
            previous = values
        elif (
            not is_proven_stable(system)
            and max(caps) > 300
            and max(d for _, d in tails.values()) > 0.999
        ):
            raise Declined("its queues do not thin out, so the system may be unstable")
        caps = _grown(space, request, tails, min(error_estimate / 30, tolerance / 5) / len(cut))


def _rounding(chain: Chain, order: int) -> float:
    """Relative: the fastest rate against the slowest time in the system."""
    queues = [(j, q) for j, q in enumerate(chain.system.queues) if q.rate]
    slowest = max(
        (1 + chain.space.caps[j]) * (1 + chain.probabilities @ chain.lengths(j)) * q.service.mean
        for j, q in queues
    )
    span = slowest + chain.system.total_switchover
    # Far out in a long tail the probabilities are lost, and a moment weighs them heavily.
    far_out = max(
        (1 + chain.space.caps[j]) ** (order + 1)
        / (1 + chain.probabilities @ chain.lengths(j)) ** order
        for j, _ in queues
    )
    by_rates = 8e-15 * chain.moves.data.max() * span
    return float((1e-13 if chain.is_direct else 1e-11) + by_rates + 1e-16 * far_out)


def _grown(
    space: Space, request: Request, tails: dict[int, tuple[float, float]], goal: float
) -> list[int]:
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
