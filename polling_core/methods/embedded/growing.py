"""How large the grid of queue lengths must be, and the error that is left.

Arrivals past a cap are lost, so every value v on a grid is a little off. The grid itself says by
about how much: the customers that it loses give a relative *truncation error* t (`steady.py`). That
is only a rough guide, so two grids calibrate it. If v is linear in t, the values v' and v at t' > t
put the limit at a distance of

    |v - v'| t / (t' - t)

from v. The stated error is `_SAFETY` times that, plus t |v|, plus the errors of the solver and of
rounding. This is an estimate and no bound; `benchmarks/stated_errors.py` tries it. Queue lengths
have geometric tails, so the rate of decay tells how much further each cap must go for a given t.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.base import Declined
from polling_core.methods.embedded import sizing
from polling_core.methods.embedded.cycle import Cycle, SkippingCycle, Visit
from polling_core.methods.embedded.steady import Steady, steady_state
from polling_core.model.system import System
from polling_core.stability import is_proven_stable

_MAX_GRIDS = 5
_LINEAR_BELOW = 0.1  # the truncation error below which values are taken to be linear in it
_SAFETY = 3
_MAX_NOISE = 1e-3  # the relative error from rounding, past which there is no answer
_UNSTABLE_CAP = 200  # a longer queue that still does not thin out suggests instability


@dataclass(frozen=True)
class _Rounding:
    in_a_probability: float  # what may be left in one, however small it is
    in_a_value: float  # relative; a cycle that mixes slowly magnifies the former


_ABSOLUTE_SOLVER = _Rounding(in_a_probability=1e-15, in_a_value=2e-8)
_RELATIVE_SOLVER = _Rounding(in_a_probability=1e-29, in_a_value=1e-9)


@dataclass(frozen=True)
class Solved:
    values: np.ndarray
    errors: np.ndarray
    cells: int
    work: float
    steady: Steady  # of the largest grid


@dataclass(frozen=True)
class _Grid:
    """What one grid gave."""

    steady: Steady
    values: np.ndarray
    magnitudes: np.ndarray  # against which the errors are measured
    numerical_errors: np.ndarray  # of the solver and of rounding
    truncation_errors: dict[int, float]  # for each queue that is cut, by its index

    @property
    def truncation_error(self) -> float:
        return sum(self.truncation_errors.values())

    def errors_of_the_cut(self, smaller: "_Grid") -> np.ndarray:
        own, before = self.truncation_error, smaller.truncation_error + 1e-15
        distance = np.abs(self.values - smaller.values) * own / (before - own)
        return _SAFETY * distance + own * self.magnitudes


def solve(
    system: System,
    visits: Callable[[Sequence[int]], list[Visit]],
    evaluate: Callable[[Steady], np.ndarray],
    request: Request,
    is_forced: bool,
    order: int = 1,
    floor: float = 0.0,
) -> Solved:
    """`evaluate` on ever larger grids, until its errors are within the tolerance.

    `visits` gives the cycle for some caps, and `order` is the highest moment that is evaluated.
    Errors are wanted relative to each value, or to `floor` if that is larger.
    """
    is_relative = sizing.needs_relative_accuracy(system)

    def solve_grid(caps: list[int], guess: np.ndarray, reduction: float) -> _Grid:
        request.report(f"solving a grid of {guess.size:,} lengths", 0.0)
        cycle = (SkippingCycle if system.skip_empty else Cycle)(visits(caps), caps, is_relative)
        steady, before = steady_state(cycle, guess, is_relative, reduction)
        values = evaluate(steady)
        magnitudes = np.maximum(np.abs(values), floor)
        rounding = _relative_rounding(system, steady, order, is_relative)
        errors = _SAFETY * np.abs(values - evaluate(before)) + rounding * magnitudes
        return _Grid(steady, values, magnitudes, errors, _truncation_errors(system, steady, order))

    caps = sizing.first_caps(system, is_forced)
    guess = _first_guess(system, caps)
    smaller: _Grid | None = None  # the last grid, if it can calibrate the next
    solved, spent = None, 0.0
    for _ in range(_MAX_GRIDS):
        is_rough = is_relative or smaller is None  # relative rounds multiply their reductions
        grid = solve_grid(caps, guess, 1e-5 if is_rough else max(request.tolerance / 10, 1e-9))
        spent += sizing.work_of(system, caps)
        if not grid.truncation_errors:
            return Solved(grid.values, grid.numerical_errors, guess.size, spent, grid.steady)
        if smaller and grid.truncation_error < (smaller.truncation_error + 1e-15) / 2:
            errors = grid.errors_of_the_cut(smaller)
            solved = Solved(
                grid.values, grid.numerical_errors + errors, guess.size, spent, grid.steady
            )
            if np.all(errors <= request.tolerance * grid.magnitudes):
                return solved
        if grid.truncation_error > 1 and not is_proven_stable(system) and max(caps) > _UNSTABLE_CAP:
            raise Declined("its queues do not thin out, so the system may be unstable")
        smaller = grid if grid.truncation_error < _LINEAR_BELOW else None
        work_left = 2 * sizing.WORK.of(is_forced) - spent
        larger = _next_caps(system, grid, request.tolerance, work_left)
        if larger is None:
            break
        guess, caps = grid.steady.extended_to(larger), larger
    if solved is None:
        raise Declined("its grid reached the limit of work before its results converged")
    return solved


def _first_guess(system: System, caps: list[int]) -> np.ndarray:
    """Probabilities that fall geometrically along each queue's length."""
    depths = np.ix_(*(np.linspace(0, sizing.FIRST_DEPTH, cap + 1) for cap in caps))
    guess: np.ndarray = np.exp(-sum(depths))
    if system.skip_empty:  # the state also holds where the server is
        guess = np.repeat(guess[..., None], len(caps), axis=-1)
    return guess


