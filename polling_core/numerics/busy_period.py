"""Busy periods: of one server, the root of Kendall's equation; and of the M/M/m queue."""

import math
from collections.abc import Callable

import numpy as np

from polling_core.model.batches import SINGLE, Batch
from polling_core.model.distributions import Exponential, TimeDistribution
from polling_core.numerics.series import Series, Value, constant_term
from polling_core.numerics.transforms import one_minus_lst

_MAX_STEPS = 2000
_MAX_LOAD = 700  # past it, exp(load) overflows


def one_minus_busy_lst(
    service: TimeDistribution,
    s: Value,
    batch_rate: float,
    batch: Batch = SINGLE,
    admitted: float = 1.0,
    left_out: Value = 0.0,
) -> Value:
    """1 - E[exp(-s T) (1 - left_out)^L] for the busy period T that one customer starts.

    Each arrival joins the busy period with probability `admitted`; L counts those that do not.
    With single arrivals that all join, that is 1 - b for the root of b = B(s + rate (1 - b)), where
    B is the transform of the service (Kendall 1951).
    """

    def step(root: Value, s: Value = s, left_out: Value = left_out) -> Value:
        marked = root if admitted == 1 else root * admitted + left_out * (1 - admitted)
        return one_minus_lst(service, s + batch.one_minus_pgf(marked) * batch_rate)

    load = admitted * batch_rate * batch.mean * service.mean
    if load == 0:
        return step(0.0)
    s0, left_out0 = constant_term(s), constant_term(left_out)
    if not (np.any(s0) or np.any(left_out0)):
        root = s0 * 0.0
    elif service.phase_count == 1 and batch.factorial_moment == 0:
        x = (s0 + batch_rate * (1 - admitted) * left_out0) * service.mean
        root = 2 * x / (1 + x - load + np.sqrt((1 + x - load) ** 2 + 4 * load * x))
    else:
        linear = np.asarray(s0 * service.mean / (1 - min(load, 0.999)))
        root = _fixed_point(lambda root: step(root, s0, left_out0), linear / (1 + linear))
    if not isinstance(s, Series):
        return root
    return _as_series(step, root, step(Series([root, 1.0]), s0, left_out0).terms[1], len(s.terms))


def _as_series(step: Callable[[Value], Value], root: Value, slope: Value, length: int) -> Series:
    """With the exact slope, each Newton step settles one more term of the series."""
    series = Series([root] + [0.0] * (length - 1))
    for _ in range(length - 1):
        correction = (step(series) - series) / (1 - slope)
        series = series + Series([0.0, *correction.terms[1:]])
    return series


def one_minus_busy_lst_of(
    work: Callable[[Value], Value], rate: float, load: float, s: Value
) -> Value:
    """The same root, for Poisson arrivals whose `work` is given as one minus its transform."""

    def step(root: Value, s: Value = s) -> Value:
        return work(s + root * rate)

    s0 = constant_term(s)
    root = s0 * 0.0
    if np.any(s0) and load:
        linear = np.asarray(s0 * load / rate / (1 - min(load, 0.999)))
        root = _fixed_point(lambda root: step(root, s0), linear / (1 + linear))
    if not isinstance(s, Series):
        return root
    return _as_series(step, root, step(Series([root, 1.0]), s0).terms[1], len(s.terms))


def servers_in_use(servers: float, load: float) -> int:
    """Any further servers are idle to within rounding: a Poisson count all but never gets there."""
    return int(min(servers, 3 * load + 60))


def one_minus_pool_busy_lst(
    service: TimeDistribution, s: Value, rate: float, servers: float
) -> Value:
    """1 - E[exp(-s T)] for the time T in which m exponential servers go from 1 customer to none.

    With all at work they act as one fast server. Below that, the passage from n to n - 1 has the
    transform f_n = n mu / (n mu + s + rate (1 - f_(n+1))).
    """
    depth = servers_in_use(servers, rate * service.mean)
    all_at_work = service if servers == 1 else Exponential(service.mean / depth)
    passage = one_minus_busy_lst(all_at_work, s, rate)
    for busy in range(depth - 1, 0, -1):
        delay = s + passage * rate
        passage = delay / (delay + busy / service.mean)
    return passage


def mean_busy_period(service: TimeDistribution, rate: float, servers: float) -> float | None:
    """Under Poisson arrivals; None for a finite pool whose service is not exponential."""
    load = rate * service.mean
    if load == 0:
        return service.mean
    if load >= servers or load > _MAX_LOAD:
        return math.inf
    if servers == 1:
        return service.mean / (1 - load)
    if servers == math.inf:
        return service.mean * math.expm1(load) / load
    if service.phase_count != 1:
        return None
    with np.errstate(all="ignore"):
        mean = float(one_minus_pool_busy_lst(service, Series.variable(1), rate, servers).terms[1])
    return mean if math.isfinite(mean) else math.inf


def _fixed_point(function: Callable[[np.ndarray], np.ndarray], guess: np.ndarray) -> np.ndarray:
    """Secant steps, or plain ones where a secant would leave the disc that holds one root."""
    last, last_gap = guess, function(guess) - guess
    root = last + last_gap
    for steps in range(_MAX_STEPS):
        gap = function(root) - root
        has_converged = np.abs(gap) <= (2 + steps) * 1e-15 * np.abs(root) + 1e-290
        if has_converged.all():
            return root + gap
        is_flat = has_converged | (gap == last_gap)
        secant = root - gap * ((root - last) / np.where(is_flat, 1, gap - last_gap))
        is_inside = np.abs(secant) ** 2 <= 2 * secant.real
        last, last_gap, root = root, gap, np.where(is_inside & ~is_flat, secant, root + gap)
    raise ArithmeticError("a busy period's transform did not converge")
