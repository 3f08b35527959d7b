"""What a chain would cost, from its size alone.

Work is counted as in `WorkLimit`. The forms follow from the algorithms, and their coefficients are
rough costs of SciPy's operations. They decide what is attempted, and never enter a result.
"""

import math
from dataclasses import dataclass

import numpy as np

from polling_core.methods.markov.states.space import Space

_BYTES_A_MOVE = 130
_BYTES_A_FACTOR = 24  # an entry of L or U, with SuperLU's room to grow
_WORK_A_MOVE = 300  # to list it, and to put it in the matrix
_WORK_A_FACTOR, _WORK_A_PRECONDITIONER_FACTOR = 30, 60  # to find an entry of L or U
_STEP_A_MOVE, _STEP_A_FACTOR = 6, 3  # for one step of the iteration
_BASE_STEPS = 40
_ALWAYS_DIRECT = 3000  # states


@dataclass(frozen=True)
class Cost:
    work: float
    memory: float
    is_direct: bool


def _moves(space: Space) -> float:
    """Each state has about two of the server's own, and one for each size of batch."""
    per_state = 2.0
    for queue, cap in zip(space.system.queues, space.caps):
        sizes = 1 + int(np.sum(np.diff(queue.batch.exceeds(min(cap, 10_000))) < -1e-18))
        is_thinned = 0 < queue.rule.present < 1 or 0 < queue.rule.arrivals < 1
        per_state += min(sizes, cap / 2 + 1) + is_thinned * min(sizes**2, cap) / 2
    positions = len(space.system.route)
    return space.size * per_state * (1 if space.system.has_fixed_route else 1 + positions / 4)


def _by_lu(space: Space) -> tuple[float, float]:
    """Work and fill. A cut across the longest queue has `width` states, and is factored densely."""
    longest, second = sorted([1, *(cap + 1 for cap in space.caps)], reverse=True)[:2]
    width = space.size / longest
    fill = space.size * max(12 * math.log2(2 + width), width / 4)
    return 3 * width**3 * (1 + longest / second) / 2 + _WORK_A_FACTOR * fill, fill


def _by_iteration(space: Space, moves: float) -> tuple[float, float]:
    """A queue that sheds few customers a cycle needs many; one that readmits them fills."""
    steps, fill = _BASE_STEPS + 4 * math.sqrt(max(space.caps)), moves
    for index, (queue, cap) in enumerate(zip(space.system.queues, space.caps)):
        rule = queue.rule
        steps += 2 * cap * max(1 / rule.limit, 1 - rule.stay, rule.present == 0)
        if rule.arrivals and rule.limit == math.inf:
            block = cap * (queue.service.phase_count or 1)
            fill += space.serving_share(index) * block * moves / 4
    step = _STEP_A_MOVE * moves + _STEP_A_FACTOR * fill
    return steps * step + _WORK_A_PRECONDITIONER_FACTOR * fill, fill


def cost_of(space: Space) -> Cost:
    if space.size > 1e9:
        return Cost(math.inf, math.inf, False)
    moves = _moves(space)
    direct, iterative = _by_lu(space), _by_iteration(space, moves)
    is_direct = space.size < _ALWAYS_DIRECT or direct <= iterative
    work, fill = direct if is_direct else iterative
    return Cost(
        _WORK_A_MOVE * moves + work, _BYTES_A_MOVE * moves + _BYTES_A_FACTOR * fill, is_direct
    )
