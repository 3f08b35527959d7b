"""Distributions of the number of customers that arrive together."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polling_core.basics import limits
from polling_core.model.checks import ROUNDING, check_number, check_whole, normalized, require


class Batch(ABC):
    """A random size K of 1 or more. Every batch has a `mean`."""

    mean: float

    @property
    @abstractmethod
    def factorial_moment(self) -> float:
        """The second factorial moment, E[K(K - 1)]."""

    @abstractmethod
    def exceeds(self, count: int) -> np.ndarray:
        """P(K > k) for k = 0, ..., count - 1."""

    @abstractmethod
    def one_minus_pgf(self, y: Any) -> Any:
        """1 - E[(1 - y)^K], precise for small y, of an array or a Taylor series."""

    @property
    def others(self) -> float:
        """The mean number of others in a customer's own batch: E[K(K - 1)] / E[K]."""
        return self.factorial_moment / self.mean

    @property
    def largest(self) -> float:
        return math.inf if self.factorial_moment else 1

    @property
    def is_known(self) -> bool:
        """Whether the whole distribution was given, and not its moments alone."""
        return True

    def completed(self) -> "Batch":
        """This distribution, or one fitted to it if only moments were given."""
        return self


def _check_mean(mean: float) -> None:
    check_number("mean", mean)
    is_sized = 1 <= mean <= limits.BATCH_SIZE
    require(is_sized, "mean", f"must be from 1 to {limits.BATCH_SIZE:,}, not {mean:g}.")


@dataclass(frozen=True)
class FixedBatch(Batch):
    """Always of this `size`. A plain number stands for it wherever a batch is wanted.

    >>> FixedBatch(3).mean
    3.0
    """

    size: int

    def __post_init__(self) -> None:
        check_whole("size", self.size, limits.BATCH_SIZE)
        object.__setattr__(self, "size", int(self.size))
        object.__setattr__(self, "mean", float(self.size))

    @property
    def factorial_moment(self) -> float:
        return self.mean * (self.mean - 1)

    @property
    def largest(self) -> float:
        return self.size

    def exceeds(self, count: int) -> np.ndarray:
        return (np.arange(count) < self.size).astype(float)

    def one_minus_pgf(self, y: Any) -> Any:
        result = y
        for bit in bin(self.size)[3:]:
            result = result * (2 - result)
            if bit == "1":
                result = result + y - result * y
        return result


@dataclass(frozen=True)
class GeometricBatch(Batch):
    """On 1, 2, 3, ..., with this `mean`.

    >>> GeometricBatch(4).mean
    4
    """

    mean: float

    def __post_init__(self) -> None:
        _check_mean(self.mean)

    @property
    def factorial_moment(self) -> float:
        return 2 * self.mean * (self.mean - 1)

    def exceeds(self, count: int) -> np.ndarray:
        return (1 - 1 / self.mean) ** np.arange(count)

    def one_minus_pgf(self, y: Any) -> Any:
        return y * self.mean / (y * (self.mean - 1) + 1)


@dataclass(frozen=True)
class TabulatedBatch(Batch):
    """`probabilities` are those of the sizes 1, 2, 3, ...

    >>> TabulatedBatch([0.5, 0, 0.5]).mean
    2.0
    """

    probabilities: tuple[float, ...]

    def __post_init__(self) -> None:
        weights = normalized("probabilities", self.probabilities, 100 * limits.BATCH_SIZE)
        object.__setattr__(self, "probabilities", weights)
        object.__setattr__(self, "mean", max(1.0, float(self._tails.sum())))

    @property
    def largest(self) -> float:
        return int(np.count_nonzero(self._tails))

    @cached_property
    def _tails(self) -> np.ndarray:
        return np.cumsum(self.probabilities[::-1])[::-1]

    @property
    def factorial_moment(self) -> float:
        return float(2 * np.arange(len(self._tails)) @ self._tails)

    def exceeds(self, count: int) -> np.ndarray:
        return np.concatenate([self._tails, np.zeros(count)])[:count]

    def one_minus_pgf(self, y: Any) -> Any:
        z, total = 1 - y, 0.0
        for tail in self._tails[::-1].tolist():
            total = z * total + tail
        return y * total


@dataclass(frozen=True)
class BatchMoments(Batch):
    """A size known by its `mean` and its `second_moment`.

    >>> BatchMoments(mean=2, second_moment=6).mean
    2
    """

    mean: float
    second_moment: float

    def __post_init__(self) -> None:
        _check_mean(self.mean)
        check_number("second_moment", self.second_moment)
        least = self.mean**2 + self._least_variance
        most = self.mean + (self.mean - 1) * limits.BATCH_SIZE + self.mean * (self.mean - 1)
        require(
            least * (1 - ROUNDING) <= self.second_moment <= most * (1 + ROUNDING),
            "second_moment",
            f"of whole sizes with mean {self.mean:g} must be from {least:g} to {most:g}, "
            f"not {self.second_moment:g}.",
        )

    @property
    def _least_variance(self) -> float:
        fraction = self.mean % 1
        return fraction * (1 - fraction)

    @property
    def factorial_moment(self) -> float:
        return max(self.second_moment - self.mean, 0.0)

    @property
    def is_known(self) -> bool:
        return self.second_moment <= (self.mean**2 + self._least_variance) * (1 + ROUNDING)

    def exceeds(self, count: int) -> np.ndarray:
        return self._fitted.exceeds(count)

    def one_minus_pgf(self, y: Any) -> Any:
        return self._fitted.one_minus_pgf(y)

    def completed(self) -> Batch:
        return self._fitted

    @cached_property
    def _fitted(self) -> Batch:
        """K - 1 is negative binomial, or for less spread a mix of Poisson and the nearest sizes."""
        from scipy import stats

        extra, variance = self.mean - 1, self.second_moment - self.mean**2
        if self.is_known:
            distribution, weight = stats.poisson(extra), 0.0
        elif variance > extra * (1 + 1e-9):
            distribution, weight = (
                stats.nbinom(extra**2 / (variance - extra), extra / variance),
                1.0,
            )
        else:
            spread = (variance - self._least_variance) / max(extra - self._least_variance, 1e-300)
            distribution, weight = stats.poisson(extra), min(spread, 1.0)
        probabilities = weight * distribution.pmf(
            np.arange(max(distribution.isf(1e-14), 0) + math.ceil(extra) + 2)
        )
        probabilities[int(extra)] += (1 - weight) * (1 - extra % 1)
        probabilities[int(extra) + 1] += (1 - weight) * (extra % 1)
        return TabulatedBatch(
            tuple(np.trim_zeros(probabilities / probabilities.sum(), "b").tolist())
        )


KNOWN = {FixedBatch, GeometricBatch, TabulatedBatch, BatchMoments}
SINGLE = FixedBatch(1)
