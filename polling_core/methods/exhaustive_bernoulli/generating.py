"""The generating functions (30) and (31), and the transforms (33) and (38).

The paper's queue 1 is the exhaustive one and its queue 2 the Bernoulli one. Arguments here are
u = rate (1 - z), and every function is kept as one minus itself, to keep its digits near z = 1.
"""

from functools import cached_property

import numpy as np

from polling_core.methods.exhaustive_bernoulli.rules import leave_probability
from polling_core.model.disciplines import EXHAUSTIVE
from polling_core.model.distributions import Deterministic
from polling_core.model.system import System
from polling_core.numerics.busy_period import one_minus_busy_lst
from polling_core.numerics.series import Series, Value, either
from polling_core.numerics.transforms import one_minus_lst

_MAX_STEPS = 20_000


class Generating:
    def __init__(self, system: System) -> None:
        self.first = [queue.rule for queue in system.queues].index(EXHAUSTIVE)
        self.one, self.two = system.queues[self.first], system.queues[1 - self.first]
        self.leave = leave_probability(self.two.rule) or 0.0
        self.to_two, self.to_one = self.one.switchover, self.two.switchover
        if system.rests:  # the limit of a vanishing switchover, reached to rounding
            self.to_two = Deterministic(1e-15 * min(q.service.mean for q in system.queues))
        self.cycle = (self.to_two.mean + self.to_one.mean) / (1 - system.load)
        self.limit_utilization = self.two.rate * self.leave * self.cycle

    def _after_one(self, u2: Value) -> Value:
        """rate_1 (1 - mu_1(z_2)), eq. 11."""
        return one_minus_busy_lst(self.one.service, u2, self.one.rate) * self.one.rate

    def _after_two(self, u1: Value) -> Value:
        """rate_2 (1 - mu_2(z_1, p)), eq. 10."""
        leaving, staying = self.two.rate * self.leave, self.two.rate * (1 - self.leave)
        return one_minus_busy_lst(self.two.service, u1 + leaving, staying) * staying + leaving

    def _g(self, u1: Value, u2: Value) -> Value:
        """1 - G_p(z_2), eq. 32, where u1 belongs to mu_1(z_2)."""
        back = one_minus_lst(self.to_one, u1 + u2)
        if self.leave * self.two.rate == 0:
            return back
        served = one_minus_lst(self.two.service, u1 + u2)
        round_trip = either(back, one_minus_lst(self.to_two, u1 + u2))
        lost = (1 - served) * round_trip * (self.leave * self.two.rate)
        return either(back, -lost / (u2 - served * self.two.rate - lost))

    def _step(self, u1: Value) -> tuple[Value, Value]:
        """1 - D_p, eq. 26, and the u1 of the next iterate."""
        u2 = self._after_two(u1)
        following = self._after_one(u2)
        return either(one_minus_lst(self.to_two, u1 + u2), self._g(following, u2)), following

    @cached_property
    def _reference(self) -> list[tuple[float, float]]:
        """The steps from z = 1, whose factors are the denominators in (30) and (31)."""
        steps, u1 = [], np.zeros(())
        for _ in range(_MAX_STEPS):
            factor, following = self._step(u1)
            steps.append((float(factor), float(following)))
            if following - u1 <= 2e-16 * following:
                return steps
            u1 = following
        raise ArithmeticError("its iteration does not converge")

    def _product(self, u1: Value) -> Value:
        """1 - the infinite product in (31), from the iterate whose mu_1 gives u1."""
        total, reference = 0.0, self._reference
        if isinstance(u1, Series):
            scale = np.abs(u1.terms[1])
        else:
            scale = np.minimum(np.abs(u1), self.one.rate) + reference[-1][1]
        for count in range(_MAX_STEPS):
            factor, u1 = self._step(u1)
            base, limit_of_u1 = reference[min(count, len(reference) - 1)]
            total = either(total, (factor - base) / (1 - base))
            if isinstance(u1, Series):
                distance = abs(u1.terms[1]) + scale * abs(u1.terms[0] - limit_of_u1) / (
                    limit_of_u1 or 1
                )
            else:
                distance = np.abs(u1 - limit_of_u1)
            if np.all(distance <= 1e-15 * (2 + count / 4) * scale):
                return total
        raise ArithmeticError("its iteration does not converge")

    def _at_two(self, u1: Value, u2: Value) -> Value:
        """1 - F_2(z_1, z_2), eq. 31."""
        after = self._after_one(u2)
        moves = either(one_minus_lst(self.to_two, u1 + u2), self._g(after, u2))
        return either(either(self.limit_utilization, moves), self._product(after))

    def _at_one(self, u1: Value, u2: Value | None = None) -> Value:
        """1 - F_1(z_1, z_2), eq. 30 by way of eq. 19. None stands for z_2 = 1."""
        total = u1 if u2 is None else u1 + u2
        left = self._at_two(u1, self._after_two(u1))
        if self.leave:
            served = one_minus_lst(self.two.service, total)
            y2 = 0.0 if u2 is None else u2 / self.two.rate
            omega = (1 - served) * self.leave / (served * (1 - self.leave) + self.leave - y2)
            found = one_minus_lst(self.to_two, u1) if u2 is None else self._at_two(u1, u2)
            left = left + omega * (found - left)
        return either(one_minus_lst(self.to_one, total), left)

    def found(self, index: int, y: Value) -> Value:
        """E[z^X] for the number that a visit finds in its own queue, at z = 1 - y."""
        if index == self.first:
            return 1 - self._at_one(y * self.one.rate)
        return 1 - self._at_two(0.0, y * self.two.rate)

    def joint_found(self, index: int, y: list[np.ndarray]) -> np.ndarray:
        """F_1 or F_2 for the visit to queue `index`, with `y` in the system's order."""
        u1, u2 = y[self.first] * self.one.rate, y[1 - self.first] * self.two.rate
        return 1 - (self._at_one(u1, u2) if index == self.first else self._at_two(u1, u2))

    def wait(self, index: int, s: Value) -> Value:
        """E[exp(-s W)], eqs. 33 and 38. Its series at 0 gives the means (35) and (40)."""
        if index == self.first:
            work = one_minus_lst(self.one.service, s) * self.one.rate
            return self._at_one(s) / ((s - work) * self.cycle)
        staying = one_minus_lst(self.two.service, s) * (1 - self.leave)
        work = (staying + self.leave) * self.two.rate
        return (self._at_two(0.0, s) - self.limit_utilization) / ((s - work) * self.cycle)
