import math
from dataclasses import replace

import pytest

import polling_core as pc
from polling_core.measures.request import Request
from polling_core.methods.markov import MarkovChain
from polling_core.methods.markov.chain import measures as chain_measures
from polling_core.methods.markov.chain import tagged
from polling_core.solver import registry
from tests import published
from tests.builders import EXP, assert_agree, assert_holds, queue, selective, values
from tests.published import blanc_system

SERIES, CHAIN = "power-series", "markov-chain"


def by_series(system, tolerance=1e-4, **options):
    return pc.solve(system, method=SERIES, tolerance=tolerance, **options)


@pytest.mark.parametrize("method", [SERIES, CHAIN])
def test_two_one_limited_queues_to_six_digits(method):
    system = pc.System([queue(0.4, EXP(1), EXP(0.1), "1-limited")] * 2)
    assert_holds(pc.solve(system, method=method).measure("mean_wait", 0), 95 / 12)


def test_blanc_table_1():
    result = by_series(blanc_system([0.64, 0.32], [1, 0.5], [0, 0]), 1e-7)
    assert values(result, "mean_queue_length") == pytest.approx(published.BLANC_1, abs=5e-6)


@pytest.mark.parametrize("stays", published.BLANC_3)
def test_blanc_table_3(stays):
    result = by_series(blanc_system([0.45, 0.45], [1, 1], stays), std=True)
    found = [*values(result), *values(result, "std_wait")]
    assert found == pytest.approx(published.BLANC_3[stays], rel=1e-3)


@pytest.mark.parametrize("column", range(6))
def test_blanc_table_4(column):
    count, stay = 2 + column // 2, 1 - column % 2
    for load, row in published.BLANC_4.items():
        system = blanc_system([load / count] * count, [1] * count, [stay] * count)
        found = by_series(system, 1e-3, std=True).measure("std_wait", 0)
        assert found.value == pytest.approx(row[column], rel=2e-3)


@pytest.mark.parametrize(("stays", "printed"), published.BLANC_5)
def test_blanc_table_5(stays, printed):
    result = by_series(published.blanc_5(stays, len(printed)), 1e-3)
    assert values(result) == pytest.approx(printed, abs=0.003)


@pytest.mark.parametrize("order", published.BLANC_6)
def test_blanc_table_6(order):
    waits = dict(zip(order, values(by_series(published.blanc_6(order), 1e-3))))
    for name, printed in zip("ABCD", published.BLANC_6[order]):
        assert waits[name] == pytest.approx(printed, abs=0.003)


@pytest.mark.parametrize("order", ["cyclic", "random", "longest-queue", ["Q1", "Q2", "Q1"]])
def test_the_two_solvers_agree_on_the_extensions(order):
    queues = [
        queue(pc.Erlang(5, 2), EXP(1), EXP(0.2), ("e-limited", 2)),
        queue(0.3, pc.Hyperexponential.balanced(0.5, 2), pc.Erlang(0.1, 2), ("bernoulli", 0.3)),
    ]
    system = pc.System(queues, order=order)
    series = by_series(system, 1e-6)
    assert series.measure("mean_wait", 0).kind == "exact"
    assert_agree(series, pc.solve(system, method=CHAIN))


def test_a_high_limit_does_not_pass_for_none():
    system = pc.System([queue(0.6, EXP(1), EXP(0.3), ("e-limited", 9)), queue(0.1, EXP(1))])
    assert_agree(by_series(system), pc.solve(system, method=CHAIN, tolerance=1e-5))


@pytest.mark.parametrize(
    ("servers", "order", "first", "second"),
    [
        (1, "cyclic", ("g-limited", 3), "semi-exhaustive"),
        (1, "longest-queue", ("bernoulli", 0.5), "gated"),
        (1, ["Q1", "Q2", "Q1"], ("binomial-exhaustive", 0.5), ("e-limited", 2)),
        (2, "random", selective(0.5, 0.3), ("e-limited", 3)),
        (math.inf, "cyclic", "gated", ("g-limited", 2)),
    ],
)
def test_the_chain_agrees_with_the_simulator(servers, order, first, second):
    queues = [
        queue(0.2, EXP(1), EXP(0.4), first, batch=pc.GeometricBatch(1.5), capacity=6),
        queue(pc.Erlang(3, 2), EXP(0.5), pc.Erlang(0.2, 2), second, capacity=4),
    ]
    system = pc.System(queues, servers, order)
    asked = {"std": True, "percentiles": [90], "exceeds": [2], "visits": True, "precision": 0.025}
    assert_agree(*(pc.solve(system, method=m, **asked) for m in (CHAIN, "simulation")))


