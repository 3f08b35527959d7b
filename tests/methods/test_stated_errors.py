"""A stated error is never smaller than the true one, and an interval is no wider than it must be.

`benchmarks/planted_faults.py` shows that each part of each estimate is needed by one of these.
"""

import numpy as np
import pytest

import polling_core as pc
from polling_core.methods.embedded import sizing
from tests import drawn, reference
from tests.builders import EXP, assert_holds, queue
from tests.claims import claims, distances

RING = pc.System([queue(0.4, EXP(1), EXP(0.3), "gated"), queue(0.5, pc.Gamma(0.4, 2), 0.1)])


def assert_claims_agree(found):
    shares = list(distances(found))
    assert shares and max(shares, key=lambda entry: entry[0])[0] <= 1


@pytest.mark.parametrize(("rates", "probability"), [((0.05, 0.55), 5e-4), ((0.2, 0.5), 2e-4)])
def test_the_series_declines_a_rare_long_phase(rates, probability):
    stiff = pc.Hyperexponential((1 - probability, probability), (1, 150))
    system = pc.System([queue(rates[0], EXP(1), stiff), queue(rates[1], EXP(1), EXP(1))])
    with pytest.raises(pc.NoMethodError, match="longest phase"):
        pc.solve(system, method="power-series")
    assert_holds(pc.solve(system).measure("mean_wait", 0), reference.mean_waits(system)[0])


def test_the_series_declines_two_close_poles_in_heavy_traffic():
    system = pc.System([queue(0.998, EXP(1), EXP(0.2)), queue(3e-5, EXP(0.5), 0, "1-limited")])
    with pytest.raises(pc.NoMethodError, match="share that limit"):
        pc.solve(system, method="power-series")


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 4, 9, 21, 26, 31, 36, 81, 195, 206, 913, 1541, 1798, 2427])
def test_hard_systems(seed):
    system = drawn.hard_system(seed).in_visiting_order()
    assert_claims_agree(claims(system, std=True, tolerance=1e-4))


def test_the_series_goes_past_the_plateau_of_a_rare_phase():
    system = drawn.hard_system(581)
    found = pc.solve(system, method="power-series").measure("mean_wait", 0)
    assert abs(found.value - pc.solve(system).measure("mean_wait", 0).value) < found.error / 2


@pytest.mark.long
@pytest.mark.parametrize("load", [0.5, 0.7, 0.8])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_methods_that_stop_early(load, tolerance):
    stiff = pc.Hyperexponential.balanced(1, 5)
    system = pc.System([queue(0.3, stiff, EXP(0.2)), queue(0.2, EXP(0.5), 0, ("bernoulli", 0.7))])
    skip = ["markov-chain"] if load > 0.5 else []
    assert_claims_agree(claims(system.with_load(load), skip, std=True, tolerance=tolerance))


@pytest.mark.parametrize("load", [1e-6, 0.99, 0.999999])
def test_branching_in_light_and_heavy_traffic(load):
    system = pc.System([queue(0.3, 1, 0.2, "gated"), queue(2e-4, EXP(1e3), 0), queue(5, 0.01, 3)])
    assert_claims_agree(claims(system.with_load(load)))


@pytest.mark.parametrize("time", [0.5, 1, 1.01, 2, 3])
def test_inversion_at_the_kinks_of_constant_service(time):
    # Erlang's formula for the M/D/1 queue.
    rate, k = 0.7, np.arange(int(time) + 1)
    terms = (rate * (k - time)) ** k * np.exp(rate * (time - k)) / np.cumprod(np.maximum(k, 1))
    point = pc.distribution(pc.System([queue(rate, 1)]), "wait", "Q1", [time]).points[0]
    assert abs(point.cdf - (1 - rate) * terms.sum()) <= point.error < 2e-3


@pytest.mark.parametrize("leave", [1e-9, 1e-7, 3e-6, 1e-4])
def test_a_deviation_where_the_probability_of_leaving_is_near_zero(leave):
    bernoulli = queue(0.3, EXP(0.8), EXP(0.1), ("bernoulli", 1 - leave))
    found = claims(pc.System([queue(0.2, EXP(1), EXP(0.4)), bernoulli]), std=True)
    assert sum(key.name == "std_wait" for key in found["exhaustive-bernoulli"]) == 2
    assert_claims_agree(found)


