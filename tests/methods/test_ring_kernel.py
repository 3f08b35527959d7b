"""The ring kernel, and the general one, against exact answers for all that the first one takes."""

from unittest.mock import patch

import numpy as np
import pytest

import polling_core as pc
from polling_core.measures.request import Request
from polling_core.methods.simulation import statistics
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.ring import stream as ring
from polling_core.methods.simulation.runner import Runner
from polling_core.methods.simulation.tallies import GroupSums
from tests.builders import EXP, assert_agree, queue, selective

OWN_CONTROLS = [name for name in GroupSums.dtype.names if name.endswith(("_age", "_by_square"))]
SHORT_MOVES = [
    pc.Lognormal(0.002, 0.5),
    pc.Uniform(0, 0.01),
    pc.Hyperexponential.balanced(0.003, 3),
    pc.Empirical((0.001, 0.0037)),
]


def pair(first, second, order="cyclic", moves=(0.3, 0.1), **more):
    moves = [EXP(mean) if mean else 0 for mean in moves]
    return pc.System(
        [
            queue(0.3, EXP(1), moves[0], first, **more),
            queue(0.2, EXP(0.7), moves[1], second, **more),
        ],
        order=order,
    )


SYSTEMS = {
    "binomial": pair(("binomial-gated", 0.4), ("binomial-exhaustive", 0.6)),
    "long lines": pair(("binomial-gated", 0.5), "gated", batch=pc.GeometricBatch(40)).with_load(
        0.3
    ),
    "semi-exhaustive": pair("semi-exhaustive", "1-limited"),
    "selective, with capacities": pair(selective(0.3, 0.5), "exhaustive", capacity=3),
    "random order": pair(("e-limited", 2), "gated", "random", capacity=4),
    "random order, at rest": pair("exhaustive", ("binomial-gated", 0.5), "random", (0, 0)),
    "longest queue": pair(("bernoulli", 0.5), ("g-limited", 2), "longest-queue", capacity=4),
    "longest queue, at rest": pair("1-limited", "1-limited", "longest-queue", (0, 0), capacity=5),
    "jumps in random order": pair("gated", "exhaustive", "random", (1e-3, 4e-3)).with_load(1e-4),
    # So light that a wait is mostly the rest of the idle server's way to the queue.
    "jumps": pc.System(
        [queue(1e-4 * k, 0.01, move, "gated") for k, move in enumerate(SHORT_MOVES, 1)]
    ),
    "jumps between listed moves": pc.System(
        [queue(0.1, 1e-3, pc.Empirical((0.001, 0.0012))), queue(0.3, 1e-3, 0.004, "gated")]
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("by_ring_kernel", [True, False])
def test_a_kernel_agrees_with_the_exact_answer(name, by_ring_kernel):
    system = SYSTEMS[name]
    assert ring.takes(Plan(system, Recording()))
    exact = pc.solve(system, analytic=True, tolerance=1e-4)
    assert {measure.kind for measure in exact.measures.values()} == {"exact"}
    precision = 0.01 if by_ring_kernel else 0.03
    with patch.object(ring, "takes", return_value=by_ring_kernel):
        assert_agree(exact, pc.solve(system, method="simulation", precision=precision))


@pytest.mark.parametrize("order", ["cyclic", "random"])
def test_the_innovations_have_a_mean_of_zero(order):
    """With everything that the level takes no proper account of: batches, losses and lines."""
    batch = pc.GeometricBatch(3)
    system = pc.System(
        [
            queue(pc.Gamma(9, 2), pc.Lognormal(0.6, 1), EXP(0.4), "gated", batch=batch),
            queue(0.4, EXP(0.5), pc.Uniform(0, 1), ("e-limited", 3), capacity=4),
            queue(0.05, 1, 0.2, ("binomial-exhaustive", 0.5), batch=batch, capacity=9),
        ],
        order=order,
    )
    runner = Runner(Plan(system, Recording()), Request(precision=0.005))
    assert isinstance(runner.streams[0], ring.RingStream)
    runner.run_to_precision(lambda sample: 0.005 * (3e6 / sample.customers) ** 0.5)
    totals = runner.sample().totals
    for name in ("innovation", "innovation_by_level", "innovation_by_square"):
        assert abs(totals[name].mean()) < 4 * totals[name].std() / np.sqrt(len(totals))
    for name in OWN_CONTROLS:
        sums = runner.sample().groups[name]
        assert sums.any() == (name != "moves_by_age" or order == "random")
        assert (abs(sums.mean(axis=0)) <= 4 * sums.std(axis=0) / np.sqrt(len(sums))).all()


def test_constant_gaps_have_no_innovation():
    """Rounding must not pass for one, as it would rise and fall with the waits."""
    periodic = queue(pc.Deterministic(3.3), EXP(1), EXP(0.3), "1-limited", batch=1)
    runner = Runner(Plan(pc.System([periodic, queue(0.3, 1, 0.2)]), Recording()), Request())
    runner.run_to_precision(lambda _: 0.0)
    sums = runner.sample().groups[:, 0]
    assert sums["innovation_by_age"].any() and not sums["arrivals_by_age"].any()


@pytest.mark.long
def test_the_controls_of_a_limited_queue_narrow_its_interval_and_keep_it_true():
    """The level follows the last queue, which is the bottleneck, so the first gains the most."""
    loads, limits = (0.125, 0.1, 0.13), (1, 2, 1)
    system = pc.System([queue(r, EXP(1), EXP(1), ("e-limited", k)) for r, k in zip(loads, limits)])
    exact = pc.solve(system, analytic=True, tolerance=1e-4).measure("mean_wait", 0)
    ratios = []
    for seed in range(4):
        runner = Runner(Plan(system, Recording()), Request(seed=seed, max_customers=8 * 10**6))
        runner.run_to_precision(lambda _: 1.0)
        sample = runner.sample()
        sums = sample.groups.wait[:, 0], sample.groups.served[:, 0]
        wait, half_width = sample.regression_for(0).ratio(*sums)
        assert abs(wait - exact.value) < 2 * half_width
        ratios.append(half_width / sample.ratio(*sums)[1])
    assert np.mean(ratios) < 0.9


def test_a_lone_high_batch_is_no_warm_up():
    waits = np.random.default_rng(0).normal(1, 0.01, (4, 24))
    excursion, filling = waits.copy(), waits * np.minimum(np.arange(1, 25) / 9, 1)
    excursion[2, 10] = 2
    assert statistics._warm_up(excursion) == 1 and statistics._warm_up(filling) >= 8
