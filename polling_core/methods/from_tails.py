"""Percentiles and points of a distribution, for a method that computes P(W > t) directly."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from polling_core.basics.roots import bisect
from polling_core.model.checks import ROUNDING


@dataclass(frozen=True)
class KnownTail:
    """A random time plus a constant `shift`, whose tail has a relative and an absolute error."""

    survival: Callable[[float], float]
    scale: float  # a typical value, above 0
    relative_error: float
    absolute_error: float
    shift: float = 0.0

    def _error(self, probability: float) -> float:
        return self.relative_error * probability + self.absolute_error

    def tail(self, time: float) -> tuple[float, float]:
        if time < self.shift * (1 - ROUNDING):
            return 1.0, 0.0
        probability = min(self.survival(max(time - self.shift, 0.0)), 1.0)
        return probability, self._error(probability)

    def percentile(self, percent: float) -> tuple[float, float]:
        """The least time with that share at or below it, and its error, which may be infinite."""
        probability = (100 - percent) / 100
        margin = self._error(probability) + 1e-16
        if probability <= 2 * margin:
            return self.shift, math.inf
        if self.survival(0.0) < probability - margin:
            return self.shift, 4e-16 * self.shift
        high = self.scale
        while self.survival(high) > probability:
            high *= 2
        time = bisect(lambda at: self.survival(at) > probability, 0.0, high, 1e-11)[1]
        # The truth lies where the tail is within its error of the probability.
        distance = 2e-9 * (time + self.shift) + 1e-12 * self.scale
        while self._may_lie_beyond(time, distance, probability, margin):
            distance *= 4
        return time + self.shift, distance

    def _may_lie_beyond(
        self, time: float, distance: float, probability: float, margin: float
    ) -> bool:
        if distance < time and self.survival(time - distance) <= probability + margin:
            return True
        return self.survival(time + distance) >= probability - margin
