import math
import re

import pytest
from scipy.optimize import brentq

import polling_core as pc
from polling_core.measures.request import Request
from polling_core.methods.simulation import running
from polling_core.methods.simulation.plan import Plan, Recording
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


@pytest.mark.parametrize(
    "more", [{}, {"batch": pc.GeometricBatch(3), "capacity": 3}, {"discipline": "1-limited"}]
)
def test_a_rare_queue_is_measured_as_an_arrival_would_see_it(more):
    rare = queue(1e-9, EXP(2), EXP(0.4), **{"discipline": ("binomial-gated", 0.6), **more})
    system = pc.System([rare, queue(0.3, EXP(1), 0, ("e-limited", 2))])
    found = simulate(system, percentiles=[90], precision=0.02)
    assert found.measure("wait_percentiles.90", 0).error and not found.notes
    assert_agree(pc.solve(system, method="markov-chain", percentiles=[90]), found)


def test_an_hourly_report_sees_what_a_random_arrival_would():
    def system(arrivals):
        return pc.System([*RING.queues, queue(arrivals, 1, EXP(0.1))])

    truth = pc.solve(system(0)).measure("mean_wait", 2)
    found = pc.solve(system(pc.Deterministic(3.6e6))).measure("mean_wait", 2)
    assert abs(found.value - truth.value) <= 2 * found.error <= 0.021 * truth.value


def test_periodic_sources_are_averaged_over_their_phases():
    # A customer comes during the other's service b with probability b / 100, and waits b / 2.
    devices = [queue(pc.Deterministic(100), service) for service in (30, 10)]
    result = pc.solve(pc.System(devices), precision=0.02)
    for index, truth in enumerate([10**2 / 200, 30**2 / 200]):
        wait = result.measure("mean_wait", index)
        assert wait.kind == "simulation" and abs(wait.value - truth) <= 2 * wait.error
    low, high = map(float, re.search(r'"Q2" ran from (\S+) to (\S+)\.', result.notes[0]).groups())
    assert low == 0 and 20 < high <= 30


def test_the_phase_of_the_server_is_averaged_too():
    # The period is 9 moves and one service, so the source meets the server always at one point.
    wait = pc.solve(pc.System([queue(pc.Deterministic(10), 1, 1)])).measure("mean_wait", 0)
    assert abs(wait.value - 0.5) <= 2 * wait.error <= 0.011


def test_a_warm_up_that_is_too_short_is_lengthened():
    system = pc.System([queue(pc.Deterministic(2), EXP(s), 0.01) for s in (1.0, 0.8)])
    found = running.run(Plan(system, Recording(), 1e-3), Request(), lambda sample: 0.0).sample
    assert found.plan.warm_up_factor > 0.01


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


@pytest.mark.parametrize("order", ["cyclic", "random"])
@pytest.mark.parametrize("move", [pc.Uniform(0.5, 1.5), pc.Hyperexponential((0.9, 0.1), (1, 6))])
def test_a_jump_over_idle_laps_keeps_the_wait(order, move):
    # In traffic this light, the wait is all in where the server is when a customer comes.
    system = pc.System([queue(1e-4, 1, move), queue(3e-4, 0.5, 2, "gated")], order=order)
    assert_agree(pc.solve(system, method="simulation", precision=0.01), pc.solve(system))
