"""What every distribution of time offers, and the constant one."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from polling_core.basics import limits
from polling_core.model.checks import ROUNDING, check_number, check_size, require

Phases = tuple[np.ndarray, np.ndarray]
_LARGE_SCV = 30.0


class TimeDistribution(ABC):
    """A non-negative random time. Every distribution has a `mean`."""

    name: ClassVar[str]
    mean: float

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[X^order], which may be infinite."""

    @abstractmethod
    def scaled(self, factor: float) -> "TimeDistribution":
        """The distribution of `factor` times this time."""

    @property
    def variance(self) -> float:
        return max(self.moment(2) - self.mean**2, 0.0)

    @property
    def smallest(self) -> float:
        """The time is never below this."""
        return 0.0

    @property
    def largest(self) -> float:
        """The time is never above this."""
        return math.inf

    @property
    def atom_at_zero(self) -> float:
        return float(self.mean == 0)

    @property
    def phase_count(self) -> int | None:
        """How many exponential phases it has; None unless it is exactly phase-type."""
        return None

    def phase_type(self) -> Phases:
        """The initial probabilities and the generator, if it has a `phase_count`."""
        raise TypeError(f"a {self.name} time is not phase-type")

    def knows(self, order: float) -> bool:
        """Whether the moments up to `order` were given; infinity asks for all of it."""
        return True

    def completed(self) -> "TimeDistribution":
        """This distribution, or one fitted to it if only moments were given."""
        return self

    @property
    def parameters(self) -> dict[str, Any]:
        """Its keys in a file."""
        own: Any = self
        values = {key.name: getattr(self, key.name) for key in fields(own) if key.compare}
        return {name: value for name, value in values.items() if value is not None}


def squared_variation(distribution: TimeDistribution) -> float:
    return distribution.variance / distribution.mean**2 if distribution.mean else 0.0


def rough_scv(distribution: TimeDistribution) -> float:
    """For sizing the work, where an infinite variance must count as merely large."""
    scv = squared_variation(distribution)
    return scv if scv < math.inf else _LARGE_SCV


def check_scv(scv: float) -> None:
    check_number("scv", scv)
    require(scv > 0, "scv", f"must be above 0, not {scv:g}. Write a constant as a plain number.")
    require(ROUNDING <= scv <= limits.SCV, "scv", f"must be from {ROUNDING:g} to {limits.SCV:g}.")


@dataclass(frozen=True)
class Deterministic(TimeDistribution):
    """Always `mean`. A plain number stands for it wherever a distribution is wanted.

    >>> Deterministic(2).variance
    0.0
    """

    name = "deterministic"
    mean: float

    def __post_init__(self) -> None:
        check_size("mean", self.mean, zero=True)

    def moment(self, order: int) -> float:
        return float(self.mean) ** order

    @property
    def smallest(self) -> float:
        return self.mean

    @property
    def largest(self) -> float:
        return self.mean

    def scaled(self, factor: float) -> TimeDistribution:
        return Deterministic(self.mean * factor)
