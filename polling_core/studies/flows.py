"""Little's law and the balance of flow, which hold in every system, as a check on the simulator.

Each side comes from its own count: the results never use the run's elapsed time where the flow is
known, and these checks do.
"""

from collections.abc import Iterator

from polling_core.measures.request import Request
from polling_core.measures.results import Result


def flow_checks(result: Result, request: Request, stretch: float) -> Iterator[str]:
    """For each check, what is wrong with it, or "" if it holds."""
    from polling_core.methods.simulation.balance import balances

    if any(measure.kind != "simulation" for measure in result.measures.values()):
        return
    for law, name, value, error, expected in balances(result.system, request):
        is_wrong = abs(value - expected) > stretch * error
        said = f'{law} at "{name}": simulation gives {value:.7g} ± {error:.2g}, not {expected:.7g}.'
        yield said if is_wrong else ""
