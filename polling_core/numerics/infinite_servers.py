"""The busy period of the M/G/infinity queue.

The chance that a system that starts empty is empty at time t is exp(-rate E[min(B, t)]). Its
Laplace transform, by the renewal argument, gives that of the busy period.
"""

import math
from functools import lru_cache

import numpy as np

from polling_core.model import laws
from polling_core.model.laws import Law
from polling_core.numerics.series import Series, Value, termwise
from polling_core.numerics.transforms import one_minus_lst

_UNIT = laws.Deterministic(1.0)


def one_minus_busy_lst_unlimited(service: Law, s: Value, rate: float) -> Value:
    """1 - E[exp(-s T)]."""
    empty_chance = math.exp(-rate * service.mean)
    if isinstance(service, laws.Deterministic):
        alone = (1 - one_minus_lst(service, s)) * empty_chance
        return s * one_minus_lst(service, s + rate) / (s + alone * rate)
    times, weights = _excess_emptiness(service, rate)

    def transform(s: Value) -> Value:
        decay = 1 - one_minus_lst(_UNIT, termwise(lambda term: term[..., None] * times, s))
        return termwise(lambda term: term @ weights, decay)

    if isinstance(s, Series):
        excess = transform(s)
    else:
        pieces = np.array_split(np.ravel(s), 1 + np.size(s) * len(times) // 2**21)
        excess = np.concatenate([transform(piece) for piece in pieces]).reshape(np.shape(s))
    return (
        s * (-math.expm1(-rate * service.mean) - s * excess) / ((s * excess + empty_chance) * rate)
    )


@lru_cache(maxsize=8)
def _excess_emptiness(service: Law, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Quadrature nodes, and weights times P(empty at t) - P(empty in the long run)."""
    end = service.mean
    while _stop_loss(service, np.array([end]))[0] * end > 1e-17 * service.mean**2:
        end *= 1.5
    kinks: list[float] = []
    if isinstance(service, laws.Uniform):
        kinks = [service.low, service.high]
    elif isinstance(service, laws.Finite):
        kinks = service.support[0].tolist()
    if len(kinks) > 1000:
        raise ArithmeticError("there are too many measured times for its quadrature")
    near_mean = service.mean + math.sqrt(service.variance) * np.arange(-8, 8.5, 0.5)
    spread = np.geomspace(
        1e-7 * service.mean, end, math.ceil(5 * math.log(1e7 * end / service.mean))
    )
    edges = np.unique(np.clip([0, *spread, *near_mean, *kinks], 0, end))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    widths = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + widths * (nodes + 1)).ravel()
    excess = math.exp(-rate * service.mean) * np.expm1(rate * _stop_loss(service, times))
    return times, (widths * weights).ravel() * excess


def _stop_loss(law: Law, times: np.ndarray) -> np.ndarray:
    """E[max(B - t, 0)]."""
    from scipy import linalg, special

    if isinstance(law, laws.GammaFamily):
        x = times * law.shape / law.mean
        return law.mean * special.gammaincc(law.shape + 1, x) - times * special.gammaincc(
            law.shape, x
        )
    if isinstance(law, laws.Lognormal):
        z = np.log(law.median / times) / law.sigma
        return law.mean * special.ndtr(z + law.sigma) - times * special.ndtr(z)
    if isinstance(law, laws.Uniform):
        within = np.clip(times, law.low, law.high)
        return (law.high - within) ** 2 / (2 * (law.high - law.low)) + np.maximum(
            law.low - times, 0
        )
    if isinstance(law, laws.Finite):
        values, weights = law.support
        return np.array([np.maximum(values - time, 0) @ weights for time in times])
    if law.phase_count is None:
        raise ArithmeticError(f"it has no quadrature for a {law.name} service")
    initial, generator = law.phase_type()
    remaining = np.linalg.solve(-generator, np.ones(len(initial)))
    return np.array([initial @ linalg.expm(generator * time) @ remaining for time in times])
