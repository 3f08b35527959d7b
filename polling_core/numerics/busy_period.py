"""The busy period of one server: the root of Kendall's equation."""

from collections.abc import Callable

import numpy as np

from polling_core.model.batches import SINGLE, Batch
from polling_core.model.laws import Law
from polling_core.numerics.series import Series, Value, constant_term
from polling_core.numerics.transforms import complement

_MOST_STEPS = 2000


def busy_complement(
    service: Law,
    s: Value,
    batch_rate: float,
    batch: Batch = SINGLE,
    admitted: float = 1.0,
    left_out: Value = 0.0,
) -> Value:
    """1 - E[exp(-s T) (1 - left_out)^L] for the busy period T that one customer starts.

    Each arrival joins the busy period with chance `admitted`; L counts those that do not.
    """

    def step(root: Value, s: Value = s, left_out: Value = left_out) -> Value:
        marked = root if admitted == 1 else root * admitted + left_out * (1 - admitted)
        return complement(service, s + batch.complement(marked) * batch_rate)

    load = admitted * batch_rate * batch.mean * service.mean
    if load == 0:
        return step(0.0)
    s0, left_out0 = constant_term(s), constant_term(left_out)
    if not (np.any(s0) or np.any(left_out0)):
        root = s0 * 0.0
    elif service.phase_count == 1 and batch.pairs == 0:
        x = (s0 + batch_rate * (1 - admitted) * left_out0) * service.mean
        root = 2 * x / (1 + x - load + np.sqrt((1 + x - load) ** 2 + 4 * load * x))
    else:
        linear = np.asarray(s0 * service.mean / (1 - min(load, 0.999)))
        root = _fixed_point(lambda root: step(root, s0, left_out0), linear / (1 + linear))
    if not isinstance(s, Series):
        return root
    # With the exact slope, each Newton step settles one more term of the series.
    slope = step(Series([root, 1.0]), s0, left_out0).terms[1]
    series = Series([root] + [0.0] * (len(s.terms) - 1))
    for _ in s.terms[1:]:
        correction = (step(series) - series) / (1 - slope)
        series = series + Series([0.0, *correction.terms[1:]])
    return series


def _fixed_point(function: Callable[[np.ndarray], np.ndarray], guess: np.ndarray) -> np.ndarray:
    """Secant steps, or plain ones where a secant would leave the disc that holds one root."""
    last, last_gap = guess, function(guess) - guess
    root = last + last_gap
    for steps in range(_MOST_STEPS):
        gap = function(root) - root
        is_settled = np.abs(gap) <= (2 + steps) * 1e-15 * np.abs(root) + 1e-290
        if is_settled.all():
            return root + gap
        is_flat = is_settled | (gap == last_gap)
        secant = root - gap * ((root - last) / np.where(is_flat, 1, gap - last_gap))
        is_inside = np.abs(secant) ** 2 <= 2 * secant.real
        last, last_gap, root = root, gap, np.where(is_inside & ~is_flat, secant, root + gap)
    raise ArithmeticError("a busy period's transform did not converge")
