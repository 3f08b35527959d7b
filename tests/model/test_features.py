"""What is not declared is declined, and one table of keys serves every reader and writer."""

import math
from dataclasses import dataclass, replace

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import polling_core as pc
from polling_core import papers
from polling_core.measures.request import Request
from polling_core.methods.conservation import balance_of
from polling_core.model.distributions import TimeDistribution
from polling_core.model.keys import Kind, key
from polling_core.reading import kinds, schema
from polling_core.reading.writing import dumps
from polling_core.solver.registry import METHODS
from polling_core.stability import check_stability, is_proven_stable
from polling_core.studies.verify import verify
from tests import drawn
from tests.builders import EXP, queue

VALIDATOR = jsonschema.Draft202012Validator(schema.json_schema())


@dataclass(frozen=True, kw_only=True)
class Sleepy(pc.Queue):
    nap: float = 0.0
    doze: float = key(0.0, Kind.DURATION, "declared, but with no feature")


@dataclass(frozen=True)
class MadeUp(TimeDistribution):
    name = "made-up"
    mean: float

    def moment(self, order):
        return math.factorial(order) * self.mean**order

    def scaled(self, factor):
        return MadeUp(self.mean * factor)


def sleepy(**more):
    return Sleepy(arrival_rate=0.3, service=EXP(1), switchover=EXP(1), discipline="gated", **more)


@pytest.mark.parametrize(
    ("odd", "says"),
    [
        (sleepy(nap=1), 'key "nap"'),
        (sleepy(doze=1), 'key "doze"'),
        (queue(0.3, MadeUp(1), EXP(1)), "distribution MadeUp"),
    ],
)
def test_a_made_up_key_or_distribution_is_declined_by_everything(odd, says):
    system = pc.System([odd, odd])
    assert all(says in method.objection(system) for method in METHODS)
    assert not system.is_symmetric and not is_proven_stable(system) and not balance_of(system)
    check_stability(system.with_load(2))
    for attempt in (
        lambda: pc.solve(system),
        lambda: pc.bound(system),
        lambda: pc.distribution(system, "wait", "Q1"),
        lambda: verify(system, Request()),
        lambda: papers.conservation_law(system, [0, 0]),
        lambda: dumps(system),
    ):
        with pytest.raises(pc.PollcalcError, match=says):
            attempt()


def test_a_key_at_its_default_is_no_feature():
    assert pc.solve(pc.System([sleepy()])).measure("mean_wait", 0).kind == "exact"


def test_every_kind_of_value_is_read_and_described():
    assert set(kinds.READERS) == set(Kind) - {Kind.QUEUES}
    assert all(schema._of_kind(kind) for kind in Kind)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_any_system_is_written_read_back_equal_and_passes_the_schema(seed):
    system = drawn.protocol(seed)
    text = dumps(system)
    assert pc.loads(text) == system
    VALIDATOR.validate(yaml.safe_load(text))


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_rescaling_time_reaches_every_key(seed):
    from polling_core.methods.simulation.history import history_of

    system = drawn.protocol(seed)
    first, second = (
        history_of(s, Request(), 200).customers for s in (system, system.with_time_scaled(4))
    )
    assert list(second["fate"]) == list(first["fate"])
    assert second["end"] == pytest.approx(4 * first["end"], rel=1e-9, nan_ok=True)


def test_the_schema_takes_yamls_infinity():
    text = dumps(replace(pc.System([queue(0.1, 1, 0, ("e-limited", math.inf))]), servers=math.inf))
    VALIDATOR.validate(yaml.safe_load(text.replace("infinite", ".inf")))
