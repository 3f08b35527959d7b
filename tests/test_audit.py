"""A quick slice of the audit, and that its draw reaches everything."""

import pytest

from audit.draw import ALL_KEYS, draw_system, keys_in
from audit.running import audit_seed
from polling_core.model.disciplines import PARAMETERS
from polling_core.model.features import Feature
from polling_core.solver import identities


@pytest.mark.long
def test_every_feature_and_every_key_is_drawn():
    missing = {*Feature, *PARAMETERS, *identities.NAMES, *ALL_KEYS}
    for seed in range(2000):
        system = draw_system(seed)
        missing -= {*system.features, *(queue.discipline.type for queue in system.queues)}
        missing -= {*keys_in(system), *identities.simplified(system).identities}
        if not missing:
            break
    assert not missing


@pytest.mark.parametrize("seed", range(24))
def test_no_claim_is_broken(seed):
    findings = audit_seed(seed)
    assert not findings.faults
