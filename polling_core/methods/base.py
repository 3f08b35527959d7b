"""The contract that every method keeps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from polling_core.basics.phrases import listing
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import EVERYTHING, Query, Request
from polling_core.measures.results import Distribution
from polling_core.model.distributions import squared_variation
from polling_core.model.features import Feature, Features
from polling_core.model.queues import Queue
from polling_core.model.system import System

# The relative error past which a numerical result has not converged and is not called exact.
MAX_EXACT_ERROR = 2e-3
TO_DECIDE = "To decide"  # opens a note on how to tell a measure from its threshold


class Declined(Exception):
    """A method cannot answer after all; the message says why."""


@dataclass
class Answer:
    """The measures that a method found. The registry adds those that follow from the means."""

    measures: dict[Key, Measure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    detail: str = ""  # for --explain: which case applied, or how large the work was
    gaps: list[str] = field(default_factory=list)  # why some wanted measures are missing
    # Approximate only in that a distribution was fitted, so that simulation could do no better.
    fitted: set[Key] = field(default_factory=set)
    known_error: float = math.inf  # of an approximation: the 95th percentile, relative
    # The relative errors of numerical results that are too coarse to be called exact.
    unconverged: dict[Key, float] = field(default_factory=dict)
    longest_waits: list[float] = field(default_factory=list)  # that a simulation saw, by class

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
    supports: ClassVar[Features]
    conditions: ClassVar[str] = ""  # what `further_objection` asks for, in words
    source: ClassVar[str]
    role: ClassVar[Literal["exact", "bound", "approximation", "simulation"]] = "exact"
    gives: ClassVar[tuple[str, ...]] = EVERYTHING  # the measures and distributions, by name
    # If the conservation law shapes or screens its answers, their obeying it is no evidence.
    uses_conservation_law: ClassVar[bool] = False

    @property
    def scope(self) -> str:
        """What it models beside one server that visits exhaustive Poisson queues in a ring."""
        taken = [str(feature) for feature in Feature if feature in self.supports]
        left = [str(feature) for feature in Feature if feature not in self.supports]
        if len(left) < len(taken):
            text = f"Everything but {listing(left, most=99)}." if left else "Everything."
        else:
            text = f"Takes {listing(taken, most=99)}."
        return f"{text} {self.conditions}".strip()

    def objection(self, system: System) -> str | None:
        """Why the method does not model this system, or None. Imports nothing heavy."""
        return system.beyond(self.supports) or self.further_objection(system)

    def further_objection(self, system: System) -> str | None:
        """For a system whose features are all supported: why their mixture or size is not."""
        return None

    @abstractmethod
    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        """Those of the wanted measures that the method can give. May raise `Declined`."""

    def check_size(self, system: System) -> None:  # noqa: B027
        """Raise `Declined` if the system is past the method's reach even when it is forced."""

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        raise Declined("it gives no distributions")


@dataclass
class WorkLimit:
    """The most work that a method takes on. A unit is about a nanosecond on a laptop's core."""

    automatic: float  # if the registry chose the method
    forced: float  # if the user named it

    def of(self, is_forced: bool) -> float:
        return self.forced if is_forced else self.automatic


def estimated(work: float) -> str:
    """A unit of work is about a nanosecond. It follows from a size, so it is the same anywhere."""
    return f"estimated at {float(f'{max(work / 1e9, 0.01):.1g}'):g} s"


def too_long(work: float, most_if_forced: float) -> str:
    hint = ", which --method allows" if work <= most_if_forced else ""
    return f"would take too long ({estimated(work)}{hint})"


def any_queue(system: System, fault: Callable[[Queue], bool], phrase: str) -> str | None:
    """`queue "a" <phrase>` for the first queue with the fault."""
    return next((f'queue "{q.name}" {phrase}' for q in system.queues if fault(q)), None)


def fit_notes(system: System, order: float = math.inf) -> list[str]:
    """A note for each distribution that must be fitted if moments up to `order` are needed."""
    fits: dict[str, None] = {}
    distributions = [item for c in system.customer_classes for item in c.distributions.items()]
    distributions += [
        ("switchover", time) for c in (system.switchovers or {}).values() for time in c.values()
    ]
    for part, distribution in distributions:
        if not distribution.knows(order):
            stand_in = (
                "a gamma distribution"
                if distribution.completed().name == "gamma"
                else "a table of quantiles"
            )
            fits[f"{stand_in} (scv {squared_variation(distribution):.4g}) for {part}"] = None
    for queue in system.customer_classes:
        if not queue.batch.is_known and order > 2:
            is_wide = queue.batch.factorial_moment > queue.batch.mean**2 - 1
            distribution_name = "negative binomial" if is_wide else "mix of Poisson and two-point"
            fits[f"a shifted {distribution_name} distribution for batch"] = None
    shown = "; ".join(list(fits)[:4]) + ("; and others like them" if len(fits) > 4 else "")
    return [f"Fitted to the moments given, where more was needed: {shown}."] if fits else []
