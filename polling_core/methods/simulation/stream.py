"""One independent run of a system, cut into batches."""

from abc import ABC, abstractmethod
from threading import Event
from typing import Any, ClassVar

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.tallies import CUSTOMERS, MOVING, Tally
from polling_core.numerics.compiling import isolated

_CALL_EFFORT = 2**21  # short enough for Ctrl-C to feel prompt


class Overflow(Declined):
    """More customers are present than the simulator may store."""


class Stream(ABC):
    """What a kernel must offer."""

    compiling: ClassVar[str]  # what it is called, while it is compiled
    virtual_customers_never_meet: ClassVar[bool] = (
        False  # in place of trials, which would meet each other
    )

    def __init__(self, plan: Plan, model: Any, seed: np.random.SeedSequence) -> None:
        self.plan, self.rng = plan, np.random.Generator(np.random.SFC64(seed))
        self.tallies: list[Tally] = []
        self.backlogs: list[np.ndarray] = []  # of each group, at the end of each batch
        self.start(model)

    @staticmethod
    @abstractmethod
    def prepare(plan: Plan) -> Any:
        """The arrays that all streams share."""

    @abstractmethod
    def start(self, model: Any) -> None: ...

    @abstractmethod
    def advance(self, tally: Tally, effort: float) -> None:
        """Run until the tally's customers and moves add up to `effort`, or stop short of it."""

    def own_distributions(self, shared: np.ndarray) -> np.ndarray:
        """A copy of the table of distributions, in which this stream adds up what it draws."""
        self.distributions = isolated(len(shared), shared.dtype)
        self.distributions[:] = shared
        return self.distributions

    @abstractmethod
    def oldest_waits(self) -> np.ndarray:
        """For each group, how long its oldest waiting customer has been there."""

    @abstractmethod
    def longest_waits(self) -> np.ndarray:
        """For each group, the longest wait that has ended in a service."""

    def backlog(self) -> np.ndarray:
        return np.zeros(len(self.plan.members))

    def is_between_replications(self) -> bool:
        return True

    def add_batch(self, effort: float, stop: Event) -> None:
        """A batch holds whole replications, so that it is independent of the others."""
        tally = self.plan.new_tally()
        self.goal = effort
        while (done := tally.totals[CUSTOMERS] + tally.totals[MOVING]) < effort or (
            not self.is_between_replications()
        ):
            if stop.is_set():
                return
            more = done + _CALL_EFFORT
            self.advance(tally, float(more if self.plan.replicates else min(effort, more)))
        self.backlogs.append(self.backlog())
        self.tallies.append(tally)

    def merge_pairs(self) -> None:
        for first, second in zip(self.tallies[::2], self.tallies[1::2]):
            for total, part in zip(first, second):
                total += part
        self.tallies, self.backlogs = self.tallies[::2], self.backlogs[1::2]
