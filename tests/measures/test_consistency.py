import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polling_core as pc
from polling_core.measures.consistency import reconciled
from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, PERCENTILES
from tests.builders import EXP, queue, values
from tests.published import baba_system

LOSSY = pc.System([queue(0.6, 1, 0.2, capacity=3), queue(0.2, EXP(1), 0.1, "gated")])


@pytest.mark.long
@pytest.mark.parametrize("system", [baba_system(1, 0.8, 3), LOSSY], ids=["limited", "lossy"])
@pytest.mark.parametrize("customers", [2e3, 3e4, 2e5])
def test_a_row_obeys_littles_law_whichever_methods_gave_it(system, customers):
    result = pc.solve(system, max_customers=customers)
    rates, services = np.array([(q.rate, q.service.mean) for q in system.queues]).T
    if system is LOSSY:
        rates[0] *= 1 - result.measure("loss_probability", 0).value
    waits = values(result)
    assert values(result, "mean_sojourn") == pytest.approx(waits + services)
    assert values(result, "mean_waiting") == pytest.approx(rates * waits)
    assert values(result, "mean_queue_length") == pytest.approx(rates * (waits + services))
    assert result.measure("mean_wait").value == pytest.approx(rates @ waits / rates.sum())


def test_a_constant_service_parts_the_percentiles():
    result = pc.solve(LOSSY, percentiles=[10, 50, 99], precision=0.05)
    for at in (10, 50, 99):
        wait, sojourn = (result.measure(f"{name}.{at}", 0).value for name in PERCENTILES)
        assert sojourn == pytest.approx(wait + 1)


@settings(max_examples=100)
@given(st.lists(st.tuples(st.floats(0.01, 0.99), st.floats(0, 0.3)), min_size=10, max_size=10))
def test_percentiles_and_probabilities_never_cross(drawn):
    keys = [Key(0, name, at) for name in PERCENTILES for at in ("50", "51", "90")]
    keys += [Key(0, name, at) for name in EXCEEDS for at in ("0.3", "0.6")]
    found = {key: pc.Measure(v, "simulation", "", error) for key, (v, error) in zip(keys, drawn)}
    measures = reconciled(pc.System([queue(0.1, EXP(1))]), found)
    points = [
        (key.name[0] == "s", m.value, 1 - float(key.at) / 100)
        if key.name in PERCENTILES
        else (key.name[0] == "s", float(key.at), m.value)
        for key, m in measures.items()
    ]
    for is_sojourn, time, probability in points:
        later = [c for s, t, c in points if t > time and s <= is_sojourn]
        assert max(later, default=0) <= probability + 1e-12
    assert all(measures[key].error >= found[key].error for key in keys)
