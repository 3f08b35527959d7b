"""Distributions from their transforms, each value with an error.

The tail P(X > t) is a damped Fourier series (Abate and Whitt's Fourier-series method). With f the
Laplace-Stieltjes transform, T the half-period and s_k = (A + i pi k) / T,

    P(X > t) = (1 / T) sum over k of w_k Re[exp(s_k t) (1 - f(s_k)) / s_k].

The weights w_k fall smoothly from 1 to 0, so one set of transform values serves a range of times.
They also smooth the tail over about T / terms, and the error has two parts for what that hides.

- A kink or a single jump has all frequencies, so it shows as the difference from a shorter sum.
  That is taken all around t, since at the kink itself the two sums may cross.
- Many small jumps at a regular spacing d have only the frequency 2 pi / d and its multiples, which
  both sums may leave out. So the terms about that frequency are summed on their own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from polling_core.basics.roots import bisect

FIRST_TERMS = 192
_FINE_STEPS = 24  # which divides that
_DAMPING = 10.5  # aliasing is below exp(-2 * damping) of the tail
_RANGE = 4.0  # a window of half-period T serves the times in (T / range, T]
_SAFETY = 8.0
_MAX_COUNTS = 2**15
_BAND = np.arange(-64, 65)  # the terms on either side of a spacing's frequency
BAND_TERMS = len(_BAND)
_BAND_FILTER = np.exp(-30 * (_BAND / 64) ** 2)  # ends at 1e-13, and smooths over 4% of T
# A staircase strays pi / 2 times as far as its first harmonic, and twice that where it ends.
_RIPPLE_SAFETY = 5.0

# The transform at `nodes(half_period(level), terms)`, given the level and the terms.
Sampler = Callable[[int, int], np.ndarray]
# The transform at `band_nodes(half_period(level), spacing)`, given the level and which spacing.
BandSampler = Callable[[int, int], np.ndarray]


def half_period(scale: float, level: int) -> float:
    return 8 * scale * _RANGE**level


def nodes(period: float, terms: int) -> np.ndarray:
    return (_DAMPING + 1j * math.pi * np.arange(terms)) / period


def band_nodes(period: float, spacing: float) -> np.ndarray:
    centre = max(round(2 * period / spacing), _BAND[-1])
    return (_DAMPING + 1j * math.pi * (float(centre) + _BAND)) / period


@cache
def _filter(length: int, terms: int) -> np.ndarray:
    weights = np.array([math.erfc(11 * (k / length - 0.5)) / 2 for k in range(terms)])
    weights[0] /= 2
    return weights


@dataclass(frozen=True)
class Inverse:
    """A random time, known by its transform to within `noise`, and by its `atom` at zero.

    Its distribution may repeat a fine pattern at any of the `spacings`; infinity stands for none.
    """

    sample: Sampler
    sample_band: BandSampler
    spacings: Sequence[float]
    scale: float
    atom: float = 0.0
    noise: float = 1e-14
    tolerance: float = 1e-6
    max_terms: int = 8 * FIRST_TERMS
    bias: float = 0.0  # the most by which the transformed time's tail differs from the true one

    def _level(self, time: float) -> int:
        return math.ceil(math.log(time / half_period(self.scale, 0), _RANGE))

    def _sums(self, times: np.ndarray, level: int, terms: int, length: int) -> np.ndarray:
        period = half_period(self.scale, level)
        s = nodes(period, terms)
        weighted = (1 - self.sample(level, terms)) / s * _filter(length, terms)
        # The nodes are evenly spaced, so each exponential is the product of two from short lists.
        coarse = np.exp(times[:, None] * s[::_FINE_STEPS])
        fine = np.exp(times[:, None] * (s[:_FINE_STEPS] - s[0]))
        sums: np.ndarray = (coarse @ weighted.reshape(-1, _FINE_STEPS) * fine).sum(axis=1)
        return sums.real / period

    def _tail(self, time: float, terms: int, level: int | None = None) -> tuple[float, float]:
        if time <= 0:
            return (1.0 if time < 0 else 1 - self.atom), 1e-15 + self.bias * (self.atom > 0)
        level = self._level(time) if level is None else level
        period = half_period(self.scale, level)
        around = time + np.linspace(-4, 4, 17) * period / terms
        values = self._sums(around, level, terms, terms)
        spread = np.abs(values - self._sums(around, level, terms, terms * 3 // 4)).max()
        value = min(max(float(values[8]), 0.0), 1 - self.atom)
        rounding = (self.noise + 1e-16 * terms**0.5) * math.exp(_DAMPING * time / period)
        aliasing = math.exp(-2 * _DAMPING) * value
        ripple = _RIPPLE_SAFETY * self._ripple(time, level, terms)
        return value, float(_SAFETY * spread + rounding + aliasing + ripple + self.bias)

    def _ripple(self, time: float, level: int, terms: int) -> float:
        """The amplitude near `time` of the regular patterns that are too fine for these terms."""
        period, total = half_period(self.scale, level), 0.0
        for which, spacing in enumerate(self.spacings):
            if 2 * period / spacing > terms / 2:
                s = band_nodes(period, spacing)
                weighted = (1 - self.sample_band(level, which)) / s * _BAND_FILTER
                # The carrier's own phase does not change the amplitude, and would cost digits.
                turns = np.exp((_DAMPING + 1j * math.pi * _BAND) * time / period)
                total += abs(turns @ weighted) / period
        return total

    def _term_counts(self) -> list[int]:
        return [FIRST_TERMS * 2**k for k in range(8) if FIRST_TERMS * 2**k <= self.max_terms]

    def tail(self, time: float) -> tuple[float, float]:
        """P(X > time), and its error."""
        floor = 4 * (self.noise + 2e-15) * math.exp(_DAMPING) + 2 * self.bias
        for terms in self._term_counts():
            value, error = self._tail(time, terms)
            if error <= max(self.tolerance * value, floor):
                break
        return value, error

    def percentile(self, percent: float) -> tuple[float, float]:
        """The least time with that share at or below it, and its error, which may be infinite."""
        probability = (100 - percent) / 100
        if probability >= 1 - self.atom:
            return 0.0, 0.0
        time = -self.scale * math.log(probability / (1 - self.atom))
        for terms in self._term_counts():
            time, level = self._root(probability, terms, guess=time)
            error = self._distance(time, probability, terms, level)
            if error <= max(self.tolerance, 8 * self.bias / probability) * time:
                break
        return time, error

    def _root(self, probability: float, terms: int, guess: float) -> tuple[float, int]:
        level, seen = self._level(guess), set()
        while True:
            seen.add(level)
            period = half_period(self.scale, level)
            low, high = period / _RANGE, period
            ends = self._sums(np.array([low, high]), level, terms, terms)
            move = 0
            if ends[1] > probability:
                move = 1
            elif ends[0] < probability:
                move = -1
            if move == 0 or level + move in seen or len(seen) > 24:
                break
            level += move

        def is_early(time: float) -> bool:
            return bool(self._sums(np.array([time]), level, terms, terms)[0] > probability)

        return bisect(is_early, low, high, 1e-15)[1], level

    def _distance(self, time: float, probability: float, terms: int, level: int) -> float:
        """How far one must go each way before the tail is surely on that side of `probability`."""

        def tail(at: float) -> tuple[float, float]:
            return self._tail(at, terms, level if abs(at - time) < 0.1 * time else None)

        # The search starts a little below what the slope and the error suggest.
        step = 1e-4 * time
        (before, error), (after, _) = tail(time - step), tail(time + step)
        distance = max(step * min(error / max(before - after, 1e-300), 1), 1e-10 * time)
        while distance < 8 * time:
            (before, error_before), (after, error_after) = map(
                tail, (time - distance, time + distance)
            )
            if before - error_before >= probability >= after + error_after:
                return distance
            distance *= 2
        return math.inf


def count_probabilities(
    pgf: Callable[[np.ndarray], np.ndarray], largest: float | None, mean: float, noise: float
) -> tuple[np.ndarray, float]:
    """P(X = 0), P(X = 1), ..., and an error that also holds for their running sums.

    The list reaches `largest`, or ends where the rest is within the error; with None, it holds
    99.9%. `pgf` takes 1 - z.
    """
    count = 8
    while count < min(8 * mean, math.inf if largest is None else largest + 1):
        count *= 2
    while count <= _MAX_COUNTS:
        size = 4 * count
        exponents = (math.log(1e-11) - 2j * math.pi * np.arange(size // 2 + 1)) / size
        probabilities = np.fft.irfft(pgf(-np.expm1(exponents)), size)[:count]
        probabilities = probabilities * 1e11 ** (np.arange(count) / size)
        error = 2e-11 + 2e3 * (noise + 1e-15)
        rest = 1 - probabilities.sum()
        if largest is not None and count > largest:
            return np.clip(probabilities, 0, 1), error
        if rest <= (1e-3 if largest is None else error):
            return np.clip(probabilities, 0, 1), 2 * error
        count *= 2
    raise ArithmeticError(f"the counts pass {_MAX_COUNTS:,}, too many to invert")


def joint_probabilities(
    pgf: Callable[[list[np.ndarray]], np.ndarray], largest: tuple[int, ...], noise: float
) -> tuple[np.ndarray, float]:
    """P(X = n) for each vector n up to `largest`, and an error that also holds for their sums."""
    sizes = [1 if count == 0 else 4 * count + 2 for count in largest]
    if math.prod(sizes) > 2**18:
        raise ArithmeticError("the joint distribution has too many points to invert")
    aliasing = 1e-6 if sum(size > 1 for size in sizes) > 2 else 1e-9
    radii = [aliasing ** (1 / size) * (size > 1) for size in sizes]
    axes = [1 - r * np.exp(2j * math.pi * np.arange(n) / n) for r, n in zip(radii, sizes)]
    flat = [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]
    probabilities = np.fft.fftn(pgf(flat).reshape(sizes)).real / math.prod(sizes)
    probabilities = probabilities[tuple(slice(count + 1) for count in largest)]
    growth = np.ones(())
    for radius, count in zip(radii, largest):
        growth = np.multiply.outer(growth, (radius or 1.0) ** -np.arange(count + 1))
    error = aliasing + (noise + 1e-15) * float(np.linalg.norm(growth.ravel()))
    return np.clip(probabilities * growth, 0, 1), error
