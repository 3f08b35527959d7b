"""The best order, limits, probabilities or load for a system."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from polling_core.basics.phrases import listing
from polling_core.errors import InputError
from polling_core.measures.request import Request
from polling_core.measures.results import SCHEMA, Result
from polling_core.methods.base import TO_DECIDE
from polling_core.model.system import System
from polling_core.reading.systems import Source
from polling_core.stability import check_stability
from polling_core.studies.optimize import searches
from polling_core.studies.optimize.evaluation import (
    BudgetSpent,
    Evaluator,
    Ledger,
    Score,
    evaluators,
)
from polling_core.studies.optimize.goals import NOT_MET, NOT_SHOWN, Goal, StatedGoal
from polling_core.studies.optimize.ranges import Ranges, search_edge, search_ranges
from polling_core.studies.optimize.spaces import Limits, Orders, Probabilities, has_limit
from polling_core.studies.sweep import Builder

MAX_LIMIT = 20
WHOLE_CHOICES = ("order", "limits", "probabilities", "load")
_MAX_CONFIRMED = 20
_MAX_SIMULATED_RIVALS = 8  # beside the finalists
_WORTH = 0.02  # a candidate in doubt is mentioned if it would be better by this share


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
    system, over = source.build(fixed), search.over[0].lower()
    ranges = (
        None
        if len(search.over) == 1 and over in WHOLE_CHOICES
        else Ranges(source, fixed, search.over)
    )
    if ranges is not None:
        over, stated = "keys", replace(stated, keys=[each.key for each in ranges.ranges])
    stated = replace(stated, is_for_load=over == "load")
    goal = Goal.of(system, stated)
    if goal.needs_only_verdicts and not goal.requirements:
        raise InputError(
            "The most or least of a key needs a requirement, as in --require 'mean_wait <= 5'."
        )
    if over == "load" and stated.target is not None:
        raise InputError(
            "--over load finds the most load. For another objective, write --over load=0.1:0.9."
        )
    cheap, rough, best = evaluators(goal, request, system)
    ledger = Ledger(search.budget or math.inf, settings=ranges.settings if ranges else {})
    cheap.ledger = rough.ledger = best.ledger = ledger
    is_complete, was_interrupted, notes = False, False, list[str]()
    try:
        with suppress(BudgetSpent):
            is_complete = _search(system, over, search, ranges, (cheap, rough, best), notes)
        if len(ledger.seen) >= ledger.budget and not is_complete:
            notes.append(f"The search stopped at its budget of {search.budget:,} candidates.")
        ledger.budget, count = math.inf, len(ledger.seen)
        if (
            not any(score.is_shown for score in best.scores.values())
            or best is rough
            or not goal.needs_only_verdicts
        ):
            _confirm(rough if rough.scores else cheap, best, over)
        if is_complete:
            is_complete = _confirm_all_rivals(rough, best, notes)
        before = best(system)
    except KeyboardInterrupt:
        if not request.keep_on_interrupt or not (known := rough.scores | best.scores):
            raise
        notes.append("Interrupted, so this is the best so far, at the precision that it had.")
        was_interrupted, count, best.scores = True, len(ledger.seen), known
        before = known.get(system) or Score(system, None, None, ())
    if not any(score.objective for score in best.scores.values()) and not was_interrupted:
        if refusal := best.refusal or rough.refusal:
            raise refusal
        check_stability(best.ranked()[0].system)
    chosen = [
        s
        for s in best.scores.values()
        if s.is_shown
        and (
            s is not before
            or system in rough.scores
            or system in ledger.settings
            or over in ("order", "load")
        )
    ]
    after = min(
        chosen, key=lambda score: -score.system.load if over == "load" else score.cost, default=None
    )
    if searched := listing(dict.fromkeys(cheap.methods + rough.methods)):
        notes.append(f"Searched with {searched}; confirmed with {listing(best.methods)}.")
    notes += _verdict(over, goal, before, after, best)
    return Optimum(over, goal, before, after, is_complete, count, tuple(notes), ranges)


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
    if ranges is not None and objective.key and len(ranges.ranges) == 1:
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


def _confirm(rough: Evaluator, best: Evaluator, over: str) -> None:
    """Judge the finalists: those that the rough errors cannot tell from the leader."""
    if not rough.scores or (over == "load" and best.scores):
        return
    ranked = rough.ranked()
    if over == "load":
        ranked.sort(key=lambda score: (not score.is_feasible, -score.system.load))
    leader, *others = ranked
    finalists = [leader]
    for score in others[: searches.FINALISTS - 1]:
        if score.objective and leader.objective and score.is_feasible:
            if (
                score.cost - (score.objective.error or 0) - (leader.objective.error or 0)
                <= leader.cost
            ):
                finalists.append(score)
    confirmed = [best(score.system) for score in finalists]
    is_found = any(score.is_shown for score in confirmed)
    for score in (score for score in others[:_MAX_CONFIRMED] if score.is_feasible):
        if is_found:
            break
        is_found = best(score.system).is_shown


def _confirm_all_rivals(rough: Evaluator, best: Evaluator, notes: list[str]) -> bool:
    """After every choice has had a rough score: whether none can be better than the best found.

    A choice is ruled out if it is unstable, misses a requirement beyond its error, or is worse
    beyond both errors. Each of the others is scored by the best method, the likeliest first.
    """
    most_runs = math.inf if rough.is_exact else _MAX_SIMULATED_RIVALS
    untold = len(rough.unanswered | best.unanswered)
    for score in rough.ranked():
        if score.objective is None or NOT_MET in score.verdicts or score.system in best.scores:
            continue
        leader = min((s.cost for s in best.scores.values() if s.is_shown), default=math.inf)
        error = math.inf if score.objective.error is None else score.objective.error
        if score.cost - error >= leader:
            continue
        if most_runs > 0:
            best(score.system)
            most_runs -= 1
        else:
            untold += 1
    if untold:
        notes.append(f"Every choice was tried, but {untold:,} could not be ruled out as better.")
    return not untold


def _not_shown(over: str, goal: Goal, after: Score | None, best: Evaluator) -> list[str]:
    """On the best candidate that is neither shown to meet the requirements nor to miss them."""

    def cost(score: Score) -> float:
        return -score.system.load if over == "load" else score.cost

    score = min((s for s in best.scores.values() if s.is_open), key=cost, default=None)
    if (
        score is None
        or score.result is None
        or (after and cost(after) - cost(score) < _WORTH * abs(cost(after)))
    ):
        return []
    left_open = [r for r, said in zip(score.requirements, score.verdicts) if said == NOT_SHOWN]
    undecided = list(dict.fromkeys(str(r.as_typed) for r in left_open))
    bounds = [r.measured(score.result) for r in left_open]
    verb = "is" if len(undecided) == 1 else "are"
    which = f"At load {score.system.load:.5g}" if over == "load" else "For a better candidate"
    if settings := best.ledger.settings.get(score.system):
        which = f"With {listing(f'{key} at {value:g}' for key, value in settings.items())}"
    hints = [note for note in score.result.notes if note.startswith(TO_DECIDE)]
    if all(m is None or m.kind == "upper-bound" for m in bounds):
        hints = ["No proven bound meets it, though the true worst case may."]
    if not hints and (best.request.analytic or best.request.method):
        hints = ["An estimate shows nothing. To decide it, leave out --analytic and --method."]
    hint = " ".join(hints[:2]) or "To decide it, lower --tolerance or raise --max-customers."
    return [f"{which}, {listing(undecided, most=2)} {verb} not shown. {hint}"]


def _verdict(
    over: str, goal: Goal, before: Score, after: Score | None, best: Evaluator
) -> list[str]:
    open_questions = _not_shown(over, goal, after, best)
    if after is None or after.result is None or after.objective is None:
        if open_questions:
            return [
                f"Nothing that was tried is shown to meet the requirements. {open_questions[0]}"
            ]
        nearest = best.ranked()[0]
        verdicts = zip(nearest.requirements, nearest.verdicts)
        missed = [str(requirement) for requirement, verdict in verdicts if verdict == NOT_MET]
        why = f"The nearest misses {listing(missed, most=3)}." if missed else "None is stable."
        return [f"Nothing that was tried meets the requirements. {why}"]
    notes = [*after.result.notes, *open_questions]
    if not goal.needs_only_verdicts and before.objective and before.is_shown:
        gain = before.objective.value - after.objective.value
        error_estimates = [
            0.1 * objective.value if objective.error is None else objective.error
            for objective in (before.objective, after.objective)
        ]
        if after.system == before.system:
            notes.append("Nothing that was tried is better than the system as it is.")
        elif abs(gain) <= sum(error_estimates):
            notes.append("The gain is within the error of the two figures, so it may be none.")
    return notes
