"""Cases II and IV: eqs. 3.2 and 3.13, iterated along a path that leads to z = 1.

Each step sheds a term with the visited queue empty. With one queue, or two exhaustive ones, that
term is a known factor times one unknown probability for each queue, so a small linear system closes
the iteration.
"""

from functools import cache

import numpy as np

from polling_core.methods.coupled.visits import Visit, total_rate
from polling_core.numerics.series import Series, Value
from polling_core.numerics.transforms import one_minus_lst

_MAX_CYCLES = 20_000


class Paths:
    def __init__(self, visits: list[Visit]) -> None:
        self.visits, count = visits, len(visits)
        self._taylor = cache(self._taylor_terms)
        rows = [
            self._expand(j - 1, [np.ones(()) * (k == j) for k in range(count)])
            for j in range(count)
        ]
        slopes = np.array([row[1] for row in rows], dtype=float)
        # The probability that each queue is empty when the visit before its own ends.
        self._empty = np.linalg.solve(np.eye(count) - slopes, [float(row[0]) for row in rows])

    def _switch(self, left: int, y: list[Value], clock: Value = 0.0) -> Value:
        return 1 - one_minus_lst(
            self.visits[left].queue.switchover, total_rate(self.visits, y) + clock
        )

    def _taylor_terms(self, left: int, shift: float, order: int) -> list[float]:
        series = 1 - one_minus_lst(
            self.visits[left].queue.switchover, Series.variable(order) + shift
        )
        return [float(term) for term in series.terms]

    def _transform(self, left: int, rate: Value, shift: float = 0.0) -> Value:
        """Of a switchover, at rate + shift. A long path asks for the same series at each step."""
        if isinstance(rate, Series) and not rate.terms[0]:
            return rate.substituted_in(self._taylor(left, shift, len(rate.terms) - 1))
        return 1 - one_minus_lst(self.visits[left].queue.switchover, rate + shift)

    def _expand(self, index: int, y: list[Value]) -> tuple[Value, list[Value]]:
        """G_index(1 - y), as a constant and a slope for each unknown."""
        count, y, index = len(self.visits), list(y), index % len(self.visits)
        weight: Value = 1.0
        slopes: list[Value] = [0.0] * count
        start = total_rate(self.visits, y)
        scale = _size(start) if isinstance(start, Series) else min(v.rate for v in self.visits)
        for _ in range(_MAX_CYCLES * count):
            others = total_rate(self.visits, y, without=index)
            y[index], factor = self.visits[index].replace(y[index], others)
            emptied = self._transform(index - 1, others, self.visits[index].rate)
            slopes[index] = slopes[index] + weight * (1 - factor) * emptied
            rate = others + y[index] * self.visits[index].rate
            weight = weight * factor * self._transform(index - 1, rate)
            index = (index - 1) % count
            if np.all(_size(rate) <= 1e-15 * scale):
                return weight, slopes
        raise ArithmeticError("its iteration does not converge")

    def at_end(self, index: int, y: list[Value]) -> Value:
        """G_index(z): the joint generating function at the end of a visit, at z = 1 - y."""
        constant, slopes = self._expand(index, y)
        return constant + sum(
            slope * probability for slope, probability in zip(slopes, self._empty)
        )

    def at_start(self, index: int, y: list[Value]) -> Value:
        """F_index(z), eq. 3.2."""
        return self.at_end(index - 1, y) * self._switch(index - 1, y)

    def empty(self, index: int) -> float:
        alone = [np.ones(()) * (k == index) for k in range(len(self.visits))]
        return float(self._empty[index] * self._switch(index - 1, alone))

    def cycle_time(self, index: int, s: np.ndarray) -> np.ndarray:
        """E[exp(-s C)]: both branches of eq. 3.13 for one cycle back, with time discounted."""

        def back(start: int, y: list[Value], steps: int) -> np.ndarray:
            if steps == 0:
                return self.at_start(start, y)
            j = (start - 1) % len(y)
            own, factor = self.visits[j].replace(y[j], total_rate(self.visits, y, without=j) + s)
            some, none = (back(j, [*y[:j], v, *y[j + 1 :]], steps - 1) for v in (own, 1 + 0 * s))
            return (none + factor * (some - none)) * self._switch(j, y, s)

        return back(index, [0 * s] * len(self.visits), len(self.visits))


def _size(value: Value) -> np.ndarray:
    return np.abs(value.terms[1] if isinstance(value, Series) else value)
