"""Saturated queues, and unstable systems that are answered all the same."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import polling_core as pc
from polling_core.stability import traffic_limit

D = pc.Discipline


def queue(name, discipline, **keys):
    return pc.Queue(name=name, discipline=discipline, **{"service": 1, "switchover": 0.1} | keys)


def limited(limit):
    return D("e-limited", limit=limit)


def agrees(first, second):
    return abs(first.value - second.value) <= 2 * (first.error + second.error)


@pytest.mark.parametrize(
    "service", [pc.Deterministic(0.7), pc.Exponential(0.7), pc.Uniform(0, 1.4)]
)
@pytest.mark.parametrize("count", [1, 3, 40])
def test_beside_a_saturated_queue_is_the_queue_with_vacations(service, count):
    bulk = queue("bulk", limited(count), saturated=True, service=service)
    result = pc.solve(pc.System([bulk, queue("a", "exhaustive", arrival_rate=0.4)]))
    vacation = 0.2 + 0.7 * count
    wait = 0.4 / (2 * 0.6) + (vacation**2 + count * service.variance) / (2 * vacation)
    assert result.measure("mean_wait", "a").kind == "exact"
    assert result.measure("mean_wait", "a").value == pytest.approx(wait, rel=1e-9)
    assert result.measure("throughput", "bulk").value == pytest.approx(count * 0.6 / vacation)
    assert result.measure("utilization").value == pytest.approx(1 - 0.2 * 0.6 / vacation)


@pytest.mark.parametrize(
    ("discipline", "keys"),
    [
        (D("g-limited", limit=2), {}),
        ("1-limited", {"order": ("a", "bulk", "b", "bulk")}),
        (limited(2), {"order": "random"}),
        (D("time-limited", max_time=1.2, min_time=1.2, overrun=False), {}),
    ],
)
def test_the_identity_agrees_with_a_run_of_the_system_as_written(discipline, keys):
    queues = [
        queue("a", "gated", arrival_rate=0.2, service=pc.Exponential(1)),
        queue("bulk", discipline, saturated=True, service=0.5, setup=0.2),
        queue("b", "exhaustive", arrival_rate=0.1, service=2),
    ]
    system = pc.System(queues, **keys)
    exact, simulated = pc.solve(system, analytic=True), pc.solve(system, method="simulation")
    assert len(exact.measures) == len(simulated.measures) == 14
    for key, measure in exact.measures.items():
        assert measure.kind == "exact" and agrees(measure, simulated.measures[key]), key


@pytest.mark.parametrize("keys", [{"servers": 3}, {"servers": 3, "pool": "independent"}])
def test_a_pool_at_saturated_queues(keys):
    queues = [
        queue("a", D("g-limited", limit=3), saturated=True),
        queue("b", limited(6), saturated=True),
    ]
    result = pc.solve(pc.System(queues, **keys))
    cycles = 3 / 9.2 if "pool" in keys else 1 / 3.2
    for name, count in (("a", 3), ("b", 6)):
        found = result.measure("throughput", name)
        assert abs(found.value - count * cycles) <= found.error < 0.02


def test_a_distribution_beside_a_saturated_queue_is_exact():
    """With no one else ahead, the wait is the rest of a constant cycle of 3.2."""
    bulk = queue("bulk", limited(3), saturated=True)
    system = pc.System([queue("a", "exhaustive", arrival_rate=1e-6), bulk])
    found = pc.distribution(system, "wait", "a", [0.8])
    assert found.kind == "exact" and found.points[0].cdf == pytest.approx(0.25, abs=1e-3)
    with pytest.raises(pc.NoMethodError, match="only a throughput"):
        pc.distribution(system, "wait", "bulk")


def test_a_saturated_queue_moves_the_limit_of_stability():
    queues = [queue("a", limited(2), arrival_rate=0.1), queue("bulk", limited(5), saturated=True)]
    assert 0.1 * traffic_limit(pc.System(queues)) == pytest.approx(2 / 7.2)


@given(st.lists(st.floats(0.05, 2), min_size=2, max_size=4), st.sampled_from([0.1, 1000]))
def test_one_limited_queues_share_the_server_fairly(rates, factor):
    """All who fall behind get one service a cycle, and the time adds up."""
    queues = [queue(f"q{k}", "1-limited", arrival_rate=rate) for k, rate in enumerate(rates)]
    rates_above = [rate for rate in rates if sum(min(rate, r) + 0.1 * rate for r in rates) > 1]
    kept = sum(rates) - sum(rates_above)
    cycles = (1 - kept) / (len(rates_above) + 0.1 * len(rates))
    if not rates_above or any(abs(rate / cycles - 1) < 0.2 for rate in rates):
        return
    result = pc.solve(pc.System(queues).with_time_scaled(factor), overload=True, tolerance=1e-3)
    assert len(result.overloaded) == len(rates_above)
    for index, rate in enumerate(rates):
        found = result.measure("throughput", index)
        assert abs(found.value * factor - min(rate, cycles)) <= 2 * found.error * factor + 1e-9


def test_only_the_queue_that_falls_behind_is_named():
    queues = [
        queue("calm", "1-limited", arrival_rate=0.1),
        queue("flood", limited(3), arrival_rate=1.5),
    ]
    with pytest.raises(pc.UnstableError, match=r"flood.*--overload") as caught:
        pc.solve(pc.System(queues))
    assert "calm" not in str(caught.value)


def test_a_queue_that_is_unstable_below_load_one():
    queues = [
        queue("a", "gated", arrival_rate=0.3),
        queue("b", "1-limited", arrival_rate=0.4, switchover=2),
    ]
    result = pc.solve(pc.System(queues), overload=True)
    assert result.overloaded == ("b",) and result.system.load < 1
    assert result.measure("throughput", "b").value == pytest.approx(0.7 / 3.1)


def test_a_low_priority_class_gets_what_is_left():
    classes = [
        pc.CustomerClass(name=n, arrival_rate=r)
        for n, r in (("hi", 0.3), ("mid", 0.9), ("lo", 0.2))
    ]
    system = pc.System([queue("a", "exhaustive", classes=classes, switchover=0)])
    result = pc.solve(system, overload=True)
    assert result.overloaded == ("a/mid", "a/lo")
    # Cobham's formula, with the server always busy.
    for name, own, truth in (
        ("mean_wait", "hi", 0.5 / 0.7),
        ("throughput", "mid", 0.7),
        ("throughput", "lo", 0),
    ):
        found = result.measure(name, f"a/{own}")
        assert abs(found.value - truth) <= 2 * found.error < 0.03


def test_without_limits_no_queue_keeps_up():
    queues = [queue("a", "gated", arrival_rate=0.9), queue("b", "gated", arrival_rate=0.6)]
    result = pc.solve(pc.System(queues), overload=True)
    assert result.overloaded == ("a", "b") and result.measure("utilization").value == 1
    assert result.measure("throughput", "a").kind == "approximation"


def test_what_overload_cannot_answer_stays_unstable():
    queues = [queue("a", "1-limited", arrival_rate=1.5), queue("b", "1-limited", arrival_rate=0.1)]
    system = pc.System(queues, order="longest-queue")
    with pytest.raises(pc.UnstableError) as caught:
        pc.solve(system)
    assert "--overload" not in str(caught.value)
    with pytest.raises(pc.UnstableError, match="longest-queue"):
        pc.solve(system, overload=True)


def test_the_throughput_of_a_buffer_is_what_is_not_lost():
    single = queue("a", "exhaustive", arrival_rate=2, capacity=1, switchover=0)
    result = pc.solve(pc.System([single]))
    assert result.measure("throughput", "a").value == pytest.approx(2 / 3)
    assert result.measure("utilization").value == pytest.approx(2 / 3)


def test_a_worst_case_holds_beside_a_saturated_queue():
    queues = [queue("a", "gated", interarrival=17.3), queue("bulk", limited(4), saturated=True)]
    result = pc.solve(pc.System(queues), worst_case=True, percentiles=[99], precision=0.05)
    assert (
        4
        < result.measure("wait_percentiles.99", "a").value
        < result.measure("max_wait", "a").value
        < 4.3
    )


@pytest.mark.parametrize(
    ("own", "keys", "says"),
    [
        ({"discipline": "gated"}, {}, "never leave"),
        ({"discipline": "semi-exhaustive"}, {}, "Use a limit"),
        ({"capacity": 3}, {}, "no meaning"),
        ({"arrival_rate": 1}, {}, "Keep one"),
        ({}, {"horizon": 5}, "backlog instead"),
        ({}, {"order": "longest-queue"}, "always be the longest"),
        ({}, {"routing": {"bulk": {"a": 0.5}}}, "routing"),
    ],
)
def test_what_cannot_go_with_saturation(own, keys, says):
    with pytest.raises(pc.InputError, match=says):
        bulk = replace(queue("bulk", "1-limited", saturated=True), **own)
        pc.System([queue("a", "gated", arrival_rate=0.1), bulk], **keys)


FILE = """
defaults: {arrival_rate: 0.1, capacity: 9, service: 1, switchover: 0.1, discipline: 1-limited}
queues: [{name: a, saturated: false}, {name: bulk, saturated: true}]
"""


def test_a_saturated_queue_takes_no_default_arrivals():
    system = pc.loads(FILE)
    assert [(q.rate, q.capacity, q.saturated) for q in system.queues] == [
        (0.1, 9, False),
        (0, None, True),
    ]
    assert pc.loads(pc.dumps(system)) == system == system.with_traffic(1)


def test_a_sweep_goes_on_past_the_limit(run):
    text = FILE.replace("capacity: 9, ", "").replace("saturated: true", "arrival_rate: 0.7")
    words = ["sweep", "-", "--vary", "load=0.5,1.5", "--overload"]
    lines = run(*words, "--json", "--plot", "a.svg", text=text).stdout.splitlines()
    before, after = (json.loads(line)["queues"][1] for line in lines)
    assert "overloaded" not in before and after["overloaded"] and "mean_wait" not in after
    assert after["throughput"]["value"] == pytest.approx((1 - 1.5 / 8) / 1.2)
    assert "throughput (per" in Path("a.svg").read_text()
    assert "overloaded" in run(*words, text=text).stdout


def test_no_throughput_is_exact_where_a_queue_may_not_keep_up():
    rule = D("time-limited", max_time=pc.Weibull(1.2, 2.84), overrun=False)
    keys = {"arrival_rate": 0.115, "service": pc.Exponential(4.8), "switchover": 1.2}
    system = pc.System([queue(name, rule, **keys) for name in "ab"])
    result = pc.solve(system, overload=True, precision=0.05, max_customers=400_000)
    for name in "ab":
        found = result.measure("throughput", name)
        assert found.kind == "approximation" or (found.kind == "simulation" and found.value < 0.1)


def test_a_backlog_that_one_server_would_claim_is_not_taken_as_saturated():
    flooded = queue("a", D("gated", max_time=3), arrival_rate=3)
    with pytest.raises(pc.UnstableError, match="Independent servers"):
        pc.solve(pc.System([flooded], 2, pool="independent"), overload=True)


def test_an_overloaded_trace_leaves_the_period_of_the_others_as_it_was():
    flooded = queue("a", limited(1), trace=pc.Trace(range(20)), service=2)
    system = pc.System([flooded, queue("b", limited(1), trace=pc.Trace([3, 7]))])
    result = pc.solve(system, overload=True, precision=0.05)
    assert result.overloaded == ("a",)
    assert result.measure("throughput", "b").value == pytest.approx(2 / (19 * 22 / 21))


def test_no_interval_is_claimed_where_the_order_of_traced_services_is_lost():
    trace = pc.Trace([0, 1, 2], services=[0.2, 3, 1])
    flooded = pc.Queue(trace=trace, switchover=0.1, discipline=D("time-limited", max_time=0.7))
    result = pc.solve(pc.System([flooded]), overload=True, precision=0.05)
    assert result.measure("throughput", 0).kind == "approximation"
