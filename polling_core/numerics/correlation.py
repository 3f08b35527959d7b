"""Whether measured gaps depend on each other, which a distribution of single gaps would lose."""

import math
from dataclasses import dataclass

import numpy as np

_MIN_GAPS = 50  # gaps, below which nothing can be said
_STRONG = 0.2  # a correlation between neighbours that moves waits noticeably
_RUN = 20  # gaps, whose sum shows a weak correlation that lasts long
_SIGMAS = 4


@dataclass(frozen=True)
class Correlation:
    neighbours: float
    inflation: float  # the variance of a sum of `_RUN` gaps, over what it is if they are shuffled
    is_strong: bool

    def __str__(self) -> str:
        return (
            f"{self.neighbours:.2f} between neighbours; sums of {_RUN} vary {self.inflation:.2g} "
            "times as much as if shuffled"
        )


def correlation_of(gaps: np.ndarray) -> Correlation:
    count, variance = len(gaps), float(gaps.var())
    if count < _MIN_GAPS or variance <= (1e-6 * gaps.mean()) ** 2:
        return Correlation(0.0, 1.0, False)
    centred = gaps - gaps.mean()
    neighbours = float(centred[1:] @ centred[:-1]) / count / variance
    sums = centred[: count - count % _RUN].reshape(-1, _RUN).sum(axis=1)
    inflation = float(np.mean(sums**2)) / _RUN / variance
    is_strong = abs(neighbours) > max(_STRONG, _SIGMAS / math.sqrt(count))
    is_strong |= inflation > 2 + _SIGMAS * math.sqrt(2 / len(sums))
    return Correlation(neighbours, inflation, is_strong)
