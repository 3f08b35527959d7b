import itertools
import json
import math
import signal
from pathlib import Path

import pytest

import polling_core as pc
from polling_core.reading.writing import dumps
from polling_core.studies.optimize.evaluation import Ledger
from tests.builders import EXP, queue, values


def optimize(run, system, *options, code=0):
    return json.loads(
        run("optimize", "-", *options, "--json", text=dumps(system), code=code).stdout
    )


def test_the_best_order_of_blancs_table_6(run):
    blanc = pc.load(Path(__file__).parents[2] / "configs" / "blanc.yaml")
    found = optimize(run, blanc, "--over", "order", "--tolerance", "1e-3")
    assert found["after"]["order"] == list("ACDB") and found["search"] == "complete"


def limited(first, second):
    return pc.System(
        [
            queue(0.25, EXP(1), EXP(0.3), ("e-limited", first)),
            queue(0.3, EXP(0.5), EXP(0.1), ("g-limited", second)),
        ]
    )


def test_limits_against_brute_force(run):
    choices = [c for c in itertools.product(range(1, 4), repeat=2) if sum(c) <= 4]
    best = min(choices, key=lambda c: values(pc.solve(limited(*c))) @ [0.25, 0.3 * 5])
    options = ["--over", "limits", "--max-total", 4, "--cost", "Q2=5", "--output", "better.yaml"]
    assert tuple(optimize(run, limited(2, 2), *options)["after"]["limits"].values()) == best
    assert pc.load("better.yaml") == limited(*best)


def test_a_probability_is_held_back_by_a_requirement(run):
    system = pc.System([queue(0.3, 1, 0.5), queue(0.4, EXP(0.5), 0.2, ("bernoulli", 0.1))])
    ceiling = pc.solve(
        pc.System([system.queues[0], queue(0.4, EXP(0.5), 0.2, ("bernoulli", 0.6))])
    ).measure("mean_wait", 0)
    options = ["--over", "probabilities", "--require", f"Q1.mean_wait <= {ceiling.value}"]
    found = optimize(run, system, *options)["after"]
    assert found["probabilities"]["Q2"] == pytest.approx(0.6, abs=0.01)


def test_the_most_load_of_the_plain_queue(run):
    options = ["--over", "load", "--require", "Q1.sojourn_percentiles.99 <= 20"]
    found = optimize(run, pc.System([queue(0.3, EXP(1))]), *options)["after"]
    assert found["load"] == pytest.approx(1 - math.log(100) / 20, abs=1e-4)
    assert found["meets_requirements"]


def test_it_says_when_nothing_meets_the_requirements(run):
    options = ["--over", "limits", "--max-limit", 2, "--require", "mean_wait < 0.1"]
    found = optimize(run, limited(1, 1), *options, "--output", "none.yaml", code=4)
    assert found["after"] is None and not Path("none.yaml").exists()


def test_a_requirement_is_not_code(run):
    options = ["--over", "load", "--require", "Q1.mean_wait <= open('made', 'w')"]
    assert optimize(run, limited(1, 1), *options, code=2)["error"]["code"] == "input"
    assert not Path("made").exists()


def test_the_input_is_not_overwritten_unasked(run):
    Path("a.yaml").write_text(text := dumps(limited(1, 1)))
    done = run("optimize", "a.yaml", "--over", "limits", "--output", "./a.yaml", code=2)
    assert "--overwrite" in done.stderr and Path("a.yaml").read_text() == text


SHORT_BUFFER = pc.System([queue(0.3, 1, 0.2, capacity=12, name="port"), queue(0.3, 1, 0.2)])
SIMULATED = ["--method", "simulation"]


def test_a_loss_that_was_never_seen_is_not_called_met(run):
    options = ["--over", "load", "--require", "port.loss_probability <= 1e-11", *SIMULATED]
    found = optimize(run, SHORT_BUFFER.with_load(0.1), *options, "--max-customers", 1e6, code=4)
    assert found["after"] is None and not found["before"]["meets_requirements"]
    assert list(found["before"]["requirements"].values()) == ["not shown"]
    assert "--max-customers" in found["notes"][-1]


