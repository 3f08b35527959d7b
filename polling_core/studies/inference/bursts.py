"""Arrivals in bursts: a Poisson process of two rates, fitted by maximum likelihood (Ryden 1994).

With D0 the rates between the two states without an arrival and D1 those with one, the likelihood
of gaps x_1 ... x_n is the product of the matrices exp(D0 x_k) D1.
"""

import math

import numpy as np
from scipy.optimize import minimize

from polling_core.model.arrivals import Bursts
from polling_core.numerics.correlation import chance_inflation, inflation_of

_MAX_GAPS = 2**14
_MIN_BURSTS = 40  # in the log; fewer are a drift, of which no distribution can be told
_MISMATCH = 1.25  # the factor by which the variance of a sum of gaps may be off, beyond chance


def _log_likelihood(gaps: np.ndarray, rates: np.ndarray, leaving: np.ndarray) -> float:
    (low, high), (up, down) = rates, leaving
    # exp(D0 x) = exp(slow x) (I + (D0 - slow I) (1 - exp(-spread x)) / spread), by its eigenvalues.
    first, second = -low - up, -high - down
    spread = math.sqrt((first - second) ** 2 + 4 * up * down)
    slow = (first + second + spread) / 2
    mixing = -np.expm1(-spread * gaps) / spread
    a, b = (1 + (first - slow) * mixing) * low, up * mixing * high
    c, d = down * mixing * low, (1 + (second - slow) * mixing) * high
    total = slow * float(gaps.sum())
    while len(a) > 1:  # neighbours are multiplied in pairs, and scaled to keep them in range
        if len(a) % 2:
            a, b, c, d = (np.append(part, unit) for part, unit in zip((a, b, c, d), (1, 0, 0, 1)))
        a, b, c, d = (
            a[::2] * a[1::2] + b[::2] * c[1::2],
            a[::2] * b[1::2] + b[::2] * d[1::2],
            c[::2] * a[1::2] + d[::2] * c[1::2],
            c[::2] * b[1::2] + d[::2] * d[1::2],
        )
        size = np.abs(a + b + c + d) + 1e-300
        a, b, c, d = a / size, b / size, c / size, d / size
        total += float(np.log(size).sum())
    return total


def bursts_of(gaps: np.ndarray) -> Bursts | None:
    """With the measured mean rate. None if two rates do not explain the gaps."""
    mean = float(gaps.mean())
    scaled = gaps[:_MAX_GAPS] / gaps[:_MAX_GAPS].mean()

    def cost(logarithms: np.ndarray) -> float:
        return -_log_likelihood(scaled, *np.exp(logarithms).reshape(2, 2)) / len(scaled)

    starts = [
        np.log([low, high, 1 / length / (high - 1), 1 / length / (1 - low)])
        for low, high in ((0.05, 5), (0.3, 3), (0.7, 1.5))
        for length in (1, 10, 100)
    ]
    best = minimize(cost, min(starts, key=cost), method="L-BFGS-B", bounds=[(-12, 9)] * 4)
    rates, leaving = np.exp(best.x).reshape(2, 2)
    durations = mean / leaving
    rates = np.where(rates < 1e-3 * rates.max(), 0.0, rates)
    rates /= np.average(rates, weights=durations) * mean
    bursts = Bursts(rates.tolist(), durations.tolist())
    is_often = gaps.sum() >= _MIN_BURSTS * durations.sum()
    return bursts if is_often and _varies_alike(gaps, bursts) else None


def _varies_alike(gaps: np.ndarray, bursts: Bursts) -> bool:
    """Whether sums of gaps vary as much in the log as in the model, over short runs and long."""
    without, with_arrival = bursts.markovian()
    times = np.linalg.inv(-without)
    step, shares = times @ with_arrival, np.multiply(bursts.rates, bursts.durations)
    shares /= shares.sum()  # of the arrivals, by the state that they leave the source in
    mean, after = shares @ times.sum(axis=1), times.sum(axis=1)
    variance = 2 * shares @ times @ after - mean**2
    # The covariance of two gaps k apart is that of neighbours, times decay^(k - 1).
    covariance, decay = shares @ times @ step @ after - mean**2, np.trace(step) - 1
    run = 1
    while len(gaps) >= 10 * run:
        lags = np.arange(1, run)
        expected = variance + 2 * covariance * np.sum((1 - lags / run) * decay ** (lags - 1))
        inflation, sums = inflation_of(gaps, run)
        ratio = inflation * gaps.var() / expected
        if max(ratio, ratio**-0.5) > _MISMATCH * chance_inflation(sums):
            return False
        run *= 4
    return True
