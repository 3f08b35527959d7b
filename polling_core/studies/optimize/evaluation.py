"""Scoring candidate systems, at three levels of effort."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from polling_core.errors import NoMethodError, UnstableError
from polling_core.measures.measure import Measure
from polling_core.measures.request import WORST_CASE, Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.solver import registry
from polling_core.stability import utilizations
from polling_core.studies.optimize.deciding import Deciding
from polling_core.studies.optimize.goals import MET, NOT_MET, NOT_SHOWN, Goal, Requirement

_UNSTABLE = 1e6
_PLAINLY_UNSTABLE = 1.001  # a utilization


class BudgetSpent(Exception):
    """No further candidate may be evaluated."""


@dataclass
class Ledger:
    """What the evaluators of one search share."""

    budget: float = math.inf
    seen: set[System] = field(default_factory=set)
    settings: Mapping[System, Mapping[str, float]] = field(default_factory=dict)

    def admit(self, system: System) -> None:
        if system not in self.seen and len(self.seen) >= self.budget:
            raise BudgetSpent
        self.seen.add(system)


@dataclass(frozen=True)
class Score:
    system: System
    result: Result | None  # None if it is unstable, or has no answer
    objective: Measure | None
    excesses: tuple[float, ...]
    verdicts: tuple[str, ...] = ()
    requirements: Sequence[Requirement] = ()
    is_most: bool = False  # whether a larger objective is better

    @property
    def is_shown(self) -> bool:
        """Whether it is stable, and meets every requirement beyond its error."""
        return self.objective is not None and all(verdict == MET for verdict in self.verdicts)

    @property
    def is_open(self) -> bool:
        return NOT_SHOWN in self.verdicts and NOT_MET not in self.verdicts

    @property
    def cost(self) -> float:
        if self.objective is None:
            return math.inf
        return -self.objective.value if self.is_most else self.objective.value

    @property
    def is_feasible(self) -> bool:
        return self.objective is not None and self.rank[0] == 0

    @cached_property
    def rank(self) -> tuple[float, float]:
        """Less is better: first how far it is from stable and feasible, then the objective."""
        if self.objective is None:
            overload = (utilizations(self.system)[0] - 1).clip(0).sum()
            return _UNSTABLE * (2 + float(overload)), math.inf
        return min(sum(max(excess, 0) for excess in self.excesses), _UNSTABLE), self.cost


class Evaluator:
    """Scores with one request. Its seed is fixed, so simulations share their random numbers."""

    def __init__(
        self, goal: Goal, request: Request, is_final: bool = True, is_instant: bool = False
    ) -> None:
        self.goal, self.is_final, self.is_instant = goal, is_final, is_instant
        self.request = Deciding(**vars(request), goal=goal, is_for_search=not is_final)
        self.in_full: System | None = None  # what is shown to the user, even if it loses
        self.ledger = Ledger()
        self.scores: dict[System, Score] = {}
        self.refusal: NoMethodError | None = None
        self.unanswered: set[System] = set()  # stable as far as is known, but with no score
        self.earlier: dict[System, Score] = {}  # a rougher evaluator's, which may be good enough
        self._leader: Score | None = None  # of those that are feasible
        self._to_beat = math.inf  # the least cost that one of those is sure to be within

    def _is_good_enough(self, result: Result) -> bool:
        return bool(result.measures) and all(
            m.kind == "exact" and (m.error or 0) <= self.request.tolerance * m.value
            for m in result.measures.values()
        )

    def __call__(self, system: System) -> Score:
        if system not in self.scores:
            self.ledger.admit(system)
            self._report()
            score = Score(system, None, None, ())
            try:
                with suppress(UnstableError):
                    # The message for an unstable system takes longer to write than this check.
                    if self.request.overload or utilizations(system)[0].max() < _PLAINLY_UNSTABLE:
                        score = self.score(self.solve(system))
            except NoMethodError as error:
                self.refusal = error
                self.unanswered.add(system)
            except KeyError:  # the objective's measure was left out
                self.unanswered.add(system)
            self.scores[system] = score
            if score.is_feasible and score.objective:
                self._to_beat = min(self._to_beat, score.cost + (score.objective.error or 0))
                self._leader = min(self._leader or score, score, key=lambda each: each.cost)
        return self.scores[system]

    def _report(self) -> None:
        count, best = len(self.ledger.seen), self._leader
        so_far = f", best so far {best.objective.value:.4g}" if best and best.objective else ""
        self.request.report(f"candidate {count}{so_far}", count / self.ledger.budget)

    def solve(self, system: System) -> Result:
        earlier = self.earlier[system].result if system in self.earlier else None
        if earlier is not None and self._is_good_enough(earlier):
            return earlier
        request, keys = self.request, self.goal.for_system(system).keys(system)
        if self.in_full is not None and system != self.in_full:
            request = replace(request, may_drop=True, cost_to_beat=self._to_beat)
            if self._leader is not None and self._leader.is_shown:
                request = replace(request, leading_cost=self._leader.cost)
        if any(key.name in WORST_CASE for key in keys):
            request = replace(request, worst_case=True)
        result = registry.solve(system, request, keys)
        is_estimate = any(m.kind == "approximation" for k in keys if (m := result.measures.get(k)))
        if is_estimate and self.is_final and not (request.method or request.analytic):
            # An approximation has no interval, so it shows nothing.
            return registry.solve(system, replace(request, method="simulation"), keys)
        return result

    def score(self, result: Result) -> Score:
        system, goal = result.system, self.goal.for_system(result.system)
        excesses = tuple(r.excess(result, self.is_final) for r in goal.requirements)
        verdicts = tuple(r.verdict(result) for r in goal.requirements)
        objective = goal.objective.of(result, self.ledger.settings.get(system, {}))
        return Score(
            system, result, objective, excesses, verdicts, goal.requirements, goal.objective.is_most
        )

    def ranked(self) -> list[Score]:
        return sorted(self.scores.values(), key=lambda score: score.rank)

    @property
    def methods(self) -> list[str]:
        return sorted(
            {m.method for s in self.scores.values() if s.result for m in s.result.measures.values()}
        )

    @property
    def is_exact(self) -> bool:
        return "simulation" not in self.methods


def evaluators(
    goal: Goal, request: Request, typical: System
) -> tuple[Evaluator, Evaluator, Evaluator]:
    """The cheapest adequate evaluator, a rough use of the best method, and the best method."""
    best = Evaluator(goal, request)
    loose = replace(
        request,
        tolerance=max(request.tolerance, 1e-3),
        precision=min(max(2 * request.precision, 0.02), 0.5),
        max_customers=min(request.max_customers, 10**7),
    )
    rough = Evaluator(goal, loose, is_final=False)
    best.in_full = rough.in_full = typical
    best.earlier = rough.scores
    applicable = [m.name for m in registry.METHODS if not m.objection(typical)]
    if request.method or not goal.needs_only_means:
        return rough, rough, best
    if "branching" in applicable:
        best.is_instant = True
        return best, best, best
    estimates = [name for name in applicable if name.endswith("-approximation")]
    return (
        Evaluator(goal, replace(request, method=estimates[0]), False, True) if estimates else rough,
        rough,
        best,
    )
