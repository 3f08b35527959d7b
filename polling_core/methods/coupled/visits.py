"""One visit of a pool to a selective queue: Borst (1995), eqs. 3.13 to 3.15.

The visit is a busy period. Its first customer lengthens it by a time T1, and each further one of
those found by an independent time T.
"""

import math
from functools import cache, cached_property

import numpy as np

from polling_core.methods.base import Declined
from polling_core.model.distributions import Deterministic, Exponential, TimeDistribution
from polling_core.model.queues import Queue
from polling_core.numerics.busy_period import (
    one_minus_busy_lst,
    one_minus_pool_busy_lst,
    servers_in_use,
)
from polling_core.numerics.infinite_servers import one_minus_busy_lst_unlimited
from polling_core.numerics.series import Series, Value
from polling_core.numerics.transforms import one_minus_lst

_MAX_LOAD = 100  # a busy period grows like exp(load)


class Visit:
    def __init__(self, queue: Queue, servers: float) -> None:
        self.queue, self.rate, self.service = queue, queue.rate, queue.service.completed()
        self.present, self.admitted_rate = queue.rule.present, queue.rate * queue.rule.arrivals
        self.load = self.admitted_rate * self.service.mean
        if self.load > _MAX_LOAD:
            raise Declined("a busy period is too long to be held in floating point")
        self.depth = servers_in_use(servers, self.load)
        self.servers, self._taylor = servers, cache(self._taylor_terms)

    @cached_property
    def _all_at_work(self) -> TimeDistribution:
        if self.servers == 1:
            return self.service
        return Exponential(self.service.mean / self.depth)

    def first(self, s: Value) -> Value:
        """1 - E[exp(-s T1)]."""
        if self.admitted_rate == 0:
            return one_minus_lst(self.service, s)
        if self.servers > 1 and self.service.phase_count != 1:
            return one_minus_busy_lst_unlimited(self.service, s, self.admitted_rate)
        return one_minus_pool_busy_lst(self.service, s, self.admitted_rate, self.servers)

    def further(self, s: Value) -> Value:
        """1 - E[exp(-s T)]."""
        if self.servers == math.inf and isinstance(self.service, Deterministic):
            return s * 0.0
        return one_minus_busy_lst(self._all_at_work, s, self.admitted_rate)

    def replace(self, y: Value, others: Value) -> tuple[Value, Value]:
        """1 - eta(z) and c(z) of eq. 3.13, where `others` discounts time for the other queues."""
        s = others + y * (self.rate - self.admitted_rate)
        is_about_zero = isinstance(s, Series) and not np.count_nonzero(s.terms[0])
        if is_about_zero:
            first, further = (s.substituted_in(terms) for terms in self._taylor(len(s.terms) - 1))
        else:
            first, further = self.first(s), self.further(s) if self.present else 0.0
        if self.present:
            y = further * self.present + y * (1 - self.present)
        return y, (1 - first) / (1 - y)

    def _taylor_terms(self, order: int) -> list[list[float]]:
        """Of `first` and `further` at 0: substituting in them saves solving for a busy period."""
        x = Series.variable(order)
        parts = self.first(x), self.further(x) if self.present else x * 0.0
        return [[float(term) for term in part.terms] for part in parts]

    @cached_property
    def moments(self) -> tuple[float, float, float, float]:
        """The first two moments of T1, then of T."""
        first, further = self._taylor(2)
        return first[1], -2 * first[2], further[1], -2 * further[2]

    def _waiting_within(self) -> tuple[float, float]:
        """The total wait of the admitted arrivals during T1, and during T."""
        if self.admitted_rate == 0 or self.servers > self.depth:
            return 0.0, 0.0
        full = (
            self.admitted_rate
            * self._all_at_work.moment(2)
            / (2 * (1 - self.load / self.depth) ** 2)
        )
        return full * math.prod(self.load / busy for busy in range(1, self.depth)), full

    def means(self, found: Series, empty: float) -> dict[str, float]:
        """Measures of the queue, from the series of E[(1 - y)^X] and P(X = 0) for those found.

        The mean wait is the waiting done in a cycle over the number served in it. Between visits
        that follows from the numbers left and found, eq. 2.14; within one, from the busy period.
        """
        t1, t1_square, t, t_square = self.moments
        q, skipped_rate, busy = self.present, self.rate - self.admitted_rate, 1 - empty
        x1, x2 = -float(found.terms[1]), 2 * float(found.terms[2])
        rest, rest_factorial = x1 - busy, x2 - 2 * (x1 - busy)
        own, factor = self.replace(Series.variable(2), 0.0)
        left = (own.substituted_in(found.terms[:3]) - empty) * factor
        length = busy * t1 + q * rest * t
        square = (
            busy * t1_square + q * rest * (2 * t1 * t + t_square) + (q * t) ** 2 * rest_factorial
        )
        in_first, in_further = self._waiting_within()
        crowding = q**2 * rest_factorial / 2 + (self.servers == 1) * q * rest
        waiting = (
            (x2 - 2 * float(left.terms[2])) / (2 * self.rate)
            + (1 - q) * (rest * t1 + q * rest_factorial * t)
            + skipped_rate * square / 2
            + busy * in_first
            + q * rest * in_further
            + t * crowding
        )
        served = busy + q * rest + self.admitted_rate * length
        return {
            "mean_wait": waiting / served,
            "mean_found": x1,
            "mean_visit": length,
            "mean_cycle": served / self.rate,
        }


def total_rate(visits: list[Visit], y: list[Value], without: int | None = None) -> Value:
    """The paper's gamma(z), optionally without one queue's term."""
    return sum((y[j] * v.rate for j, v in enumerate(visits) if j != without), start=0.0)
