"""Whether a chain is worth starting. Nothing here loads SciPy."""

import math

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.base import Declined, WorkLimit, too_long
from polling_core.methods.markov.chain.cost import cost_of
from polling_core.methods.markov.states.space import Space
from polling_core.model.distributions import squared_variation
from polling_core.model.system import System
from polling_core.stability import utilizations

NAME = "markov-chain"
_MEMORY = 2e9
WORK = WorkLimit(automatic=5e9, forced=1.5e11)
_QUICK = 1e9


def work_limit(request: Request) -> float:
    return WORK.of(request.method == NAME)


def obstacle_to(space: Space, request: Request) -> str | None:
    """Why a chain is too large, decided before anything is allocated."""
    cost = cost_of(space)
    if cost.memory > _MEMORY:
        return f"its chain of about {space.size:.2g} states would need over {_MEMORY / 1e9:g} GB"
    if cost.work > work_limit(request):
        return f"its chain of about {space.size:,.0f} states {too_long(cost.work, WORK.forced)}"
    return None


def overhead_of(system: System) -> float:
    """The mean time that a cycle spends on switchovers and set-ups, if no queue is empty."""
    return system.total_switchover + sum(queue.setup.mean for queue in system.queues)


def first_caps(system: System, depth: float) -> list[int]:
    """Lengths that a rough geometric tail passes with probability exp(-depth).

    A geometric tail with mean m falls by m / (1 + m) at each length. The means are guesses in the
    form of the M/G/1 queue's, and only choose where the search for the caps begins.
    """
    use = np.minimum(utilizations(system)[0], 1 - 1e-9)
    caps, overhead = [], overhead_of(system)
    for queue, own in zip(system.queues, use):
        spread = (1 + squared_variation(queue.service)) / 2 + queue.batch.others / 2
        if queue.rule.is_open_ended and queue.rule.present:
            share = queue.load / system.load if system.servers < math.inf else 1.0
            scale = share * own / (1 - own) + queue.rate * overhead / (1 - own) / 2
            scale /= queue.rule.present
        else:
            scale = own / (1 - own) / max(np.sum(use > 0.9 * use.max()), 1) ** 0.5
        guess = depth / math.log1p(1 / (scale * spread + queue.batch.mean - 1 + 1e-9)) + 2
        caps.append(0 if queue.rate == 0 else math.ceil(min(guess, queue.capacity or math.inf)))
    return caps


def check_size(system: System, request: Request) -> None:
    if obstacle := obstacle_to(Space(system, first_caps(system, 7)), request):
        raise Declined(obstacle)


def is_quick(system: System, request: Request) -> bool:
    """Whether a chain that meets the tolerance takes about a second at most."""
    return cost_of(Space(system, first_caps(system, -math.log(request.tolerance)))).work < _QUICK
