"""Cooper and Murray (1969): a branching system with no switchover, seen at its switch points.

A switch point is a moment at which the server leaves a queue, even one that it passed through
in no time. Queues are numbered from 0, and vectors are in the order of the system's queues.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from polling_core.errors import NoMethodError
from polling_core.methods.branching.generating import Generating
from polling_core.methods.branching.means import share_left
from polling_core.model.disciplines import EXHAUSTIVE, GATED, Rule
from polling_core.numerics.series import Value


class SwitchPoints:
    """What `switch_points` returns, built from the system's `generating` functions.

    >>> gated = Queue(arrival_rate=0.2, service=Exponential(1), discipline="gated")
    >>> switch_points(System([gated] * 2)).chances.round(6).tolist()
    [0.5, 0.5]
    """

    def __init__(self, generating: Generating) -> None:
        self._generating = generating
        queues = generating.system.queues
        rates = np.array([queue.batch_rate for queue in queues])
        self._total_rate = rates.sum()
        # A(0) for all queues at once: row i starts from the end of the visit before queue i.
        rows = np.arange(len(queues))
        entering = {
            i: {j: (1.0 * (rows == i), rate * (rows == i)) for j, rate in enumerate(rates)}
            for i in range(len(queues))
        }
        sums = generating.before(entering) / self._total_rate
        self.empty: float = 1 / (1 + sums.sum())
        """P(0), eq. 18: the probability that a switch point finds the system empty."""
        self.chances: np.ndarray = self.empty * (rates / self._total_rate + sums)
        """g_i(1), eq. 21: the probability that a switch point is one at which queue i is left."""

    def generating_function(self, left: int, z: Sequence[complex]) -> complex:
        """g_i(z), eq. 22: E[product of z_j^N_j, and the queue just left is `left`]."""
        marks = {j: np.array([1 - value], dtype=complex) for j, value in enumerate(z)}
        return complex(self.chances[left] * self.given_leaving(left, marks)[0])

    def given_leaving(self, left: int, y: Mapping[int, Value]) -> Value:
        """g_i(1 - y) / g_i(1)."""
        scale = self.empty / self._total_rate / self.chances[left]
        return 1 - self._generating.leaving(left, y) * scale

    def mean_waiting(self, left: int) -> np.ndarray:
        """The mean number in each queue when `left` is left: eqs. 30 and 34, over g_i(1)."""
        generating, columns = self._generating, self._generating.columns
        later_first = np.roll(columns.load * generating.cycle, -left - 1)[::-1]
        since_visit = np.roll((np.cumsum(later_first) - later_first)[::-1], left + 1)
        ages = generating.found * share_left(columns) + since_visit
        return columns.rate * ages * self.empty / self._total_rate / self.chances[left]

    def nominal_cycle(self, queue: int) -> float:
        """Eq. 41: the mean number served by a visit over the arrival rate. Not an elapsed time."""
        generating, columns = self._generating, self._generating.columns
        # found - 1, which leaves out the customer who ends a rest, without its cancellation
        admitted = columns.present[queue]
        others = (
            np.delete(columns.load, queue).sum()
            + (1 - columns.arrivals[queue]) * columns.load[queue]
        )
        waiting = (others + (1 - admitted) * columns.spare_capacity) / (
            admitted * columns.spare_capacity
        )
        served = waiting * generating.cycle / generating.found[queue]
        return float(served * self.empty / self._total_rate / self.chances[queue - 1])

    def _since_the_gate(self, queue: int, s: Value) -> Value:
        """E[exp(-s A)] for the time A in which those whom a visit finds have come."""
        scale = self.empty / self._total_rate / self.chances[queue - 1]
        return 1 - self._generating.before({queue: {queue: (0 * s, s)}}) * scale

    def _rule_at(self, queue: int, allowed: dict[Rule, str]) -> Rule:
        own = self._generating.system.queues[queue]
        if own.rule not in allowed or own.has_batches:
            kinds = " or ".join(allowed.values())
            raise NoMethodError(
                f'This transform needs queue "{own.name}" to be {kinds}, without batches.'
            )
        return own.rule

    def partial_cycle_transform(self, queue: int, s: Value) -> Value:
        """Eq. 37, for an exhaustive queue without batches.

        With two queues, it transforms the time for which the server works between leaving this
        queue and leaving the other. With more, it need not be the transform of any distribution.
        """
        self._rule_at(queue, {EXHAUSTIVE: "exhaustive"})
        return self._since_the_gate(queue, np.asarray(s, dtype=complex))

    def cycle_transform(self, queue: int, s: Value) -> Value:
        """Eq. 40: the partial cycle and the visit that follows it. The same caution holds.

        In the gating model of section IX, those found came in a whole cycle, so no visit is added.
        """
        s = np.asarray(s, dtype=complex)
        if self._rule_at(queue, {EXHAUSTIVE: "exhaustive", GATED: "gated"}) == GATED:
            return self._since_the_gate(queue, s)
        return self._since_the_gate(queue, s + self._generating.visit(queue, 0, 0, s)[1])
