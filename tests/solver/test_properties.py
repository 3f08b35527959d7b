"""What must hold for any system, on systems that Hypothesis draws."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import polling_core as pc
from polling_core.methods.conservation import balance_of
from polling_core.methods.coupled.cases import case_of
from polling_core.reading.writing import dumps
from tests import drawn
from tests.builders import values

SEEDS = st.integers(0, 10**6)
FAMILIES = {"branching": "branching", "pair": "exhaustive-bernoulli", "pool": "coupled"}


def waits(system, method):
    return values(pc.solve(system, method=method))


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(list(FAMILIES)), st.integers(-9, 9))
def test_rescaling_time_rescales_the_waits(seed, family, power):
    system, method = drawn.system(seed, family), FAMILIES[family]
    assume(family != "pool" or case_of(system) not in (None, "case III"))
    before = waits(system, method)
    after = waits(system.with_time_scaled(10.0**power), method)
    assert after / 10.0**power == pytest.approx(before, rel=1e-7)


@given(SEEDS, st.sampled_from(["branching", "pair"]), st.booleans())
def test_rotating_the_queues_rotates_the_waits(seed, family, is_estimate):
    system = drawn.system(seed, family)
    method = "limited-approximation" if is_estimate else FAMILIES[family]
    rotated = replace(system, queues=system.queues[1:] + system.queues[:1])
    assert waits(rotated, method) == pytest.approx(np.roll(waits(system, method), -1), rel=1e-8)


@given(SEEDS, st.sampled_from(["branching", "pair"]))
def test_the_conservation_law(seed, family):
    system = drawn.system(seed, family, most_use=0.99)
    law = balance_of(system)
    assert law.weights @ waits(system, FAMILIES[family]) == pytest.approx(law.total, rel=1e-8)


@given(SEEDS)
def test_a_vanishing_switchover_gives_the_resting_system(seed):
    system = drawn.system(seed, "branching")
    resting, moving = (
        system.with_queues(lambda q, time=time: replace(q, switchover=pc.Deterministic(time)))
        for time in (0, 1e-11)
    )
    assert waits(moving, "branching") == pytest.approx(waits(resting, "branching"), rel=1e-6)


@given(SEEDS, st.sampled_from([("e-limited", "exhaustive"), ("g-limited", "gated")]))
def test_the_bound_without_a_limit_is_the_exact_weighted_wait(seed, kinds):
    system = drawn.system(seed, "branching")
    free = system.with_queues(lambda q: replace(q, discipline=pc.Discipline(kinds[1])))
    bound = pc.bound(system, discipline=kinds[0], limit=math.inf).measure("weighted_wait")
    assert bound.value == pytest.approx(pc.solve(free).measure("weighted_wait").value, rel=1e-9)


@given(SEEDS, st.sampled_from(drawn.FAMILIES))
def test_a_written_system_reads_back_the_same(seed, family):
    system = drawn.system(seed, family)
    assert pc.loads(dumps(system)) == system


@pytest.mark.long
@pytest.mark.parametrize("seed", range(36))
def test_any_drawn_system_at_any_time_scale_gets_an_answer(seed):
    scale = 10.0 ** (seed * 7 % 19 - 9)
    system = drawn.system(seed, drawn.FAMILIES[seed % 6], most_use=0.4).with_time_scaled(scale)
    result = pc.solve(system, visits=True, tolerance=1e-3, precision=0.2, max_customers=10**5)
    json.dumps(result.to_dict(), allow_nan=False)
    assert all(m.value >= 0 and (m.error or 0) >= 0 for m in result.measures.values())
    assert result.measure("mean_wait").value < 1e3 * scale
