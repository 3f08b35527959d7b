"""Laplace-Stieltjes transforms of the laws of time.

All work is in complements, 1 - E[exp(-s X)], which keep their digits as s nears 0.
"""

import math
from functools import cache

import numpy as np

from polling_core.model import laws
from polling_core.model.laws import Law
from polling_core.numerics.series import Series, Value, either

_MOST_AT_ONCE = 2**20


def complement(law: Law, s: Value) -> Value:
    """1 - E[exp(-s X)], for an array with Re s >= 0 or a series about a real point."""
    if not isinstance(s, Series):
        return _complement(law.completed(), np.asarray(s))
    at, orders = np.asarray(s.terms[0], dtype=float), range(1, len(s.terms))
    if at.any():
        first = _complement(law.completed(), at)
        moments = [_damped_moment(law.completed(), at, k) for k in orders]
    else:
        first, moments = 0.0, [law.moment(k) for k in orders]
    taylor = [-((-1) ** k) * moment / math.factorial(k) for k, moment in zip(orders, moments)]
    return s.substituted_in([first, *taylor])


def cost(law: Law) -> int:
    """The work of one value of the transform, in units of an exponential law's."""
    if isinstance(law, laws.Lognormal | laws.Empirical):
        return 2 * len(_quadrature(law)[0])
    if isinstance(law, laws.PhaseType | laws.Hyperexponential):
        return (law.phase_count or 1) ** (1 + isinstance(law, laws.PhaseType))
    return 1 if law.phase_count == 1 else 3


def _log1p(z: np.ndarray) -> np.ndarray:
    """NumPy's own loses the digits of a small complex argument."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    return np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)


def _complement(law: Law, s: np.ndarray) -> Value:
    if isinstance(law, laws.Deterministic):
        return -np.expm1(-law.mean * s)
    if isinstance(law, laws.GammaFamily):
        x = s * (law.mean / law.shape)
        return x / (1 + x) if law.shape == 1 else -np.expm1(-law.shape * _log1p(x))
    if isinstance(law, laws.Hyperexponential):
        return sum(p * m * s / (1 + m * s) for p, m in zip(law.probabilities, law.means))
    if isinstance(law, laws.Uniform):
        return either(-np.expm1(-law.low * s), _unit_uniform(s * (law.high - law.low)))
    rows = max(_MOST_AT_ONCE // cost(law), 1)
    pieces = np.split(s.ravel(), range(rows, s.size, rows))
    return np.concatenate([_by_summing(law, piece) for piece in pieces]).reshape(s.shape)


def _unit_uniform(x: np.ndarray) -> np.ndarray:
    is_small = np.abs(x) < 0.5
    small, large = np.where(is_small, x, 0), np.where(is_small, 1, x)
    series = np.zeros_like(small)
    for k in range(16, 1, -1):
        series = small / k * (1 - series)
    return np.where(is_small, series, 1 + np.expm1(-large) / large)


def _by_summing(law: Law, s: np.ndarray) -> np.ndarray:
    if isinstance(law, laws.PhaseType):
        initial, generator = law.phase_type()
        shifted = s[:, None, None] * np.eye(len(initial)) - generator
        return s * (np.linalg.solve(shifted, np.ones((len(s), len(initial), 1)))[..., 0] @ initial)
    times, weights = _quadrature(law)
    if not (isinstance(law, laws.Lognormal) and np.iscomplexobj(s)):
        return -np.expm1(-s[:, None] * times) @ weights
    # Moving the path of integration off the real line turns oscillation into decay.
    shift = np.clip(np.angle(s) / law.sigma, -2, 2)[:, None]
    tilt = np.exp(shift**2 / 2 + 1j * shift * _normal_nodes(law.sigma))
    return (-np.expm1(-s[:, None] * np.exp(-1j * law.sigma * shift) * times) * tilt) @ weights


@cache
def _normal_nodes(sigma: float) -> np.ndarray:
    return np.arange(-9, 9 + 3 * sigma, 0.15 / max(sigma, 1))


def _quadrature(law: Law) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(law, laws.Empirical):
        return law.support
    assert isinstance(law, laws.Lognormal)
    nodes = _normal_nodes(law.sigma)
    weights = np.exp(-(nodes**2) / 2)
    return law.median * np.exp(law.sigma * nodes), weights / weights.sum()


def _damped_moment(law: Law, s: np.ndarray, order: int) -> Value:
    """E[X^order exp(-s X)] for real s."""
    if isinstance(law, laws.Deterministic):
        return law.moment(order) * np.exp(-law.mean * s)
    if isinstance(law, laws.GammaFamily):
        decay = (law.shape + order) * np.log1p(s * (law.mean / law.shape))
        return law.moment(order) * np.exp(-decay)
    if isinstance(law, laws.PhaseType | laws.Hyperexponential):
        initial, generator = law.phase_type()
        shifted = s[..., None, None] * np.eye(len(initial)) - generator
        power = np.linalg.matrix_power(np.linalg.inv(shifted), order + 1)
        return math.factorial(order) * (power @ -generator.sum(axis=1)) @ initial
    if isinstance(law, laws.Uniform):
        nodes, weights = np.polynomial.legendre.leggauss(48)
        width = law.high - law.low
        reach = (width / np.maximum(s * width / 60, 1))[..., None]
        times, weights = law.low + reach * (nodes + 1) / 2, weights * reach / width / 2
    else:
        times, weights = _quadrature(law)
    return (weights * times**order * np.exp(-s[..., None] * times)).sum(axis=-1)
