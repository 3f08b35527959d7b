"""The branching family beyond the plain ring, against the ring, closed forms and the simulator."""

from dataclasses import replace

import numpy as np
import pytest

import polling_core as pc
from polling_core.methods.branching.family import Family
from tests import drawn
from tests.builders import EXP, assert_agree, assert_holds, queue, selective

A, B, C = (
    queue(0.2, EXP(1), 0.2, name="a", batch=pc.GeometricBatch(1.3)),
    queue(0.1, 1.5, EXP(0.4), "gated", name="b"),
    queue(0.3, pc.Gamma(0.5, 2), 0.3, name="c"),
)
CLASSES = [
    pc.CustomerClass(name="high", arrival_rate=0.1, service=0.4, batch=2),
    pc.CustomerClass(name="middle", arrival_rate=0.05, service=pc.Uniform(0, 2)),
    pc.CustomerClass(name="low", arrival_rate=0.1),
]
MARKOV = {
    "type": "markov",
    "transitions": {"a": {"b": 0.5, "c": 0.5}, "b": {"a": 1}, "c": {"a": 0.3, "c": 0.7}},
}


def gated(member, kind):
    return replace(member, discipline=kind)


@pytest.mark.parametrize("seed", range(3, 60, 5))
def test_it_gives_what_the_ring_does_on_hard_systems(seed):
    system = drawn.hard_system(seed)
    family, ring = Family(system), pc.solve(system, method="branching")
    waits, relative = family.mean_waits()
    for index, wait in enumerate(waits):
        truth = ring.measure("mean_wait", index)
        assert abs(wait - truth.value) <= truth.error + relative * (wait + family.offset)
    assert relative < 1e-8


def test_cobhams_priorities():
    result = pc.solve(
        pc.System([replace(queue(0, EXP(2)), classes=[replace(c, batch=1) for c in CLASSES])])
    )
    rows = result.system.customer_classes
    residual, above = (
        sum(r.rate * r.service.moment(2) for r in rows) / 2,
        np.cumsum([0, *(r.load for r in rows)]),
    )
    for k in range(3):
        assert_holds(
            result.measure("mean_wait", k), residual / (1 - above[k]) / (1 - above[k + 1]), 1e-9
        )


def test_globally_gated_follows_boxma_levy_and_yechiali():
    queues = [replace(q, discipline="globally-gated", batch=1) for q in (A, B, C)]
    system = pc.System(queues)
    load, total, variance = system.load, system.total_switchover, 0.4**2
    cycle = total / (1 - load)
    work = sum(q.rate * q.service.moment(2) for q in queues)
    residual = (
        (variance + total**2 + 2 * total * load * cycle + work * cycle)
        / (1 - load**2)
        / (2 * cycle)
    )
    for k, own in enumerate(queues):
        before = sum(2 * q.load * residual + q.switchover.mean for q in queues[:k])
        assert_holds(
            pc.solve(system).measure("mean_wait", k), (1 + own.load) * residual + before, 1e-9
        )


MIXTURES = {
    "table": pc.System(
        [A, gated(B, "two-stage-gated"), gated(C, "report-gated")], order=list("abacb")
    ),
    "global": pc.System(
        [gated(A, "globally-gated"), gated(B, selective(1, 0.4)), gated(C, "globally-gated")],
        order=list("abac"),
    ),
    "markov": pc.System(
        [
            replace(A, classes=CLASSES, batch=1),
            gated(B, "report-gated"),
            replace(C, discipline=pc.Discipline("binomial-gated", probability=0.6)),
        ],
        order=MARKOV,
        switchovers={"a": {"c": EXP(1)}, "*": {"a": 0.1}},
        routing={"a": {"b": 0.2}, "b": {"a/middle": 0.3, "b": 0.1}, "a/low": {"a/high": 0.5}},
    ),
    "at rest": pc.System(
        [
            replace(A, classes=CLASSES, switchover=0, discipline="two-stage-gated"),
            replace(B, switchover=0),
        ],
        order="random",
    ),
}


@pytest.mark.parametrize("name", MIXTURES)
def test_mixtures_agree_with_the_simulator(name):
    system = MIXTURES[name]
    asked = {"visits": not system.rests} | (
        {"std": True, "percentiles": [95]} if system.has_fixed_route else {}
    )
    exact = pc.solve(system, analytic=True, **asked, queues=["a", "c"] if name == "global" else [])
    assert {measure.kind for measure in exact.measures.values()} == {"exact"}
    assert_agree(exact, pc.solve(system, method="simulation", **asked))


def test_a_table_that_is_two_cycles_gives_the_rings_transforms():
    asked = {"std": True, "percentiles": [50, 99.9], "exceeds": [4]}
    twice = pc.solve(pc.System([A, B, C], order=list("abcabc")), method="branching", **asked)
    assert_agree(pc.solve(pc.System([A, B, C]), **asked), twice)


def test_a_random_order_agrees_with_the_chain():
    system = pc.System([queue(0.3, EXP(1), EXP(0.2)), queue(0.1, EXP(2), EXP(0.5))], order="random")
    assert_agree(
        *(pc.solve(system, method=name, visits=True) for name in ("branching", "markov-chain"))
    )
