"""Whether measured gaps depend on each other, which a distribution of single gaps would lose.

The sum of n independent gaps has n times the variance of one. Bursts inflate that for small n.
A rate that drifts, as over a day, inflates it only for large n, but then by far more.
"""

import math
from dataclasses import dataclass

import numpy as np

_MIN_GAPS = 50  # gaps, below which nothing can be said
_STRONG = 0.2  # a correlation between neighbours that moves waits noticeably
_RUN = 20  # gaps, whose sum shows a weak correlation that lasts long
_LONGER = 5  # the factor from one length of run to the next
_MIN_SUMS = 8
_SIGMAS = 4
_MIN_INFLATION = 1.5
_MIN_SWING = 0.02  # of the rate, relatively; a smaller drift does not matter


@dataclass(frozen=True)
class Correlation:
    neighbours: float
    inflation: float  # the variance of a sum of `run` gaps, over what it is if they are shuffled
    is_strong: bool
    run: int = _RUN
    swing: float = 0.0  # the relative deviation of the mean gap between runs, beyond chance

    @property
    def is_drift(self) -> bool:
        """Whether it shows only over long runs."""
        return self.run > _RUN

    def __str__(self) -> str:
        return (
            f"{self.neighbours:.2f} between neighbours; sums of {self.run:,} vary "
            f"{self.inflation:.3g} times as much as if shuffled"
        )


def inflation_of(gaps: np.ndarray, run: int) -> tuple[float, int]:
    """The variance of sums of `run` gaps, over that of shuffled ones; and the number of sums."""
    sums = gaps[: len(gaps) - len(gaps) % run].reshape(-1, run).sum(axis=1)
    return float(sums.var(ddof=1) / run / gaps.var()), len(sums)


def chance_inflation(count: int) -> float:
    """The most that chance gives so many sums: Wilson and Hilferty's quantile of chi-square."""
    spread = 2 / (9 * (count - 1))
    return (1 - spread + _SIGMAS * math.sqrt(spread)) ** 3


def correlation_of(gaps: np.ndarray) -> Correlation:
    count, variance = len(gaps), float(gaps.var())
    if count < _MIN_GAPS or variance <= (1e-6 * gaps.mean()) ** 2:
        return Correlation(0.0, 1.0, False)
    centred = gaps - gaps.mean()
    neighbours = float(centred[1:] @ centred[:-1]) / count / variance
    inflation, sums = inflation_of(gaps, _RUN)
    is_strong = abs(neighbours) > max(_STRONG, _SIGMAS / math.sqrt(count))
    is_strong |= inflation > _MIN_INFLATION * chance_inflation(sums)
    found, run = Correlation(neighbours, inflation, is_strong), _LONGER * _RUN
    while not is_strong and count >= _MIN_SUMS * run:
        inflation, sums = inflation_of(gaps, run)
        swing = math.sqrt(max(inflation - 1, 0) * variance / run) / float(gaps.mean())
        if inflation > _MIN_INFLATION * chance_inflation(sums) and swing > _MIN_SWING:
            return Correlation(neighbours, inflation, True, run, swing)
        run *= _LONGER
    return found
