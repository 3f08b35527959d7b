import pytest

import polling_core as pc
from polling_core.methods.conservation import balance_of
from tests.builders import EXP, assert_agree, assert_same_points, queue, values

NAME = "exhaustive-bernoulli"
ASKED = {"std": True, "percentiles": [95], "exceeds": [1.5]}


def pair(stay, first=1):
    queues = [
        queue(0.25, pc.Erlang(1, 2), EXP(0.3)),
        queue(0.3, EXP(0.6), EXP(0.1), ("bernoulli", stay)),
    ]
    return pc.System(queues[::first])


@pytest.mark.parametrize(("stay", "first"), [(0, 1), (0.6, -1), (1 - 1e-9, 1), (1, -1)])
def test_agrees_with_the_chain(stay, first):
    system = pair(stay, first)
    assert_agree(*(pc.solve(system, method=m, **ASKED) for m in (NAME, "markov-chain")))


@pytest.mark.parametrize("leave", [1e-12, 1e-9, 1e-5, 1e-4, 1e-3, 1e-2])
def test_errors_hold_where_the_series_cancel(leave):
    system = pair(1 - leave)
    chain = pc.solve(system, method="markov-chain", std=True, tolerance=1e-11)
    assert_agree(pc.solve(system, method=NAME, std=True), chain)


@pytest.mark.parametrize("of", ["queue-length", "found", "joint-found"])
def test_counts_agree_with_the_chain(of):
    exact = pc.distribution(pair(0.4), of, "Q2", method=NAME)
    at = [point.at for point in exact.points]
    assert_same_points(exact, pc.distribution(pair(0.4), of, "Q2", at, method="markov-chain"))


def test_general_laws_keep_the_law_and_agree_with_the_simulator():
    system = pc.System(
        [queue(0.3, 1, 0.5), queue(0.4, pc.Gamma(0.5, 2), pc.Uniform(0, 0.4), ("bernoulli", 0.7))]
    )
    exact, distribution = pc.solve(system, method=NAME, **ASKED), balance_of(system)
    assert distribution.weights @ values(exact) == pytest.approx(distribution.total, rel=1e-10)
    assert_agree(exact, pc.solve(system, method="simulation", **ASKED))
