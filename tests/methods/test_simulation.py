import math

import pytest
from scipy.optimize import brentq

import polling_core as pc
from tests.builders import EXP, assert_agree, assert_same_points, queue

RING = pc.System([queue(0.4, EXP(1), EXP(0.3), "gated"), queue(0.5, pc.Gamma(0.4, 2), 0.1)])


def simulate(system, **options):
    return pc.solve(system, method="simulation", **options)


def test_the_output_depends_on_the_seed_and_not_on_the_cores():
    one, two, other = (
        simulate(RING, percentiles=[90], **options).to_dict()
        for options in ({"jobs": 1}, {"jobs": 2}, {"seed": 1})
    )
    assert one == two != other


def test_the_precision_is_met_for_all_that_was_asked():
    result = simulate(RING, precision=0.01, std=True, percentiles=[99])
    assert all(m.kind == "simulation" for m in result.measures.values())
    assert all(0 < m.error <= 0.0101 * m.value for m in result.measures.values())


def test_intervals_hold_the_truth_about_19_times_in_20():
    truth = pc.solve(RING).measure("mean_wait", 1).value
    waits = [simulate(RING, seed=k, precision=0.03).measure("mean_wait", 1) for k in range(100)]
    assert sum(abs(wait.value - truth) <= wait.error for wait in waits) >= 89


def test_constant_gaps_follow_the_gi_m_1_formula():
    root = brentq(lambda x: x - math.exp(-1.5 * (1 - x)), 0, 0.99)
    found = simulate(pc.System([queue(pc.Deterministic(1.5), EXP(1))])).measure("mean_wait", 0)
    assert abs(found.value - root / (1 - root)) <= 2 * found.error


def test_a_queue_of_rate_zero_and_a_tiny_switchover():
    system = pc.System([queue(0.01, EXP(1), 1e-6), queue(0, 1, 1e-6, "gated"), queue(0.02, 2, 0)])
    assert_agree(pc.solve(system), simulate(system, precision=0.03))


@pytest.mark.parametrize("of", ["wait", "sojourn", "queue-length", "found", "joint-found", "cycle"])
def test_distributions_agree_with_the_transforms(of):
    found = pc.distribution(RING, of, "Q1", method="simulation")
    at = [point.at for point in found.points]
    assert_same_points(pc.distribution(RING, of, "Q1", at, method="branching"), found)


def test_a_short_run_says_what_it_reached():
    result = simulate(RING, precision=1e-4, max_customers=200_000)
    assert "Stopped at --max-customers" in result.notes[0]


def test_a_rare_queue_says_so():
    system = pc.System([*RING.queues, queue(1e-9, 1, 0.1, name="rare")])
    result = simulate(system, max_customers=10**6)
    assert "mean_wait" not in result.to_dict()["queues"][2]
    assert 'too rare to be measured at queue "rare"' in result.notes[0] + result.notes[1]


def test_growth_is_reported_where_no_condition_is_known():
    # Two servers take the longer of two services, 1.5, so 2 customers need 1.5 + 0.3.
    system = pc.System([queue(1.25, EXP(1), 0.3, ("g-limited", 2))], servers=2)
    with pytest.raises(pc.UnstableError, match="grew"):
        simulate(system)
    assert simulate(system.with_traffic(0.7)).measure("mean_wait", 0).kind == "simulation"


def test_an_interrupted_run_gives_what_it_has():
    calls = []

    def interrupt(message, done):
        calls.append(message)
        if sum(text.startswith("simulated") for text in calls) == 2:
            raise KeyboardInterrupt

    result = simulate(RING, precision=1e-5, progress=interrupt, keep_on_interrupt=True)
    assert result.notes[0].startswith("Interrupted")
    assert_agree(pc.solve(RING), result)
