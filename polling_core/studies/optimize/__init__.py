"""The best order, limits, probabilities, stocks or load for a system."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from polling_core.basics.phrases import listing
from polling_core.errors import InputError
from polling_core.measures.request import Request
from polling_core.measures.results import SCHEMA, Result
from polling_core.model.system import System
from polling_core.reading.systems import Source
from polling_core.stability import check_stability
from polling_core.studies.builder import Builder
from polling_core.studies.optimize import searches
from polling_core.studies.optimize.confirming import confirm_all_rivals, confirm_finalists
from polling_core.studies.optimize.evaluation import (
    BudgetSpent,
    Evaluator,
    Ledger,
    Score,
    evaluators,
)
from polling_core.studies.optimize.goals import Goal, StatedGoal
from polling_core.studies.optimize.outcome import cost_over, notes_on_outcome
from polling_core.studies.optimize.ranges import Ranges, search_edge, search_ranges
from polling_core.studies.optimize.spaces import Limits, Orders, Probabilities, has_limit
from polling_core.studies.optimize.stocks import least_stocks, stocks_of

MAX_LIMIT = 20
WHOLE_CHOICES = ("order", "limits", "probabilities", "stocks", "load")
_STOCKS = ("stocks", "stock", "base_stock", "base_stocks")


@dataclass(frozen=True, repr=False)
class Optimum:
    """What `optimize` found: the best `system` and its `result`, or None; and `notes`.

    >>> optimize(ring, "limits", max_limit=2).to_dict()["after"]["limits"]
    {'hub': 2}
    """

    over: str
    goal: Goal
    before: Score
    after: Score | None  # None if nothing that was tried meets the requirements
    is_complete: bool
    candidates: int
    notes: tuple[str, ...]
    ranges: Ranges | None = None

    def __repr__(self) -> str:
        choice = self.setting(self.after.system) if self.after else "nothing meets the requirements"
        return f"<Optimum over {self.over}: {choice}>"

    @property
    def system(self) -> System | None:
        """The best that was found."""
        return self.after.system if self.after else None

    @property
    def result(self) -> Result | None:
        return self.after.result if self.after else None

    def setting(self, system: System) -> Any:
        """What was being chosen, in one system."""
        queues = system.in_visiting_order().queues
        if self.ranges is not None:
            return dict(self.ranges.settings.get(system, {}))
        if self.over in ("load", "order"):
            return system.load if self.over == "load" else [queue.name for queue in queues]
        if self.over == "stocks":
            return stocks_of(system)
        if self.over == "limits":
            limits = {q.name: q.discipline.limit or 1 for q in queues if has_limit(q)}
            return {name: k if isinstance(k, int) else "inf" for name, k in limits.items()}
        space = Probabilities(system)
        return dict(zip((system.queues[k].name for k in space.keys), space.values_of(system)))

    def to_dict(self) -> dict[str, Any]:
        def side(score: Score) -> dict[str, Any]:
            return {
                self.over: self.setting(score.system),
                "aim": score.objective.to_dict() if score.objective else None,
                "meets_requirements": score.is_shown,
                "requirements": dict(zip(map(str, score.requirements), score.verdicts)),
                "result": score.result and score.result.to_dict(),
            }

        return {
            "schema": SCHEMA,
            "name": self.before.system.name or None,
            "over": self.over,
            "feasible": self.after is not None,
            "search": "complete" if self.is_complete else "heuristic",
            "candidates": self.candidates,
            "before": side(self.before),
            "after": self.after and side(self.after),
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class Search:
    """What is chosen: one of `WHOLE_CHOICES`, or numeric keys as KEY=LOW:HIGH."""

    over: Sequence[str]
    max_limit: int | None = None
    total_limit: int | None = None
    budget: int | None = None


def optimize(
    source: Source | Builder,
    fixed: Sequence[tuple[str, str]],
    search: Search,
    stated: StatedGoal,
    request: Request,
) -> Optimum:
    """Search with cheap evaluations, then confirm the leaders with the best method."""
    system, over, ranges = source.build(fixed), search.over[0].lower(), None
    if len(search.over) == 1 and over.replace("-", "_") in _STOCKS:
        return Optimum("stocks", *least_stocks(system, stated, request))
    if len(search.over) > 1 or over not in WHOLE_CHOICES:
        ranges = Ranges(source, fixed, search.over)
        over, stated = "keys", replace(stated, keys=[each.key for each in ranges.ranges])
    goal = _checked_goal(system, over, stated)
    cheap, rough, best = panel = evaluators(goal, request, system)
    ledger = Ledger(search.budget or math.inf, settings=ranges.settings if ranges else {})
    cheap.ledger = rough.ledger = best.ledger = ledger
    is_complete, notes = False, list[str]()
    try:
        with suppress(BudgetSpent):
            is_complete = _search(system, over, search, ranges, panel, notes)
        if len(ledger.seen) >= ledger.budget and not is_complete:
            notes.append(f"The search stopped at its budget of {search.budget:,} candidates.")
        ledger.budget, count = math.inf, len(ledger.seen)
        confirm_finalists(cheap, rough, best, over)
        is_complete = is_complete and confirm_all_rivals(rough, best, notes)
        before = best(system)
    except KeyboardInterrupt:
        if not request.keep_on_interrupt or not (known := rough.scores | best.scores):
            raise
        notes.append("Interrupted, so this is the best so far, at the precision that it had.")
        is_complete, count, best.scores = False, len(ledger.seen), known
        before = known.get(system) or Score(system, None, None, ())
    else:
        _require_a_value(rough, best)
    after = _winner(over, before, rough, best)
    if searched := listing(dict.fromkeys(cheap.methods + rough.methods)):
        notes.append(f"Searched with {searched}; confirmed with {listing(best.methods)}.")
    notes += notes_on_outcome(over, before, after, best)
    return Optimum(over, goal, before, after, is_complete, count, tuple(notes), ranges)


def _checked_goal(system: System, over: str, stated: StatedGoal) -> Goal:
    goal = Goal.of(system, replace(stated, is_for_load=over == "load"))
    if goal.needs_only_verdicts and not goal.requirements:
        raise InputError(
            "The most or least of a key needs a requirement, as in --require 'mean_wait <= 5'."
        )
    if over == "load" and stated.target is not None:
        raise InputError(
            "--over load finds the most load. For another objective, write --over load=0.1:0.9."
        )
    return goal


def _require_a_value(rough: Evaluator, best: Evaluator) -> None:
    """If no candidate has a value, raise the reason: no method applies, or all are unstable."""
    if not any(score.objective for score in best.scores.values()):
        if refusal := best.refusal or rough.refusal:
            raise refusal
        check_stability(best.ranked()[0].system)


def _winner(over: str, before: Score, rough: Evaluator, best: Evaluator) -> Score | None:
    """The system as it was given competes only if it lies among the choices."""
    is_tried = before.system in rough.scores or before.system in best.ledger.settings
    competes = is_tried or over in ("order", "load")
    shown = [s for s in best.scores.values() if s.is_shown and (competes or s is not before)]
    return min(shown, key=lambda score: cost_over(over, score), default=None)


def _search(
    system: System,
    over: str,
    search: Search,
    ranges: Ranges | None,
    panel: tuple[Evaluator, Evaluator, Evaluator],
    notes: list[str],
) -> bool:
    """Returns whether the search was complete."""
    cheap, rough, best = panel
    objective = best.goal.objective
    if (
        ranges is not None
        and objective.key
        and len(ranges.ranges) == 1
        and not ranges.is_short_list
    ):
        notes.append("The search starts at the end that is wanted, and finds the first edge.")
        search_edge(ranges, rough, best, objective.is_most)
    elif ranges is not None:
        return search_ranges(ranges, rough)
    elif over == "load":
        notes.append("The search takes each requirement to get harder as the load grows.")
        searches.search_load(system, cheap, best)
    elif over == "probabilities":
        searches.search_probabilities(Probabilities(system), cheap, rough)
    elif over == "order":
        return searches.search_discrete(Orders(system), cheap, rough)
    else:
        own = [int(q.rule.limit) for q in system.queues if q.rule.limit < math.inf]
        most = search.max_limit or search.total_limit or max([MAX_LIMIT, *own])
        space = Limits(system, most, search.total_limit)
        notes.append(f"Limits from 1 to {space.most} were tried.")
        return searches.search_discrete(space, cheap, rough)
    return False
