"""What makes a simulation quicker must leave its answers as they are."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

import polling_core as pc
from polling_core.methods.simulation import stretches
from polling_core.methods.simulation.random_numbers import new_generator
from polling_core.methods.simulation.ring import stream as ring
from polling_core.numerics.compiling import kernel
from polling_core.studies.optimize.tours import Tours
from tests.builders import EXP, assert_agree, queue, values


@kernel
def cross(rng, sums, room):
    return stretches.cross(rng, sums, 2, len(sums) - 1, room)


def test_a_stretch_ends_where_its_moves_one_by_one_would():
    shapes, constants = np.tile([1, 0, 2.5], 10), np.tile([0, 0.7, 0], 10)
    rows = np.column_stack([constants, shapes, constants + 0.3 * shapes])
    sums, rng = np.cumsum([np.zeros(3), *rows], axis=0), np.random.default_rng(1)
    own = new_generator(1)
    reached, times = np.transpose([cross(own, sums, 14.0) for _ in range(4000)])
    ends = np.cumsum(constants[2:] + rng.gamma(shapes[2:], 0.3, (4000, 28)), axis=1)
    last = np.minimum((ends < 14).sum(axis=1), 27)
    assert stats.ks_2samp(reached, 3 + last).pvalue > 1e-3
    assert stats.ks_2samp(times, ends[np.arange(4000), last]).pvalue > 1e-3


@pytest.mark.parametrize("by_ring_kernel", [True, False])
def test_mostly_empty_queues_wait_as_long_as_theory_says(by_ring_kernel):
    moves = [EXP(0.02), pc.Erlang(0.06, 3), 0.05]
    light = [queue(0.002, 1, moves[k % 3]) for k in range(60)]
    system = pc.System([queue(0.3, EXP(1), 0.01, "gated"), *light, queue(0.1, 2, EXP(0.02))])
    assert len(stretches.table_of_sums(system))
    options = {"queues": ["Q1", "Q62"], "percentiles": [90]}
    with patch.object(ring, "takes", return_value=by_ring_kernel):
        assert_agree(pc.solve(system, **options), pc.solve(system, method="simulation", **options))


def test_moves_of_unlike_scales_are_not_added_up():
    system = pc.System([queue(0.001, 1, EXP(0.01 + k / 1000)) for k in range(60)])
    assert not len(stretches.table_of_sums(system))


def with_buffers(*capacities):
    rates = (0.4, 0.25)
    return pc.System(
        [
            queue(r, EXP(1), EXP(0.2), ("e-limited", 4), capacity=k)
            for r, k in zip(rates, capacities)
        ]
    )


def test_splitting_gives_the_losses_of_the_chain():
    system = with_buffers(30, 16)
    exact = values(pc.solve(system, analytic=True), "loss_probability")
    result = pc.solve(system, method="simulation", rare=True, precision=0.2)
    for index, truth in enumerate(exact):
        found = result.measure("loss_probability", index)
        assert truth < 1e-5 and abs(found.value - truth) <= 2 * found.error <= 0.41 * found.value


@pytest.mark.long
def test_a_plain_run_offers_splitting_and_a_small_threshold_uses_it():
    system = replace(with_buffers(400), queues=[replace(with_buffers(400).queues[0], patience=1e4)])
    assert "--rare" in pc.solve(system, precision=0.1).notes[-1]
    over = {"Q1.capacity": (20, 400, 380)}
    found = pc.optimize(
        system, over, minimize="Q1.capacity", require="Q1.loss_probability < 1e-10", precision=0.1
    )
    assert found.system.queues[0].capacity == 400


def on_a_circle(count):
    """The shortest tour goes round the circle, one way or the other."""
    angles = np.random.default_rng(0).permutation(count) * 2 * np.pi / count
    distances = np.abs(np.exp(1j * angles)[:, None] - np.exp(1j * angles))
    names = [f"Q{k + 1}" for k in range(count)]
    times = {left: dict(zip(names, row.tolist())) for left, row in zip(names, distances)}
    return pc.System([queue(0.02, 1 + k / count) for k in range(count)], switchovers=times)


def test_the_search_for_an_order_starts_from_the_shortest_tour():
    system, round_the_circle = on_a_circle(20), 40 * np.sin(np.pi / 20)
    tours = Tours(system, 1)
    assert tours.lengths(tours.shortest()) == pytest.approx(round_the_circle)
    found = pc.optimize(system, "order")
    assert found.system.total_switchover == pytest.approx(round_the_circle)
    assert found.candidates < 50


def test_compiling_ahead_leaves_nothing_to_compile(run):
    run("compile")
    assert "Compiling" not in run("compile").output
