"""Laws of time: of a service, a switchover or the gap between two arrivals."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from polling_core import limits
from polling_core.model.checks import (
    ROUNDING,
    check_number,
    check_size,
    check_whole,
    normalized,
    require,
)

Phases = tuple[np.ndarray, np.ndarray]


class Law(ABC):
    """A non-negative random time. Every law has a `mean`."""

    name: ClassVar[str]
    mean: float

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[X^order]."""

    @abstractmethod
    def scaled(self, factor: float) -> "Law":
        """The law of `factor` times this time."""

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
        """How many exponential phases the law has; None unless it is exactly phase-type."""
        return None

    def phase_type(self) -> Phases:
        """The initial probabilities and the generator of a law that has a `phase_count`."""
        raise TypeError(f"a {self.name} time is not phase-type")

    def knows(self, order: float) -> bool:
        """Whether the moments up to `order` were given; infinity asks for the whole law."""
        return True

    def completed(self) -> "Law":
        """This law, or one fitted to it if only moments were given."""
        return self


def squared_variation(law: Law) -> float:
    return law.variance / law.mean**2 if law.mean else 0.0


def _check_scv(scv: float) -> None:
    check_number("scv", scv)
    require(scv > 0, "scv", f"must be above 0, not {scv:g}. Write a constant as a plain number.")
    require(ROUNDING <= scv <= limits.SCV, "scv", f"must be from {ROUNDING:g} to {limits.SCV:g}.")


@dataclass(frozen=True)
class Deterministic(Law):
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

    def scaled(self, factor: float) -> Law:
        return Deterministic(self.mean * factor)


@dataclass(frozen=True)
class GammaFamily(Law):
    """What the exponential, Erlang and gamma laws share."""

    mean: float

    def __post_init__(self) -> None:
        check_size("mean", self.mean)

    @property
    @abstractmethod
    def shape(self) -> float: ...

    def moment(self, order: int) -> float:
        return math.prod(self.mean * (1 + k / self.shape) for k in range(order))

    def scaled(self, factor: float) -> Law:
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
    name = "exponential"

    @property
    def shape(self) -> float:
        return 1.0


@dataclass(frozen=True)
class Erlang(GammaFamily):
    """`mean` is that of the whole time, not of one phase."""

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
    name = "gamma"
    scv: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_scv(self.scv)

    @property
    def shape(self) -> float:
        return 1 / self.scv


@dataclass(frozen=True)
class Lognormal(Law):
    name = "lognormal"
    mean: float
    scv: float

    def __post_init__(self) -> None:
        check_size("mean", self.mean)
        _check_scv(self.scv)

    @property
    def sigma(self) -> float:
        """The standard deviation of the logarithm."""
        return math.sqrt(math.log1p(self.scv))

    @property
    def median(self) -> float:
        return self.mean / math.sqrt(1 + self.scv)

    def moment(self, order: int) -> float:
        return float(self.mean) ** order * (1 + self.scv) ** (order * (order - 1) / 2)

    def scaled(self, factor: float) -> Law:
        return Lognormal(self.mean * factor, self.scv)


@dataclass(frozen=True)
class Uniform(Law):
    name = "uniform"
    low: float
    high: float

    def __post_init__(self) -> None:
        check_size("low", self.low, zero=True)
        check_size("high", self.high)
        require(self.high > self.low, "high", f"must be above low ({self.low:g}).")
        object.__setattr__(self, "mean", (self.low + self.high) / 2)

    def moment(self, order: int) -> float:
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    @property
    def smallest(self) -> float:
        return self.low

    @property
    def largest(self) -> float:
        return self.high

    def scaled(self, factor: float) -> Law:
        return Uniform(self.low * factor, self.high * factor)


