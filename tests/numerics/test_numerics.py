import math

import numpy as np
import pytest
from scipy import stats

import polling_core as pc
from polling_core.methods.from_transforms import times_from
from polling_core.numerics import epsilon, inversion
from polling_core.numerics.busy_period import one_minus_busy_lst
from polling_core.numerics.quadrature import quadrature
from polling_core.numerics.transforms import one_minus_lst


def inverted(transform, scale, atom=0.0):
    return times_from(transform, [scale], [atom], [[]], 1e-15, 1e-6)[0]


@pytest.mark.parametrize("percent", [10, 50, 99, 99.9])
def test_a_smooth_distribution_inverts_to_five_digits(percent):
    value, error = inverted(lambda s: (1 + s) ** -2.5, 2.5).percentile(percent)
    assert abs(value - stats.gamma(2.5).ppf(percent / 100)) <= error <= 1e-5 * value


def test_the_stated_error_holds_at_a_kink():
    uniform = inverted(lambda s: -np.expm1(-s) / s, 0.5)
    for time in (0.3, 0.98, 0.999, 1, 1.001, 1.5):
        value, error = uniform.tail(time)
        assert abs(value - max(1 - time, 0)) <= error < 0.01


def test_an_atom_at_zero():
    time = inverted(lambda s: 0.3 + 0.7 / (1 + s), 1, atom=0.3)
    assert time.percentile(25) == (0, 0)
    assert time.tail(1)[0] == pytest.approx(0.7 / math.e, rel=1e-7)


def test_counts_of_a_poisson_distribution():
    probabilities, error = inversion.count_probabilities(lambda y: np.exp(-6 * y), 20, 6, 1e-15)
    assert (
        np.abs(probabilities - stats.poisson(6).pmf(np.arange(len(probabilities)))).max()
        <= error
        < 1e-9
    )


def test_busy_period_of_erlang_service_solves_its_equation():
    s = np.array([1e-3, 0.4 + 9j])
    busy = 1 - one_minus_busy_lst(pc.Erlang(1, 2), s, 0.9)
    assert busy == pytest.approx((1 + (s + 0.9 * (1 - busy)) / 2) ** -2, abs=1e-14)
    assert np.all(np.abs(busy) < 1)


def test_epsilon_sums_a_divergent_series():
    coefficients = np.array([0] + [-((-1.0) ** k) / k for k in range(1, 25)])[:, None]
    value, _ = epsilon.limit(epsilon.partial_sums(coefficients, 1.5, pole=0))
    assert value[0] == pytest.approx(math.log(2.5), rel=1e-7)


def test_many_measured_times_keep_their_transform():
    times = np.random.default_rng(0).lognormal(0, 1.2, 20_000)
    s = np.geomspace(1e-9, 300, 30) * np.exp(1j * np.linspace(0, 1.57, 30))
    by_summing = -np.expm1(-s[:, None] * times).mean(axis=1)
    found = one_minus_lst(pc.Empirical(tuple(times)), s)
    assert np.abs(found / by_summing - 1).max() < 2e-14


@pytest.mark.parametrize(
    "time",
    [
        *(pc.Lognormal(1.3, scv) for scv in (0.01, 0.3, 2)),
        *(pc.Weibull(1.3, scv) for scv in (0.003, 0.02, 0.3, 2)),
        pc.Uniform(1, 2),
        pc.Triangular(0, 1, 5),
        pc.Empirical((0.0, 0.1, 3.0)),
    ],
    ids=str,
)
@pytest.mark.parametrize("size", [1e-9, 1e-3, 0.05, 0.6, 4])
def test_a_transform_is_the_mean_over_a_fine_rule_on_the_real_line(time, size):
    """Small points take a series, and others a turned path. This rule takes neither."""
    s = size * np.linspace(0.1, 1, 70) * np.exp(1j * np.linspace(-1.3, 1.3, 70))
    times, weights = quadrature(time, 32)
    by_summing = -np.expm1(-s[:, None] * times) @ weights
    assert np.abs(one_minus_lst(time, s) / by_summing - 1).max() < 1e-13
