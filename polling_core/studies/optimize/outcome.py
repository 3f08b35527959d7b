"""What a search's outcome does and does not show, in words."""

from polling_core.basics.phrases import listing
from polling_core.measures.measure import Measure
from polling_core.measures.request import Request, power_of_time
from polling_core.methods.base import TO_DECIDE
from polling_core.studies.optimize.evaluation import Evaluator, Score
from polling_core.studies.optimize.goals import NOT_MET, NOT_SHOWN, Requirement

_WORTH = 0.02  # an undecided candidate is mentioned if it would be better by this share
_UNKNOWN_ERROR = 0.1  # relative, for an approximation


def cost_over(over: str, score: Score) -> float:
    return -score.system.load if over == "load" else score.cost


def notes_on_outcome(over: str, before: Score, after: Score | None, best: Evaluator) -> list[str]:
    undecided = _best_undecided(over, after, best)
    if after is None or after.result is None or after.objective is None:
        if undecided:
            return [f"Nothing that was tried is shown to meet the requirements. {undecided[0]}"]
        nearest = best.ranked()[0]
        verdicts = zip(nearest.requirements, nearest.verdicts)
        missed = [
            _text(requirement, nearest) for requirement, verdict in verdicts if verdict == NOT_MET
        ]
        why = f"The nearest misses {listing(missed, most=3)}." if missed else "None is stable."
        return [f"Nothing that was tried meets the requirements. {why}"]
    notes = [*after.result.notes, *undecided]
    if not best.goal.needs_only_verdicts and before.is_shown:
        notes += _notes_on_gain(before, after)
    return notes


def _text(requirement: Requirement, score: Score) -> str:
    is_time = power_of_time(requirement.measure.partition(".")[0]) == 1
    return f"{requirement} {score.system.time_unit * is_time}".rstrip()


def _notes_on_gain(before: Score, after: Score) -> list[str]:
    if before.objective is None or after.objective is None:
        return []
    if after.system == before.system:
        return ["Nothing that was tried is better than the system as it is."]
    errors = [
        _UNKNOWN_ERROR * objective.value if objective.error is None else objective.error
        for objective in (before.objective, after.objective)
    ]
    if abs(before.objective.value - after.objective.value) <= sum(errors):
        return ["The gain is within the error of the two figures, so it may be none."]
    return []


def _best_undecided(over: str, after: Score | None, best: Evaluator) -> list[str]:
    """On the best candidate that is neither shown to meet the requirements nor to miss them."""
    open_scores = [score for score in best.scores.values() if score.is_open]
    score = min(open_scores, key=lambda score: cost_over(over, score), default=None)
    if score is None or score.result is None:
        return []
    if after is not None:
        gain = cost_over(over, after) - cost_over(over, score)
        if gain < _WORTH * abs(cost_over(over, after)):
            return []
    left_open = [r for r, said in zip(score.requirements, score.verdicts) if said == NOT_SHOWN]
    texts = list(dict.fromkeys(_text(requirement.as_typed, score) for requirement in left_open))
    verb = "is" if len(texts) == 1 else "are"
    measures = [requirement.measured(score.result) for requirement in left_open]
    hint = _how_to_decide(measures, score.result.notes, best.request)
    return [f"{_named(over, score, best)}, {listing(texts, most=2)} {verb} undecided. {hint}"]


def _named(over: str, score: Score, best: Evaluator) -> str:
    if settings := best.ledger.settings.get(score.system):
        return f"With {listing(f'{key} at {value:g}' for key, value in settings.items())}"
    return f"At load {score.system.load:.5g}" if over == "load" else "For a better candidate"


def _how_to_decide(measures: list[Measure | None], notes: tuple[str, ...], request: Request) -> str:
    if all(measure is None or measure.kind == "upper-bound" for measure in measures):
        return "No proven bound meets it, though the true worst case may."
    if hints := [note for note in notes if note.startswith(TO_DECIDE)]:
        return " ".join(hints[:2])
    if request.analytic or request.method:
        return "An estimate shows nothing. To decide it, leave out --analytic and --method."
    return "To decide it, lower --tolerance or raise --max-customers."
