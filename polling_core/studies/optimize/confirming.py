"""After a search with rough scores: which candidates are scored again by the best method."""

import math

from polling_core.studies.optimize.evaluation import Evaluator, Score
from polling_core.studies.optimize.goals import NOT_MET
from polling_core.studies.optimize.searches import FINALISTS

_MAX_CONFIRMED = 20
_MAX_SIMULATED_RIVALS = 8  # beside the finalists


def confirm_finalists(cheap: Evaluator, rough: Evaluator, best: Evaluator, over: str) -> None:
    """The leader, and those that the rough errors cannot tell from it; then more, if all fail."""
    searcher = rough if rough.scores else cheap
    if not searcher.scores or _is_confirmed(rough, best, over):
        return
    ranked = searcher.ranked()
    if over == "load":
        ranked.sort(key=lambda score: (not score.is_feasible, -score.system.load))
    leader, *others = ranked
    finalists = [leader, *(score for score in others[: FINALISTS - 1] if _is_close(score, leader))]
    confirmed = [best(score.system) for score in finalists]
    if any(score.is_shown for score in confirmed):
        return
    for score in others[:_MAX_CONFIRMED]:
        if score.is_feasible and best(score.system).is_shown:
            return


def _is_confirmed(rough: Evaluator, best: Evaluator, over: str) -> bool:
    """A search for an edge has already used the best method."""
    if over == "load" and best.scores:
        return True
    is_shown = any(score.is_shown for score in best.scores.values())
    return is_shown and best is not rough and best.goal.needs_only_verdicts


def _is_close(score: Score, leader: Score) -> bool:
    if not (score.objective and leader.objective and score.is_feasible):
        return False
    return score.cost - (score.objective.error or 0) - (leader.objective.error or 0) <= leader.cost


def confirm_all_rivals(rough: Evaluator, best: Evaluator, notes: list[str]) -> bool:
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
