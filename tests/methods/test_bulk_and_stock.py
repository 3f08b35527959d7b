"""Bulk service, and the measures of a base stock."""

import math
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import polling_core as pc
from polling_core.measures.request import STOCK, Request
from polling_core.methods.simulation.history import history_of
from polling_core.solver import registry
from polling_core.stability import traffic_limit
from tests.builders import EXP, assert_agree, assert_holds, queue

BULK = pc.BulkService


def simulated(system, **options):
    return pc.solve(system, method="simulation", **{"precision": 0.02} | options)


@settings(max_examples=20)
@given(st.integers(2, 12), st.sampled_from([1e-4, 0.3, 0.7, 0.95]), st.sampled_from([1e-3, 1, 50]))
def test_exponential_service_in_groups_has_baileys_geometric_queue(most, load, mean):
    rate = load * most / mean
    ratio = brentq(lambda r: sum(r**k for k in range(1, most + 1)) - rate * mean, 0, 1, xtol=1e-18)
    busy = rate * mean / (1 - ratio + rate * mean)
    waiting = busy * ratio / (1 - ratio)
    result = pc.solve(pc.System([queue(rate, EXP(mean), bulk_service=BULK(max=most))]))
    assert_holds(result.measure("mean_wait", 0), waiting / rate)
    assert_holds(result.measure("mean_sojourn", 0), waiting / rate + mean)


def test_groups_of_one_are_the_plain_queue_with_a_longer_service():
    system = pc.System([queue(0.3, pc.Gamma(1, 2), bulk_service=BULK(max=1, per_customer=1.5))])
    assert_holds(pc.solve(system).measure("mean_wait", 0), 0.3 * (2 + 2.5**2) / (2 * 0.25))


@pytest.mark.parametrize(
    "keys",
    [
        {"bulk_service": BULK(max=5, min=3, per_customer=0.2)},
        {"bulk_service": BULK(per_customer=0.3), "base_stock": 6},
        {"bulk_service": BULK(max=3, min=2), "capacity": 5},
    ],
)
def test_the_chain_and_the_simulator_agree(keys):
    system = pc.System([queue(1.2, pc.Uniform(1, 3), **keys)])
    exact = pc.solve(system, overload=True)
    assert {m.kind for m in exact.measures.values()} == {"exact"}
    assert_agree(exact, simulated(system, overload=True))


@pytest.mark.parametrize(("switchover", "order"), [(0, "cyclic"), (5, "oldest")])
def test_a_short_group_starts_after_its_delay_or_past_the_horizon(switchover, order):
    bulk = BULK(max=3, min=3, max_delay=4, per_customer=0.5)
    trace = pc.Trace([0, 1, 10, 10, 10, 10, 18])
    own = pc.Queue(trace=trace, service=1, switchover=switchover, discipline="exhaustive")
    system = pc.System([replace(own, bulk_service=bulk)], order=order, horizon=19)
    log = history_of(system, Request(), 7).customers
    assert log["start"].tolist() == pytest.approx([4, 4, 10, 10, 10, 14, 19])
    assert log["end"].tolist() == pytest.approx([6, 6, 12.5, 12.5, 12.5, 15.5, 20.5])


def test_a_limit_counts_services():
    """A shuttle that takes everyone comes round in a fixed time, and the wait is half of it."""
    stop = queue(0.8, 0.5, 3, "1-limited", bulk_service=BULK(max=60), setup=0)
    held = replace(stop, arrival_rate=None, saturated=True, bulk_service=BULK(max=4))
    result = pc.solve(pc.System([replace(stop, service=0), held]), precision=0.02)
    wait = result.measure("mean_wait", 0)
    assert abs(wait.value - 6.5 / 2) <= 2 * wait.error
    assert result.measure("throughput", 1).value == pytest.approx(4 / 6.5, rel=1e-3)
    full = pc.System([replace(stop, bulk_service=BULK(max=10, per_customer=0.05))])
    assert traffic_limit(full) == traffic_limit(full, proven=True) == pytest.approx(10 / 4 / 0.8)


def test_a_delay_without_a_min_gets_a_note():
    result = pc.solve(pc.System([queue(1, 1, bulk_service=BULK(max=4, max_delay=2))]))
    assert "max_delay has no effect" in result.notes[0]


