"""Laplace-Stieltjes transforms of the laws of time.

All work is with 1 - E[exp(-s X)], one minus the LST, which keeps its digits as s nears 0.
"""

import math

import numpy as np

from polling_core.model import laws
from polling_core.model.laws import Law
from polling_core.numerics import panels
from polling_core.numerics.quadrature import normal_nodes, quadrature
from polling_core.numerics.series import Series, Value, either

_MOST_AT_ONCE = 2**20
_MANY_TIMES = 500  # measured times, past which they are taken in panels
_PATHS_A_DEVIATION = 64  # of a lognormal law
_TYPICAL_RANGE = 15  # of the logarithm of the time, along a path of integration


def one_minus_lst(law: Law, s: Value) -> Value:
    """1 - E[exp(-s X)], for an array with Re s >= 0 or a series about a real point."""
    if not isinstance(s, Series):
        return _one_minus_lst(law.completed(), np.asarray(s))
    at, orders = np.asarray(s.terms[0], dtype=float), range(1, len(s.terms))
    if at.any():
        first = _one_minus_lst(law.completed(), at)
        moments = [_damped_moment(law.completed(), at, k) for k in orders]
    else:
        first, moments = 0.0, [law.moment(k) for k in orders]
    taylor = [-((-1) ** k) * moment / math.factorial(k) for k, moment in zip(orders, moments)]
    return s.substituted_in([first, *taylor])


def cost(law: Law) -> int:
    """The work of one value of the transform, in units of an exponential law's."""
    if isinstance(law, laws.Finite) and len(law.support[0]) > _MANY_TIMES:
        return panels.cost(law)
    if isinstance(law, laws.Lognormal | laws.Finite):
        return 2 * len(quadrature(law)[0])
    if isinstance(law, laws.Weibull | laws.Pareto):
        return int(4 * _TYPICAL_RANGE / _rotation(law)[1])
    if isinstance(law, laws.Normal | laws.Triangular):
        return 30
    if isinstance(law, laws.PhaseType | laws.Hyperexponential):
        return (law.phase_count or 1) ** (1 + isinstance(law, laws.PhaseType))
    return 1 if law.phase_count == 1 else 3


