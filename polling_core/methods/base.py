"""The contract that every method keeps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from polling_core.model.laws import squared_variation
from polling_core.model.system import Queue, System
from polling_core.request import EVERYTHING, Query, Request
from polling_core.results import Distribution, Key, Measure

# The relative error past which a numerical result has not settled and is not called exact.
SETTLED = 2e-3
TO_SETTLE = "To settle"  # opens a note on how to tell a measure from its threshold


class Declined(Exception):
    """A method cannot answer after all; the message says why."""


@dataclass
class Answer:
    """The measures that a method found. The registry adds those that follow from the means."""

    measures: dict[Key, Measure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    detail: str = ""  # for --explain: which case applied, or how large the work was
    gaps: list[str] = field(default_factory=list)  # why some wanted measures are missing
    # Approximate only in that a law was fitted, so that simulation could do no better.
    fitted: set[Key] = field(default_factory=set)
    known_error: float = math.inf  # of an approximation: the 95th percentile, relative
    # The relative errors of numerical results that are too coarse to be called exact.
    unsettled: dict[Key, float] = field(default_factory=dict)

    def add_exact(self, key: Key, value: float, error: float, method: str, fitted: bool) -> None:
        """Record a numerical result, as exact only if it rests on no fit."""
        if not (math.isfinite(value) and math.isfinite(error)):
            self.gaps.append(f"{key.name} cannot be resolved in floating point")
        elif fitted:
            self.measures[key] = Measure(max(value, 0.0), "approximation", method)
            self.fitted.add(key)
        else:
            self.measures[key] = Measure(max(value, 0.0), "exact", method, error)


class Method(ABC):
    name: ClassVar[str]
    scope: ClassVar[str]
    source: ClassVar[str]
    role: ClassVar[Literal["exact", "bound", "approximation", "simulation"]] = "exact"
    gives: ClassVar[tuple[str, ...]] = EVERYTHING  # the measures and distributions, by name
    # If the law shapes or screens its answers, their obeying the law is no evidence.
    uses_conservation_law: ClassVar[bool] = False

    @abstractmethod
    def objection(self, system: System) -> str | None:
        """Why the method does not model this system, or None. Imports nothing heavy."""

    @abstractmethod
    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        """Those of the wanted measures that the method can give. May raise `Declined`."""

    def check_size(self, system: System) -> None:  # noqa: B027
        """Raise `Declined` if the system is past the method's reach even when it is forced."""

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        raise Declined("it gives no distributions")


def any_queue(system: System, fault: Callable[[Queue], bool], phrase: str) -> str | None:
    """`queue "a" <phrase>` for the first queue with the fault."""
    return next((f'queue "{q.name}" {phrase}' for q in system.queues if fault(q)), None)


def needs_one_server(system: System) -> str | None:
    return None if system.servers == 1 else "there is more than one server"


def needs_cyclic_order(system: System) -> str | None:
    return None if system.is_cyclic else "the order is not cyclic"


def needs_no_capacity(system: System) -> str | None:
    return any_queue(system, lambda queue: queue.capacity is not None, "has a capacity")


def needs_poisson(system: System) -> str | None:
    return any_queue(system, lambda queue: not queue.is_poisson, "has renewal arrivals")


def needs_no_batches(system: System) -> str | None:
    return any_queue(system, lambda queue: queue.has_batches, "has batches")


def needs_plain_ring(system: System) -> str | None:
    """One server, cyclic order and unlimited buffers."""
    return needs_one_server(system) or needs_cyclic_order(system) or needs_no_capacity(system)


def fit_notes(system: System, order: float = math.inf) -> list[str]:
    """A note for each law that must be fitted if moments up to `order` are needed."""
    fits: dict[str, None] = {}
    for queue in system.queues:
        for part, law in queue.laws.items():
            if not law.knows(order):
                fits[f"a gamma law (scv {squared_variation(law):.4g}) for {part}"] = None
        if not queue.batch.is_known and order > 2:
            is_wide = queue.batch.pairs > queue.batch.mean**2 - 1
            law_name = "negative binomial" if is_wide else "mix of Poisson and two-point"
            fits[f"a shifted {law_name} law for batch"] = None
    shown = "; ".join(list(fits)[:4]) + ("; and others like them" if len(fits) > 4 else "")
    return [f"Fitted to the moments given, where more was needed: {shown}."] if fits else []
