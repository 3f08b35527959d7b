"""The first customers of a run, and what the servers did, for a user to check the model by.

The run starts at time 0 with an empty system and the servers at the first queue. Offsets count
from then, and so do traces.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from polling_core.errors import NoMethodError
from polling_core.measures.request import Request
from polling_core.methods.base import Declined
from polling_core.methods.simulation import Simulation
from polling_core.methods.simulation.general.state import LoggedCustomer, LoggedMoment
from polling_core.methods.simulation.general.stream import GeneralStream
from polling_core.methods.simulation.plan import Plan, Recording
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
        for arrival, start, end, index, fate in self.customers.tolist():
            times = [None if math.isnan(time) else time for time in (start, end)]
            yield self.system.customer_classes[index].name, arrival, times[0], times[1], FATES[fate]


class Histories:
    """Independent runs of one system. With `has_timeline`, no idle time is skipped."""

    def __init__(self, system: System, request: Request, has_timeline: bool = False) -> None:
        objection = Simulation().objection(system)
        if objection or not system.has_customers:
            why = objection or "there are no arrivals"
            raise NoMethodError(f"This system cannot be simulated: {why}.")
        self.system, self.request = system, request
        self.plan = Plan(system, Recording(), warm_up_factor=0)
        self.model = GeneralStream.prepare(self.plan)
        self.model["settings"]["starts_aligned"] = True
        if has_timeline:
            self.model["settings"]["idle_samples"] = 0
            self.model["settings"]["passes_empty_queues"] = False
        stream = GeneralStream(self.plan, self.model, np.random.SeedSequence(0))
        with announcing(request.report, stream.compiling):
            stream.advance(self.plan.new_tally(), 0.0)

    def run(self, seed: np.random.SeedSequence, customers: int, moments: int = 0) -> History:
        """With `moments`, the run ends after so many."""
        stream = GeneralStream(self.plan, self.model, seed)
        stream.batch_effort = np.finfo(float).tiny  # so that no second replication starts
        stream.log = np.zeros(customers, LoggedCustomer.dtype)
        stream.log["start"] = stream.log["end"] = np.nan
        stream.timeline = np.zeros(moments, LoggedMoment.dtype)
        with suppress(Declined):
            _fill_logs(stream)
        arrivals, logged = (
            stream.state["clock"]["arrivals"],
            stream.state["devices"]["moments_logged"],
        )
        return History(self.system, stream.log[:arrivals], stream.timeline[:logged])


def history_of(system: System, request: Request, customers: int, moments: int = 0) -> History:
    histories = Histories(system, request, has_timeline=moments > 0)
    return histories.run(np.random.SeedSequence(request.seed), customers, moments)


def _fill_logs(stream: GeneralStream) -> None:
    """Until every logged customer has left, the timeline is full, or that takes too long."""
    tally, customers, moments = stream.plan.new_tally(), len(stream.log), len(stream.timeline)
    while tally.effort <= _EFFORT_A_CUSTOMER * (customers + _STEP):
        devices = stream.state["devices"]
        if devices["customers_logged"] >= customers or 0 < moments <= devices["moments_logged"]:
            return
        stream.advance(tally, tally.effort + _STEP)
        if tally.totals["replications"][0]:  # the run under a horizon is over
            return
