"""One independent run of a system, cut into batches."""

import math
from abc import ABC, abstractmethod
from threading import Event
from typing import Any, ClassVar

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.random_numbers import new_generator
from polling_core.methods.simulation.tallies import Tally

MAX_PRESENT = 2**21  # customers, whom a kernel may have to store
TOO_MANY = f"over {MAX_PRESENT:,} customers are present at once"
_CALL_EFFORT = 2**21  # short enough for Ctrl-C to feel prompt
NEVER_EMPTY = (
    "a run had not emptied within --max-customers. A timed token that is always late may never "
    "serve a queue: raise its target_rotation, or else --max-customers"
)


class Overflow(Declined):
    """More customers are present than the simulator may store."""


class Stream(ABC):
    """What a kernel must offer. *Effort* is computing time, in units of one customer's."""

    compiling: ClassVar[str]  # what it is called, while it is compiled
    virtual_customers_never_meet: ClassVar[bool] = False  # the real ones of their own queue
    samplers: np.ndarray  # its own copy of the table, in which it adds up what it draws

    def __init__(self, plan: Plan, model: dict[str, Any], seed: np.random.SeedSequence) -> None:
        self.plan, self.seed, self.rng = plan, seed, new_generator(seed)
        self.tallies: list[Tally] = []
        self.backlogs: list[np.ndarray] = []  # of each group, at the end of each batch
        self.batch_effort = math.inf
        self.start(model)

    @staticmethod
    @abstractmethod
    def prepare(plan: Plan) -> dict[str, Any]:
        """The arrays that all streams share."""

    @abstractmethod
    def start(self, model: dict[str, Any]) -> None: ...

    @abstractmethod
    def advance(self, tally: Tally, effort: float) -> None:
        """Run until the tally shows this effort, or stop short of it."""

    @abstractmethod
    def oldest_waits(self) -> np.ndarray:
        """For each group, how long its oldest waiting customer has been there."""

    @abstractmethod
    def longest_waits(self) -> np.ndarray:
        """For each group, the longest wait that has ended in a service."""

    def backlog(self) -> np.ndarray:
        """For each group, those who wait and cannot be lost."""
        return np.zeros(len(self.plan.members))

    @property
    def ends_batches_itself(self) -> bool:
        """Whether a batch can end only at certain moments, which the kernel finds."""
        return self.plan.replicates

    def is_between_replications(self) -> bool:
        return True

    def add_batch(self, effort: float, stop: Event) -> None:
        """A batch holds whole replications, so that it is independent of the others."""
        tally, self.batch_effort = self.plan.new_tally(), effort
        while tally.effort < effort or not self.is_between_replications():
            if stop.is_set():
                return
            if tally.effort > effort + self.plan.max_run_effort:
                raise Declined(NEVER_EMPTY)
            more = tally.effort + _CALL_EFFORT
            self.advance(tally, float(more if self.ends_batches_itself else min(effort, more)))
        self.backlogs.append(self.backlog())
        self.tallies.append(tally)

    def merge_pairs(self) -> None:
        for first, second in zip(self.tallies[::2], self.tallies[1::2]):
            first.add(second)
        self.tallies, self.backlogs = self.tallies[::2], self.backlogs[1::2]
