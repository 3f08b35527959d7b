import math

import numpy as np
import pytest

import polling_core as pc
from polling_core.methods.branching.means import mean_waits
from polling_core.methods.columns import Columns
from polling_core.methods.conservation import balance_of
from tests import reference
from tests.builders import EXP, assert_agree, assert_holds, assert_same_points, queue, values

MIXED = pc.System(
    [
        queue(0.12, pc.Erlang(1, 2), EXP(0.4), "gated", batch=pc.TabulatedBatch((0.6, 0.4))),
        queue(0.3, EXP(0.5), EXP(0.1)),
    ]
)
BINOMIAL = pc.System(
    [
        queue(0.2, EXP(1), EXP(0.3), ("binomial-gated", 0.7)),
        queue(0.1, EXP(0.6), EXP(0.1), ("binomial-exhaustive", 0.5), batch=pc.FixedBatch(2)),
    ]
)
RESTING = pc.System([queue(0.25, EXP(1), 0, "gated"), queue(0.4, pc.Erlang(0.5, 2))])


@pytest.mark.parametrize(("discipline", "sign"), [("exhaustive", -1), ("gated", 1)])
@pytest.mark.parametrize("load", [0.3, 0.9999])
def test_symmetric_closed_form(discipline, sign, load):
    system = pc.System([queue(load / 7, pc.Moments(1, 3), pc.Moments(0.2, 0.1), discipline)] * 7)
    idle = 1 - system.load
    truth = 0.06 / 0.4 + (3 * load + 0.2 * (7 + sign * load)) / (2 * idle)
    assert_holds(pc.solve(system).measure("mean_wait", 4), truth, 1e-9)


def test_one_queue_is_the_batch_pollaczek_khinchine_queue():
    system = pc.System([queue(0.1, pc.Moments(2, 7), batch=pc.BatchMoments(3, 12))])
    truth = (0.3 * 7 + 2 * (12 - 3) / 3) / (2 * 0.4)
    assert_holds(pc.solve(system).measure("mean_wait", 0), truth, 1e-12)


@pytest.mark.parametrize("system", [MIXED, BINOMIAL, RESTING])
def test_agrees_with_the_chain(system):
    asked = {"visits": not system.rests}
    if system is not BINOMIAL:
        asked |= {"std": True, "percentiles": [90], "exceeds": [2]}
    assert_agree(*(pc.solve(system, method=m, **asked) for m in ("branching", "markov-chain")))


def test_a_thousand_mixed_queues_keep_the_conservation_law():
    rng = np.random.default_rng(1)
    kinds = ["exhaustive", "gated", ("binomial-gated", 0.6), ("binomial-exhaustive", 0.4)]
    queues = [
        queue(r, pc.Gamma(b, 2), EXP(s), kinds[k % 4], batch=pc.FixedBatch(1 + k % 3))
        for k, (r, b, s) in enumerate(rng.uniform(0.1, 1, (1000, 3)).tolist())
    ]
    system = pc.System(queues).with_load(0.95)
    law = balance_of(system)
    assert law.weights @ values(pc.solve(system)) == pytest.approx(law.total, rel=1e-11)


def test_constant_switchovers_shift_the_waits_of_the_resting_system():
    moving = pc.System([queue(0.25, EXP(1), 0.9, "gated"), queue(0.4, pc.Erlang(0.5, 2), 0.3)])
    shifts = values(pc.solve(moving)) - values(pc.solve(RESTING))
    assert shifts == pytest.approx(np.array([1.25, 0.8]) * 1.2 / (2 * 0.55), rel=1e-12)


def test_a_queue_of_rate_zero_gets_the_limit_of_small_rates():
    waits = [
        values(pc.solve(pc.System([*MIXED.queues, queue(rate, 1, 0.2, name="idle")])))
        for rate in (0, 1e-9)
    ]
    assert waits[0] == pytest.approx(waits[1], rel=1e-7)


def test_percentiles_of_the_plain_markovian_queue():
    result = pc.solve(pc.System([queue(0.8, EXP(1))]), percentiles=[10, 99.9], std=True)
    assert result.measure("wait_percentiles.10", 0).value == 0
    assert_holds(result.measure("wait_percentiles.99.9", 0), 5 * math.log(800))
    assert_holds(result.measure("sojourn_percentiles.99.9", 0), 5 * math.log(1000))
    assert_holds(result.measure("std_wait", 0), math.sqrt(0.8 * 1.2) / 0.2)


def test_constant_service_follows_erlangs_formula_through_its_kinks():
    found = pc.distribution(pc.System([queue(0.7, 1)]), "wait", "Q1", [0, 0.5, 1, 2, 2.01, 6])
    for point in found.points:
        terms = ((0.7 * (k - point.at), k) for k in range(int(point.at) + 1))
        truth = 0.3 * sum(x**k / math.factorial(k) * math.exp(-x) for x, k in terms)
        assert abs(point.cdf - truth) <= point.error < 2e-3


