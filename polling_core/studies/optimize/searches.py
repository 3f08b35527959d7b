"""The searches. Each leaves its candidates with the evaluators."""

import itertools
import math

import numpy as np

from polling_core.model.system import System
from polling_core.stability import traffic_limit
from polling_core.studies.optimize.evaluation import Evaluator
from polling_core.studies.optimize.goals import NOT_MET
from polling_core.studies.optimize.spaces import Choice, Discrete, Probabilities

FINALISTS = 4
_ALL_INSTANT = 2500  # choices that an instant evaluator tries one by one
_QUEUES_SOLVED = 12_000  # by all the candidates of a climb with such an evaluator
_ALL_ROUGH = 40
_STEPS_ROUGH = 60
_MAX_CONFIRMING = 12  # loads, by the best method


def _climb(space: Discrete, evaluator: Evaluator, choice: Choice, steps: int) -> None:
    """Move to the first better neighbour, until there is none or the steps are spent."""
    last, best = len(evaluator.scores) + steps, evaluator(space.build(choice)).rank
    is_moving = True
    while is_moving:
        is_moving = False
        for other in space.neighbours(choice):
            if len(evaluator.scores) >= last:
                return
            if (rank := evaluator(space.build(other)).rank) < best:
                choice, best, is_moving = other, rank, True
                break


def search_discrete(space: Discrete, cheap: Evaluator, rough: Evaluator) -> bool:
    """Returns whether every choice was evaluated by the best method."""
    first = rough if space.size <= _ALL_ROUGH else cheap
    if space.size <= (_ALL_INSTANT if first.is_instant else _ALL_ROUGH):
        for choice in space.everything():
            first(space.build(choice))
        if first is rough:
            return True
    else:
        instant = min(_ALL_INSTANT, max(_QUEUES_SOLVED // len(space.start), _STEPS_ROUGH))
        _climb(space, first, space.start, instant if first.is_instant else 2 * _STEPS_ROUGH)
    if first is not rough:
        for system in [
            space.build(space.start),
            *(score.system for score in first.ranked()[:FINALISTS]),
        ]:
            rough(system)
        steps = _STEPS_ROUGH if rough.is_exact else _STEPS_ROUGH // 3
        _climb(space, rough, space.choice_of(rough.ranked()[0].system), steps)
    return False


def search_probabilities(space: Probabilities, cheap: Evaluator, rough: Evaluator) -> None:
    corners = itertools.product(*space.bounds) if len(space.bounds) <= 5 else zip(*space.bounds)
    starts = [space.values_of(space.system), [0.5] * len(space.bounds), *corners]
    for values in starts:
        cheap(space.build(values))
    _descend(space, cheap, 80 * len(space.bounds) if cheap.is_instant else _STEPS_ROUGH)
    if cheap is not rough:
        seconds = [space.build(values) for values in starts[:6]]
        for system in [cheap.ranked()[0].system, *seconds]:
            rough(system)
        _descend(space, rough, _STEPS_ROUGH if rough.is_exact else _STEPS_ROUGH // 4)


def _descend(space: Probabilities, evaluator: Evaluator, steps: int) -> None:
    from scipy.optimize import minimize

    start = evaluator.ranked()[0]
    scale = start.objective.value if start.objective and start.objective.value else 1.0

    def objective(values: np.ndarray) -> float:
        score = evaluator(space.build(values.tolist()))
        return math.asinh(score.cost / scale) if score.objective else 10.0

    def room(values: np.ndarray) -> np.ndarray:
        """A margin keeps the rounded optimum on the right side of its requirements."""
        excesses = evaluator(space.build(values.tolist())).excesses or [5.0] * len(
            evaluator.goal.requirements
        )
        return -np.minimum(excesses, 5.0) - 2e-4

    constraints = [{"type": "ineq", "fun": room}] if evaluator.goal.requirements else []
    options = {"maxiter": min(max(steps, len(space.bounds) + 2), 2000), "rhobeg": 0.25, "tol": 2e-4}
    first = space.values_of(start.system)
    minimize(
        objective,
        first,
        method="COBYLA",
        bounds=space.bounds,
        constraints=constraints,
        options=options,
    )


def search_load(system: System, cheap: Evaluator, best: Evaluator) -> None:
    """The highest load that meets the requirements, taking them to get harder as load grows."""
    from scipy.optimize import brentq

    top = min(system.load * traffic_limit(system) * (1 - 1e-4), 1e3 * max(system.load, 1))

    def excess(load: float, evaluator: Evaluator) -> float:
        score = evaluator(system.with_load(float(f"{load:.5g}")))
        return math.atan(max(score.excesses, default=math.inf))

    def boundary(evaluator: Evaluator, guess: float, step: float) -> float:
        """Bracket the boundary from `guess` outwards, then close in on it."""
        is_met = excess(guess, evaluator) <= 0
        while True:
            other = top - (top - guess) / (1 + step) if is_met else guess / (1 + step)
            if system.horizon is not None:  # the top is no limit, and a run near it is costly
                other = min(other, guess * (1 + step))
            if not 1e-4 * min(top, 1) < other < top * (1 - 1e-4):
                return guess
            if (excess(other, evaluator) <= 0) != is_met:
                accuracy, steps = (
                    (2e-5, 30) if evaluator.is_exact else (0.4 * evaluator.request.precision, 6)
                )
                return float(
                    brentq(
                        excess, guess, other, (evaluator,), rtol=accuracy, maxiter=steps, disp=False
                    )
                )
            guess, step = other, min(2 * step, 4)

    guess = boundary(cheap, min(system.load, top / 2), 0.5)
    if cheap.is_exact or cheap.is_instant:
        boundary(best, guess, 0.02)
    else:
        _confirm_load(system, cheap, best, guess, top)


def _confirm_load(
    system: System, rough: Evaluator, best: Evaluator, guess: float, top: float
) -> None:
    """Close in from just below the rough boundary, to within the precision.

    A run at the boundary itself would take the longest, and could show nothing. A load that the
    rough runs have plainly failed is not run again.
    """
    failed = (s for s in rough.scores.values() if NOT_MET in s.verdicts or s.objective is None)
    good, bad = 0.0, min((s.system.load for s in failed if s.system.load >= guess), default=top)
    step = best.request.precision
    load = guess * (1 - 0.4 * step)
    for _ in range(_MAX_CONFIRMING):
        load = float(f"{load:.5g}")
        if best(system.with_load(load)).is_shown:
            good = load
        else:
            bad = load
        if bad - good <= best.request.precision * good:
            return
        if good:
            load = min(good * (1 + step), (good + bad) / 2) if load == good else (good + bad) / 2
        else:
            load /= 1 + step
        step *= 2
