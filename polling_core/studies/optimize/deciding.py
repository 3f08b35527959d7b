"""How long a candidate is simulated: until its verdicts are plain, or it is plainly worse."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import PROBABILITIES, WORST_CASE, Request, in_own_unit
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.studies.optimize.goals import Goal

_PLAIN = 2  # half-widths: four standard deviations, as a run is looked at several times
_NEAR = 0.5  # a probability within this share of its threshold is not worth telling from it


@dataclass(frozen=True, kw_only=True)
class Deciding(Request):
    """A request whose answer must decide the requirements."""

    goal: Goal
    is_for_search: bool = False  # then only the objective and the verdicts are read
    may_drop: bool = False  # whether a candidate that has lost needs no further precision
    cost_to_beat: float = math.inf

    @property
    def needs_notes(self) -> bool:
        return not self.is_for_search

    def keys(self, system: System) -> list[Key]:
        goal = self.goal.for_system(system)
        is_bound = all(key.name in WORST_CASE for key in goal.keys(system))
        return (
            [] if self.is_for_search and is_bound and goal.objective.key else super().keys(system)
        )

    def thresholds(self, system: System) -> dict[Key, float]:
        goal = self.goal.for_system(system)
        return {_own(k, system): r.bound for k, r in zip(goal.keys(system), goal.requirements)}

    def shortfall(
        self, system: System, found: Mapping[Key, Measure], usual: Mapping[Key, float], more: float
    ) -> float:
        goal = self.goal.for_system(system)
        read = (*goal.keys(system), *super().keys(system))
        result = Result(
            system, {k: found[_own(k, system)] for k in read if _own(k, system) in found}
        )
        needs: dict[Key, float] = {}
        for key, requirement in zip(goal.keys(system), goal.requirements):
            own = _own(key, system)
            if (measure := found.get(own)) is None:
                continue
            gap, error = measure.value - requirement.bound, measure.error or 0.0
            if self.may_drop and (gap if requirement.is_ceiling else -gap) > _PLAIN * error:
                return 0.0
            need = _to_decide(key, measure, requirement.bound, usual[own], more)
            needs[own] = max(need, needs.get(own, 0.0))
        objective = None
        with suppress(KeyError, ZeroDivisionError):
            objective = None if goal.needs_only_verdicts else goal.objective.of(result, {})
        if objective is not None and self.may_drop:
            cost = -objective.value if goal.objective.is_most else objective.value
            if cost - _PLAIN * (objective.error or 0) > self.cost_to_beat:
                return 0.0
        aimed = {_own(key, system) for key in goal.objective.keys(system)}
        if not self.is_for_search or (objective is None and not goal.needs_only_verdicts):
            others = [usual[key] for key in usual if key not in needs or key in aimed]
        else:
            others = [usual[key] for key in self.thresholds(system) if key in usual.keys() - needs]
            if objective is not None:
                relative = (objective.error or 0) / (objective.value or math.inf) / self.precision
                others.append(min(relative, max((usual[k] for k in aimed & {*usual}), default=1e9)))
        return max([*needs.values(), *others], default=0.0)


def _own(key: Key, system: System) -> Key:
    """As the methods know it: in the system's unit, and at the first of its alike queues."""
    return in_own_unit(key, system)._replace(queue=key.queue and system.representatives[key.queue])


def _to_decide(key: Key, measure: Measure, bound: float, usual: float, more: float) -> float:
    """The factor by which the interval must shrink."""
    gap, error = abs(measure.value - bound), measure.error or 0.0
    plainly = _PLAIN * error / gap if gap else math.inf
    if key.name not in PROBABILITIES or not bound:
        return min(usual, plainly)
    # A small probability needs a longer run than the usual precision gives.
    told = error / max(gap, _NEAR * bound)
    if measure.value == 0:  # the limit for what was never seen falls with the run, not its root
        return math.sqrt(told) if told < more else min(usual, plainly)
    return max(min(usual, plainly), told)