@pytest.mark.parametrize("of", ["wait", "sojourn", "queue-length", "found", "joint-found"])
def test_distributions_agree_with_the_chain(of):
    exact = pc.distribution(MIXED, of, "Q1", method="branching")
    at = [point.at for point in exact.points]
    assert_same_points(exact, pc.distribution(MIXED, of, "Q1", at, method="markov-chain"))
    if of != "joint-found":
        cdf = [point.cdf for point in exact.points]
        assert cdf == sorted(cdf) and cdf[0] >= 0 and 0.999 <= cdf[-1] <= 1


def test_general_distributions_agree_with_the_simulator():
    system = pc.System(
        [
            queue(0.2, pc.Lognormal(1, 1), pc.Uniform(0.1, 0.5), "gated"),
            queue(0.15, pc.Empirical((0.2, 0.5, 2.3)), 0.2, batch=pc.GeometricBatch(1.5)),
            queue(0.3, 0.4, 0),
        ]
    )
    asked = {
        "std": True,
        "percentiles": [50, 99],
        "exceeds": [3],
        "visits": True,
        "tolerance": 1e-3,
    }
    assert_agree(*(pc.solve(system, method=m, **asked) for m in ("branching", "simulation")))
    cycles = (
        pc.distribution(system, "cycle", "Q2", [0.6, 1, 4], method=method, tolerance=1e-3)
        for method in ("branching", "simulation")
    )
    assert_same_points(*cycles)


def test_a_fitted_distribution_is_never_called_exact():
    system = pc.System([queue(0.3, pc.Moments(1, 2.5), 0.1), queue(0.2, 1, 0.1)])
    result = pc.solve(system, std=True, percentiles=[99])
    kinds = [result.measure(m, 0).kind for m in ("mean_wait", "std_wait", "wait_percentiles.99")]
    assert kinds == ["exact", "approximation", "approximation"]
    assert "gamma" in result.notes[0]


def test_a_tail_too_small_to_resolve_is_a_bound():
    tail = pc.solve(MIXED, exceeds=[500]).measure("wait_exceeds.500", 0)
    assert tail.kind == "upper-bound" and 0 < tail.value < 1e-6


def test_the_cycle_of_three_resting_queues_is_declined():
    system = pc.System([queue(0.05, EXP(1)), queue(0.1, EXP(0.5)), queue(0.02, EXP(2))])
    with pytest.raises(pc.NoMethodError, match="two"):
        pc.distribution(system, "cycle", "Q1")


@pytest.mark.parametrize("load", [0.3, 0.9999])
@pytest.mark.parametrize("probability", [0.5, 1e-4])
def test_descendant_sets_agree_with_the_linear_equations(load, probability):
    kinds = ("gated", ("binomial-exhaustive", probability), "exhaustive", ("binomial-gated", 0.2))
    batch = pc.GeometricBatch(2)
    queues = [queue(0.01 * k, EXP(1), EXP(k), kinds[k % 4], batch=batch) for k in range(1, 7)]
    ring = pc.System(queues).with_load(load)
    # Going round twice is a table, which the linear equations solve.
    twice = pc.System(ring.queues, order=[each.name for each in ring.queues] * 2)
    by_descendants, by_equations = pc.solve(ring), pc.solve(twice, method="branching")
    for index in range(len(queues)):
        found, other = (each.measure("mean_wait", index) for each in (by_descendants, by_equations))
        assert abs(found.value - other.value) <= found.error + other.error < 1e-4 * found.value


@pytest.mark.parametrize(
    "loads",
    [
        (1e-9, 3e-12, 2e-10),
        (0.5, 0.1, 0.2),  # at an exhaustive load of 1/2, a factor of the transform is 0 at z = -1
        (0.999998, 1e-6, 1e-9),
        (0.3, 0.4, 0.299999999),
    ],
)
def test_descendant_sets_keep_their_error_on_stiff_rings(loads):
    services, kinds = (1, 1e3, 1e-3), ("exhaustive", "gated", "exhaustive")
    ring = pc.System(
        [
            queue(load / service, EXP(service), EXP(0.1 / service), kind)
            for load, service, kind in zip(loads, services, kinds)
        ]
    )
    result = pc.solve(ring, method="branching")
    for index, truth in enumerate(reference.mean_waits(ring)):
        wait = result.measure("mean_wait", index)
        assert abs(wait.value - truth) <= wait.error < 1e-13 / (1 - sum(loads)) * truth


def test_ten_thousand_like_queues_have_takagis_wait():
    count, load, switchover = 10_000, 0.99, 1e-4
    columns = Columns.of(pc.System([queue(load / count, EXP(1), EXP(switchover))] * count))
    means = mean_waits(columns, np.arange(count))
    wait = switchover / 2 + (2 * load + switchover * (count - load)) / (2 * (1 - load))
    assert (abs(means.wait - wait) <= means.error).all() and means.error.max() < 1e-9 * wait


def test_the_past_of_two_exhaustive_queues_fades_as_their_busy_periods_say():
    columns = Columns.of(pc.System([queue(0.6, 1, 1), queue(0.2, 1, 1)]))
    decay = 0.6 / (1 - 0.6) * 0.2 / (1 - 0.2)
    assert decay <= mean_waits(columns, np.arange(2)).decay < 1.01 * decay