def test_what_is_recommended_meets_it_with_its_whole_interval(run):
    options = ["--over", "load", "--require", "port.loss_probability <= 2e-4", *SIMULATED]
    after = optimize(run, SHORT_BUFFER, *options, "--precision", 0.03)["after"]
    loss = after["result"]["queues"][0]["loss_probability"]
    assert 2e-5 < loss["value"] + loss["error"] <= 2e-4


def test_an_estimate_shows_nothing(run):
    system = pc.System([queue(0.04 * k, 1, 0.2, ("e-limited", 3)) for k in range(1, 6)])
    options = ["--over", "load", "--require", "Q1.mean_wait <= 5", "--analytic"]
    assert "leave out --analytic" in optimize(run, system, *options, code=4)["notes"][-1]


GROUP = """
time_unit: ms
queues:
  - {name: a, count: 2, arrival_rate: 0.05, service: 1, switchover: 0.5, discipline: gated}
"""


def test_the_most_of_a_key_that_meets_a_requirement(run):
    # Takagi's wait in a symmetric gated ring: (rho + n s (1 + rho / n)) / 2 (1 - rho).
    waits = {n: (0.05 * n + 0.5 * n * 1.05) / (2 - 0.1 * n) for n in range(1, 20)}
    options = ["--over", "a.count=1:40", "--maximize", "a.count", "--output", "more.yaml"]
    run("optimize", "-", *options, "--require", "a.mean_wait <= 7000 us", text=GROUP)
    assert len(pc.load("more.yaml").queues) == max(n for n in waits if waits[n] <= 7)


def test_several_keys_against_brute_force():
    def system(first, second):
        return pc.System(
            [
                queue(0.3, 1, 0.5, ("binomial-gated", first)),
                queue(0.2, 2, 0.1, ("binomial-exhaustive", second)),
            ]
        )

    grid = [k / 10 for k in range(1, 11)]
    results = (pc.solve(system(first, second)) for first in grid for second in grid)
    least = min(max(values(result)) for result in results)
    over = {f"Q{k}.discipline.probability": (0.1, 1) for k in (1, 2)}
    found = pc.optimize(system(0.5, 0.5), over, minimize="*.mean_wait")
    assert max(values(found.result)) <= least


def test_a_budget_and_an_interrupt_each_give_the_best_so_far(run, monkeypatch):
    options = ["optimize", "-", "--over", "a.switchover=0.1:2:0.1 ms", "--json"]
    found = json.loads(run(*options, "--budget", 3, text=GROUP).stdout)
    assert (found["candidates"], found["search"]) == (3, "heuristic")
    assert found["after"]["keys"] == {"a.switchover": 0.1}
    admit = Ledger.admit

    def admit_three(ledger, system):
        if len(ledger.seen) == 3:
            signal.raise_signal(signal.SIGINT)
        admit(ledger, system)

    monkeypatch.setattr(Ledger, "admit", admit_three)
    found = json.loads(run(*options, text=GROUP, code=130).stdout)
    assert found["after"]["keys"] == {"a.switchover": 0.1} and "Interrupted" in found["notes"][0]


@pytest.mark.parametrize("over", ["a.count=5", "a.count=5:1", "a.count=1:5:0", "b.count=1:5"])
def test_a_bad_range_is_named(run, over):
    assert over[:6] in run("optimize", "-", "--over", over, text=GROUP, code=2).stderr


def test_the_best_order_uses_the_switchovers_by_pair():
    names, short = "abcd", {"ac", "cb", "bd", "da"}
    moves = {x: {y: 0.1 if x + y in short else 2 for y in names if y != x} for x in names}
    queues = [queue(0.05 * (k + 1), 1, name=name) for k, name in enumerate(names)]
    found = pc.optimize(pc.System(queues, switchovers=moves), "order")
    assert found.to_dict()["after"]["order"] == list("acbd")
