import math
from decimal import Decimal, localcontext

import pytest

import polling_core as pc
from tests.builders import EXP, assert_agree, assert_holds, assert_same_points, queue

NAME = "embedded-chain"


def embedded(system, **options):
    result = pc.solve(system, method=NAME, **options)
    assert {measure.kind for measure in result.measures.values()} == {"exact"}
    return result


@pytest.mark.parametrize(
    "distribution",
    [
        pc.Deterministic(1),
        pc.Lognormal(1, 0.5),
        pc.Weibull(1, 2),
        pc.Triangular(0, 1, 2),
        pc.Normal(1, 0.5),
        pc.Empirical((0.2, 0.3, 2.5)),
    ],
    ids=lambda distribution: distribution.name,
)
@pytest.mark.parametrize("second", ["1-limited", ("bernoulli", 0.4)])
def test_any_distribution_against_weststrate_and_van_der_mei(distribution, second):
    system = pc.System([queue(0.1, 0.5, 0.2), queue(0.4, distribution, pc.Uniform(0, 0.6), second)])
    assert_agree(
        pc.solve(system, method="exhaustive-bernoulli", std=True, visits=True),
        embedded(system, std=True, visits=True),
    )


@pytest.mark.long
@pytest.mark.parametrize("switchover", [0, EXP(0.2)])
def test_limits_gates_and_capacities_against_the_chain(switchover):
    queues = [
        queue(0.2, pc.Erlang(1, 2), switchover, ("g-limited", 3)),
        queue(0.5, EXP(0.5), 0, ("e-limited", 2), capacity=3),
        queue(0.1, EXP(1), 0, "gated", capacity=2),
    ]
    system = pc.System(queues, order=["Q1", "Q2", "Q1", "Q3"] if switchover else "cyclic")
    assert_agree(pc.solve(system, method="markov-chain"), embedded(system))
    assert_same_points(
        *(
            pc.distribution(system, "queue-length", "Q2", [0, 1, 3], method=m)
            for m in (NAME, "markov-chain")
        )
    )


def test_a_loss_of_1e_12_has_a_relative_error():
    # The M/D/1/K queue, by the recursion for the numbers that departures leave, to 60 digits.
    load, indices = Decimal("0.5"), 22
    with localcontext() as context:
        context.prec = 60
        counts = [(-load).exp() * load**k / math.factorial(k) for k in range(indices)]
        left = [Decimal(1)]
        for n in range(indices - 1):
            inflow = left[0] * counts[n] + sum(left[j] * counts[n - j + 1] for j in range(1, n + 1))
            left.append((left[n] - inflow) / counts[0])
        truth = float(1 - 1 / (1 / sum(left) + load))
    assert 1e-13 < truth < 1e-11
    assert_holds(
        pc.solve(pc.System([queue(0.5, 1, 0, "1-limited", capacity=indices)])).measure(
            "loss_probability", 0
        ),
        truth,
    )


def test_two_queues_near_their_limit_obey_the_law():
    system = pc.System([queue(0.3, 1, 0.2, "1-limited")] * 2).with_traffic(0.95 / 0.72)
    assert_agree(pc.solve(system, method="conservation"), embedded(system, tolerance=1e-3))
