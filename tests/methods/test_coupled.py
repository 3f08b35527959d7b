import math
from pathlib import Path

import pytest

import polling_core as pc
from tests.builders import EXP, assert_agree, assert_holds, assert_same_points, queue, selective

CONFIGS = Path(__file__).parents[2] / "configs"
CASES = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII")
UNEQUAL = pc.System([queue(0.6, EXP(1), EXP(1.5)), queue(0.8, EXP(0.5), EXP(0.2))], servers=2)


@pytest.mark.parametrize(("number", "case"), list(enumerate(CASES, 1)))
def test_each_case_is_named_and_agrees_with_the_simulator(number, case):
    system = pc.load(CONFIGS / f"borst-{number}.yaml")
    exact = pc.solve(system, method="coupled", visits=True)
    assert f"case {case}" in [part.split(",")[0] for part in exact.attempts[0].reason.split("; ")]
    assert {measure.kind for measure in exact.measures.values()} == {"exact"}
    assert_agree(exact, pc.solve(system, method="simulation", visits=True, precision=0.005))


@pytest.mark.parametrize(
    "system",
    [
        pc.System([queue(0.7, EXP(1), EXP(0.4), selective(0, 0.6))], 3),
        pc.System([queue(0.5, EXP(1), EXP(0.4), selective(0, 0.8))], math.inf),
        pc.System([queue(0.3, pc.Erlang(1, 2), EXP(0.4), selective(0, 0.5))]),
        pc.System([queue(1.1, EXP(1), pc.Erlang(0.5, 2), selective(0.7, 0.4))], 2),
        UNEQUAL,
    ],
)
def test_means_agree_with_the_chain(system):
    assert_agree(*(pc.solve(system, method=m, visits=True) for m in ("coupled", "markov-chain")))


def test_case_four_keeps_its_switchovers_apart():
    found = pc.solve(UNEQUAL).measure("mean_queue_length", 1)
    assert found.method == "coupled" and found.value == pytest.approx(2.44380, abs=5e-6)


@pytest.mark.parametrize("of", ["wait", "sojourn", "queue-length", "found", "joint-found"])
def test_distributions_of_case_four(of):
    exact = pc.distribution(UNEQUAL, of, "Q2", method="coupled")
    at = [point.at for point in exact.points]
    assert_same_points(exact, pc.distribution(UNEQUAL, of, "Q2", at, method="markov-chain"))


def test_tails_with_infinitely_many_servers():
    system = pc.load(CONFIGS / "borst-7.yaml")
    asked = {"std": True, "percentiles": [90], "exceeds": [1]}
    assert_agree(*(pc.solve(system, method=m, **asked) for m in ("coupled", "simulation")))


def test_twelve_queues():
    queues = [
        queue(0.2 + k / 10, 0.3 + k % 3 / 4, 0.02 * k, ("gated", "exhaustive")[k % 2])
        for k in range(12)
    ]
    system = pc.System(queues, math.inf)
    assert_agree(*(pc.solve(system, method=m) for m in ("coupled", "simulation")))


def test_erlangs_delay_formula():
    result = pc.solve(pc.System([queue(2, EXP(1))], 3))
    assert_holds(result.measure("mean_wait", 0), 4 / 9)
    assert result.to_dict()["load_per_server"] == pytest.approx(2 / 3)


def test_the_condition_of_case_six():
    system = pc.System([queue(1.2, 0.7, 0.3, "gated"), queue(0.6, 0.5, 0.6, "1-limited")], math.inf)
    with pytest.raises(pc.UnstableError, match='"Q2"'):
        pc.solve(system)


@pytest.mark.parametrize("method", ["branching", "conservation", "baba", "limited-approximation"])
def test_no_single_server_formula_takes_a_pool(method):
    with pytest.raises(pc.NoMethodError, match="pools of servers"):
        pc.solve(UNEQUAL, method=method)


@pytest.mark.parametrize("servers", [3, 7, math.inf])
def test_one_exhaustive_queue_with_any_servers_against_the_chain(servers):
    system, asked = (
        pc.System([queue(2.2, EXP(1), pc.Erlang(1.5, 2))], servers),
        {"std": True, "percentiles": [90], "visits": True},
    )
    assert_agree(*(pc.solve(system, method=name, **asked) for name in ("coupled", "markov-chain")))


def test_case_3_with_constant_switchovers():
    system = pc.System(
        [
            queue(0.5, EXP(1), 0.3, "semi-exhaustive"),
            queue(0.2, 0.7, pc.Uniform(0, 1), "1-limited"),
        ],
        3,
    )
    exact = pc.solve(system, visits=True)
    assert (
        exact.measure("mean_wait", 0).method == "coupled"
        and exact.measure("mean_wait", 1).kind == "exact"
    )
    assert_agree(exact, pc.solve(system, method="simulation", visits=True))
