"""Baba (1991): bounds for E-limited and G-limited service with batches.

Theorem 2 (`conservation.left_behind`) leaves one unknown for each limited queue: the second
factorial moment of the number N that a visit serves. It is at least max(0, n^2 - n), where
n = E[N], which gives the upper bounds (31) and (32). As N <= k it is at most (k - 1) n, which
gives a lower bound. With renewal arrivals the same formulas are the approximations (36) and (37).
"""

import numpy as np

from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import MEANS, Request
from polling_core.methods.base import Answer, Declined, Method
from polling_core.methods.columns import Columns
from polling_core.methods.conservation import (
    PAST_THE_POLE,
    balance,
    is_past_the_pole,
    limit_utilization,
)
from polling_core.model.features import (
    ANY_BATCH,
    COUNTED_VISITS,
    FINITE_VARIANCE,
    Feature,
    features,
)
from polling_core.model.system import System


def moment_bounds(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that E[N(N - 1)] can be at each limited queue; 0 at the others."""
    served = np.where(np.isfinite(columns.limit), columns.rate * columns.cycle, 0.0)
    limit = np.where(np.isfinite(columns.limit), columns.limit, 1)
    return np.maximum(served * (served - 1), 0), (limit - 1) * served


class Baba(Method):
    name = "baba"
    role = "bound"
    supports = features(
        *(ANY_BATCH, FINITE_VARIANCE, Feature.NO_ARRIVALS, Feature.RENEWAL),
        COUNTED_VISITS - {Feature.SELECTIVE},
    )
    conditions = "Each queue's wait only if symmetric. With renewal arrivals, estimates."
    source = "Baba (1991), Theorem 2 and eqs. 31 to 37"
    gives = (*MEANS, "weighted_wait", "conserved_wait")
    uses_conservation_law = True

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        if system.load == 0:
            raise Declined("there are no arrivals")
        if request.analytic and request.method is None:
            # Nothing better will follow, so a poor estimate would stand as the answer.
            from polling_core.methods.approximations.answers import objection_to_regular_gaps

            if objection := objection_to_regular_gaps(system):
                raise Declined(objection)
        columns = Columns.of(system)
        if is_past_the_pole(columns):
            raise Declined(PAST_THE_POLE)
        upper, lower = (balance(columns, moment) for moment in moment_bounds(columns))
        slack = 1 - limit_utilization(columns)[columns.load > 0]
        is_poisson = all(queue.is_poisson for queue in system.queues)

        def measure(least: float, typical: float, most: float) -> Measure:
            """The conservation law's total over a divisor that lies between `least` and `most`."""
            if not is_poisson:
                return Measure(max(upper.total / typical, 0.0), "approximation", self.name)
            high, low = upper.total / least, max(lower.total / most, 0.0)
            if upper.total == lower.total and most - least <= 1e-16:
                return Measure(high, "exact", self.name, upper.rounding / least)
            return Measure(high, "upper-bound", self.name, lower=low, upper=high)

        weight = upper.weights.sum()
        answer = Answer()
        answer.measures[Key(None, "conserved_wait")] = measure(1, 1, 1)
        answer.measures[Key(None, "weighted_wait")] = measure(
            slack.min(), weight / system.load, slack.max()
        )
        if system.is_symmetric:
            answer.measures[Key(0, "mean_wait")] = measure(weight, weight, weight)
        else:
            answer.gaps.append("it bounds each queue's wait only in a symmetric system")
        if not is_poisson:
            answer.notes.append(
                "With renewal arrivals Baba's formula is an approximation, not a bound, and its "
                "error is unknown. In his table 3 it is up to about 27% high."
            )
        return answer
