"""Each identity must leave every wait as it was, and must keep off systems that it would change."""

from dataclasses import replace

import pytest

import polling_core as pc
from polling_core.solver.identities import NAMES, simplified
from tests.builders import EXP, assert_agree, queue

D = pc.Discipline


def beside_another(*first, **more):
    return pc.System([queue(0.3, *first, **more), queue(0.2, EXP(1), 0.5, "gated")])


RESTING = pc.System(
    [queue(0.3, 1, setup=0.5), queue(0.2, 1, discipline="1-limited")], skip_empty=True
)
# In the order of NAMES.
SYSTEMS = [
    beside_another(0.7, 0.5, D("deficit", quantum=2.1)),
    beside_another(1, 0.5, bulk_service=pc.BulkService(max=1)),
    beside_another(1, 0.5, max_servers=1),
    beside_another(pc.Uniform(0, 1), 0.5, D("e-limited", limit=2, max_time=1.5)),
    beside_another(0.1 * 7, 0.5, D("gated", max_time=2.1, overrun=False)),
    beside_another(1, 0.5, D("time-limited", max_time=EXP(3))),
    beside_another(1, 0.5, D("g-limited", limit=3), capacity=3),
    beside_another(EXP(1), 0.5, "semi-exhaustive", capacity=1),
    beside_another(1, 0.5, round_trip=1),
    RESTING,
    pc.System([queue(0.3, 1), queue(0.2, EXP(1), 0, "1-limited")], order="priority"),
]


@pytest.mark.parametrize(("name", "system"), list(zip(NAMES, SYSTEMS, strict=True)))
def test_the_waits_are_those_of_the_system_as_written(name, system):
    exact = pc.solve(system, analytic=True)
    assert exact.measure("mean_wait").kind == "exact"
    assert any(name in attempt.reason for attempt in exact.attempts if attempt.used)
    assert_agree(exact, pc.solve(system, method="simulation", precision=0.01))


@pytest.mark.parametrize(
    "system",
    [
        beside_another(pc.Uniform(0, 1), 0.5, D("e-limited", limit=3, max_time=1.5)),
        beside_another(1, 0.5, D("time-limited", max_time=3, linger=1)),
        beside_another(EXP(1), 0.5, D("time-limited", max_time=EXP(3))),
        beside_another(1, 0.5, D("time-limited", max_time=EXP(3), overrun=False)),
        beside_another(1, 0.5, D("e-limited", limit=3), capacity=3),
        beside_another(1, 0.5, round_trip=1.01),
        pc.System([queue(pc.Deterministic(1), 1, 0.5, capacity=1)]),
        replace(beside_another(1, 0.5, D("time-limited", max_time=3)), servers=2),
        pc.System([queue(pc.Deterministic(1), 1, 0.5, ("e-limited", 1), capacity=1)]),
        replace(beside_another(1, 0.5), skip_empty=True),
        beside_another(1, 0.5, D("deficit", quantum=2.5)),
        beside_another(1, 0.5, D("deficit", quantum=2, linger=1)),
        pc.System([queue(0.3, 1), queue(0.2, 1)], order="priority"),
    ],
)
def test_near_misses_are_left_alone(system):
    assert simplified(system) == (system, ())


def test_skipping_is_kept_where_visits_are_counted():
    assert simplified(RESTING, counts_visits=True).system.skip_empty
