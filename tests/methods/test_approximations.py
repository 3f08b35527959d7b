import numpy as np
import pytest

import polling_core as pc
from polling_core.stability import traffic_limit
from tests.builders import EXP, queue, values
from tests.published import BABA_LIMITS, baba_system

LIMITED, RENEWAL = "limited-approximation", "renewal-approximation"
MIXED = pc.System(
    [
        queue(0.2, EXP(1), EXP(0.3), ("e-limited", 2)),
        queue(0.1, EXP(0.7), EXP(0.2), ("g-limited", 4), batch=pc.FixedBatch(2)),
        queue(0.4, pc.Erlang(0.5, 2), 0.1, "1-limited"),
        queue(0.05, 1, 0.1, "gated"),
    ]
)


@pytest.mark.parametrize("method", [LIMITED, RENEWAL])
@pytest.mark.parametrize(
    "queues",
    [
        [queue(0.1, EXP(1), 0.3, "gated", batch=pc.FixedBatch(3)), queue(0.4, 0.5, EXP(1))],
        [queue(0.03, pc.Gamma(1, 2), 0.2, "1-limited", batch=pc.GeometricBatch(2))] * 6,
    ],
)
def test_exact_where_theory_is(method, queues):
    system = pc.System(queues)
    assert values(pc.solve(system, method=method)) == pytest.approx(values(pc.solve(system)))


@pytest.mark.parametrize("limit", BABA_LIMITS)
@pytest.mark.parametrize("load", [0.4, 0.8])
def test_within_proven_bounds(limit, load):
    system = baba_system(2, load, limit)
    bound = pc.bound(system).measure("mean_wait", 0)
    found = pc.solve(system, method=LIMITED).measure("mean_wait", 0).value
    assert (bound.lower or bound.value) * (1 - 1e-9) <= found <= bound.value * (1 + 1e-9)


def test_the_pole_is_at_the_limit_of_stability():
    near, nearer = (
        values(pc.solve(MIXED.with_traffic(traffic_limit(MIXED) * (1 - gap)), method=LIMITED))
        for gap in (1e-4, 1e-6)
    )
    assert nearer[2] / near[2] == pytest.approx(100, rel=0.02)
    assert nearer[3] / near[3] == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("system", [MIXED, baba_system(3, 0.6, 3), baba_system(4, 0.6)])
def test_close_to_the_simulator(system):
    estimate = pc.solve(system, analytic=True)
    truth = values(pc.solve(system, method="simulation"))
    assert estimate.measure("mean_wait", 0).kind == "approximation"
    assert np.abs(values(estimate) / truth - 1).max() < 0.08
    assert "typically" in " ".join(estimate.notes)


def test_a_warning_outside_the_tested_range():
    notes = pc.solve(MIXED.with_load(0.02), method=LIMITED).notes
    assert "a load outside 0.1 to 0.9" in notes[0] and "typically" not in " ".join(notes)


def test_no_error_is_claimed_beside_a_queue_that_takes_most_of_the_time():
    """The estimate for the gated queue is about a sixth too high."""
    heavy = queue(0.573, pc.Normal(1.07, 0.36), 0.7, ("e-limited", 5))
    notes = pc.solve(
        pc.System([heavy, queue(0.224, EXP(0.73), 0.35, "gated")]), method=LIMITED
    ).notes
    assert "a load above 0.5 at one queue" in notes[0] and "typically" not in " ".join(notes)


def test_websters_delay_is_close_to_the_simulated_one_at_a_signal():
    def stage(flow, green):
        slot = pc.Discipline("time-limited", max_time=green, min_time=green, overrun=False)
        return queue(flow / 3600, 2, 5, slot)

    system = pc.System([stage(600, 30), stage(400, 20)], time_unit="s")
    by_formula = pc.solve(system, method="webster")
    # By hand: c = 60, g = 1/2, q = 1/6 and x = 2/3 give 11.25 + 4 - 1.355.
    assert values(by_formula)[0] == pytest.approx(13.895, abs=1e-3)
    assert values(by_formula) == pytest.approx(values(pc.solve(system, precision=0.02)), rel=0.08)
    assert "best cycle is 45 s" in by_formula.notes[0]  # (1.5 * 10 + 5) / (1 - 5/9)
