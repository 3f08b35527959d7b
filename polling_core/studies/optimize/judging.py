"""Scoring candidate systems, at three levels of effort."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from polling_core import registry
from polling_core.errors import NoMethodError, UnstableError
from polling_core.model.system import System
from polling_core.request import WORST_CASE, Request, in_own_unit
from polling_core.results import Key, Measure, Result
from polling_core.stability import utilizations
from polling_core.studies.optimize.goals import MET, NOT_MET, NOT_SHOWN, Goal

_UNSTABLE = 1e6


@dataclass(frozen=True, kw_only=True)
class _Deciding(Request):
    """A request whose answer must also decide the requirements."""

    goal: Goal

    def thresholds(self, system: System) -> dict[Key, float]:
        keys = self.goal.keys(system)
        return {
            in_own_unit(key, system)._replace(queue=key.queue and system.twins[key.queue]): r.bound
            for key, r in zip(keys, self.goal.requirements)
        }


@dataclass(frozen=True)
class Score:
    system: System
    result: Result | None  # None if it is unstable, or has no answer
    aim: Measure | None
    excesses: tuple[float, ...]
    verdicts: tuple[str, ...] = ()

    @property
    def is_shown(self) -> bool:
        """Whether it is stable, and meets every requirement beyond doubt."""
        return self.aim is not None and all(verdict == MET for verdict in self.verdicts)

    @property
    def is_open(self) -> bool:
        return NOT_SHOWN in self.verdicts and NOT_MET not in self.verdicts

    @property
    def is_feasible(self) -> bool:
        return self.rank[0] == 0

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better: first how far it is from stable and feasible, then the aim."""
        if self.aim is None:
            overload = (utilizations(self.system)[0] - 1).clip(0).sum()
            return _UNSTABLE * (2 + float(overload)), math.inf
        return min(sum(max(excess, 0) for excess in self.excesses), _UNSTABLE), self.aim.value


class Judge:
    """Scores with one request. Its seed is fixed, so simulations share their random numbers."""

    def __init__(self, goal: Goal, request: Request, is_instant: bool = False) -> None:
        self.goal, self.request, self.is_instant = goal, request, is_instant
        self.scores: dict[System, Score] = {}
        self.refusal: NoMethodError | None = None
        self.earlier: dict[System, Score] = {}  # a rougher judge's, which may be good enough

    def _is_good_enough(self, result: Result) -> bool:
        return all(
            m.kind == "exact" and (m.error or 0) <= self.request.tolerance * m.value
            for m in result.measures.values()
        )

    def __call__(self, system: System) -> Score:
        if system not in self.scores:
            self.request.report(f"judging candidate {len(self.scores) + 1}", 0.0)
            self.scores[system] = Score(system, None, None, ())
            try:
                with suppress(UnstableError, KeyError):
                    self.scores[system] = self._score(self._solve(system))
            except NoMethodError as error:
                self.refusal = error
        return self.scores[system]

    @property
    def _is_cautious(self) -> bool:
        return isinstance(self.request, _Deciding)

    def _solve(self, system: System) -> Result:
        earlier = self.earlier[system].result if system in self.earlier else None
        if earlier is not None and self._is_good_enough(earlier):
            return earlier
        request, keys = self.request, self.goal.keys(system)
        if any(key.name in WORST_CASE for key in keys):
            request = replace(request, worst_case=True)
        result = registry.solve(system, request, keys)
        is_estimate = any(m.kind == "approximation" for k in keys if (m := result.measures.get(k)))
        if is_estimate and self._is_cautious and not (request.method or request.analytic):
            # An approximation has no interval, so it shows nothing.
            return registry.solve(system, replace(request, method="simulation"), keys)
        return result

    def _score(self, result: Result) -> Score:
        requirements = self.goal.requirements
        excesses = tuple(r.excess(result, self._is_cautious) for r in requirements)
        verdicts = tuple(r.verdict(result) for r in requirements)
        return Score(result.system, result, self.goal.aim(result), excesses, verdicts)

    def ranked(self) -> list[Score]:
        return sorted(self.scores.values(), key=lambda score: score.rank)

    @property
    def methods(self) -> list[str]:
        return sorted(
            {m.method for s in self.scores.values() if s.result for m in s.result.measures.values()}
        )

    @property
    def is_exact(self) -> bool:
        return all(score.aim.kind == "exact" for score in self.scores.values() if score.aim)


def judges(goal: Goal, request: Request, typical: System) -> tuple[Judge, Judge, Judge]:
    """The cheapest adequate judge, a rough use of the best method, and the best method."""
    best = Judge(goal, _Deciding(**vars(request), goal=goal))
    loose = replace(
        request,
        tolerance=max(request.tolerance, 1e-3),
        precision=max(request.precision, 0.02),
        max_customers=min(request.max_customers, 10**7),
    )
    rough = Judge(goal, loose)
    best.earlier = rough.scores
    applicable = [m.name for m in registry.METHODS if not m.objection(typical)]
    if request.method or not goal.needs_only_means:
        return rough, rough, best
    if "branching" in applicable:
        best.is_instant = True
        return best, best, best
    estimates = [name for name in applicable if name.endswith("-approximation")]
    return (
        Judge(goal, replace(request, method=estimates[0]), True) if estimates else rough,
        rough,
        best,
    )
