"""The first customers of a run, and what the servers did, for a user to check the model by.

The run starts at time 0 with an empty system and the servers at the first queue. Offsets count
from then, and so do traces.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polling_core.errors import NoMethodError
from polling_core.measures.request import Request
from polling_core.methods.base import Declined
from polling_core.methods.simulation import Simulation
from polling_core.methods.simulation.general import layout
from polling_core.methods.simulation.general.stream import GeneralStream
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.tallies import CUSTOMERS, MOVING
from polling_core.model.system import System
from polling_core.numerics.compiling import announcing

FATES = ("waiting", "served", "lost", "abandoned", "routed")
ACTIVITIES = ("moving", "moving", "set-up", "visit", "resting")
_EFFORT_A_CUSTOMER = 1000  # past it, those who still wait are logged as waiting
_STEP = 2**12


@dataclass(frozen=True)
class History:
    system: System
    customers: np.ndarray  # in the order of arrival; a pass that routing brings is one more
    moments: np.ndarray  # at each, a server starts an activity

    def rows(self) -> Iterator[tuple[str, float, float | None, float | None, str]]:
        """Queue, arrival, start, end and fate."""
        for arrival, start, end, customer_class, fate in self.customers.tolist():
            times = [None if math.isnan(time) else time for time in (start, end)]
            yield (
                self.system.customer_classes[customer_class].name,
                arrival,
                times[0],
                times[1],
                FATES[fate],
            )


def history_of(system: System, request: Request, customers: int, moments: int = 0) -> History:
    """With `moments`, the run ends after so many, and no idle time is skipped."""
    if objection := Simulation().objection(system) or (not system.rate and "there are no arrivals"):
        raise NoMethodError(f"This system cannot be simulated: {objection}.")
    plan = Plan(system, Recording(), warm_up_factor=0)
    model = GeneralStream.prepare(plan)
    model.settings["is_aligned"] = True
    if moments:
        model.settings["idle_samples"] = 0
    stream, tally = (
        GeneralStream(plan, model, np.random.SeedSequence(request.seed)),
        plan.new_tally(),
    )
    log, timeline = np.zeros(customers, layout.LOGGED), np.zeros(moments, layout.MOMENT)
    log["start"] = log["end"] = np.nan
    stream.state, spent = stream.state._replace(log=log, timeline=timeline), 0.0
    clock = stream.state.clock[0]
    with announcing(request.report, stream.compiling):
        while clock["logged"] < customers and not 0 < moments <= clock["moments"]:
            try:
                stream.advance(tally, spent + _STEP)
            except Declined:
                break
            spent = tally.totals[CUSTOMERS] + tally.totals[MOVING]
            if spent > _EFFORT_A_CUSTOMER * (customers + _STEP):
                break
    return History(system, log[: clock["sequence"]], timeline[: clock["moments"]])
