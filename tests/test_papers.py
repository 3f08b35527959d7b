import math

import numpy as np
import pytest
from scipy import stats

import polling_core as pc
from polling_core import papers
from polling_core.methods.markov.chain.measures import generating_function
from tests.builders import EXP, assert_holds, queue, selective, values

THREE = pc.System([queue(0.05, EXP(1)), queue(0.1, EXP(0.5)), queue(0.02, EXP(2))])


@pytest.mark.parametrize("discipline", ["exhaustive", "gated"])
def test_switch_points_agree_with_the_simulator_and_with_their_own_derivatives(discipline):
    system = pc.System([queue(r, b, 0, discipline) for r, b in ((0.3, EXP(1)), (0.2, 1), (1, 0.2))])
    points = papers.switch_points(system)
    simulated = pc.solve(system, method="simulation", visits=True)
    empty = simulated.measure("empty_at_switch")
    assert abs(points.empty - empty.value) <= 2 * empty.error
    assert points.chances.sum() == pytest.approx(1)
    for left in range(3):
        found = simulated.measure("mean_found", (left + 1) % 3)
        assert abs(points.mean_waiting(left)[(left + 1) % 3] - found.value) <= 2 * found.error
        for j, mean in enumerate(points.mean_waiting(left)):
            z = 1 + 1e-6j * np.eye(3)[j]
            derivative = points.generating_function(left, z).imag / 1e-6
            assert derivative / points.chances[left] == pytest.approx(mean, rel=1e-5, abs=1e-12)


def test_the_partial_cycle_of_three_queues_is_no_distribution():
    def transform(s):
        return papers.switch_points(THREE).partial_cycle_transform(0, [s])[0]

    at = transform(1e-3j)
    mean, square = -at.imag / 1e-3, 2 * (1 - at.real) / 1e-6
    # From the system's Markov chain, solved directly and watched at its switch points.
    assert (mean, square) == pytest.approx((4.178726, 10.92897), rel=1e-5)
    assert square < mean**2


def test_the_cycle_transform_has_the_nominal_cycle_as_its_mean():
    points = papers.switch_points(THREE)
    mean = -points.cycle_transform(1, [1e-6j])[0].imag / 1e-6
    assert mean == pytest.approx(points.nominal_cycle(1), rel=1e-6)


def test_theorem_2_with_the_pairs_that_the_chain_gives():
    """A G-limited visit serves min(found, limit), whose distribution the chain knows."""
    system = pc.System(
        [
            queue(0.1, EXP(1), EXP(0.5), ("g-limited", 3), batch=pc.FixedBatch(2)),
            queue(0.3, EXP(0.5), EXP(0.2), ("g-limited", 2)),
        ]
    )
    pairs = []
    for name, limit in (("Q1", 3), ("Q2", 2)):
        probabilities = [
            p.probability for p in pc.distribution(system, "found", name, range(limit)).points
        ]
        probabilities.append(1 - sum(probabilities))
        pairs.append(sum(n * (n - 1) * probability for n, probability in enumerate(probabilities)))
    result = pc.solve(system, method="markov-chain", visits=True)
    weights, total = papers.conservation_law(system, pairs)
    assert weights @ values(result) == pytest.approx(total, rel=1e-5)
    # Those left are those found, less those served, plus the arrivals during the visit.
    served = np.array([0.2, 0.3]) * values(result, "mean_cycle")
    left = values(result, "mean_found") - served * (1 - np.array([0.2, 0.15]))
    work = papers.work_left_behind(system, values(result), pairs)
    assert work == pytest.approx(left * [1, 0.5], rel=1e-5)


def test_state_probabilities_add_up_to_those_of_the_plain_queue():
    system = pc.System(
        [queue(0.5, EXP(1), 0, ("bernoulli", 0.3)), queue(0.2, EXP(1), 0, "1-limited")]
    )
    found = [papers.state_probability(system, (n, 3 - n)) for n in range(4)]
    assert abs(sum(m.value for m in found) - 0.3 * 0.7**3) <= sum(m.error for m in found) < 1e-7
    assert [m.value for m in found] == sorted(m.value for m in found)