@pytest.mark.parametrize("stock", [0, 1, 9, 60])
def test_the_stock_of_an_exponential_line_is_geometric(stock):
    result = pc.solve(pc.System([queue(0.75, EXP(1), base_stock=stock)]))
    short = 0.75**stock
    for name, truth in zip(STOCK, (1 - short, stock - 3 * (1 - short), 3 * short)):
        found = result.measure(name, 0)
        assert found.kind == "exact" and abs(found.value - truth) <= found.error + 1e-14 < 1e-4


def test_periodic_demands_find_the_queue_shorter_than_it_is_on_average():
    ratio = brentq(lambda r: math.exp(-1.5 * (1 - r)) - r, 0, 0.99)  # of the D/M/1 queue
    result = pc.solve(pc.System([queue(pc.Deterministic(1.5), EXP(1), base_stock=2)]))
    fill, late = (result.measure(name, 0) for name in ("fill_rate", "mean_backorders"))
    assert abs(fill.value - (1 - ratio**2)) <= 2 * fill.error < 0.01
    assert abs(late.value - ratio**2 / (1 - ratio) / 1.5) <= 2 * late.error < 0.02


@pytest.mark.parametrize(
    "keys", [{"batch": pc.TabulatedBatch((0.5, 0.2, 0.3))}, {"capacity": 3}, {"setup": EXP(1)}]
)
def test_exact_stocks_agree_with_the_simulator(keys):
    queues = [queue(0.2, EXP(1), EXP(1), base_stock=3, **keys), queue(0.2, EXP(1), EXP(1), "gated")]
    exact = pc.solve(system := pc.System(queues))
    assert {exact.measure(name, 0).kind for name in STOCK} == {"exact"}
    assert_agree(exact, simulated(system, precision=0.03))


def test_like_queues_keep_their_own_stocks():
    system = pc.System([queue(0.2, 1, 1, base_stock=stock) for stock in (1, 4)])
    exact = pc.solve(system)
    assert exact.measure("fill_rate", 0).value < 0.7 < 0.95 < exact.measure("fill_rate", 1).value
    assert_agree(exact, simulated(system, precision=0.03))


def test_under_a_horizon_there_is_only_the_fill_rate():
    own = pc.Queue(trace=pc.Trace([0, 1, 2, 9]), service=4, discipline="gated", base_stock=2)
    result = pc.solve(pc.System([own], horizon=10))
    assert result.measure("fill_rate", 0).value == pytest.approx(3 / 4)
    assert (0, "mean_stock", None) not in result.measures


@pytest.mark.parametrize("method", [None, "simulation"])
def test_the_least_stocks_take_one_solve(method):
    line = pc.System([queue(0.8, EXP(1))])
    with patch.object(registry, "solve", wraps=registry.solve) as solve:
        found = pc.optimize(line, "stocks", require="*.fill_rate >= 0.84", method=method)
    assert solve.call_count == 1
    assert found.system.queues[0].base_stock == math.ceil(math.log(0.16) / math.log(0.8))
    assert found.result.measure("fill_rate", 0).value == pytest.approx(1 - 0.8**9, abs=0.005)


def test_a_large_stock_is_found_and_written(run):
    text = "queues: [{name: a, arrival_rate: 0.98, service: {distribution: exponential, mean: 1}, "
    words = ["--over", "stocks", "--require", "a.fill_rate >= 99%", "--output", "out.yaml"]
    run("optimize", "-", *words, text=text + "discipline: gated}]")
    assert pc.load(Path("out.yaml")).queues[0].base_stock == math.ceil(math.log(0.01, 0.98))


def test_a_search_finds_the_size_of_a_batch():
    system = pc.System([queue(1, 3, bulk_service=BULK(max=4), name="oven")])
    over, key = {"oven.bulk_service.max": (1, 20)}, "oven.bulk_service.max"
    found = pc.optimize(system, over, minimize=key, require="oven.mean_wait <= 1.7")
    size = found.system.queues[0].bulk_service.max
    smaller = pc.System([queue(1, 3, bulk_service=BULK(max=size - 1))])
    assert (
        found.result.measure("mean_wait").value
        <= 1.7
        < pc.solve(smaller).measure("mean_wait").value
    )
