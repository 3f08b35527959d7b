"""The transforms of waits, for a visit table and for late gates.

The iteration of `generating.py` runs back along the route, with a second argument for those
behind a late gate. Eisenberg's (1972) relation then gives the wait from the number in a queue at
the starts and ends of its visits: with B the service of a whole batch,

    E[exp(-s W)] = sum over visits of (E[z^N at the end] - E[z^N at the start])
                   / (E[C] (s - rate (1 - B(s)))),    at s = rate (1 - z).
"""

from collections.abc import Sequence

import numpy as np

from polling_core.methods.branching.family import Family
from polling_core.methods.branching.generating import Generating
from polling_core.model.disciplines import Gate
from polling_core.model.system import System
from polling_core.numerics.series import Value, either, termwise
from polling_core.numerics.transforms import one_minus_lst

_MAX_CYCLES = 100_000


class RouteGenerating(Generating):
    def __init__(self, system: System, time_scale: float) -> None:
        self.system, self.time_scale = system, time_scale
        self.cycle = system.total_switchover / (1 - system.load)
        family = Family(system, is_forced=True)
        self.behind = family.behind
        rates = np.concatenate([family.outside, family.outside[list(self.behind)]])
        self.ages = family.means[0, : len(rates)] / rates  # when a cycle starts

    def _before(self, marks: dict[tuple[int, bool], Value]) -> Value:
        """One minus the transform, with a u put in at the end or the start of some visits."""
        queues, route, behind = self.system.queues, self.system.route, self.behind
        y: list[Value] = [0.0] * len(self.ages)
        u: list[Value] = [0.0] * len(self.ages)
        total: Value = 0.0
        for cycles in range(_MAX_CYCLES):
            rate: Value = sum(u[: len(queues)])
            for position in range(len(route) - 1, -1, -1):
                index, queue = route[position], queues[route[position]]
                gate, late = queue.rule.gate, behind.get(index, index)
                if (move := self.system.moves[position][1]).mean:
                    total = either(total, one_minus_lst(move, rate))
                for is_end in (True, False):
                    if cycles == 0 and (position, is_end) in marks:
                        mark = marks[position, is_end]
                        for slot in {index, late}:
                            u[slot] = u[slot] + mark
                        rate = rate + mark
                    if not is_end:
                        break
                    others = rate - u[index]
                    if gate == Gate.LAST_END:
                        u[index] = u[late]
                    outside = u[late] if gate == Gate.LAST_START else u[index]
                    y[late], u[late] = self.visit(index, y[index], u[index], others)
                    if late != index:
                        u[index] = outside
                    rate = others + u[index]
                    for row in behind if index == route[0] else ():
                        if queues[row].rule.gate == Gate.CYCLE_START:
                            rate, u[row] = rate - u[row] + u[behind[row]], u[behind[row]]
            rest = sum(value * age for value, age in zip(u, self.ages.tolist()))
            if cycles and self._is_linear(sum(u), rest, total):
                return either(total, rest)
        raise ArithmeticError("the generating function did not converge")

    def waits(self, targets: Sequence[int], s: Value) -> Value:
        """E[exp(-s W)], one row of `s` per target."""
        route, queues = self.system.route, self.system.queues
        moments = [
            (row, position, is_end)
            for row, index in enumerate(targets)
            for position in range(len(route))
            if route[position] == index
            for is_end in ((False,) if queues[index].rule.arrivals else (False, True))
        ]
        owners = np.array([row for row, _, _ in moments])
        each, indices = s[owners], np.arange(len(moments))[:, None]
        marks = {(p, is_end): each * (indices == k) for k, (_, p, is_end) in enumerate(moments)}
        signs = np.array([-1.0 if is_end else 1.0 for _, _, is_end in moments])
        sums = (np.arange(len(targets))[:, None] == owners) * signs
        difference = termwise(lambda term: sums @ term, self._before(marks))
        work, _, ahead = self._own_batch(targets, s)
        return difference / ((s - work) * self.cycle) * ahead
