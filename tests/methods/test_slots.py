"""Fixed slots and single buffers, against closed forms, the chains and the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import polling_core as pc
from polling_core.methods.slots.idle_periods import IdlePeriods
from polling_core.methods.slots.timetable import Timetables
from polling_core.methods.slots.whole_services import WholeServices
from tests.builders import EXP, assert_agree, assert_holds, assert_same_points, queue

TAILS = {"std": True, "percentiles": [50, 99], "exceeds": [0, 3, 7], "visits": True}


def slot(length, overrun=False, held=None, **more):
    return pc.Discipline(
        "time-limited", max_time=length, min_time=held or length, overrun=overrun, **more
    )


@pytest.mark.parametrize("use", [1e-6, 0.5, 0.98, 0.999])
def test_a_slot_of_one_packet_is_lams_tdma_queue(use):
    # It waits half a frame, and then as in an M/D/1 queue whose service is a frame.
    result = pc.solve(pc.System([queue(use / 11, 1, 10, slot(1))]))
    assert_holds(result.measure("mean_wait", 0), 11 / 2 / (1 - use), within=1e-8)


def test_a_tail_far_out_has_the_slope_of_lundbergs_exponent():
    # exp(0.5 (z - 1)) = z at z = 3.5128624, and each frame of 11 divides the tail by that.
    result = pc.solve(pc.System([queue(0.5 / 11, 1, 10, slot(1))]), exceeds=[220, 231])
    near, far = (result.measure(f"wait_exceeds.{time}", 0) for time in (220, 231))
    assert near.value < 1e-10 and near.error < 1e-7 * near.value
    assert near.value / far.value == pytest.approx(3.5128624, rel=1e-7)


@given(
    st.floats(1, 6),
    st.integers(0, 90).map(lambda tenths: tenths / 10),
    st.floats(0.05, 0.9),
    st.sampled_from([1, 2, pc.GeometricBatch(1.5)]),
)
def test_the_two_recursions_agree(length, absence, use, batch):
    own = queue(1.0, 1, absence, slot(length), batch=batch)
    system = pc.System([own.with_traffic(use * math.floor(length) / (length + absence) / own.rate)])
    timetable = Timetables(system).of(0)
    first, second = WholeServices(timetable, True), IdlePeriods(timetable, True)
    assert first.present[:8] == pytest.approx(second.present[:8], rel=1e-9)
    wait = pc.solve(system, method="fixed-slots").measure("mean_wait", 0)
    assert abs(wait.value - second.mean_wait) <= wait.error


@pytest.mark.parametrize("batch", [1, pc.TabulatedBatch([0.5, 0.2, 0.3])])
def test_the_tail_adds_up_to_the_mean(batch):
    system = pc.System([queue(0.1, 1.25, 3, slot(4.5), batch=batch)])
    solved = WholeServices(Timetables(system).of(0), True)
    times = np.arange(0, 70, 0.25)  # the kinks fall on these
    area = sum(
        integrate.fixed_quad(np.vectorize(solved.survival), t, t + 0.25, n=2)[0] for t in times
    )
    assert area == pytest.approx(pc.solve(system).measure("mean_wait", 0).value, rel=1e-5)


SYSTEMS = {
    "table": pc.System(
        [
            queue(0.25, 1, 0.5, slot(2.5)),
            queue(0.04, 2, 1, slot(4), batch=2),
            queue(0.02, 1, 0.2, slot(1)),
        ],
        order=["Q1", "Q2", "Q1", "Q3"],
    ),
    "overrun within the hold": pc.System(
        [queue(0.2, 1, 1, slot(3, True, 4)), queue(0.1, 1, 2, slot(2))]
    ),
    "overrun": pc.System([queue(0.25, 1.3, 4, slot(4, True))]),
    "capacity": pc.System(
        [queue(0.4, 1, 1, slot(3.5), capacity=4), queue(0.1, 2, 2, slot(2), batch=2, capacity=3)]
    ),
    "limit": pc.System([queue(0.15, 1, 4, slot(5, limit=2))]),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_slots_against_the_simulator(name):
    exact = pc.solve(
        SYSTEMS[name],
        method="fixed-slots",
        **(TAILS if "n the" in name or name == "table" else {"visits": True}),
    )
    assert {measure.kind for measure in exact.measures.values()} == {"exact"}
    assert_agree(exact, pc.solve(SYSTEMS[name], method="simulation", max_customers=1e6, **TAILS))


def test_the_queue_length_in_a_slot():
    found = [
        pc.distribution(SYSTEMS["capacity"], "queue-length", 0, [0, 2, 4], method=method)
        for method in ("fixed-slots", "simulation")
    ]
    assert_same_points(*found)


def test_a_neighbour_that_overruns_is_exact_itself_and_spoils_the_others():
    system = pc.System([queue(0.1, 1, 1, slot(3)), queue(0.1, 1.5, 1, slot(4, True))])
    result = pc.solve(system, precision=0.05)
    assert [result.measure("mean_wait", k).kind for k in (0, 1)] == ["simulation", "exact"]


def test_the_best_greens_of_the_junction():
    flows = ((460, 2, 5, 22), (320, 2, 5, 16), (150, 2.5, 4, 10))
    system = pc.System([queue(flow / 3600, b, lost, slot(green)) for flow, b, lost, green in flows])
    assert pc.solve(system).measure("mean_wait").value == pytest.approx(25.468733, abs=1e-6)


def machines(count, service=1, walks=(0.1,), rate=0.05, **more):
    each = (
        queue(rate, service, walks[k % len(walks)], "1-limited", capacity=1, **more)
        for k in range(count)
    )
    return pc.System(list(each))


@pytest.mark.parametrize(
    "system",
    [
        machines(3, walks=(0.1, 0.7, 0.0), rate=0.4),
        machines(3, rate=0.3, setup=0.5),
        machines(4, walks=(0,), rate=0.3),
        machines(3, pc.Lognormal(1, 2), walks=(0,), rate=0.3),
    ],
)
def test_single_buffers_against_the_embedded_chain(system):
    found = [
        pc.solve(system, method=m, visits=not system.rests)
        for m in ("single-buffers", "embedded-chain")
    ]
    assert_agree(*found)


def test_ten_machines_have_the_wait_of_mack_murphy_and_webb():
    exact = pc.solve(machines(10), **TAILS)
    assert exact.measure("mean_wait", 0).value == pytest.approx(1.179233, abs=1e-6)
    assert_agree(exact, pc.solve(machines(10), method="simulation", max_customers=1e6, **TAILS))


@pytest.mark.parametrize(("rate", "wait"), [(1e-12, 50), (1e3, 1099 - 1e-3)])
def test_a_thousand_machines_in_light_and_heavy_traffic(rate, wait):
    system = pc.System([replace(machines(1, rate=rate).queues[0], name="")] * 1000)
    assert pc.solve(system).measure("mean_wait", 0).value == pytest.approx(wait, rel=1e-7)


def test_machines_with_no_walk_are_the_machine_repair_queue():
    terms = np.cumprod([1, *(0.1 * np.arange(20, 0, -1))])
    throughput = 1 - 1 / terms.sum()
    wait = pc.solve(machines(20, EXP(1), (0,), 0.1)).measure("mean_wait", 0)
    assert_holds(wait, 20 / throughput - 10 - 1)
