"""Laplace-Stieltjes transforms of the distributions of time.

All work is with 1 - E[exp(-s X)], one minus the LST, which keeps its digits as s nears 0.
"""

import math

import numpy as np

from polling_core.model import distributions
from polling_core.model.distributions import TimeDistribution
from polling_core.numerics import lognormal, moment_series, panels
from polling_core.numerics.quadrature import quadrature
from polling_core.numerics.series import Series, Value, either

_MAX_AT_ONCE = 2**20
_MANY_TIMES = 500  # measured times, past which they are taken in panels
_WORTH_A_SERIES = 64  # complex points
_TYPICAL_RANGE = 15  # of the logarithm of the time, along a path of integration


def one_minus_lst(distribution: TimeDistribution, s: Value) -> Value:
    """1 - E[exp(-s X)], for an array with Re s >= 0 or a series about a real point."""
    if not isinstance(s, Series):
        return _one_minus_lst(distribution.completed(), np.asarray(s))
    at, orders = np.asarray(s.terms[0], dtype=float), range(1, len(s.terms))
    if at.any():
        first = _one_minus_lst(distribution.completed(), at)
        moments = [_damped_moment(distribution.completed(), at, k) for k in orders]
    else:
        first, moments = 0.0, [distribution.moment(k) for k in orders]
    taylor = [-((-1) ** k) * moment / math.factorial(k) for k, moment in zip(orders, moments)]
    return s.substituted_in([first, *taylor])


def cost(distribution: TimeDistribution) -> int:
    """The work of one value of the transform, in units of an exponential distribution's."""
    if (
        isinstance(distribution, distributions.Finite)
        and len(distribution.support[0]) > _MANY_TIMES
    ):
        return panels.cost(distribution)
    if isinstance(distribution, distributions.Lognormal | distributions.Finite):
        return 2 * len(quadrature(distribution)[0])
    if isinstance(distribution, distributions.Weibull | distributions.Pareto):
        return int(4 * _TYPICAL_RANGE / _rotation(distribution)[1])
    if isinstance(distribution, distributions.Normal | distributions.Triangular):
        return 30
    if isinstance(distribution, distributions.PhaseType | distributions.Hyperexponential):
        return (distribution.phase_count or 1) ** (
            1 + isinstance(distribution, distributions.PhaseType)
        )
    return 1 if distribution.phase_count == 1 else 3


def _is_slow(distribution: TimeDistribution) -> bool:
    """Whether its transform takes longer than a series, and its high moments are accurate."""
    if isinstance(distribution, distributions.Finite):
        return len(distribution.support[0]) <= _MANY_TIMES and distribution.mean > 0
    others = distributions.Hyperexponential | distributions.Normal | distributions.Pareto
    is_exponential = isinstance(distribution, distributions.GammaFamily) and distribution.shape == 1
    return distribution.mean > 0 and not (is_exponential or isinstance(distribution, others))


