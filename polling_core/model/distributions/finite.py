"""Distributions with finitely many values: listed with their probabilities, or measured."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polling_core.basics import limits
from polling_core.model.checks import check_size, check_sizes, normalized, require
from polling_core.model.distributions.base import TimeDistribution
from polling_core.model.frozen import Values, frozen_numbers


class Finite(TimeDistribution):
    @property
    @abstractmethod
    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct times, ascending, and the probability of each."""

    @property
    def smallest(self) -> float:
        return float(self.support[0][0])

    @property
    def largest(self) -> float:
        return float(self.support[0][-1])

    @property
    def atom_at_zero(self) -> float:
        return 0.0 if self.smallest else float(self.support[1][0])

    def moment(self, order: int) -> float:
        times, probabilities = self.support
        return float(probabilities @ times**order)


@dataclass(frozen=True)
class Discrete(Finite):
    """Each of the `values` with its one of the `probabilities`.

    >>> Discrete([1, 5], [0.75, 0.25]).mean
    2.0
    """

    name = "discrete"
    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    def __post_init__(self) -> None:
        probabilities = normalized("probabilities", self.probabilities, limits.DISCRETE_VALUES)
        require(
            len(self.values) == len(probabilities),
            "values",
            "must be as many as the probabilities.",
        )
        for value in self.values:
            check_size("values", value, zero=True)
        object.__setattr__(self, "values", tuple(self.values))
        object.__setattr__(self, "probabilities", probabilities)
        object.__setattr__(self, "mean", self.moment(1))

    @cached_property
    def support(self) -> tuple[np.ndarray, np.ndarray]:
        times, indices = np.unique(np.array(self.values, dtype=float), return_inverse=True)
        probabilities = np.bincount(indices, self.probabilities)
        return times[probabilities > 0], probabilities[probabilities > 0]

    def scaled(self, factor: float) -> TimeDistribution:
        return Discrete(tuple(value * factor for value in self.values), self.probabilities)


@dataclass(frozen=True, repr=False)
class Empirical(Finite):
    """Each of the measured `samples` with the same probability.

    >>> Empirical([1, 2, 6]).mean
    3.0
    """

    name = "empirical"
    samples: Sequence[float]

    def __post_init__(self) -> None:
        is_sized = 1 <= len(self.samples) <= limits.TABLE_ROWS
        require(is_sized, "samples", f"must hold 1 to {limits.TABLE_ROWS:,} times.")
        times = check_sizes("samples", self.samples)
        object.__setattr__(self, "samples", frozen_numbers(times))
        object.__setattr__(self, "mean", float(times.mean()))

    def __hash__(self) -> int:
        return hash((len(self.samples), self.mean))  # as the samples may be very many

    @cached_property
    def support(self) -> tuple[np.ndarray, np.ndarray]:
        times, counts = np.unique(np.asarray(self.samples), return_counts=True)
        return times, counts / counts.sum()

    def __repr__(self) -> str:
        is_short = len(self.samples) <= 8
        return f"Empirical({self.samples if is_short else f'<{len(self.samples):,} samples>'})"

    def scaled(self, factor: float) -> TimeDistribution:
        return Empirical(Values(np.asarray(self.samples) * factor))
