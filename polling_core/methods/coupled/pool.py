"""A solved pool: its generating functions, and the waits and queue lengths that follow.

Under first come, first served, those who still wait when a service starts are the Poisson arrivals
during that customer's wait W. So their generating function at z is E[exp(-s W)] at s = rate (1 - z)
(the distributional form of Little's law), and each discipline gives it from what a visit finds.
"""

import math
from collections.abc import Callable
from functools import cache, partial

from polling_core.basics.roots import bisect
from polling_core.methods import from_transforms as shared
from polling_core.methods.base import Declined
from polling_core.methods.coupled.cases import case_of
from polling_core.methods.coupled.corners import Corners
from polling_core.methods.coupled.interruptions import Lemmas
from polling_core.methods.coupled.paths import Paths
from polling_core.methods.coupled.visits import Visit
from polling_core.model.checks import ROUNDING
from polling_core.model.disciplines import EXHAUSTIVE, ONE_LIMITED
from polling_core.model.system import System
from polling_core.numerics.series import Series, Value
from polling_core.stability import instability


def _visits(system: System) -> list[Visit]:
    return [Visit(queue, system.servers) for queue in system.queues]


def check_decrementing_queue(system: System) -> None:
    """The exact condition for stability in cases VI and VIII."""
    if case_of(system) not in ("case VI", "case VIII"):
        return
    corners = Corners(_visits(system))
    if corners.decrementing is None or (arrivals := corners.saturated_arrivals()) < 1 - ROUNDING:
        return

    def is_stable(factor: float) -> bool:
        return Corners(_visits(system.with_traffic(factor))).saturated_arrivals() < 1

    low = bisect(is_stable, 0.0, 1.0, 1e-5)[0]
    name = system.queues[corners.decrementing].name
    cause = f'queue "{name}" cannot keep up. It gains {arrivals:.3g} customers a cycle but sheds 1.'
    raise instability(system, cause, low)


class Pool:
    """`joint.at_start(i, y)` and `joint.at_end(i, y)` are the paper's F_i and G_i at z = 1 - y."""

    def __init__(self, system: System, order: int = 3) -> None:
        """`order` is 2 for means, and 3 for deviations too."""
        self.system, self.visits = system, _visits(system)
        self.joint = (Paths if case_of(system) in ("case II", "case IV") else Corners)(self.visits)
        self.means = cache(self._means)
        self._found_series = cache(
            lambda index: self.found(
                index, Series.variable(order + isinstance(self.joint, Corners))
            )
        )

    def found(self, index: int, y: Value) -> Value:
        return self.joint.at_start(
            index, [y if j == index else 0.0 for j in range(len(self.visits))]
        )

    def _means(self, index: int) -> dict[str, float]:
        return self.visits[index].means(self._found_series(index), self.joint.empty(index))

    def has_wait(self, index: int) -> bool:
        rule = self.system.queues[index].rule
        return rule == ONE_LIMITED or (rule.ignores_later_arrivals and self.system.servers > 1)

    def _lemmas(self, index: int, found: Callable[[Value], Value]) -> Lemmas:
        mean, busy = self.means(index)["mean_found"], 1 - self.joint.empty(index)
        load = self.system.queues[index].load
        return Lemmas(lambda y: (1 - found(y)) / (y * mean), [busy / mean], load, 2)

    def wait(self, index: int, s: Value) -> Value:
        """E[exp(-s W)], from the number that a customer leaves waiting when its service starts."""
        queue, means, empty = self.system.queues[index], self.means(index), self.joint.empty(index)
        y, served = s / queue.rate, queue.rate * means["mean_cycle"]

        def found(y: Value) -> Value:
            if isinstance(y, Series):
                terms = self._found_series(index).terms
                return Series(y.terms[: len(terms)]).substituted_in(terms)
            return self.found(index, y)

        if queue.rule == ONE_LIMITED:
            return (found(y) - empty) / ((1 - y) * served)
        if self.system.servers == math.inf:
            at_once = queue.rule.arrivals * means["mean_visit"] / means["mean_cycle"]
            return (1 - found(y)) / (y * served) + at_once
        if queue.rule == EXHAUSTIVE:
            return self._lemmas(index, found).waiting(y)
        # Gated, two servers: all but the first two start after a departure from the busy pool.
        gap = s / (s + 2 / queue.service.mean)
        behind, ahead = ((found(x) - empty) / (1 - x) for x in (y, gap))
        return (behind + (behind - ahead) / (gap - y)) / served

    def length_pgf(self, index: int) -> Callable[[Value], Value]:
        queue = self.system.queues[index]
        if self.has_wait(index) and (queue.rule == ONE_LIMITED or self.system.servers == math.inf):
            return shared.length_by_little(partial(self.wait, index), queue)
        if queue.rule == EXHAUSTIVE and self.system.servers == 2:
            return self._lemmas(index, partial(self.found, index)).queue_length
        raise Declined("the theory does not reach this queue's length")
