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
        route, to_enter = self.system.route, dict(marks)
        y: list[Value] = [0.0] * len(self.ages)
        u: list[Value] = [0.0] * len(self.ages)
        total: Value = 0.0

        def enter(position: int, is_end: bool, rate: Value) -> Value:
            if (position, is_end) not in to_enter:
                return rate
            mark, index = to_enter.pop((position, is_end)), route[position]
            for slot in {index, self.behind.get(index, index)}:
                u[slot] = u[slot] + mark
            return rate + mark

        for cycles in range(_MAX_CYCLES):
            rate: Value = sum(u[: len(self.system.queues)])
            for position in range(len(route) - 1, -1, -1):
                if (move := self.system.moves[position][1]).mean:
                    total = either(total, one_minus_lst(move, rate))
                rate = enter(position, True, rate)
                rate = self._back_through_visit(route[position], y, u, rate)
                rate = enter(position, False, rate)
            rest = sum(value * age for value, age in zip(u, self.ages.tolist()))
            if cycles and self._is_linear(sum(u), rest, total):
                return either(total, rest)
        raise ArithmeticError("the generating function did not converge")

    def _back_through_visit(self, index: int, y: list[Value], u: list[Value], rate: Value) -> Value:
        """Changes y and u from their values at a visit's end to those at its start.

        `rate` is the sum of u over the queues, and its new value is returned.
        """
        queues, behind = self.system.queues, self.behind
        gate, late = queues[index].rule.gate, behind.get(index, index)
        others = rate - u[index]
        if gate == Gate.LAST_END:
            u[index] = u[late]
        outside = u[late] if gate == Gate.LAST_START else u[index]
        y[late], u[late] = self.visit(index, y[index], u[index], others)
        if late != index:
            u[index] = outside
        rate = others + u[index]
        if index == self.system.route[0]:  # the global gates close here
            for gated, slot in behind.items():
                if queues[gated].rule.gate == Gate.CYCLE_START:
                    rate, u[gated] = rate - u[gated] + u[slot], u[slot]
        return rate

    def at_starts(self, index: int, u: Value) -> Value:
        positions = [position for position, own in enumerate(self.system.route) if own == index]
        rows = np.arange(len(positions))[:, None]
        marks = {(position, False): u * (rows == k) for k, position in enumerate(positions)}
        return termwise(lambda term: term.sum(axis=0, keepdims=True), self._before(marks))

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