def _truncation_errors(system: System, steady: Steady, order: int) -> dict[int, float]:
    cut = [index for index, queue in enumerate(system.queues) if queue.capacity is None]
    return {index: steady.truncation_error(index, order) for index in cut}


def _relative_rounding(system: System, steady: Steady, order: int, is_relative: bool) -> float:
    """Of any value: from the sums, from visits that were cut off, and from tiny probabilities."""
    solver, cap = _RELATIVE_SOLVER if is_relative else _ABSOLUTE_SOLVER, max(steady.caps)
    # A buffer of no more than `order` has no such moment to disturb.
    sensitive = [k for k, q in enumerate(system.queues) if q.capacity is None or q.capacity > order]
    sensitivity = max((steady.sensitivity(index, order) for index in sensitive), default=0.0)
    noise = solver.in_a_probability * sensitivity
    if noise > _MAX_NOISE:
        raise Declined("a queue is so seldom used that its probabilities are lost in rounding")
    longest_visit = max(visit.max_services for visit in steady.cycle.visits)
    cut_off = abs(steady.trail.cut_off) * (longest_visit * cap) ** order
    return 1e-13 * (1 + cap) ** order + cut_off + solver.in_a_value + noise


def _next_caps(system: System, grid: _Grid, tolerance: float, work_left: float) -> list[int] | None:
    """Caps that should meet the tolerance, or else the best that the work allows.

    None if no affordable grid would be ten times as good as this one.
    """
    if grid.truncation_error < _LINEAR_BELOW:
        target = min(tolerance / 20, grid.truncation_error / 30)
    else:
        target = _LINEAR_BELOW / 30
    while target <= grid.truncation_error / 10:
        caps = list(grid.steady.caps)
        for index, error in grid.truncation_errors.items():
            caps[index] += _growth(grid.steady, index, error, target)
        if sizing.work_of(system, caps) <= work_left:
            return caps
        target = 3 * target or math.inf
    return None


def _growth(steady: Steady, index: int, error: float, target: float) -> int:
    """The n with error * decay^n = target, and a margin. A cap grows sixfold at most."""
    steps = math.log(max(target, 1e-300) / max(error, 1e-300)) / math.log(steady.decay(index))
    return math.ceil(min(max(1.25 * steps + 2, 1), 5 * steady.caps[index]))
