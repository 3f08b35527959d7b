"""Distributions with a density that is not phase-type."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from polling_core.basics.roots import bisect
from polling_core.model.checks import check_number, check_size, require
from polling_core.model.distributions.base import TimeDistribution, check_scv

_MIN_WEIBULL_SCV = 1e-4  # below it, the gamma functions of its variance cancel


@dataclass(frozen=True)
class Lognormal(TimeDistribution):
    """`mean` and `scv` are those of the time, and not of its logarithm.

    >>> Lognormal(mean=2, scv=0.25).variance
    1.0
    """

    name = "lognormal"
    mean: float
    scv: float

    def __post_init__(self) -> None:
        check_size("mean", self.mean)
        check_scv(self.scv)

    @property
    def sigma(self) -> float:
        """The standard deviation of the logarithm."""
        return math.sqrt(math.log1p(self.scv))

    @property
    def median(self) -> float:
        return self.mean / math.sqrt(1 + self.scv)

    def moment(self, order: int) -> float:
        return float(self.mean) ** order * (1 + self.scv) ** (order * (order - 1) / 2)

    def scaled(self, factor: float) -> TimeDistribution:
        return Lognormal(self.mean * factor, self.scv)


@dataclass(frozen=True)
class Uniform(TimeDistribution):
    """Any time from `low` to `high`.

    >>> Uniform(1, 3).mean
    2.0
    """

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

    def scaled(self, factor: float) -> TimeDistribution:
        return Uniform(self.low * factor, self.high * factor)


@dataclass(frozen=True)
class Triangular(TimeDistribution):
    """From `low` to `high`, and most likely at `mode`.

    >>> Triangular(1, 2, 6).mean
    3.0
    """

    name = "triangular"
    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", (2 * Uniform(self.low, self.high).mean + self.mode) / 3)
        require(self.low <= self.mode <= self.high, "mode", "must lie between low and high.")

    def moment(self, order: int) -> float:
        """The corners' complete symmetric polynomial, over its number of terms."""
        powers = ((i, j) for i in range(order + 1) for j in range(order + 1 - i))
        terms = [self.low**i * self.mode**j * self.high ** (order - i - j) for i, j in powers]
        return math.fsum(terms) / len(terms)

    @property
    def smallest(self) -> float:
        return self.low

    @property
    def largest(self) -> float:
        return self.high

    def scaled(self, factor: float) -> TimeDistribution:
        return Triangular(self.low * factor, self.mode * factor, self.high * factor)


@dataclass(frozen=True)
class Normal(TimeDistribution):
    """A normal time of this `centre` and `std`, drawn again while it is negative.

    >>> round(Normal(1, 1).mean, 3)
    1.288
    """

    name = "normal"
    centre: float
    std: float

    def __post_init__(self) -> None:
        check_size("mean", self.centre)
        check_size("std", self.std)
        check_scv((self.std / self.centre) ** 2)
        density = math.exp(-((self.centre / self.std) ** 2) / 2) / math.sqrt(2 * math.pi)
        object.__setattr__(self, "mean", self.centre + self.std * density / self.kept)

    @property
    def kept(self) -> float:
        """The probability that a draw is not negative."""
        return math.erfc(-self.centre / self.std / math.sqrt(2)) / 2

    def moment(self, order: int) -> float:
        """By parts: m_k = centre m_(k-1) + (k - 1) std^2 m_(k-2)."""
        moments = [1.0, self.mean]
        for k in range(2, order + 1):
            moments.append(self.centre * moments[-1] + (k - 1) * self.std**2 * moments[-2])
        return moments[order]

    def scaled(self, factor: float) -> TimeDistribution:
        return Normal(self.centre * factor, self.std * factor)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"mean": self.centre, "std": self.std}


@dataclass(frozen=True)
class Weibull(TimeDistribution):
    """P(X > x) = exp(-(x / scale)^shape), with the two set by the `mean` and the `scv`.

    >>> round(Weibull(mean=2, scv=1).shape, 6)
    1.0
    """

    name = "weibull"
    mean: float
    scv: float

    def __post_init__(self) -> None:
        check_size("mean", self.mean)
        check_scv(self.scv)
        hint = f"must be at least {_MIN_WEIBULL_SCV:g} here. Use gamma or a constant."
        require(self.scv >= _MIN_WEIBULL_SCV, "scv", hint)

    @cached_property
    def shape(self) -> float:
        def is_too_wide(shape: float) -> bool:
            spread = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
            return spread > math.log1p(self.scv)

        return bisect(is_too_wide, 0.05, 200.0)[0]  # these shapes span every scv allowed

    @property
    def scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    def moment(self, order: int) -> float:
        if order == 2:
            return self.mean**2 * (1 + self.scv)
        return self.scale**order * math.gamma(1 + order / self.shape)

    def scaled(self, factor: float) -> TimeDistribution:
        return Weibull(self.mean * factor, self.scv)


@dataclass(frozen=True)
class Pareto(TimeDistribution):
    """P(X > x) = (smallest / x)^`shape`, with this `mean`. Moments from that order on are infinite.

    >>> Pareto(mean=1, shape=2).variance
    inf
    """

    name = "pareto"
    mean: float
    shape: float

    def __post_init__(self) -> None:
        check_size("mean", self.mean)
        check_number("shape", self.shape)
        hint = f"must be above 1, or there is no mean, and at most 1,000; not {self.shape:g}."
        require(1 < self.shape <= 1000, "shape", hint)

    @property
    def smallest(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    def moment(self, order: int) -> float:
        if order >= self.shape:
            return math.inf
        return self.smallest**order * self.shape / (self.shape - order)

    def scaled(self, factor: float) -> TimeDistribution:
        return Pareto(self.mean * factor, self.shape)
