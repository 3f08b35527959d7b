"""The general kernel: closed forms, limits in which one feature becomes another, and schedules."""

import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import polling_core as pc
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import history_of
from polling_core.methods.simulation.ring import stream as ring
from polling_core.studies.verify import verify
from tests import drawn
from tests.builders import EXP, assert_agree, queue

D = pc.Discipline


def simulate(system, **options):
    return pc.solve(system, method="simulation", **{"precision": 0.02} | options)


def assert_near(measure, truth):
    assert measure.kind == "simulation" and abs(measure.value - truth) <= 2 * measure.error


def test_m_m_1_with_abandonment():
    # A birth and death process: with n present, one is served and n - 1 may give up.
    weights = np.cumprod([1, *(1.2 / (1 + n / 4) for n in range(80))])
    waiting = weights[1:] @ np.arange(80) / weights.sum()
    result = simulate(pc.System([queue(1.2, EXP(1), patience=EXP(4))]))
    assert_near(result.measure("mean_waiting", 0), waiting)
    assert_near(result.measure("abandon_probability", 0), waiting / 4 / 1.2)


def test_m_g_1_with_a_set_up():
    # Levy and Kleinrock: the set-up S adds (2 E[S] + rate E[S^2]) / (2 (1 + rate E[S])).
    result = simulate(pc.System([queue(0.5, 1, setup=EXP(2))]))
    assert_near(result.measure("mean_wait", 0), 0.5 + (4 + 0.5 * 8) / (2 * 2))


def test_tdma():
    # A slot that fits one packet, in a frame of 4: half a frame, and an M/D/1 queue of frames.
    slot = D("time-limited", max_time=1, min_time=1, overrun=False)
    result = simulate(pc.System([queue(rate, 1, 0, slot) for rate in (0.1, 0.2, 1e-5, 0.05)]))
    for index, rate in enumerate((0.1, 0.2, 1e-5)):
        assert_near(result.measure("mean_wait", index), 2 / (1 - 4 * rate))


def test_a_jackson_network_on_one_server():
    # With one exponential service time, the total present is an M/M/1 queue with feedback.
    system = pc.System(
        [queue(0.3, EXP(1), 0, "1-limited"), queue(0, EXP(1), 0, ("e-limited", 2))],
        routing={"Q1": {"Q1": 0.2, "Q2": 0.3}, "Q2": {"Q1": 0.1, "Q2": 0.4}},
    )
    assert_near(simulate(system).measure("mean_time_in_system"), 2 / (1 - 0.6))


def test_independent_servers_without_switchover_are_erlangs_queue():
    system = pc.System(
        [queue(0.9, EXP(1), 0, "1-limited"), queue(0.5, EXP(1))], 2, pool="independent"
    )
    assert_near(simulate(system).measure("mean_wait"), 0.7**2 / (1 - 0.7**2))


def test_a_timed_token_comes_round_within_twice_its_target():
    token = D("time-limited", target_rotation=6, guaranteed=1, overrun=False, limit=50)
    system = pc.System(
        [queue(0.2, pc.Uniform(0.2, 1.4), 0.3, token, batch=pc.GeometricBatch(1.4))] * 3
    )
    within, twice = pc.distribution(system, "cycle", "Q1", [5, 12], precision=0.05).points
    assert within.cdf < 0.99 and twice.cdf == 1


PLAIN = [queue(0.3, EXP(1), EXP(0.2), name="a"), queue(0.2, 1, 0.3, "gated", name="b")]


@pytest.mark.parametrize(
    ("keys", "same"),
    [
        ({"discipline": D("gated", max_time=2.5)}, {"discipline": D("g-limited", 3)}),
        (
            {"discipline": D("time-limited", max_time=2.5, overrun=False)},
            {"discipline": D("e-limited", 2)},
        ),
        (
            {"discipline": D("time-limited", max_time=EXP(2))},
            {"discipline": D("bernoulli", continue_probability=math.exp(-0.5))},
        ),
        (
            {"discipline": D("time-limited", target_rotation=1e-3, guaranteed=2)},
            {"discipline": D("e-limited", 2)},
        ),
        ({"patience": 1e6, "round_trip": 0.3}, {}),
    ],
    ids=range(5),
)
def test_one_feature_becomes_another(keys, same):
    first, second = (pc.System([PLAIN[0], replace(PLAIN[1], **own)]) for own in (keys, same))
    assert_agree(pc.solve(second, analytic=True, tolerance=1e-4), simulate(first))


def test_an_idle_system_does_not_crawl():
    grant = D("report-gated", max_time=50, overrun=False)
    result = simulate(
        pc.System([queue(1e-9, 1, 0.1, grant, round_trip=10)] * 4), max_customers=2e6, visits=True
    )
    assert_near(result.measure("mean_wait", 0), 15)
    assert_near(result.measure("mean_cycle", 0), 10)


def test_a_system_in_which_no_time_can_pass():
    stuck = D("time-limited", target_rotation=1, overrun=False)
    with pytest.raises(pc.InputError, match="No time can pass"):
        simulate(pc.System([queue(0.1, 2, 0, stuck, patience=5)]))