@pytest.mark.parametrize("rate", [1e-3, 1e-6])
def test_a_pool_whose_visits_are_mostly_empty(rate):
    system = pc.System([queue(rate, EXP(1), EXP(0.5)), queue(0.4, EXP(2), EXP(0.1))], servers=2)
    assert_claims_agree(claims(system, tolerance=1e-9))


@pytest.mark.parametrize("rate", [1e-3, 1e-4])
def test_one_server_whose_visits_are_mostly_empty(rate):
    system = pc.System([queue(rate, EXP(1), EXP(0.5), "1-limited")])
    found = claims(system, skip=["power-series", "markov-chain", "embedded-chain"], std=True)
    assert found["coupled"]
    assert_claims_agree(found)


def test_the_embedded_chain_stops_early_for_lack_of_time(monkeypatch):
    monkeypatch.setattr(sizing.WORK, "forced", 8e7)
    system = pc.System([queue(0.4, 1, 0.2, "gated"), queue(0.35, 1, 0.1, "gated")])
    found = pc.solve(system, method="embedded-chain", tolerance=1e-12).measure("mean_wait", 0)
    assert 1e-7 < abs(found.value - reference.mean_waits(system)[0]) <= found.error


@pytest.mark.long
def test_intervals_hold_the_truth_19_times_in_20_and_are_no_wider():
    asked = {"std": True, "percentiles": [90], "exceeds": [3], "visits": True}
    truth = pc.solve(RING, **asked)
    runs = [pc.solve(RING, **asked, method="simulation", seed=k, precision=0.1) for k in range(100)]
    for name in ("mean_wait", "std_wait", "wait_percentiles.90", "wait_exceeds.3", "mean_found"):
        measures = [run.measure(name, 1) for run in runs]
        shares = np.array([(m.value - truth.measure(name, 1).value) / m.error for m in measures])
        # A 95% half-width is about two standard deviations.
        assert np.sum(abs(shares) <= 1) >= 88 and 0.34 < np.sqrt(np.mean(shares**2)) < 0.65, name


def test_the_limit_on_an_unseen_probability_allows_for_clumps():
    # One switchover in 200,000 is long enough to lose some 60 customers.
    rare = pc.Hyperexponential((1 - 5e-6, 5e-6), (1, 300))
    system = pc.System([queue(0.2, EXP(1), rare, capacity=12)])
    truth = pc.solve(system).measure("loss_probability", 0).value
    runs = (pc.solve(system, method="simulation", seed=k, max_customers=3e4) for k in range(20))
    losses = [run.measure("loss_probability", 0) for run in runs]
    assert sum(loss.value == 0 for loss in losses) >= 5
    assert all(truth <= loss.error for loss in losses if loss.value == 0)


def test_a_mean_allows_for_long_services_that_never_came():
    system = pc.System([queue(0.3, EXP(1), 0.1), queue(1e-8, 1e4, 0.1)])
    found = pc.solve(system, method="simulation", max_customers=1e6).measure("mean_wait", 0)
    assert abs(found.value - pc.solve(system).measure("mean_wait", 0).value) <= found.error


def test_the_series_declines_a_resting_table_that_repeats_a_queue():
    queues = [queue(0.8, EXP(0.4), 0, "1-limited"), queue(0.1, EXP(1), 0, "1-limited")]
    system = pc.System(queues, order=["Q1", "Q2", "Q1"])
    assert pc.solve(system).measure("mean_wait", 1).method == "markov-chain"


def test_the_chain_allows_for_a_long_phase_beyond_its_last_place():
    system = pc.System([queue(2e-4, EXP(1), EXP(0.5)), queue(1e-19, EXP(1e6), 0)])
    assert_claims_agree(claims(system, std=True))


@pytest.mark.parametrize("load", [1e-4, 0.5, 0.9999])
def test_the_family_in_light_and_heavy_traffic(load):
    # Going round twice is a table, with the waits of the plain ring.
    ring = pc.System([queue(0.3, 1, 0.2, "gated"), queue(2e-3, EXP(100), 0), queue(5, 0.01, 3)])
    ring = ring.with_load(load)
    found = pc.solve(pc.System(ring.queues, order=["Q1", "Q2", "Q3"] * 2), method="branching")
    for index, truth in enumerate(reference.mean_waits(ring)):
        wait = found.measure("mean_wait", index)
        assert abs(wait.value - truth) <= wait.error < 1e-6 * truth