def _log1p(z: np.ndarray) -> np.ndarray:
    """NumPy's own loses the digits of a small complex argument."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    return np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)


def _one_minus_lst(law: Law, s: np.ndarray) -> Value:
    if isinstance(law, laws.Deterministic):
        return -np.expm1(-law.mean * s)
    if isinstance(law, laws.GammaFamily):
        x = s * (law.mean / law.shape)
        return x / (1 + x) if law.shape == 1 else -np.expm1(-law.shape * _log1p(x))
    if isinstance(law, laws.Hyperexponential):
        return sum(p * m * s / (1 + m * s) for p, m in zip(law.probabilities, law.means))
    if isinstance(law, laws.Uniform):
        return either(-np.expm1(-law.low * s), _unit_uniform(s * (law.high - law.low)))
    if isinstance(law, laws.Triangular):
        # A mixture of a rising ramp, and a falling one that is twice a uniform less a rising one.
        rise, fall = law.mode - law.low, law.high - law.mode
        rising = either(-np.expm1(-law.low * s), _unit_ramp(s * rise))
        falling = either(
            -np.expm1(-law.mode * s), 2 * _unit_uniform(s * fall) - _unit_ramp(s * fall)
        )
        return (rise * rising + fall * falling) / (rise + fall)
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


def _unit_ramp(x: np.ndarray) -> np.ndarray:
    """For the density 2 t on [0, 1]."""
    is_small = np.abs(x) < 1
    small, large = np.where(is_small, x, 0), np.where(is_small, 1, x)
    series = sum(-2 * (-small) ** k / (math.factorial(k) * (k + 2)) for k in range(18, 0, -1))
    return np.where(
        is_small, series, 1 + 2 * (np.expm1(-large) + large * np.exp(-large)) / large**2
    )


def _cut_normal(law: laws.Normal, s: np.ndarray) -> np.ndarray:
    from scipy.special import erfcx

    is_small = np.abs(s) * (law.centre + 9 * law.std) < 10
    z = (law.std * s - law.centre / law.std) / math.sqrt(2)
    is_far = z.real >= 0  # erfcx overflows on the other side, so it is reflected there
    edge = math.exp(-((law.centre / law.std) ** 2) / 2) * erfcx(np.where(is_far, z, -z)) / 2
    whole = np.exp(np.where(is_far, 0, s * (law.std**2 * s / 2 - law.centre)))
    values = 1 - np.where(is_far, edge, whole - edge) / law.kept
    times, weights = quadrature(law)
    values[is_small] = -np.expm1(-s[is_small, None] * times) @ weights
    return values


def _rotation(law: laws.Weibull | laws.Pareto) -> tuple[float, float]:
    """The share of the angle of s by which the path turns, and the step that it then allows."""
    order = max(law.shape, 1.0) if isinstance(law, laws.Weibull) else 1.0
    return 1 / (1 + order), 0.2 / (1 + order)


def _by_survival(law: laws.Weibull | laws.Pareto, s: np.ndarray) -> np.ndarray:
    """s times the integral of exp(-s x) P(X > x), on a ray along which both factors decay."""
    share, step = _rotation(law)
    scale = law.scale if isinstance(law, laws.Weibull) else law.smallest / law.shape
    size, turn = (
        np.maximum(np.abs(s), 1e-30 / scale)[:, None],
        np.exp(-1j * share * np.angle(s))[:, None],
    )
    start = np.minimum(scale, 1 / size) / 8
    end = 45 / size / math.sin(math.pi / 2 * share)
    if isinstance(law, laws.Weibull):
        end = np.minimum(end, scale * (60 / math.sin(math.pi / 2 * share)) ** (1 / law.shape))
    # Below `start`, the points close in on 0 twice as exponentially.
    t = np.arange(-4, float(np.log(end / start).max(initial=0)) + 1, step)
    x = np.minimum(start * np.exp(t - np.exp(-t)), 3 * end) * turn
    if isinstance(law, laws.Weibull):
        exponent = (x / scale) ** law.shape
    else:
        exponent = law.shape * _log1p(x / law.smallest)
    values = s * ((np.exp(-s[:, None] * x - exponent) * x) @ (1 + np.exp(-t))) * step
    values = values if np.iscomplexobj(s) else values.real
    return either(-np.expm1(-law.smallest * s), values)


def _by_summing(law: Law, s: np.ndarray) -> np.ndarray:
    if isinstance(law, laws.Normal):
        return _cut_normal(law, s)
    if isinstance(law, laws.Weibull | laws.Pareto):
        return _by_survival(law, s)
    if isinstance(law, laws.PhaseType):
        initial, generator = law.phase_type()
        shifted = s[:, None, None] * np.eye(len(initial)) - generator
        return s * (np.linalg.solve(shifted, np.ones((len(s), len(initial), 1)))[..., 0] @ initial)
    times, weights = quadrature(law)
    if isinstance(law, laws.Finite) and len(times) > _MANY_TIMES:
        return panels.one_minus_lst(law, s)
    if not (isinstance(law, laws.Lognormal) and np.iscomplexobj(s)):
        return -np.expm1(-s[:, None] * times) @ weights
    # Moving the path of integration off the real line turns oscillation into decay.
    # It need not move exactly, so points of about the same angle share one path.
    steps = np.round(np.clip(np.angle(s) / law.sigma, -2, 2) * _PATHS_A_DEVIATION)
    paths, own = np.unique(steps, return_inverse=True)
    shift = paths[:, None] / _PATHS_A_DEVIATION
    tilt = weights * np.exp(shift**2 / 2 + 1j * shift * normal_nodes(law.sigma))
    turned = s * np.exp(-1j * law.sigma * shift[own, 0])
    return -np.einsum("ij,ij->i", np.expm1(-turned[:, None] * times), tilt[own])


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
        times, weights = quadrature(law, 4)
    return (weights * times**order * np.exp(-s[..., None] * times)).sum(axis=-1)