def test_length_moments_of_the_plain_queue():
    ((mean, square),) = papers.length_moments(pc.System([queue(0.6, EXP(1))]))
    assert_holds(mean, 1.5)
    assert_holds(square, 0.6 * 1.6 / 0.16)


@pytest.mark.parametrize(
    ("servers", "disciplines"),
    [
        (1, ("gated", "exhaustive")),
        (1, (("bernoulli", 0.4), "exhaustive")),
        (2, ("exhaustive", "exhaustive")),
        (3, (selective(0, 0.5),)),
    ],
)
def test_generating_functions_agree_with_the_chain(servers, disciplines):
    parts = [(0.3, EXP(1), EXP(0.6)), (0.2, EXP(0.5), EXP(0.1))]
    system = pc.System([queue(*part, d) for part, d in zip(parts, disciplines)], servers)
    z = [0.4 + 0.3j, 0.8][: len(disciplines)]
    for index in range(len(z)):
        truth = generating_function(system, index, z)
        assert papers.at_visit_start(system, index, z) == pytest.approx(truth, abs=1e-8)


def test_an_exhaustive_visit_ends_with_its_queue_empty():
    system = pc.System([queue(0.6, 1, 1.5), queue(0.8, 0.5, EXP(0.2), "gated")], math.inf)
    ends = [papers.at_visit_end(system, 0, [z, 0.5]) for z in (0.1, 1)]
    assert ends[0] == pytest.approx(ends[1]) and abs(ends[0]) < 0.9


def test_the_lemmas_give_erlangs_queues_when_no_one_waits_between_visits():
    infinite = papers.queue_length([1], 2.5, math.inf)
    assert infinite == pytest.approx(stats.poisson(2.5).pmf(np.arange(len(infinite))), abs=1e-14)
    waiting = papers.waiting([1], 2, 3)
    assert waiting @ np.arange(len(waiting)) == pytest.approx(8 / 9)


def test_the_lemmas_lead_from_visits_to_queue_lengths():
    system = pc.System([queue(1.6, EXP(1), EXP(0.7))], servers=3)

    def probabilities(of):
        points = pc.distribution(system, of, "Q1", range(60), method="markov-chain").points
        return [point.probability for point in points]

    lengths = papers.queue_length(papers.non_serving([1], probabilities("found")), 1.6, 3)
    assert lengths[:60] == pytest.approx(probabilities("queue-length"), abs=1e-6)


def test_a_system_outside_the_model_is_declined():
    with pytest.raises(pc.NoMethodError, match="switchover"):
        papers.switch_points(pc.System([queue(0.3, 1, 0.1)]))
    with pytest.raises(pc.NoMethodError, match="renewal"):
        papers.conservation_law(pc.System([queue(pc.Erlang(4, 2), 1, 0.1)]), [0])
    with pytest.raises(pc.NoMethodError, match="phase-type"):
        papers.length_moments(pc.System([queue(0.3, 1)]))


def test_blancs_higher_moments_against_the_transforms():
    system = pc.System([queue(0.3, EXP(1), EXP(0.2)), queue(0.4, EXP(0.5), 0)])
    points = pc.distribution(system, "queue-length", "Q2", range(70)).points
    for order, moment in enumerate(papers.length_moments(system, 4)[1], 1):
        truth = sum(point.at**order * point.probability for point in points)
        assert moment.value == pytest.approx(truth, rel=1e-4)


def test_the_cycle_of_the_gating_model_and_what_is_refused():
    queues = [queue(0.3, EXP(1), 0, "gated"), queue(0.2, 1, 0, ("binomial-gated", 0.5))]
    points = papers.switch_points(pc.System(queues))
    slope = (1 - points.cycle_transform(0, 1e-7).real) / 1e-7
    served = pc.solve(pc.System(queues), method="simulation", visits=True).measure("mean_served", 0)
    assert abs(0.3 * slope - served.value) <= 2 * served.error
    for refused in (
        lambda: points.cycle_transform(1, 1),
        lambda: points.partial_cycle_transform(0, 1),
    ):
        with pytest.raises(pc.NoMethodError, match="needs queue"):
            refused()
