"""Generating functions and transforms of branching systems.

A visit replaces each customer found by an independent population, so the generating function
at one moment is that at the moment before with one argument changed. The iteration runs back in
time on y = 1 - z and on u = rate of batches times (1 - the batch's pgf at z).

With switchover it gives 1 - E[z^X]. With none it gives the sum A(z) of Cooper and Murray (1969),
eq. 19, times the total rate of batches, which plays the same part in the formulas for waits.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from polling_core.methods.branching.means import found_per_rate, share_left
from polling_core.methods.branching.work import Work
from polling_core.methods.columns import Columns
from polling_core.model.system import System
from polling_core.numerics.busy_period import one_minus_busy_lst
from polling_core.numerics.series import Series, Value, either
from polling_core.numerics.transforms import one_minus_lst

Marks = Mapping[int, tuple[Value, Value]]  # queue: (y, u)
_MAX_CYCLES = 1_000_000


def _discounted(rate: Value, clock: tuple[int, Value] | None, is_in_last_cycle: bool) -> Value:
    return rate + clock[1] if clock and is_in_last_cycle else rate


class Generating:
    works: Mapping[int, Work] = MappingProxyType({})  # of the queues that stand for several classes

    def __init__(self, system: System, time_scale: float) -> None:
        """`time_scale` is at least the longest mean wait; it tells when the past is negligible."""
        self.system, self.time_scale = system, time_scale
        self.columns = columns = Columns.of(system)
        self.cycle = 1 / columns.spare_capacity if system.rests else columns.cycle
        self.found = found_per_rate(columns) * self.cycle
        # The mean number in each queue when the last visit of a cycle ends, over its rate.
        spans = columns.load * self.cycle + np.roll(columns.switchover, 1)
        since_visit = np.append(np.cumsum(spans[:0:-1])[::-1], 0.0)
        self.ages = self.found * share_left(columns) + since_visit

    def marked(self, index: int, y: Value) -> tuple[Value, Value]:
        queue = self.system.queues[index]
        return y, queue.batch.one_minus_pgf(y) * queue.batch_rate

    def visit(self, index: int, y: Value, u: Value, others: Value) -> tuple[Value, Value]:
        """The queue's own (y, u) at the start of a visit, from those at its end."""
        queue, rule = self.system.queues[index], self.system.queues[index].rule
        if index in self.works:  # y is needed only under binomial visits
            work = self.works[index]
            return y, work.busy_exponent(others) if rule.arrivals else work.exponent(others + u)
        if rule.arrivals == 0:
            served = one_minus_lst(queue.service, others + u)
        else:
            arrivals = (queue.batch_rate, queue.batch, rule.arrivals, y)
            served = one_minus_busy_lst(queue.service, others, *arrivals)
        if rule.present < 1:
            served = served * rule.present + y * (1 - rule.present)
        return self.marked(index, served)

    def before(
        self, entering: Mapping[int, Marks], clock: tuple[int, Value] | None = None
    ) -> Value:
        """The iteration, with `entering[i]` put in just before the visit to queue i.

        Each entry of the arrays has marks at one queue's visit only, so several visits share one
        run. `clock` is a queue and an s that discounts the cycle that ends at that queue.
        """
        queues, rests = self.system.queues, self.system.rests
        y: list[Value] = [0.0] * len(queues)
        u: list[Value] = [0.0] * len(queues)
        rate: Value = 0.0
        total: Value = 0.0
        first, to_enter = max(entering), dict(entering)
        for cycles in range(_MAX_CYCLES):
            for index in range(first if cycles == 0 else len(queues) - 1, -1, -1):
                steps = cycles * len(queues) + first - index
                if steps:
                    others = rate - u[index]
                    timed = _discounted(others, clock, steps <= len(queues))
                    y[index], u[index] = self.visit(index, y[index], u[index], timed)
                    rate = others + u[index]
                    total = total + u[index] if rests else total
                for queue, (own_y, own_u) in to_enter.pop(index, {}).items():
                    y[queue], u[queue], rate = y[queue] + own_y, u[queue] + own_u, rate + own_u
                if queues[index - 1].switchover.mean:
                    timed = _discounted(rate, clock, steps < len(queues))
                    total = either(total, one_minus_lst(queues[index - 1].switchover, timed))
            rate = sum(u)
            rest = sum(value * age for value, age in zip(u, self.ages.tolist()))
            if cycles and self._is_linear(rate, rest, total):
                return total + rest if rests else either(total, rest)
        raise ArithmeticError("the generating function did not converge")

    def _is_linear(self, rate: Value, rest: Value, total: Value) -> bool:
        """Whether means alone give what remains of the iteration, to rounding."""
        sizes = [
            np.abs(value.terms[1]) / self.time_scale if isinstance(value, Series) else np.abs(value)
            for value in (rate, rest, total)
        ]
        return bool(np.all(sizes[0] * self.time_scale * sizes[1] <= 2e-16 * (sizes[1] + sizes[2])))

    def at_visits(self, targets: Sequence[int], y: Value, u: Value) -> Value:
        """The iteration for one row of the arrays per target, marking that queue alone.

        With no switchover, the visits that end a rest are counted too.
        """
        rows = np.array(targets)[:, None]
        total = self.before({i: {i: (y * (rows == i), u * (rows == i))} for i in targets})
        return total + u if self.system.rests else total

    def at_starts(self, index: int, u: Value) -> Value:
        """The iteration with u put in at the start of a queue's visits, summed over those."""
        return self.at_visits([index], 0.0, u)

    def _own_batch(self, targets: Sequence[int], s: Value) -> tuple[Value, Value, Value]:
        rows = np.arange(len(targets))[:, None]
        work: Value = 0.0  # the u of the arrivals during one service
        left: Value = 0.0
        ahead: Value = 0.0  # the transform of the service of those of its batch who go first
        for row, index in enumerate(targets):
            queue, own = self.system.queues[index], rows == row
            served = one_minus_lst(queue.service, s[row])
            batch = queue.batch.one_minus_pgf(served)
            work = work + batch * queue.batch_rate * own
            left = left + batch * queue.batch_rate * own * (queue.rule.arrivals == 0)
            is_delayed = queue.has_batches and queue.service.mean > 0
            ahead = ahead + (batch / (served * queue.batch.mean) if is_delayed else 1.0) * own
        return work, left, ahead

    def waits(self, targets: Sequence[int], s: Value) -> Value:
        """E[exp(-s W)] of exhaustive and gated queues, one row of `s` per target."""
        work, left, ahead = self._own_batch(targets, s)
        difference = self.at_visits(targets, 0.0, s)
        if any(self.system.queues[index].rule.arrivals == 0 for index in targets):
            difference = difference - self.at_visits(targets, 0.0, left)
        return difference / ((s - work) * self.cycle) * ahead

    def atom(self, index: int) -> float:
        """P(W = 0): only the first of a batch that finds the server at rest does not wait."""
        return (
            (1 - self.system.load) / self.system.queues[index].batch.mean
            if self.system.rests
            else 0.0
        )

    def queue_length(self, index: int, y: np.ndarray) -> np.ndarray:
        """E[z^N] at an arbitrary moment, from the numbers at the start and the end of a visit."""
        queue = self.system.queues[index]
        y, u = self.marked(index, y)
        y_left, u_left = self.visit(index, y, u, 0 * u)
        both = self.at_visits([index], np.hstack([y, y_left]), np.hstack([u, u_left]))
        found, left = both.reshape(2, -1)
        served = one_minus_lst(queue.service, u)
        return (1 - served) * (found - left) / (self.cycle * (y - served)) * y / u

    def leaving(self, index: int, y: Mapping[int, Value]) -> Value:
        """The iteration from the start of the visit after that to queue `index`."""
        marks = {queue: self.marked(queue, value) for queue, value in y.items()}
        return self.before({(index + 1) % len(self.system.queues): marks})

    def cycle_time(self, index: int, s: np.ndarray) -> np.ndarray:
        """E[exp(-s C)] for the time between the starts of two visits, with switchover."""
        return 1 - self.before({index: {index: (0 * s, 0 * s)}}, clock=(index, s))
