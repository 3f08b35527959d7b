import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import polling_core as pc
from polling_core.solver.registry import METHODS
from tests.builders import EXP, assert_agree, queue, values
from tests.published import baba_system


def test_each_measure_comes_from_its_best_method():
    system = pc.System([queue(0.3, 1, 0.2, ("binomial-gated", 0.5)), queue(0.2, 1, 0.1)])
    result = pc.solve(system, percentiles=[90])
    asked = [("mean_wait", 0), ("wait_percentiles.90", 0), ("wait_percentiles.90", 1)]
    assert [result.measure(*m).method for m in asked] == ["branching", "simulation", "branching"]
    assert [attempt.method for attempt in result.attempts] == [method.name for method in METHODS]


def test_an_approximation_replaces_only_a_simulation_that_is_worse():
    system = baba_system(1, 0.8, 3)
    kinds = [pc.solve(system, max_customers=n).measure("mean_wait", 0).kind for n in (500, 10**6)]
    assert kinds == ["approximation", "simulation"]


def test_a_queue_of_rate_zero_gets_a_wait_where_no_method_gives_the_limit():
    def system(rate):
        idle = queue(rate, EXP(1), EXP(0.4), "1-limited", batch=pc.FixedBatch(3), capacity=2)
        return pc.System([idle, queue(0.3, EXP(1), 0, ("e-limited", 2))])

    found, near = (pc.solve(system(rate), analytic=True) for rate in (0, 1e-7))
    assert found.measure("mean_wait", 0).kind == "approximation"
    assert values(found) == pytest.approx(values(near), rel=0.01)
    assert found.measure("loss_probability", 0).value == pytest.approx(1 / 3, rel=0.01)


def test_analytic_says_what_would_work():
    with pytest.raises(pc.NoMethodError, match="Without --analytic"):
        pc.solve(pc.System([queue(0.1, 1, 0.2, capacity=4)] * 5), analytic=True)


def test_a_table_that_visits_each_queue_once_is_a_cycle():
    queues = [queue(r, EXP(1), 0.1 * r, name=name) for name, r in zip("abc", (0.1, 0.2, 0.4))]
    by_table = pc.solve(pc.System(queues, order=list("acb")))
    listed = pc.solve(pc.System([queues[0], queues[2], queues[1]]))
    assert values(by_table) == pytest.approx(values(listed)[[0, 2, 1]], rel=1e-13)
    assert values(by_table) != pytest.approx(values(pc.solve(pc.System(queues))), rel=1e-4)


def test_an_exact_case_loads_nothing_heavy():
    script = (
        "import sys, polling_core as pc; pc.solve(pc.load(sys.argv[1])); "
        "print(*{'scipy', 'numba', 'click', 'rich'} & set(sys.modules))"
    )
    example = Path(__file__).parents[2] / "configs" / "token-ring.yaml"
    assert subprocess.check_output([sys.executable, "-c", script, example]).strip() == b""


@pytest.mark.parametrize(
    ("change", "says"),
    [({"service": pc.Deterministic(0.01)}, "service means"), ({"switchover": EXP(1e-3)}, "switch")],
)
def test_outside_its_tested_range_an_approximation_replaces_nothing(change, says):
    first, *others = (queue(0.12, 1, 0.1, ("e-limited", 2)) for _ in range(5))
    system = pc.System([replace(first, **change), *others])
    assert says in pc.solve(system, analytic=True).notes[-1]
    assert pc.solve(system, max_customers=3000).measure("mean_wait", 0).method == "simulation"


def test_a_coarse_inversion_is_not_called_exact():
    system = pc.System([queue(0.1, 1, 0.5), queue(0.2, 1, 0.5, "gated")])
    found = pc.distribution(system, "cycle", "Q1", [1, 2, 3])
    assert found.kind == "simulation" and found.error < 0.01
    forced = pc.distribution(system, "cycle", "Q1", [1, 2, 3], method="branching")
    assert forced.kind == "approximation" and "not converged" in forced.notes[-1]


def test_a_refusal_names_only_methods_that_can():
    system = pc.System([queue(0.3, 1, 0.2), queue(0.2, 1, 0.1, ("bernoulli", 0.5))])
    with pytest.raises(
        pc.NoMethodError, match=r"try exhaustive-bernoulli, embedded-chain or simulation\.$"
    ):
        pc.solve(system, method="branching", std=True)


def test_the_library_is_safe_in_threads():
    base = pc.System([queue(r, EXP(1), EXP(0.1), "1-limited") for r in (0.1, 0.2, 0.3)])
    systems = [base.with_load(load) for load in np.linspace(0.3, 0.7, 12)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(partial(pc.solve, method="power-series"), systems))
    for system, result in zip(systems, together):
        assert_agree(pc.solve(system, method="power-series"), result)
