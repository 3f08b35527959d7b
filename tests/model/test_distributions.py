import numpy as np
import pytest
from scipy import integrate, stats

import polling_core as pc
from polling_core.numerics.transforms import one_minus_lst
from tests.builders import queue

DISTRIBUTIONS = [
    (pc.Exponential(2), stats.expon(scale=2)),
    (pc.Erlang(1.5, 3), stats.gamma(3, scale=0.5)),
    (pc.Gamma(1.2, 0.4), stats.gamma(2.5, scale=0.48)),
    (pc.Uniform(0.5, 2), stats.uniform(0.5, 1.5)),
    (pc.Lognormal(np.exp(0.125), np.expm1(0.25)), stats.lognorm(0.5)),
    (pc.PhaseType((1, 0), ((-2, 2), (0, -2))), stats.gamma(2, scale=0.5)),
]


@pytest.mark.parametrize(("distribution", "reference"), DISTRIBUTIONS)
def test_moments_and_transforms_agree_with_scipy(distribution, reference):
    for order in (1, 2, 3):
        assert distribution.moment(order) == pytest.approx(reference.moment(order), rel=1e-8)
    for s in (0.01, 0.7 + 3j):
        lost, _ = integrate.quad(
            lambda t, s=s: -np.expm1(-s * t) * reference.pdf(t),
            *reference.ppf([1e-15, 1 - 1e-15]),
            complex_func=True,
            limit=500,
            epsabs=1e-12,
        )
        assert one_minus_lst(distribution, np.array([s], complex))[0] == pytest.approx(
            lost, rel=1e-7
        )


def test_balanced_hyperexponential_has_its_spread():
    distribution = pc.Hyperexponential.balanced(2, 3)
    assert (distribution.mean, distribution.variance) == pytest.approx((2, 12))
    assert np.multiply(distribution.probabilities, distribution.means) == pytest.approx([1, 1])


@pytest.mark.parametrize("second", [6.6, 7.5, 30])
def test_a_fitted_batch_keeps_its_two_moments(second):
    fitted = pc.BatchMoments(2.5, second).completed()
    assert (fitted.mean, fitted.factorial_moment) == pytest.approx((2.5, second - 2.5))


@pytest.mark.parametrize(
    "build",
    [
        lambda: pc.Moments(2, 3),
        lambda: pc.Exponential(float("nan")),
        lambda: pc.Uniform(2, 1),
        lambda: pc.Hyperexponential((0.5, 0.6), (1, 2)),
        lambda: pc.PhaseType((1, 0), ((-1, 1), (1, -1))),
        lambda: pc.BatchMoments(2.5, 6.3),
        lambda: pc.FixedBatch(1.5),
        lambda: pc.Discipline("bernoulli", continue_probability=1.2),
        lambda: pc.Discipline("gated", probability=0.3),
        lambda: queue(-1, 1),
        lambda: pc.System([]),
        lambda: pc.System([queue(1, 1, 0, ("bernoulli", 0.5))], servers=2),
        lambda: pc.System([queue(0.1, 1), queue(0.1, 1)], order=["Q1"]),
    ],
)
def test_impossible_values_are_refused_when_built(build):
    with pytest.raises(pc.InputError):
        build()
