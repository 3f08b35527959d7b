"""The best order, limits, probabilities or load for a system."""

import math
from dataclasses import dataclass
from typing import Any

from polling_core.errors import InputError
from polling_core.methods.base import TO_SETTLE
from polling_core.model.system import System
from polling_core.phrases import listing
from polling_core.request import Request
from polling_core.results import SCHEMA
from polling_core.stability import check_stability
from polling_core.studies.optimize import searches
from polling_core.studies.optimize.goals import NOT_MET, NOT_SHOWN, Goal
from polling_core.studies.optimize.judging import Judge, Score, judges
from polling_core.studies.optimize.spaces import Limits, Orders, Probabilities, has_limit

MOST_LIMIT = 20
_WORTH = 1.02  # a candidate in doubt is mentioned if it would be better by this factor


@dataclass(frozen=True)
class Optimum:
    over: str
    goal: Goal
    before: Score
    after: Score | None  # None if nothing that was tried meets the requirements
    is_complete: bool
    candidates: int
    notes: tuple[str, ...]

    def setting(self, system: System) -> Any:
        """What was being chosen, in one system."""
        queues = system.in_visiting_order().queues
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
                "aim": score.aim and score.aim.to_dict(),
                "meets_requirements": score.is_shown,
                "requirements": dict(zip(map(str, self.goal.requirements), score.verdicts)),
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


def optimize(
    system: System,
    over: str,
    goal: Goal,
    request: Request,
    most_limit: int | None = None,
    total_limit: int | None = None,
) -> Optimum:
    cheap, rough, best = judges(goal, request, system)
    is_complete, notes = False, []
    if over == "load":
        if not goal.requirements:
            raise InputError("--over load needs a requirement, as in --require 'mean_wait <= 5'.")
        after = searches.search_load(system, cheap, best)
        notes.append("The search takes each requirement to get harder as the load grows.")
    else:
        if over == "probabilities":
            searches.search_probabilities(Probabilities(system), cheap, rough)
        elif over == "order":
            is_complete = searches.search_discrete(Orders(system), cheap, rough)
        else:
            own = [int(q.rule.limit) for q in system.queues if q.rule.limit < math.inf]
            most = most_limit or total_limit or max([MOST_LIMIT, *own])
            space = Limits(system, most, total_limit)
            is_complete = searches.search_discrete(space, cheap, rough)
            notes.append(f"Limits from 1 to {space.most} were tried.")
        after = _confirmed(rough, best)
    if not any(score.aim for score in best.scores.values()):
        if refusal := best.refusal or rough.refusal:
            raise refusal
        check_stability(best.ranked()[0].system)
    candidates = len({*cheap.scores, *rough.scores, *best.scores})
    searched = listing(dict.fromkeys(cheap.methods + rough.methods))
    notes += [f"Searched with {searched}; confirmed with {listing(best.methods)}."] * bool(searched)
    before = best(system)
    notes += _verdict(over, goal, before, after, best)
    return Optimum(over, goal, before, after, is_complete, candidates, tuple(notes))


def _confirmed(rough: Judge, best: Judge) -> Score | None:
    """The best of the finalists: those that the rough errors cannot tell from the leader."""
    leader, *others = rough.ranked()
    finalists = [leader]
    for score in others[: searches.FINALISTS - 1]:
        if score.aim and leader.aim:
            doubt = (score.aim.error or 0) + (leader.aim.error or 0)
            if score.aim.value - doubt <= leader.aim.value:
                finalists.append(score)
    confirmed = [best(score.system) for score in finalists]
    winner = min(confirmed, key=lambda score: (not score.is_shown, score.rank))
    for score in (score for score in others[:20] if score.is_feasible):
        if winner.is_shown:
            break
        winner = best(score.system)
    return winner if winner.is_shown else None


def _not_shown(over: str, goal: Goal, after: Score | None, best: Judge) -> list[str]:
    """On the best candidate that is neither shown to meet the requirements nor to miss them."""

    def cost(score: Score) -> float:
        return 1 / score.system.load if over == "load" else score.rank[1]

    score = min((s for s in best.scores.values() if s.is_open), key=cost, default=None)
    if score is None or score.result is None or (after and cost(after) < _WORTH * cost(score)):
        return []
    doubted = [str(r) for r, said in zip(goal.requirements, score.verdicts) if said == NOT_SHOWN]
    which = f"At load {score.system.load:.5g}" if over == "load" else "For a better candidate"
    mends = [note for note in score.result.notes if note.startswith(TO_SETTLE)]
    if not mends and (best.request.analytic or best.request.method):
        mends = ["An estimate shows nothing. To settle it, leave out --analytic and --method."]
    mend = " ".join(mends[:2]) or "To settle it, lower --tolerance or raise --max-customers."
    return [f"{which}, {listing(doubted)} is not shown. {mend}"]


def _verdict(over: str, goal: Goal, before: Score, after: Score | None, best: Judge) -> list[str]:
    doubts_left = _not_shown(over, goal, after, best)
    if after is None or after.result is None or after.aim is None:
        if doubts_left:
            return [f"Nothing that was tried is shown to meet the requirements. {doubts_left[0]}"]
        verdicts = zip(goal.requirements, best.ranked()[0].verdicts)
        missed = [str(requirement) for requirement, verdict in verdicts if verdict == NOT_MET]
        why = f"The nearest misses {listing(missed)}." if missed else "None is stable."
        return [f"Nothing that was tried meets the requirements. {why}"]
    notes = [*after.result.notes, *doubts_left]
    if over != "load" and before.aim and before.is_shown:
        gain = before.aim.value - after.aim.value
        doubts = [
            0.1 * aim.value if aim.error is None else aim.error for aim in (before.aim, after.aim)
        ]
        if after.system == before.system:
            notes.append("Nothing that was tried is better than the system as it is.")
        elif abs(gain) <= sum(doubts):
            notes.append("The gain is within the error of the two figures, so it may be none.")
    return notes
