"""Set-ups and skipping in the chains, and percentiles under limits and priorities."""

import math
from dataclasses import replace

import pytest

import polling_core as pc
from tests.builders import EXP, assert_agree, assert_holds, queue

TAILS = {"percentiles": [50, 99], "exceeds": [0, 3]}
CHAINS = ("markov-chain", "embedded-chain")


@pytest.mark.parametrize("method", CHAINS)
def test_a_set_up_adds_the_delay_of_welchs_queue(method):
    # (2 E[S] + rate E[S^2]) / (2 (1 + rate E[S])), on top of the M/M/1 wait of 1.
    system = pc.System([queue(0.5, EXP(1), setup=pc.Erlang(2, 2))])
    assert_holds(pc.solve(system, method=method).measure("mean_wait", 0), 1 + 7 / 4, within=1e-5)


THREE = pc.System(
    [
        queue(0.15, EXP(1), EXP(0.5), ("e-limited", 2), setup=EXP(0.3)),
        queue(0.1, EXP(0.6), EXP(0.2), "gated", capacity=3),
        queue(0.05, EXP(1), 0, "1-limited", setup=EXP(1), capacity=2),
    ]
)
SKIPPING = replace(THREE, skip_empty=True, switchovers={"Q1": {"Q3": EXP(2)}, "Q2": {"Q1": 0}})


@pytest.mark.parametrize("system", [THREE, SKIPPING], ids=["set-ups", "skipping"])
def test_the_chains_agree_with_each_other_and_the_simulator(system):
    options = {"visits": not system.skip_empty, "tolerance": 1e-4}
    first, second = (pc.solve(system, method=method, **options) for method in CHAINS)
    assert_agree(first, second)
    assert_agree(first, pc.solve(system, method="simulation", max_customers=1e6, **options))


@pytest.mark.parametrize("order", ["random", "longest-queue", ["Q1", "Q2", "Q1", "Q3"]])
def test_skipping_in_other_orders(order):
    system = replace(SKIPPING, order=order)
    exact = pc.solve(system, method="markov-chain", tolerance=1e-4, **TAILS)
    assert_agree(exact, pc.solve(system, method="simulation", max_customers=1e6, **TAILS))


@pytest.mark.long
@pytest.mark.parametrize(
    "first",
    [
        queue(0.3, pc.Erlang(1, 2), EXP(0.5), ("e-limited", 3), setup=EXP(0.2)),
        queue(0.3, EXP(1), 0, ("g-limited", 2)),
        queue(0.3, EXP(1), EXP(0.5), ("bernoulli", 0.2), capacity=4),
    ],
)
def test_the_tagged_customers_of_both_chains_wait_alike(first):
    system = pc.System([first, queue(0.15, EXP(0.8), first.switchover, "1-limited")])
    markov, embedded = (
        pc.solve(system, method=method, tolerance=1e-4, **TAILS) for method in CHAINS
    )
    assert embedded.measure("wait_percentiles.99", 0).error < 0.02
    assert_agree(markov, embedded)


def test_the_embedded_chain_has_the_tails_of_a_branching_system():
    system = pc.System([queue(0.3, 1, 0.5), queue(0.2, pc.Uniform(0.5, 1.5), 0.2, "gated")])
    assert_agree(
        *(
            pc.solve(system, method=m, tolerance=1e-4, **TAILS)
            for m in ("branching", "embedded-chain")
        )
    )


def with_classes(discipline, switchover):
    classes = [
        pc.CustomerClass(arrival_rate=0.1, service=pc.Gamma(0.5, 0.4)),
        pc.CustomerClass(arrival_rate=0.05, batch=2),
        pc.CustomerClass(arrival_rate=0.1, service=pc.Uniform(1, 2)),
    ]
    own = pc.Queue(classes=classes, service=EXP(1), switchover=switchover, discipline=discipline)
    return pc.System(
        [own, queue(0.2, EXP(1), switchover, "gated"), queue(0.1, EXP(0.5), switchover)]
    )


@pytest.mark.parametrize(
    "system",
    [
        with_classes("exhaustive", EXP(0.4)),
        with_classes("gated", 0),
        replace(with_classes("gated", EXP(0.4)), order=["Q1", "Q2", "Q1", "Q3"]),
        replace(with_classes("exhaustive", EXP(0.4)), order=["Q1", "Q2", "Q1", "Q3"]),
    ],
)
def test_priority_classes_against_the_simulator(system):
    exact = pc.solve(system, method="branching", std=True, **TAILS)
    assert exact.measure("std_wait", "Q1/2").error < 1e-6  # its mean is that of `family.py`
    assert_agree(exact, pc.solve(system, method="simulation", max_customers=1e6, std=True, **TAILS))


def test_the_highest_class_of_an_exponential_queue_has_an_exponential_tail():
    # It waits with probability rho, and then as in the M/M/1 queue of its own class alone.
    classes = [pc.CustomerClass(arrival_rate=rate) for rate in (0.3, 0.4)]
    system = pc.System([pc.Queue(classes=classes, service=EXP(1), discipline="exhaustive")])
    tail = pc.solve(system, exceeds=[2]).measure("wait_exceeds.2", 0)
    assert_holds(tail, 0.7 * math.exp(-0.7 * 2))
