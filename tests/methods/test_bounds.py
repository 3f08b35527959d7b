import math

import pytest

import polling_core as pc
from tests.builders import EXP, assert_agree, assert_holds, queue
from tests.published import BABA_FORMULA, BABA_LIMITS, baba_system

PRINTED = 0.0055  # the tables were rounded to three decimals and then to two: 7.6447 reads 7.65


@pytest.mark.parametrize(("table", "load"), BABA_FORMULA)
def test_babas_tables(table, load):
    *limited, unlimited = BABA_FORMULA[table, load]
    system = baba_system(table, load)
    for limit, printed in zip(BABA_LIMITS, limited):
        found = pc.bound(system, limit=limit).measure("mean_wait", 0)
        assert found.value == pytest.approx(printed, abs=PRINTED)
        assert (found.kind == "approximation") == (table > 2)
    # The paper's last column keeps the batch term of the one before it.
    found = pc.bound(system, limit=math.inf).measure("mean_wait", 0)
    assert found.value == pytest.approx(unlimited - 0.15 / (1 - load), abs=PRINTED)
    if table <= 2:
        assert found.value == pytest.approx(pc.solve(system).measure("mean_wait", 0).value)


def test_the_lower_bound():
    found = pc.bound(baba_system(1, 0.8, 3)).measure("mean_wait", 0)
    assert found.kind == "upper-bound"
    assert (found.lower, found.upper) == pytest.approx((17.19, 19.27), abs=0.005)


@pytest.mark.parametrize("kind", ["e-limited", "g-limited"])
def test_bounds_hold_the_chains_weighted_wait(kind):
    system = pc.System(
        [
            queue(0.1, EXP(1), EXP(0.5), (kind, 3), batch=pc.FixedBatch(2)),
            queue(0.3, EXP(0.5), EXP(0.2), (kind, 2)),
        ]
    )
    bound = pc.bound(system).measure("weighted_wait")
    truth = pc.solve(system, method="markov-chain").measure("weighted_wait").value
    assert 0.7 * truth < bound.lower < truth < bound.upper < 1.5 * truth


def test_symmetric_one_limited_closed_form():
    system = pc.System([queue(0.4, EXP(1), EXP(0.1), "1-limited")] * 2)
    assert_holds(pc.solve(system, method="conservation").measure("mean_wait", 1), 95 / 12, 1e-11)


@pytest.mark.parametrize("discipline", ["1-limited", "semi-exhaustive", ("bernoulli", 0.6)])
def test_the_law_with_batches_agrees_with_the_chain(discipline):
    alike = queue(0.08, pc.Erlang(1, 2), EXP(0.3), discipline, batch=pc.FixedBatch(2))
    system = pc.System([alike] * 2)
    assert_agree(*(pc.solve(system, method=m) for m in ("conservation", "markov-chain")))


def test_an_estimate_comes_with_its_proven_bounds():
    found = pc.solve(baba_system(1, 0.6, 3)).measure("mean_wait", 0)
    assert found.kind == "simulation" and found.lower - found.error < found.value < found.upper
