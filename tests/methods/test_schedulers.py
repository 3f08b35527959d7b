"""Deficit round robin, the orders by age and priority, lanes and max_servers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polling_core as pc
from audit.findings import Findings
from audit.units import check_units
from audit.verdicts import is_seen_to_grow, is_seen_to_settle
from audit.worst_cases import bounds_of, longest_waits
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import history_of
from polling_core.stability import is_proven_stable, traffic_limit
from tests.builders import EXP, assert_agree, assert_holds, queue, values

D, LANE = pc.Discipline, pc.CustomerClass


def deficit(quantum, **more):
    return D("deficit", quantum=quantum, **more)


def simulated(system, **options):
    return pc.solve(system, method="simulation", **{"precision": 0.02} | options)


def assert_near(measure, truth):
    assert abs(measure.value - truth) <= 2 * measure.error <= 0.2 * truth


def traced(name, times, services, discipline, **keys):
    return pc.Queue(name=name, trace=pc.Trace(times, services), discipline=discipline, **keys)


def starts(system, count):
    """Of the first customers, in the order of their arrival."""
    return history_of(replace(system, horizon=100), Request(), count).customers["start"].tolist()


def test_credit_is_kept_while_anyone_waits_and_lost_when_no_one_does():
    # a: 2 pays for 1, and keeps 1. b: 2 is too little. a: 3 pays for 2.5, and loses the rest. b: 4
    # pays for 3. Had a kept its 0.5, its last customer would go before the last of b.
    a = traced("a", [0, 0, 4], [1, 2.5, 2.25], deficit(2))
    b = traced("b", [0, 5], [3, 1.5], deficit(2))
    assert starts(pc.System([a, b]), 5) == pytest.approx([0, 1, 3.5, 8, 6.5])


def test_flooded_flows_share_the_link_by_their_quanta():
    flows = [
        queue(2, pc.Uniform(0, 3), 0, deficit(0.4)),
        queue(9, EXP(0.5), 0, deficit(1.2)),
        queue(0.2, 1, 0, deficit(1)),
    ]
    result = pc.solve(pc.System(flows), overload=True, precision=0.02)
    assert result.overloaded == ("Q1", "Q2")
    assert_near(result.measure("throughput", 0), 0.8 / 4 / 1.5)
    assert_near(result.measure("throughput", 1), 0.8 * 3 / 4 / 0.5)


def test_deficit_round_robin_conserves_work():
    system = pc.System(
        [queue(0.3, EXP(1), 0, deficit(0.3)), queue(0.2, pc.Uniform(0, 3), 0, deficit(2))]
    )
    workload = (0.3 * 2 + 0.2 * 3) / (2 * 0.4)  # Pollaczek and Khinchine
    assert_near(pc.solve(system, visits=True, precision=0.02).measure("mean_work"), workload)


def test_a_quantum_of_whole_services_is_a_limit():
    system = pc.System([queue(0.3, 0.7, 0.5, deficit(2.1)), queue(0.1, 1.1, 0.2, deficit(1.1))])
    exact = pc.solve(system)
    assert exact.measure("mean_wait", 0).kind == "exact"
    assert_agree(exact, simulated(system))
    with pytest.raises(pc.NoMethodError):
        pc.solve(system.with_queues(lambda q: replace(q, discipline=deficit(2))), analytic=True)


def test_the_oldest_first_with_no_switchover_is_one_line():
    queues = [queue(0.3, EXP(1), 0, "1-limited"), queue(0.1, 3, 0, "1-limited")]
    result = simulated(pc.System(queues, order="oldest"))
    for index in (0, 1):
        assert_near(result.measure("mean_wait", index), (0.3 * 2 + 0.1 * 9) / (2 * 0.4))


def test_queues_by_priority_are_cobhams_classes():
    rates, services = [0.1, 0.3, 0.05], [pc.Deterministic(2), EXP(1), pc.Uniform(0, 6)]
    queues = [queue(rate, time, 0, "1-limited") for rate, time in zip(rates, services)]
    system = pc.System(queues, order="priority")
    residual = sum(rate * time.moment(2) for rate, time in zip(rates, services)) / 2
    free = 1 - np.cumsum([0, *(q.load for q in queues)])
    exact = pc.solve(system, percentiles=[90])
    for index in range(3):
        assert_holds(exact.measure("mean_wait", index), residual / free[index] / free[index + 1])
    assert_agree(exact, simulated(system, percentiles=[90]))
    assert pc.distribution(system, "wait", 1, at=[1]).queue == "Q2"


def test_staying_takes_a_set_up_but_no_switchover():
    a = traced("a", [0, 0, 5.5], [1, 1, 1], "1-limited", switchover=10, setup=0.5)
    b = traced("b", [0.1, 30], [1, 1], "1-limited", switchover=2)
    # At 3 it sets off for b, and cannot turn back. It ends at a, and rests there.
    found = starts(pc.System([a, b], order="priority"), 5)
    assert found == pytest.approx([0.5, 2, 13, 16.5, 40])


def test_the_limit_of_one_line_with_switchovers():
    queues = [queue(0.3, 1, 2, "1-limited", setup=0.5), queue(0.1, EXP(1), 1, "1-limited")]
    system = pc.System(queues, order="oldest")
    limit = 1 / (0.4 * (1 + 0.75 * 0.5 + 0.75 * 0.25 * 3))
    assert traffic_limit(system) == traffic_limit(system, proven=True) == pytest.approx(limit)
    assert is_seen_to_settle(system.with_traffic(0.96 * limit), 1)
    assert is_seen_to_grow(system.with_traffic(1.04 * limit), 1)


def test_a_flood_at_the_last_queue_leaves_the_first_as_it_is():
    queues = [queue(0.3, 1, 0, "1-limited"), queue(2, 1, 0, "1-limited")]
    result = pc.solve(pc.System(queues, order="priority"), overload=True, precision=0.02)
    assert result.overloaded == ("Q2",)
    assert_near(result.measure("mean_wait", 0), 0.5 / 0.7)
    flooded = replace(queues[1], arrival_rate=None, saturated=True)
    with pytest.raises(pc.UnstableError, match="Put that queue last"):
        pc.solve(pc.System([flooded, queues[0]], order="priority"))


@pytest.mark.parametrize("order", ["cyclic", "oldest", "priority", "longest-queue"])
def test_a_server_for_each_queue_makes_them_independent(order):
    queues = [queue(0.7, EXP(1), max_servers=1), queue(0.2, 2, 0, "1-limited", max_servers=1)]
    system = pc.System(queues, 2, order, pool="independent")
    result = simulated(system)
    assert_near(result.measure("mean_wait", 0), 0.7 / 0.3)
    assert_near(result.measure("mean_wait", 1), 0.2 * 4 / (2 * 0.6))
    with pytest.raises(pc.UnstableError, match="max_servers"):
        pc.solve(system.with_traffic(1.5))


def test_a_server_that_is_turned_away_takes_the_switchover():
    a = traced("a", [0, 1], [20, 1], "exhaustive", switchover=3, max_servers=1)
    b = traced("b", [1.5], [1], "exhaustive", switchover=2)
    # The second server leaves b at 0, passes a at 2, and is back at 5.
    assert starts(pc.System([a, b], 2, pool="independent"), 3) == pytest.approx([0, 20, 5])


def test_one_resting_server_wakes_for_each_group_that_has_waited_long_enough():
    bulk = pc.BulkService(min=5, max_delay=3)
    ovens = [
        pc.Queue(name=name, trace=pc.Trace([1]), service=9, bulk_service=bulk, discipline="gated")
        for name in "ab"
    ]
    other = traced("c", [0, 2], [0.5, 9], "gated")
    system = pc.System([*ovens, other], 3, "oldest", pool="independent")
    assert starts(system, 4) == pytest.approx([0, 4, 4, 2])


@pytest.mark.long
def test_lanes_that_always_have_the_server_are_queues_of_their_own():
    lanes = [LANE(arrival_rate=0.7), LANE(arrival_rate=0.3, service=2)]
    system = pc.System([pc.Queue(lanes=lanes, service=EXP(1), discipline="exhaustive")])
    assert system.load > 1 and traffic_limit(system) == pytest.approx(1 / 0.7)
    result = simulated(system, visits=True)
    assert_near(result.measure("mean_wait", "Q1/1"), 0.7 / 0.3)
    assert_near(result.measure("mean_wait", "Q1/2"), 0.3 * 4 / (2 * 0.4))
    assert_near(result.measure("utilization"), 1 - 0.3 * 0.4)


def test_lanes_in_fixed_slots_are_exact():
    slot = D("time-limited", max_time=9, min_time=9, overrun=False)
    lanes = [LANE(arrival_rate=0.12), LANE(arrival_rate=0.07, service=3, capacity=2)]
    main = pc.Queue(lanes=lanes, service=2, switchover=3, discipline=slot)
    system = pc.System([main, queue(0.1, 2, 2, slot)])
    exact = pc.solve(system, analytic=True)
    assert {m.kind for m in exact.measures.values()} == {"exact"}
    assert_agree(exact, simulated(system))


@pytest.mark.parametrize(
    "rule",
    [
        D("time-limited", min_time=2, max_time=6, linger=1),
        D("g-limited", limit=2),
        D("bernoulli", continue_probability=0.5),
        D("exhaustive", max_time=EXP(3), overrun=False),
    ],
)
def test_one_lane_is_the_queue_itself(rule):
    plain = pc.System([queue(0.15, EXP(1), 1, rule), queue(0.2, 1, EXP(0.5), "gated")])
    in_a_lane = replace(plain, queues=[replace(plain.queues[0], lanes=[LANE()]), plain.queues[1]])
    first, second = (history_of(s, Request(), 2000).customers["start"] for s in (plain, in_a_lane))
    assert first == pytest.approx(second)


def test_the_limit_holds_for_each_lane_and_an_empty_one_takes_newcomers():
    lanes = [LANE(trace=pc.Trace([0, 0, 0])), LANE(trace=pc.Trace([1, 9]))]
    system = pc.System(
        [pc.Queue(lanes=lanes, service=2, switchover=3, discipline=D("e-limited", limit=2))]
    )
    assert starts(system, 5) == pytest.approx([0, 2, 7, 1, 9])


PERIODIC = [
    queue(pc.Deterministic(period), service, 0, "1-limited")
    for period, service in [(2.5, 1), (3.5, 1), (3.5, 1)]
]


def test_the_worst_case_by_priority_finds_the_second_message():
    """The example by which Davis and others refuted the older analysis: 3.5, and not 3."""
    result = pc.solve(
        pc.System(PERIODIC, order="priority"), method="worst-case", worst_case=True, visits=False
    )
    assert values(result, "max_sojourn")[2] == pytest.approx(3.5)
    with_setup = [replace(PERIODIC[0], setup=1e-9), *PERIODIC[1:]]  # which no identity rewrites
    assert bounds_of(pc.System(with_setup, order="priority")) == pytest.approx(
        [1, 2, 2.5], abs=1.01
    )


@pytest.mark.parametrize(
    ("order", "rule", "switchover"),
    [
        ("priority", "1-limited", 0.4),
        ("priority", "gated", 0.2),
        ("priority", deficit(0.7), 0.1),
        ("cyclic", deficit(0.7), 0.1),
        ("cyclic", deficit(2.5), 0),
    ],
)
def test_no_phase_passes_a_worst_case(order, rule, switchover):
    queues = [
        queue(pc.Deterministic(period), service, switchover, rule, batch=batch)
        for period, service, batch in [(7, 1, 1), (12, pc.Uniform(0.2, 1.5), 2), (29, 2, 1)]
    ]
    system = pc.System(queues, order=order, skip_empty=not switchover)
    bounds = bounds_of(system)
    longest = longest_waits(system, bounds, 1)
    assert np.all(longest <= bounds * (1 + 1e-9)) and np.all(longest >= 0.3 * bounds)


def test_a_quantum_that_is_too_small_is_named():
    system = pc.System([queue(0.4, EXP(1), 1, deficit(1)), queue(0.2, 1, 0.5)])
    assert traffic_limit(system) == traffic_limit(system, proven=True) == pytest.approx(1 / 1.2)
    with pytest.raises(pc.UnstableError, match=r"A quantum of 1\.6 would do"):
        pc.solve(system)
    assert is_proven_stable(
        replace(system, queues=[queue(0.4, EXP(1), 1, deficit(1.6)), system.queues[1]])
    )


@settings(max_examples=15)
@given(
    st.sampled_from(["cyclic", "oldest", "priority"]),
    st.sampled_from([0.1, 0.3, 0.7]),
    st.integers(1, 3),
)
def test_no_result_depends_on_the_unit_of_time(order, time, size):
    bulk = pc.BulkService(max=3, min=size, max_delay=2 * time, per_customer=0.1)
    queues = [
        queue(pc.Deterministic(3), 0.3, time, deficit(time), offset=0),
        queue(pc.Deterministic(2.1), 0.2, 0.1, "gated", bulk_service=bulk, offset=0.3),
        queue(0.2, time, 0.2, D("e-limited", limit=2), lanes=[LANE(), LANE(service=0.1)]),
    ]
    findings = Findings()
    check_units(pc.System(queues, order=order), 0, findings)
    assert not findings.faults


@pytest.mark.parametrize(
    ("top", "keys", "reason"),
    [
        ("", "lanes: [{}, {}], classes: [{}, {}]", "cannot go with classes"),
        ("", "lanes: [{}], bulk_service: {max: 2}", "cannot go with lanes"),
        ("servers: 2", "lanes: [{}, {}]", "has lanes"),
        ("servers: 2", "max_servers: 1", "must be independent"),
        ("", "bulk_service: {max: 2, min: 3}", "at most the max"),
        ("", "bulk_service: {min: 3}, capacity: 2", "the capacity is 2"),
        ("", "bulk_service: 4", "give its keys"),
        ("", "bulk_service: {}, discipline: {type: deficit, quantum: 1}", "cannot go with deficit"),
        ("", "lanes: [{}], discipline: semi-exhaustive", "cannot go with semi-exhaustive"),
        ("", "discipline: {type: deficit, quantum: 0}", "must be above 0"),
        ("", "discipline: {type: gated, quantum: 1}", "quantum"),
        ("order: oldest", "discipline: globally-gated", "no cycle"),
        ("", "base_stock: 1.5", "whole"),
    ],
)
def test_a_mixture_without_meaning_is_refused(top, keys, reason):
    text = f"{top}\ndefaults: {{arrival_rate: 0.1, service: 1, discipline: gated}}\n"
    with pytest.raises(pc.InputError, match=reason):
        pc.loads(f"{text}queues: [{{{keys}}}]")


def test_a_note_says_that_skipping_undoes_the_weights():
    order = {"type": "random", "weights": {"Q1": 10}}
    system = pc.System([queue(0.4, EXP(1), 0, "1-limited")] * 2, order=order, skip_empty=True)
    assert any("Remove skip_empty" in note for note in pc.solve(system, precision=0.1).notes)
    meant = pc.solve(replace(system, skip_empty=False), precision=0.05)
    assert not meant.notes and values(meant)[0] < values(meant)[1] / 3


def test_a_column_with_the_name_of_a_newer_key_stays_unread(run, tmp_path):
    (tmp_path / "t.csv").write_text("name,arrival_rate,lanes,backlog,quantum\na,0.1,2,7,3\n")
    text = "defaults: {service: 1, discipline: gated}\nqueues: {file: t.csv%s}"
    assert "columns: {lanes: HEADER}" in " ".join(run("solve", "-", text=text % "").output.split())
    stated = text.replace("gated", "{type: deficit}") % ", columns: {quantum: quantum}"
    assert "deficit 3" in run("solve", "-", text=stated).output
