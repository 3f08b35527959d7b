"""The transforms of the waits of priority classes (Boon, Adan and Boxma 2010, with batches added).

The order within a queue does not change how long its visits are. So the cycle C and the time I
between two visits are those of the system in which each queue's classes are merged. For class k,
let u_H and u_k be the exponents of the work of the higher classes and of its own (`work.py`).

Gated: a customer waits for the rest of the cycle, for the higher classes' work of the whole cycle,
and for its own class's work of the part that has passed. So

    W(s) = (C(u_H(s) + u_k(s)) - C(u_H(s) + s)) / (E[C] (s - u_k(s))).

Exhaustive: each delay is stretched by the busy periods of the higher classes, which replaces s by
x = s + their busy exponent. The class then sees an M/G/1 queue whose vacations are I and the
services B_l of the lower classes, at rates lambda_l:

    W(s) = ((1 - I(x)) / E[C] + sum of lambda_l (1 - B_l(x))) / (s - u_k(x)).

Each is multiplied by the transform of the delay from those ahead in the customer's own batch.
"""

from collections.abc import Sequence

import numpy as np

from polling_core.methods.branching.generating import Generating
from polling_core.methods.branching.route import RouteGenerating
from polling_core.methods.branching.scope import RING
from polling_core.methods.branching.work import Work
from polling_core.model.distributions import Deterministic
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.numerics.series import Value
from polling_core.numerics.transforms import one_minus_lst


def _merged(queue: Queue) -> Queue:
    """With the right load, which is all that is read of it."""
    if not queue.classes:
        return queue
    service = queue.load / queue.rate if queue.rate else 0.0
    return Queue(
        name=queue.name,
        arrival_rate=queue.rate,
        service=Deterministic(service),
        switchover=queue.switchover,
        discipline=queue.discipline,
    )


class PriorityGenerating:
    """Its indices are those of the classes."""

    def __init__(self, system: System, time_scale: float) -> None:
        self.system, merged = system, system.with_queues(_merged)
        self.merged = (RouteGenerating if merged.beyond(RING) else Generating)(merged, time_scale)
        self.merged.works = {
            k: Work(q.customer_classes) for k, q in enumerate(system.queues) if q.classes
        }

    def atom(self, index: int) -> float:
        own = self.system.customer_classes[index]
        return (1 - self.system.load) / own.batch.mean if self.system.rests else 0.0

    def waits(self, targets: Sequence[int], s: Value) -> Value:
        """E[exp(-s W)], one row of `s` per target."""
        rows, total = np.arange(len(targets))[:, None], s * 0.0
        for row, index in enumerate(targets):
            total = total + self._wait(index, s[row : row + 1]) * (rows == row)
        return total

    def _wait(self, index: int, s: Value) -> Value:
        queue = self.system.queue_of_class[index]
        if not self.system.queues[queue].classes:
            return self.merged.waits([queue], s)
        classes, own = (
            self.system.queues[queue].customer_classes,
            self.system.customer_classes[index],
        )
        rank = index - self.system.queue_of_class.index(queue)
        higher = Work(classes[:rank])
        if own.rule.arrivals == 0:
            x, above = s, higher.exponent(s)
            within = Work([own]).exponent(s)
            delays = self.merged.at_starts(queue, above + s) - self.merged.at_starts(
                queue, above + within
            )
            delays = delays / self.merged.cycle
        else:
            x = s + higher.busy_exponent(s)
            within, delays = (
                Work([own]).exponent(x),
                self.merged.at_starts(queue, x) / self.merged.cycle,
            )
            for lower in classes[rank + 1 :]:
                delays = delays + one_minus_lst(lower.service, x) * lower.rate
        wait = delays / (s - within)
        if not (own.has_batches and own.service.mean):
            return wait
        served = one_minus_lst(own.service, x)
        return wait * (own.batch.one_minus_pgf(served) / (served * own.batch.mean))
