"""The kernels' own random numbers, and their draws from each distribution."""

from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy import stats

import polling_core as pc
from polling_core.methods.simulation import distribution_table, random_numbers, sampling
from polling_core.methods.simulation.residuals import residual_of
from polling_core.numerics.compiling import kernel
from polling_core.numerics.transforms import one_minus_lst


class Table(NamedTuple):
    rng: Any
    samplers: np.ndarray
    drawn: np.ndarray
    data: np.ndarray


@kernel
def fill(table, words, normals, times):
    for index in range(len(words)):
        words[index] = random_numbers.next_word(table.rng)
    for index in range(len(normals)):
        normals[index] = random_numbers.normal(table.rng)
    for index in range(len(times)):
        times[index] = sampling.draw(table, 0)


def drawn(time, words=0, normals=0, times=0):
    listed = distribution_table.DistributionTable()
    listed.index_of(time)
    own = distribution_table.private_samplers(listed.samplers)
    table = Table(random_numbers.new_generator(7), data=listed.data, **own)
    outputs = np.zeros(words, np.uint64), np.zeros(normals), np.zeros(times)
    fill(table, *outputs)
    return *outputs, table.samplers[0]


def assert_follows(numbers, theory):
    """In 200 equally likely cells, with the outer ones cut finer, down to 1 in 100,000."""
    tail = np.array([1e-5, 1e-4, 3e-4, 1e-3])
    shares = np.concatenate([[0], tail, np.arange(1, 200) / 200, 1 - tail[::-1], [1]])
    counts = np.histogram(theory.cdf(numbers), shares)[0]
    assert stats.chisquare(counts, np.diff(shares) * len(numbers)).pvalue > 1e-4


def test_the_words_are_those_of_numpy():
    words = drawn(pc.Exponential(1), words=1000)[0]
    assert (words == np.random.SFC64(7).random_raw(1000)).all()


def test_normal_numbers():
    assert_follows(drawn(pc.Exponential(1), normals=4_000_000)[1], stats.norm)


@pytest.mark.parametrize(
    ("time", "theory"),
    [
        (pc.Exponential(2), stats.expon(scale=2)),
        (pc.Erlang(3, 3), stats.gamma(3)),
        (pc.Erlang(9, 9), stats.gamma(9)),
        (pc.Gamma(1, 0.8), stats.gamma(1.25, scale=0.8)),
        (pc.Gamma(1, 5), stats.gamma(0.2, scale=5)),
    ],
    ids=range(5),
)
def test_exponential_and_gamma_numbers(time, theory):
    assert_follows(drawn(time, times=2_000_000)[2], theory)


TIMES = [
    pc.Deterministic(2),
    pc.Exponential(2),
    pc.Gamma(1.5, 2),
    pc.Lognormal(1.5, 0.7),
    pc.Uniform(0.5, 3),
    pc.Empirical((0.0, 0.4, 3.0)),
    pc.Discrete(tuple(range(20)), (0.05,) * 20),
    pc.Hyperexponential((0.7, 0.2, 0.1), (0.5, 2, 6)),
    pc.PhaseType((0.8, 0.2), ((-3, 1), (0.5, -1))),
]
OTHERS = [pc.Triangular(0, 1, 4), pc.Normal(1, 1), pc.Weibull(2, 0.3), pc.Pareto(1, 5)]


@pytest.mark.parametrize("time", TIMES + OTHERS, ids=lambda time: time.name)
def test_draws_have_the_transform_of_their_distribution(time):
    *_, times, sampler = drawn(time, times=200_000)
    for s in (0.1, 1.0, 8.0):
        terms = -np.expm1(-s * times)
        reach = 4 * terms.std() / len(terms) ** 0.5 + 1e-12
        assert abs(terms.mean() - one_minus_lst(time, np.array([s]))[0]) < reach
    assert sampler["draws"] <= 1.02 * len(times)  # few are counted that were not used


@pytest.mark.parametrize("time", TIMES, ids=lambda time: time.name)
def test_a_residual_has_the_moments_of_renewal_theory(time):
    for order in (1, 2, 3):
        found = sum(
            part.probability * part.time.moment(order) / (order + 1 if part.is_cut else 1)
            for part in residual_of(time)
        )
        assert found == pytest.approx(time.moment(order + 1) / (order + 1) / time.mean, rel=1e-12)


def test_a_residual_that_would_be_too_large_is_left_out():
    assert residual_of(pc.Empirical(tuple(np.linspace(1, 2, 100_001)))) is None