def test_erlangs_loss_formula():
    result = pc.solve(pc.System([queue(2, EXP(1), capacity=3)], servers=3))
    assert_holds(result.measure("loss_probability", 0), 4 / 19)


def test_the_chain_grows_close_to_the_limit():
    result = pc.solve(pc.System([queue(0.995, EXP(1))]), method=CHAIN)
    assert_holds(result.measure("mean_wait", 0), 199)


@pytest.mark.parametrize("method", [SERIES, CHAIN])
@pytest.mark.parametrize(
    "distribution", [pc.Deterministic(1), pc.Lognormal(1, 1), pc.Moments(1, 2)]
)
def test_no_distribution_is_passed_off_as_phase_type(method, distribution):
    with pytest.raises(pc.NoMethodError, match="phase-type"):
        pc.solve(pc.System([queue(0.3, distribution, 0, "1-limited")] * 2), method=method)


def test_a_chain_past_the_memory_limit_is_refused_with_its_size():
    one = queue(0.1, EXP(1), EXP(0.05), "1-limited")
    system = pc.System([replace(one, arrival_rate=0.06 + k / 100) for k in range(8)])
    with pytest.raises(pc.NoMethodError, match=r"states.*GB"):
        pc.solve(system, method=CHAIN)


@pytest.mark.parametrize("load", [0.5, 1.4])
def test_the_series_for_finite_buffers(load):
    queues = [
        queue(0.3, EXP(1), EXP(0.2), "1-limited", capacity=3),
        queue(0.4, EXP(0.5), 0, capacity=2),
    ]
    series, chain = (
        pc.solve(pc.System(queues).with_load(load), method=m)
        for m in ("power-series", "markov-chain")
    )
    assert series.measure("loss_probability", 0).kind == "exact"
    assert_agree(series, chain)


def test_the_series_for_gated_service():
    system = pc.System([queue(0.3, EXP(1), EXP(0.2), "gated"), queue(0.4, EXP(0.5), 0)])
    assert_agree(*(pc.solve(system, method=m, std=True) for m in ("power-series", "branching")))


def test_the_chain_takes_bursts():
    bursty = pc.Queue(
        bursts=pc.Bursts([0, 2, 0.5], [6, 1, 2]),
        service=EXP(0.7),
        switchover=EXP(0.2),
        discipline="gated",
        capacity=4,
    )
    system = pc.System([bursty, queue(0.1, EXP(1), 0, "1-limited")])
    assert_agree(
        *(pc.solve(system, method=m, percentiles=[90]) for m in ("markov-chain", "simulation"))
    )


@pytest.mark.parametrize("work", [2e7, 1e8, 1e10])
def test_percentiles_that_the_chain_cannot_afford_are_right_or_left_out(monkeypatch, work):
    budgets = [tagged.Budget(work, 1e7)]
    monkeypatch.setattr(chain_measures, "_budget", lambda _: budgets[0])
    system = pc.System([queue(0.3, EXP(1), EXP(0.4), "gated"), queue(0.5, EXP(0.5), EXP(0.2))])
    request = Request(percentiles=[99])
    answer = registry.consult(MarkovChain(), system, list(request.keys(system)), request)
    truth = pc.solve(system, method="branching", percentiles=[99], tolerance=1e-9).measures
    for key, found in answer.measures.items():
        assert abs(found.value - truth[key].value) <= found.error + truth[key].error
    has_percentiles = any(key.at for key in answer.measures)
    assert has_percentiles == (work > 1e8)
    assert has_percentiles or (answer.gaps and budgets[0].left > work / 2)
