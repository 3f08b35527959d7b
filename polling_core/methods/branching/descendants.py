"""The sum of squared weights in `means.py`, over all past cycles and for all queues at once.

The recursion is linear, and the same in each cycle. So take the z-transform over the cycles, and
write rho for a queue's load and

    gain = q rho / (1 - p rho),    kept = 1 - q + (1 - p) gain.

A visit makes its new weight u = gain (the others' weights) + kept z u. If S is the total weight
just after that step, then

    u = t S,    t = gain / (1 + gain - kept z),

and the total just before it is r S, with r = 1 - (1 - z) t. Let R be the product of all the r, and
T = (1 - R) / (1 - z). Going once round the ring from a unit weight at queue i shows that the total
after any other queue's step is

    (the product of the r of the queues between the two) / ((1 + gain_i - kept_i z) (1 - T)).

By Parseval's identity, the sum of a sequence's squares is the mean of its transform's squared
modulus on the unit circle. At each point of the circle, running sums and products give that for
all queues i, in a time proportional to their number.

Each r generates a probability distribution with mean rho. So the coefficients of T are the tail
probabilities of their sum: they fall, and add up to the load. Hence the zeros of 1 - T come close
to the circle only near z = 1. The integrand's only narrow peak is there, as wide as the distance to
the nearest zero. Gauss's rule, on panels that double from that width, converges geometrically at
any load. The difference from a shorter rule is its error.
"""

import math
from functools import cache

import numpy as np

from polling_core.methods.columns import Columns

_EPSILON = 2.0**-52
_LONG_RULE, _SHORT_RULE = 16, 12  # points in each panel
_BLOCK = 2**11  # entries worked on at once, to stay in the processor's cache
_ROUNDINGS_A_QUEUE, _OTHER_ROUNDINGS = 4, 32
_FARTHEST_POLE = 1e9  # past it, nothing is left after one cycle
_BISECTIONS = 12


@cache
def _gauss_rules() -> tuple[np.ndarray, np.ndarray]:
    """The points of both rules in (0, 1), and a row of weights for each rule."""
    (long_points, long_weights), (short_points, short_weights) = map(
        np.polynomial.legendre.leggauss, (_LONG_RULE, _SHORT_RULE)
    )
    weights = np.zeros((2, _LONG_RULE + _SHORT_RULE))
    weights[0, :_LONG_RULE], weights[1, _LONG_RULE:] = long_weights, short_weights
    return (np.concatenate([long_points, short_points]) + 1) / 2, weights / 2


def _sums_before(terms: np.ndarray) -> np.ndarray:
    sums = np.zeros_like(terms)
    np.cumsum(terms[:, :-1], axis=1, out=sums[:, 1:])
    return sums


def _sums_after(terms: np.ndarray) -> np.ndarray:
    return _sums_before(terms[:, ::-1])[:, ::-1]


def _squared_modulus(values: np.ndarray) -> np.ndarray:
    squares: np.ndarray = values.real**2 + values.imag**2
    return squares


