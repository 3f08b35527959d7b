"""How long a candidate is simulated: until its verdicts are plain, or it is plainly worse."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import (
    PERCENTILES,
    PROBABILITIES,
    WORST_CASE,
    Request,
    in_own_unit,
)
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.studies.optimize.goals import Goal

_PLAIN = 2  # half-widths: four standard deviations, as a run is looked at several times
_ROUGHER = 4  # the factor on the precision of a percentile that no one asked for
_RIVALS_PRECISION = 0.5  # the share of the precision to which a candidate is told from the leader
_NEAR = 0.5  # a probability within this share of its threshold is not worth telling from it


@dataclass(frozen=True, kw_only=True)
class Deciding(Request):
    """A request whose answer must decide the requirements."""

    goal: Goal
    is_for_search: bool = False  # then only the objective and the verdicts are read
    may_drop: bool = False  # whether a candidate that has lost needs no further precision
    cost_to_beat: float = math.inf  # that the leader is sure to be within
    leading_cost: float = math.inf  # its estimate

    @property
    def needs_notes(self) -> bool:
        return not self.is_for_search

    def keys(self, system: System) -> list[Key]:
        goal = self.goal.for_system(system)
        is_bound = all(key.name in WORST_CASE for key in goal.keys(system))
        if self.is_for_search and is_bound and goal.objective.key:
            return []
        return super().keys(system)

    def thresholds(self, system: System) -> dict[Key, float]:
        goal = self.goal.for_system(system)
        return {_own(k, system): r.bound for k, r in zip(goal.keys(system), goal.requirements)}

    def shortfall(
        self, system: System, found: Mapping[Key, Measure], usual: Mapping[Key, float], more: float
    ) -> float:
        goal = self.goal.for_system(system)
        objective = self._objective(goal, system, found)
        if self.may_drop and self._has_lost(goal, system, found, objective):
            return 0.0
        needs: dict[Key, float] = {}
        for key, requirement in zip(goal.keys(system), goal.requirements):
            if (own := _own(key, system)) in found:
                need = _to_decide(key, found[own], requirement.bound, usual[own], more)
                needs[own] = max(need, needs.get(own, 0.0))
        in_objective = {_own(key, system) for key in goal.objective.keys(system)}
        if self.is_for_search and (objective is not None or goal.needs_only_verdicts):
            others = self._needs_of_search(system, objective, in_objective, usual, needs)
        elif goal.typed.is_a_check:
            rough = goal.typed.rough_percentiles
            others = [
                need / _ROUGHER if key.name in PERCENTILES and key.at in rough else need
                for key, need in usual.items()
            ]
        else:
            others = [usual[key] for key in usual if key not in needs or key in in_objective]
        return max([*needs.values(), *others], default=0.0)

    def _objective(
        self, goal: Goal, system: System, found: Mapping[Key, Measure]
    ) -> Measure | None:
        if goal.needs_only_verdicts:
            return None
        keys = (*goal.keys(system), *super().keys(system))
        measures = {key: found[_own(key, system)] for key in keys if _own(key, system) in found}
        with suppress(KeyError, ZeroDivisionError):
            return goal.objective.of(Result(system, measures), {})
        return None

    def _has_lost(
        self, goal: Goal, system: System, found: Mapping[Key, Measure], objective: Measure | None
    ) -> bool:
        """Whether it plainly misses a requirement, or is worse than the leader.

        One that is not plainly worse is simulated until the two are as good as equal.
        """
        for key, requirement in zip(goal.keys(system), goal.requirements):
            if (measure := found.get(_own(key, system))) is not None:
                gap = measure.value - requirement.bound
                if (gap if requirement.is_ceiling else -gap) > _PLAIN * (measure.error or 0.0):
                    return True
        if objective is None:
            return False
        cost = -objective.value if goal.objective.is_most else objective.value
        is_precise = (objective.error or 0) <= _RIVALS_PRECISION * self.precision * objective.value
        if is_precise and cost > self.leading_cost:
            return True
        return cost - _PLAIN * (objective.error or 0) > self.cost_to_beat

    def _needs_of_search(
        self,
        system: System,
        objective: Measure | None,
        in_objective: set[Key],
        usual: Mapping[Key, float],
        decided: Mapping[Key, float],
    ) -> list[float]:
        """The requirements that have no value yet; and the objective as a whole, or its parts."""
        needs = [usual[key] for key in self.thresholds(system) if key in usual.keys() - decided]
        if objective is not None:
            as_a_whole = (objective.error or 0) / (objective.value or math.inf) / self.precision
            by_parts = max((usual[key] for key in in_objective if key in usual), default=math.inf)
            needs.append(min(as_a_whole, by_parts))
        return needs


def _own(key: Key, system: System) -> Key:
    """As the methods know it: in the system's unit, and at the first of its alike queues."""
    return in_own_unit(key, system)._replace(queue=key.queue and system.representatives[key.queue])


def _to_decide(key: Key, measure: Measure, bound: float, usual: float, more: float) -> float:
    """The factor by which the interval must shrink."""
    gap, error = abs(measure.value - bound), measure.error or 0.0
    plainly = _PLAIN * error / gap if gap else math.inf
    if key.name not in PROBABILITIES or key.name == "fill_rate" or not bound:
        return min(usual, plainly)
    # A small probability needs a longer run than the usual precision gives.
    told = error / max(gap, _NEAR * bound)
    if measure.value == 0:  # the limit for what was never seen falls with the run, not its root
        return math.sqrt(told) if told < more else min(usual, plainly)
    return max(min(usual, plainly), told)
