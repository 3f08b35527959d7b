"""How much it matters that a trace is replayed over and over, and not played once."""

from contextlib import suppress
from dataclasses import replace

from polling_core.errors import PollcalcError
from polling_core.measures import digits
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import Request
from polling_core.methods.base import Declined
from polling_core.methods.simulation.over_time import simulate_over_time
from polling_core.model.keys import WHOLE_TRACE
from polling_core.model.system import System

_MATTERS = 0.05  # a relative change in the mean wait
_MAX_CUSTOMERS = 4 * 10**6


def joining_notes(system: System, repeated: Measure | None, request: Request) -> list[str]:
    """`repeated` is the mean wait over all queues. Each repetition inherits the last one's work."""
    if repeated is None or repeated.error is None or system.has_saturated:
        return []
    key, budget = Key(None, "mean_wait"), min(request.max_customers, _MAX_CUSTOMERS)
    rough = Request(
        precision=_MATTERS / 2, seed=request.seed, jobs=request.jobs, max_customers=budget
    )
    once = None
    with suppress(PollcalcError, Declined):
        (answer,) = simulate_over_time(replace(system, horizon=WHOLE_TRACE), [key], rough)
        once = answer.measures.get(key)
    if once is None:
        return []
    if abs(once.value - repeated.value) <= _MATTERS * repeated.value + repeated.error + (
        once.error or 0
    ):
        return []
    return [
        "Joining the repetitions matters: played once from an empty system, the mean wait over "
        f"all queues is {digits.shown(once)}, and not {digits.shown(repeated)}. For that, add "
        '"horizon: trace".'
    ]