def _log1p(z: np.ndarray) -> np.ndarray:
    """NumPy's own loses the digits of a small complex argument."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    return np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)


def _one_minus_lst(distribution: TimeDistribution, s: np.ndarray) -> Value:
    if s.size >= _WORTH_A_SERIES and np.iscomplexobj(s) and _is_slow(distribution):
        if (values := moment_series.near_zero(distribution, s)) is not None:
            return values
    if isinstance(distribution, distributions.Deterministic):
        return -np.expm1(-distribution.mean * s)
    if isinstance(distribution, distributions.GammaFamily):
        x = s * (distribution.mean / distribution.shape)
        return (
            x / (1 + x) if distribution.shape == 1 else -np.expm1(-distribution.shape * _log1p(x))
        )
    if isinstance(distribution, distributions.Hyperexponential):
        return sum(
            p * m * s / (1 + m * s) for p, m in zip(distribution.probabilities, distribution.means)
        )
    if isinstance(distribution, distributions.Uniform):
        return either(
            -np.expm1(-distribution.low * s),
            _unit_uniform(s * (distribution.high - distribution.low)),
        )
    if isinstance(distribution, distributions.Triangular):
        # A mixture of a rising ramp, and a falling one that is twice a uniform less a rising one.
        rise, fall = distribution.mode - distribution.low, distribution.high - distribution.mode
        rising = either(-np.expm1(-distribution.low * s), _unit_ramp(s * rise))
        falling = either(
            -np.expm1(-distribution.mode * s), 2 * _unit_uniform(s * fall) - _unit_ramp(s * fall)
        )
        return (rise * rising + fall * falling) / (rise + fall)
    rows = max(_MAX_AT_ONCE // cost(distribution), 1)
    pieces = np.split(s.ravel(), range(rows, s.size, rows))
    return np.concatenate([_by_summing(distribution, piece) for piece in pieces]).reshape(s.shape)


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


def _cut_normal(distribution: distributions.Normal, s: np.ndarray) -> np.ndarray:
    from scipy.special import erfcx

    is_small = np.abs(s) * (distribution.centre + 9 * distribution.std) < 10
    z = (distribution.std * s - distribution.centre / distribution.std) / math.sqrt(2)
    is_far = z.real >= 0  # erfcx overflows on the other side, so it is reflected there
    edge = (
        math.exp(-((distribution.centre / distribution.std) ** 2) / 2)
        * erfcx(np.where(is_far, z, -z))
        / 2
    )
    whole = np.exp(np.where(is_far, 0, s * (distribution.std**2 * s / 2 - distribution.centre)))
    values = 1 - np.where(is_far, edge, whole - edge) / distribution.kept
    times, weights = quadrature(distribution)
    values[is_small] = -np.expm1(-s[is_small, None] * times) @ weights
    return values


def _rotation(distribution: distributions.Weibull | distributions.Pareto) -> tuple[float, float]:
    """The share of the angle of s by which the path turns, and the step that it then allows.

    exp(-s x) decays once the path has turned at all, and exp(-x^k) until it has turned by a right
    angle over k. Halfway between the two, the trapezoid rule has the widest strip to converge in.
    """
    order = max(distribution.shape, 1.0) if isinstance(distribution, distributions.Weibull) else 1.0
    return 0.5 / order, 0.1 / order


def _by_survival(
    distribution: distributions.Weibull | distributions.Pareto, s: np.ndarray
) -> np.ndarray:
    """s times the integral of exp(-s x) P(X > x), on a ray along which both factors decay."""
    share, step = _rotation(distribution)
    scale = (
        distribution.scale
        if isinstance(distribution, distributions.Weibull)
        else distribution.smallest / distribution.shape
    )
    size, turn = (
        np.maximum(np.abs(s), 1e-30 / scale)[:, None],
        np.exp(-1j * share * np.angle(s))[:, None],
    )
    start = np.minimum(scale, 1 / size) / 8
    end = 45 / size / math.sin(math.pi / 2 * share)
    if isinstance(distribution, distributions.Weibull):
        end = np.minimum(
            end, scale * (60 / math.sin(math.pi / 2 * share)) ** (1 / distribution.shape)
        )
    # Below `start`, the points close in on 0 twice as exponentially.
    t = np.arange(-4, float(np.log(end / start).max(initial=0)) + 1, step)
    x = np.minimum(start * np.exp(t - np.exp(-t)), 3 * end) * turn
    if isinstance(distribution, distributions.Weibull):
        exponent = (x / scale) ** distribution.shape
    else:
        exponent = distribution.shape * _log1p(x / distribution.smallest)
    values = s * ((np.exp(-s[:, None] * x - exponent) * x) @ (1 + np.exp(-t))) * step
    values = values if np.iscomplexobj(s) else values.real
    return either(-np.expm1(-distribution.smallest * s), values)


def _by_summing(distribution: TimeDistribution, s: np.ndarray) -> np.ndarray:
    if isinstance(distribution, distributions.Normal):
        return _cut_normal(distribution, s)
    if isinstance(distribution, distributions.Weibull | distributions.Pareto):
        return _by_survival(distribution, s)
    if isinstance(distribution, distributions.PhaseType):
        initial, generator = distribution.phase_type()
        shifted = s[:, None, None] * np.eye(len(initial)) - generator
        return s * (np.linalg.solve(shifted, np.ones((len(s), len(initial), 1)))[..., 0] @ initial)
    times, weights = quadrature(distribution)
    if isinstance(distribution, distributions.Finite) and len(times) > _MANY_TIMES:
        return panels.one_minus_lst(distribution, s)
    if isinstance(distribution, distributions.Lognormal) and np.iscomplexobj(s):
        return lognormal.one_minus_lst(distribution, s)
    return -np.expm1(-s[:, None] * times) @ weights


def _damped_moment(distribution: TimeDistribution, s: np.ndarray, order: int) -> Value:
    """E[X^order exp(-s X)] for real s."""
    if isinstance(distribution, distributions.Deterministic):
        return distribution.moment(order) * np.exp(-distribution.mean * s)
    if isinstance(distribution, distributions.GammaFamily):
        decay = (distribution.shape + order) * np.log1p(
            s * (distribution.mean / distribution.shape)
        )
        return distribution.moment(order) * np.exp(-decay)
    if isinstance(distribution, distributions.PhaseType | distributions.Hyperexponential):
        initial, generator = distribution.phase_type()
        shifted = s[..., None, None] * np.eye(len(initial)) - generator
        power = np.linalg.matrix_power(np.linalg.inv(shifted), order + 1)
        return math.factorial(order) * (power @ -generator.sum(axis=1)) @ initial
    if isinstance(distribution, distributions.Uniform):
        nodes, weights = np.polynomial.legendre.leggauss(48)
        width = distribution.high - distribution.low
        reach = (width / np.maximum(s * width / 60, 1))[..., None]
        times, weights = distribution.low + reach * (nodes + 1) / 2, weights * reach / width / 2
    else:
        times, weights = quadrature(distribution, 4)
    return (weights * times**order * np.exp(-s[..., None] * times)).sum(axis=-1)
