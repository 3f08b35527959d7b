"""Distributions made of exponential phases, and the gamma distribution that lies between them."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from polling_core.basics import limits
from polling_core.model.checks import (
    ROUNDING,
    check_number,
    check_size,
    check_whole,
    normalized,
    require,
)
from polling_core.model.distributions.base import Phases, TimeDistribution, check_scv


@dataclass(frozen=True)
class GammaFamily(TimeDistribution):
    """What the exponential, Erlang and gamma distributions share."""

    mean: float

    def __post_init__(self) -> None:
        check_size("mean", self.mean)

    @property
    @abstractmethod
    def shape(self) -> float: ...

    def moment(self, order: int) -> float:
        return math.prod(self.mean * (1 + k / self.shape) for k in range(order))

    def scaled(self, factor: float) -> TimeDistribution:
        return replace(self, mean=self.mean * factor)

    @property
    def variance(self) -> float:
        return self.mean**2 / self.shape

    @property
    def phase_count(self) -> int | None:
        whole = round(self.shape)
        return whole if whole and abs(self.shape - whole) <= 1e-14 * whole else None

    def phase_type(self) -> Phases:
        count = self.phase_count
        if count is None:
            return super().phase_type()
        return np.eye(1, count)[0], (np.eye(count, k=1) - np.eye(count)) * count / self.mean


@dataclass(frozen=True)
class Exponential(GammaFamily):
    """The time without memory, of this `mean`.

    >>> Exponential(2).variance
    4.0
    """

    name = "exponential"

    @property
    def shape(self) -> float:
        return 1.0


@dataclass(frozen=True)
class Erlang(GammaFamily):
    """So many exponential `phases` in a row; `mean` is that of the whole time.

    >>> Erlang(mean=2, phases=4).variance
    1.0
    """

    name = "erlang"
    phases: int

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("phases", self.phases, limits.ERLANG_PHASES)

    @property
    def shape(self) -> float:
        return float(self.phases)


@dataclass(frozen=True)
class Gamma(GammaFamily):
    """Of this `mean` and `scv`, the variance over the mean squared.

    >>> Gamma(mean=2, scv=0.5).variance
    2.0
    """

    name = "gamma"
    scv: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_scv(self.scv)

    @property
    def shape(self) -> float:
        return 1 / self.scv


@dataclass(frozen=True)
class Hyperexponential(TimeDistribution):
    """With probability `probabilities[k]`, an exponential time of mean `means[k]`.

    >>> Hyperexponential([0.75, 0.25], [1, 5]).mean
    2.0
    """

    name = "hyperexponential"
    probabilities: tuple[float, ...]
    means: tuple[float, ...]

    def __post_init__(self) -> None:
        weights = normalized("probabilities", self.probabilities, limits.PHASES)
        require(len(self.means) == len(weights), "means", "must be as many as the probabilities.")
        for mean in self.means:
            check_size("means", mean)
        object.__setattr__(self, "probabilities", weights)
        object.__setattr__(self, "means", tuple(self.means))
        object.__setattr__(self, "mean", self.moment(1))

    @classmethod
    def balanced(cls, mean: float, scv: float) -> "Hyperexponential":
        """Two phases that each carry half of the mean."""
        check_size("mean", mean)
        check_scv(scv)
        require(scv >= 1, "scv", f"must be 1 or more, not {scv:g}. Use gamma or erlang for less.")
        rare = 1 / (scv + 1) / (1 + math.sqrt((scv - 1) / (scv + 1)))
        return cls((1 - rare, rare), (mean / (2 * (1 - rare)), mean / (2 * rare)))

    def moment(self, order: int) -> float:
        terms = (p * float(mean) ** order for p, mean in zip(self.probabilities, self.means))
        return math.factorial(order) * math.fsum(terms)

    def scaled(self, factor: float) -> TimeDistribution:
        return Hyperexponential(self.probabilities, tuple(mean * factor for mean in self.means))

    @property
    def phase_count(self) -> int | None:
        return len(self.means)

    def phase_type(self) -> Phases:
        return np.array(self.probabilities), np.diag(-1 / np.array(self.means))


@dataclass(frozen=True)
class PhaseType(TimeDistribution):
    """The time until a Markov chain with this `generator`, started as `initial` says, ends.

    >>> PhaseType([1, 0], [[-1, 1], [0, -2]]).mean
    1.5
    """

    name = "phase-type"
    initial: tuple[float, ...]
    generator: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "initial", normalized("initial", self.initial, limits.PHASES))
        object.__setattr__(self, "generator", tuple(tuple(row) for row in self.generator))
        count = len(self.initial)
        is_square = [len(row) for row in self.generator] == [count] * count
        require(is_square, "generator", f"must have {count} rows of {count} rates, like initial.")
        for row, rates in enumerate(self.generator):
            for column, rate in enumerate(rates):
                check_number("generator", rate)
                require(
                    rate < 0 if row == column else rate >= 0,
                    "generator",
                    f"row {row + 1} must be negative on the diagonal and nowhere else.",
                )
                check_size("generator", abs(rate), zero=True)
        self._check_that_it_ends()
        object.__setattr__(self, "mean", self.moment(1))

    def _check_that_it_ends(self) -> None:
        generator = np.array(self.generator, dtype=float)
        leaving = generator.sum(axis=1) / np.diag(generator)
        require(leaving.min() >= -ROUNDING, "generator", "rows must add up to 0 or less.")
        ends = leaving > ROUNDING
        for _ in generator:
            ends |= (generator > 0) @ ends
        require(ends.all(), "generator", "has phases that never end. Give a row a sum below 0.")

    def moment(self, order: int) -> float:
        initial, generator = self.phase_type()
        remaining = np.ones(len(initial))
        for k in range(1, order + 1):
            remaining = k * np.linalg.solve(-generator, remaining)
        return float(initial @ remaining)

    def scaled(self, factor: float) -> TimeDistribution:
        rows = tuple(tuple(rate / factor for rate in row) for row in self.generator)
        return PhaseType(self.initial, rows)

    @property
    def phase_count(self) -> int | None:
        return len(self.initial)

    def phase_type(self) -> Phases:
        return np.array(self.initial), np.array(self.generator, dtype=float)
