"""Whether an answer meets the requirements that were typed."""

from collections.abc import Sequence
from dataclasses import replace

from polling_core.measures.request import Request
from polling_core.measures.results import Result, Verdict
from polling_core.model.system import System
from polling_core.studies.optimize.evaluation import Evaluator
from polling_core.studies.optimize.goals import (
    MET,
    NOT_MET,
    Goal,
    Requirement,
    StatedGoal,
    asking_for,
    parse_requirement,
)
from polling_core.studies.optimize.objectives import key_of


def solve_and_judge(
    system: System, texts: Sequence[str], request: Request, rough_percentiles: Sequence[str] = ()
) -> Result:
    """An approximation decides nothing, so a simulation takes its place if that is allowed."""
    stated = StatedGoal(requirements=texts, is_a_check=True, rough_percentiles=rough_percentiles)
    request = replace(request, percentiles=(*request.percentiles, *rough_percentiles))
    return judged(Evaluator(Goal.of(system, stated), request).solve(system), texts)


def with_measures_for(request: Request, system: System, texts: Sequence[str]) -> Request:
    return asking_for(request, [each for text in texts for each in parse_requirement(text, system)])


def judged(result: Result, texts: Sequence[str]) -> Result:
    return replace(result, requirements=tuple(_verdict(result, text) for text in texts))


def _is_failed(requirement: Requirement, result: Result) -> bool:
    """A queue that cannot keep up has no waits to compare, as they grow without bound."""
    if requirement.queue in result.overloaded and requirement.measured(result) is None:
        return requirement.is_ceiling
    return requirement.verdict(result) == NOT_MET


def _verdict(result: Result, text: str) -> Verdict:
    parts = parse_requirement(text, result.system)
    parts.sort(key=lambda r: (_is_failed(r, result), r.excess(result, True)), reverse=True)
    keys = tuple(key_of(result.system, part.queue, part.measure) for part in parts)
    about = (keys, parts[0].is_ceiling, parts[0].bound)
    if _is_failed(parts[0], result):
        return Verdict(text, "failed", *about)
    if all(part.verdict(result) == MET for part in parts):
        return Verdict(text, "met", *about)
    return Verdict(text, "undecided", *about)
