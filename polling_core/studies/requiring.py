"""An answer with a verdict on each requirement. Without any, the searches are not imported."""

from collections.abc import Sequence

from polling_core.measures.request import Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.solver import registry


def solve_requiring(system: System, texts: Sequence[str], request: Request) -> Result:
    if not texts:
        return registry.solve(system, request)
    from polling_core.studies.verdicts import solve_and_judge

    return solve_and_judge(system, texts, request)