class Descendants:
    """The arrays run back in time, so the last queue comes first."""

    def __init__(self, columns: Columns) -> None:
        self.spare_capacity = columns.spare_capacity
        self.load, self.admitted = columns.load[::-1], columns.arrivals[::-1]
        present = columns.present[::-1]
        # The mean busy period that a service starts, over that service.
        self.stretch = 1 / (1 - self.admitted * self.load)
        self.gain = present * self.load * self.stretch
        self.kept = 1 - present + (1 - self.admitted) * self.gain
        self.lost = present * (1 - self.load) * self.stretch  # 1 - kept, without cancellation
        self.service_noise = (columns.rate * columns.service_square)[::-1]
        variance_before = np.roll(columns.switchover_variance, 1)
        self.switchover_noise = variance_before[::-1] / (columns.cycle or 1.0)
        self.batch_noise = columns.batch_weight[::-1]
        self.pole_distance = self._pole_distance()

    @property
    def decay(self) -> float:
        """The factor by which the past fades in one cycle."""
        return 1 / (1 + self.pole_distance)

    def _pole_distance(self) -> float:
        """From z = 1 to the least z beyond it at which R(z) = z or kept z = 1, or a little less."""
        low = self.spare_capacity * self.lost.min() / 100
        high = (self.lost / np.maximum(self.kept, 1 / _FARTHEST_POLE)).min()
        for _ in range(_BISECTIONS):
            distance = math.sqrt(low) * math.sqrt(high)
            t = self.gain / (self.gain + self.lost - self.kept * distance)
            if np.log1p(distance * t).sum() < math.log1p(distance):
                low = distance
            else:
                high = distance
        return float(low)

    def cumulants(self) -> tuple[np.ndarray, np.ndarray]:
        """For each queue in the system's order: its cumulant over the mean cycle, and the error."""
        doublings = max(math.ceil(math.log2(math.pi / math.log1p(self.pole_distance))), 0)
        edges = np.append(0.0, math.pi / 2.0 ** np.arange(doublings, -1, -1))
        widths, (points, weights) = np.diff(edges), _gauss_rules()
        angles = (edges[:-1, None] + np.outer(widths, points)).ravel()
        weights = np.kron(widths / math.pi, weights)
        count = len(self.load)
        sums, step = np.zeros((2, count)), max(_BLOCK // count, 1)
        for start in range(0, len(angles), step):
            block = slice(start, start + step)
            sums += weights[:, block] @ self._spectrum(angles[block, None])
        by_long_rule, by_short_rule = sums[:, ::-1]
        rounding = _EPSILON * (_OTHER_ROUNDINGS + _ROUNDINGS_A_QUEUE * count)
        return by_long_rule, abs(by_long_rule - by_short_rule) + rounding * by_long_rule

    def _spectrum(self, angles: np.ndarray) -> np.ndarray:
        """The integrand, with a row for each point z = exp(i angle) and a column for each queue."""
        one_minus_z = -2j * np.sin(angles / 2) * np.exp(0.5j * angles)
        z = 1 - one_minus_z
        not_kept = self.lost + self.kept * one_minus_z  # 1 - kept z
        scale = 1 / (self.gain + not_kept)
        t = self.gain * scale
        r = 1 - one_minus_z * t
        products = np.cumprod(r, axis=1)
        terms_of_t = t * products / r
        t_before = _sums_before(terms_of_t)
        # 1 - T is the spare capacity at z = 1. Starting from that, nothing cancels near the peak.
        slope = (self.load * self.kept * scale + t * t_before).sum(axis=1, keepdims=True)
        one_minus_t = self.spare_capacity + one_minus_z * slope

        # What each visit adds for a unit total after it, brought to the start of the arrays.
        squared_products = _squared_modulus(products)
        passing = self._added(others=not_kept * scale, old=z * t, total=1.0) / squared_products
        around = _sums_before(passing) + squared_products[:, -1:] * _sums_after(passing)
        at_other_queues = around * squared_products / _squared_modulus(r)

        # A queue's own visit sees R and T as they would be without that queue.
        r_without = products[:, -1:] / r
        t_without = t_before + _sums_after(terms_of_t) / r
        at_own_queue = self._added(
            others=z * t_without, old=z * (one_minus_t + t * r_without), total=r_without
        )
        return (at_other_queues + at_own_queue) * _squared_modulus(scale / one_minus_t)

    def _added(self, others: np.ndarray, old: np.ndarray, total: np.ndarray | float) -> np.ndarray:
        """What a visit and the switchover before it add to the cumulant.

        They are given the others' weights, the queue's own old one, and the total after the step.
        """
        not_admitted = (1 - self.admitted) * old
        of_service_time = (others + not_admitted) * self.stretch
        added: np.ndarray = self.service_noise * _squared_modulus(of_service_time)
        added += self.switchover_noise * _squared_modulus(np.asarray(total))
        if self.batch_noise.any():
            during_visit = self.admitted * self.load * of_service_time + not_admitted
            added += self.batch_noise * (1 - self.load) * _squared_modulus(old)
            added += self.batch_noise * self.load * _squared_modulus(during_visit)
        return added
