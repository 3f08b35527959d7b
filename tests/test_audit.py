"""A quick slice of the audit, and that its draw reaches everything."""

import itertools

import pytest

import polling_core as pc
from audit.draw import DENSE_EVERY, draw_system, keys_in
from audit.running import audit_seed
from polling_core.model.disciplines import PARAMETERS
from polling_core.model.features import Feature
from polling_core.model.keys import keys_of
from polling_core.solver import identities

OWNERS = (pc.System, pc.Queue, pc.CustomerClass, pc.Discipline)
# No system has keys of both these kinds.
SATURATED = ("Queue.saturated", "CustomerClass.saturated")
FINITE = ("System.horizon", "Queue.backlog", "CustomerClass.backlog")


def test_every_feature_is_drawn_and_every_key_beside_every_other():
    keys = sorted(f"{owner.__name__}.{name}" for owner in OWNERS for name in keys_of(owner))
    missing = {*Feature, *PARAMETERS, *identities.NAMES, *itertools.combinations(keys, 2)}
    missing -= {tuple(sorted(pair)) for pair in itertools.product(SATURATED, FINITE)}
    for seed in (*range(300), *range(DENSE_EVERY - 1, 2000 * DENSE_EVERY, DENSE_EVERY)):
        system = draw_system(seed)
        missing -= {*system.features, *(queue.discipline.type for queue in system.queues)}
        missing -= {*itertools.combinations(sorted({*keys_in(system)}), 2)}
        missing -= {*identities.simplified(system).identities}
        if not missing:
            break
    assert not missing


@pytest.mark.parametrize("seed", range(24))
def test_no_claim_is_broken(seed):
    findings = audit_seed(seed)
    assert not findings.faults
