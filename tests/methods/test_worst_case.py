import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polling_core as pc
from audit.faults import busy_periods
from audit.findings import Findings
from audit.worst_cases import bounds_of, check_worst_cases
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import history_of
from tests.builders import EXP, queue

D = pc.Discipline
PERIOD = pc.Deterministic(100)


def periodic_system(seed):
    rng = np.random.default_rng(seed)

    def time(mean):
        return (
            pc.Discrete((mean / 4, mean), (0.2, 0.8))
            if rng.random() < 0.3
            else pc.Deterministic(mean)
        )

    def source():
        period = rng.choice([30.0, 45.0, 60.0, 120.0])
        jitter = rng.choice([0, 0, 0.3, 1]) * period
        return {
            "interarrival": period,
            "jitter": jitter,
            "batch": int(rng.choice([1, 1, 2, 3])),
            "service": time(rng.uniform(0.5, 3)),
        }

    kinds = [D("exhaustive"), D("gated"), D("1-limited"), D("e-limited", 2), D("g-limited", 3)]
    kinds += [D("time-limited", max_time=4), D("gated", max_time=5, overrun=False)]
    kinds += [D("time-limited", max_time=5, min_time=5, overrun=o) for o in (True, False)]
    kinds += [D("time-limited", target_rotation=12, guaranteed=1), D("exhaustive", linger=1)]
    same, queues = rng.random() < 0.4 and kinds[rng.integers(len(kinds))], []
    for _ in range(3):
        keys = (
            {"classes": [pc.CustomerClass(**source()) for _ in range(2)]}
            if rng.random() < 0.2
            else source()
        )
        keys |= (
            {"setup": time(0.5)}
            if rng.random() < 0.15
            else {"round_trip": 6.0}
            if rng.random() < 0.1
            else {}
        )
        discipline = same or kinds[rng.integers(len(kinds))]
        queues.append(pc.Queue(switchover=time(rng.uniform(0.1, 1)), discipline=discipline, **keys))
    return pc.System(queues, order=["Q1", "Q2", "Q1", "Q3"] if rng.random() < 0.3 else "cyclic")


@pytest.mark.long
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_no_phase_gives_a_longer_wait(seed):
    findings = Findings()
    check_worst_cases(periodic_system(seed), seed, findings)
    assert not findings.faults


def test_a_polled_bus_is_bounded_by_one_round_of_the_others():
    system = pc.System(
        [queue(PERIOD, b, s, "1-limited") for b, s in ((4, 1), (9, 1), (pc.Uniform(2, 6), 2))]
    )
    assert bounds_of(system) == pytest.approx([19, 14, 17])


def test_a_slot_is_missed_by_a_frame():
    slot = D("time-limited", max_time=3, min_time=3, overrun=False)
    system = pc.System([queue(PERIOD, 2, 1, slot), queue(0.1, 2, 1, slot)])
    assert bounds_of(system)[0] == pytest.approx(2 + 1 + 3 + 1)


def test_where_no_bound_is_known_a_note_says_why():
    result = pc.solve(
        pc.System([queue(PERIOD, EXP(1), 1), queue(0.1, 1, 1)]), worst_case=True, analytic=True
    )
    assert "no largest value" in result.notes[-1] and "not periodic" in result.notes[-1]


@pytest.mark.parametrize("order", ["cyclic", "priority"])
@pytest.mark.parametrize("discipline", ["1-limited", "gated", "exhaustive"])
def test_no_wait_passes_the_bound_for_the_faults_of_its_busy_period(order, discipline):
    queues = [
        pc.Queue(
            interarrival=period,
            jitter=period / 2,
            service=pc.Discrete([time, time + 25], [0.991, 0.009]),
            switchover=0.2,
            discipline=discipline,
        )
        for period, time in ((11, 2), (17, 3), (29, 5))
    ]
    system = pc.System(queues, order=order)
    log = history_of(system, Request(), 100_000).customers
    log = log[~np.isnan(log["end"])]
    periods, waits = busy_periods(log), log["start"] - log["arrival"]
    faults = np.bincount(periods, log["end"] - log["start"] > 20)[periods]
    bounds = []
    for most in (0, 1, 2):
        result = pc.solve(system, max_faults=most, method="worst-case")
        bounds.append(np.array([result.measure("max_wait", k).value for k in range(3)]))
        assert (waits <= bounds[-1][log["customer_class"]])[faults <= most].all()
        assert "only if" in result.notes[0]
    assert (waits > bounds[0][log["customer_class"]]).any()  # so the faults do matter


def test_one_time_out_adds_its_excess_to_the_round():
    setup = pc.Discrete([2, 200], [0.999, 0.001])
    system = pc.System(
        [pc.Queue(interarrival=400, service=10, setup=setup, discipline="1-limited")] * 3
    )
    assert "--max-faults 1" in pc.solve(system, worst_case=True, precision=0.2).notes[-1]
    bound = pc.solve(system, max_faults=1, method="worst-case").measure("max_sojourn", 0)
    assert bound.value == pytest.approx(3 * 12 + 198)