@pytest.mark.parametrize("seed", range(10))
def test_the_two_kernels_agree(seed, monkeypatch):
    kinds = ("exhaustive", "gated", "1-limited", ("e-limited", 3), ("bernoulli", 0.6))
    rng = np.random.default_rng(seed)
    queues = [
        queue(
            drawn._any_time(rng, 8.0) if k == seed % 5 else 0.1,
            drawn._any_time(rng, 1.0),
            drawn._any_time(rng, 0.2) if seed % 3 else 0,
            kinds[rng.integers(5)],
            **drawn._some(rng, 0.3, capacity=3, batch=pc.GeometricBatch(1.5)),
        )
        for k in range(3)
    ]
    system = pc.System(queues, order=["Q1", "Q2", "Q1", "Q3"] if seed % 2 else "cyclic")
    fast = simulate(system, percentiles=[90], precision=0.03)
    monkeypatch.setattr(ring, "takes", lambda plan: False)
    assert_agree(fast, simulate(system, percentiles=[90], precision=0.03, seed=1))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_any_mixture_obeys_littles_law_and_the_balance_of_flow(seed):
    found = verify(drawn.protocol(seed), Request(precision=0.1, max_customers=2 * 10**6))
    assert found.comparisons >= 2 and not found.disagreements


def traced(*times, service=1, **more):
    return pc.Queue(trace=pc.Trace(times), service=service, **{"discipline": "exhaustive"} | more)


def schedule(queues, count, **more):
    rows = history_of(
        pc.System([*queues, traced(0, 1000, service=0)], **more), Request(), count + 1
    ).rows()
    kept = [row[1:] for row in rows if row[0] != f"Q{len(queues) + 1}"]
    return [(*(time and round(time, 5) for time in times), fate) for *times, fate in kept]


def test_a_green_that_lingers_by_hand():
    green = D("time-limited", max_time=6, min_time=2, linger=1.5)
    # It lingers for those at 1.8 and 4; one starts at 5.5 and overruns; the next visit is at 9.5.
    assert schedule([traced(1.8, 4, 5.5, 6.2, switchover=3, discipline=green)], 4) == (
        [
            (1.8, 1.8, 2.8, "served"),
            (4, 4, 5, "served"),
            (5.5, 5.5, 6.5, "served"),
            (6.2, 9.5, 10.5, "served"),
        ]
    )


def test_a_report_a_round_trip_a_loss_and_impatience_by_hand():
    keys = {"discipline": "report-gated", "round_trip": 10, "capacity": 2, "patience": 19.5}
    # They are reported at 10 and served at 20, by when the first has given up.
    assert schedule([traced(0.25, 2, 3, **keys)], 3) == [
        (0.25, None, 19.75, "abandoned"),
        (2, 20, 21, "served"),
        (3, None, 3, "lost"),
    ]


def test_skipping_set_ups_and_pairs_by_hand():
    queues = [traced(1, 20, setup=2), traced(1.5), traced(2, 2)]
    moves = {"Q1": {"Q2": 3}, "Q2": {"Q3": 0.5}, "*": {"Q1": 1}}
    starts = [row[1] for row in schedule(queues, 5, skip_empty=True, switchovers=moves)]
    assert starts == [4, 8, 9.5, 10.5, 23]


def test_the_log_and_the_timeline(run):
    text = "queues: [{name: =a, interarrival: 10, offset: 2, "
    text += "service: 3, switchover: 4, discipline: gated}]"
    run("simulate", "-", "--log", "a.csv", "--log-customers", 2, "--timeline", "a.png", text=text)
    rows = list(csv.reader(Path("a.csv").read_text().splitlines()))
    assert rows[1:] == [["'=a", "2", "4", "7", "served"], ["'=a", "12", "15", "18", "served"]]
    assert Path("a.png").stat().st_size > 5000


def signal(green, rate=0.3):
    slots = [D("time-limited", max_time=time, min_time=time) for time in (green, 17)]
    return pc.System([queue(rate, 2, 4, slots[0]), queue(0.1, 2, 4, slots[1])], time_unit="s")


def test_too_short_a_green_is_told_one_that_would_do():
    with pytest.raises(pc.UnstableError, match=r'"Q1".*green, or slot, of 41 s'):
        pc.solve(signal(25))


@pytest.mark.parametrize(
    "system",
    [
        pc.System([queue(0.3, 1, 0.5, "1-limited", setup=2)]),
        pc.System([queue(0.3, 1, 0.1, ("g-limited", 2), round_trip=5)]),
        pc.System([queue(0.6, 1, 0.1)], routing={"Q1": {"Q1": 0.5}}),
        pc.System([queue(0.5, 1, 2, D("time-limited", target_rotation=3))] * 1 + [queue(0.3, 1)]),
    ],
    ids=["set-up", "round trip", "routing", "growth"],
)
def test_instability_is_never_a_finite_wait(system):
    with pytest.raises(pc.UnstableError, match='"Q1"'):
        pc.solve(system)
    assert pc.solve(system.with_traffic(0.3), precision=0.1).measure("mean_wait", 0).value > 0