@dataclass(frozen=True)
class Hyperexponential(Law):
    """With chance `probabilities[k]`, an exponential time of mean `means[k]`."""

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
        _check_scv(scv)
        require(scv >= 1, "scv", f"must be 1 or more, not {scv:g}. Use gamma or erlang for less.")
        rare = 1 / (scv + 1) / (1 + math.sqrt((scv - 1) / (scv + 1)))
        return cls((1 - rare, rare), (mean / (2 * (1 - rare)), mean / (2 * rare)))

    def moment(self, order: int) -> float:
        terms = (p * float(mean) ** order for p, mean in zip(self.probabilities, self.means))
        return math.factorial(order) * math.fsum(terms)

    def scaled(self, factor: float) -> Law:
        return Hyperexponential(self.probabilities, tuple(mean * factor for mean in self.means))

    @property
    def phase_count(self) -> int | None:
        return len(self.means)

    def phase_type(self) -> Phases:
        return np.array(self.probabilities), np.diag(-1 / np.array(self.means))


@dataclass(frozen=True)
class PhaseType(Law):
    """The time until a Markov chain with this `generator` leaves its phases."""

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

    def scaled(self, factor: float) -> Law:
        rows = tuple(tuple(rate / factor for rate in row) for row in self.generator)
        return PhaseType(self.initial, rows)

    @property
    def phase_count(self) -> int | None:
        return len(self.initial)

    def phase_type(self) -> Phases:
        return np.array(self.initial), np.array(self.generator, dtype=float)


@dataclass(frozen=True)
class Empirical(Law):
    """Each of the measured times with the same chance."""

    name = "empirical"
    samples: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", tuple(self.samples))
        is_sized = 1 <= len(self.samples) <= limits.SAMPLES
        require(is_sized, "samples", f"must hold 1 to {limits.SAMPLES:,} times.")
        for sample in set(self.samples):
            check_size("samples", sample, zero=True)
        object.__setattr__(self, "mean", self.moment(1))

    @cached_property
    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct times, ascending, and the chance of each."""
        times, counts = np.unique(np.array(self.samples, dtype=float), return_counts=True)
        return times, counts / counts.sum()

    @property
    def smallest(self) -> float:
        return float(self.support[0][0])

    @property
    def largest(self) -> float:
        return float(self.support[0][-1])

    @property
    def atom_at_zero(self) -> float:
        return self.samples.count(0) / len(self.samples)

    def moment(self, order: int) -> float:
        times, weights = self.support
        return float(weights @ times**order)

    def scaled(self, factor: float) -> Law:
        return Empirical(tuple(sample * factor for sample in self.samples))


@dataclass(frozen=True)
class Moments(Law):
    """A time of which two moments are known, or three. A gamma law stands in for the rest."""

    name = "moments"
    mean: float
    second_moment: float
    third_moment: float | None = None

    def __post_init__(self) -> None:
        check_size("mean", self.mean)
        check_number("second_moment", self.second_moment)
        scv = self.second_moment / self.mean**2 - 1
        require(
            scv >= -ROUNDING,
            "second_moment",
            f"is {self.second_moment:g}, but cannot be below the mean squared "
            f'({self.mean**2:g}). If it is a variance, write "variance".',
        )
        require(scv <= limits.SCV, "second_moment", f"gives an scv above {limits.SCV:g}.")
        if self.third_moment is not None:
            check_number("third_moment", self.third_moment)
            least = self.second_moment**2 / self.mean
            is_possible = self.third_moment >= least * (1 - ROUNDING)
            require(is_possible, "third_moment", f"cannot be below {least:g} with these moments.")
            is_possible = scv > ROUNDING or self.third_moment <= least * (1 + 1e-9)
            require(is_possible, "third_moment", f"of a constant time must be {least:g}.")

    def moment(self, order: int) -> float:
        given = (1.0, self.mean, self.second_moment, self.third_moment)
        value = given[order] if order < len(given) else None
        return self.completed().moment(order) if value is None else value

    def scaled(self, factor: float) -> Law:
        third = None if self.third_moment is None else self.third_moment * factor**3
        return Moments(self.mean * factor, self.second_moment * factor**2, third)

    def knows(self, order: float) -> bool:
        given = 2 if self.third_moment is None else 3
        return order <= given or squared_variation(self) <= ROUNDING

    def completed(self) -> Law:
        scv = squared_variation(self)
        return Gamma(self.mean, scv) if scv > ROUNDING else Deterministic(self.mean)
