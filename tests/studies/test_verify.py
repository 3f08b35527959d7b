from dataclasses import replace

import pytest

import polling_core as pc
from polling_core.measures.request import Request
from polling_core.methods.branching import Branching
from polling_core.reading.writing import dumps
from polling_core.solver import registry
from polling_core.studies.verify import verify
from tests import drawn
from tests.builders import queue


class SlightlyWrong(Branching):
    name = "wrong"

    def answer(self, system, wanted, request):
        answer = super().answer(system, wanted, request)
        answer.measures = {k: replace(m, value=m.value * 1.001) for k, m in answer.measures.items()}
        return answer


def test_a_planted_method_is_caught(run, monkeypatch):
    text = dumps(pc.System([queue(0.3, 1, 0.2, "gated"), queue(0.2, 2, 0.1)]))
    assert "The methods agree" in run("verify", "-", text=text).stdout
    monkeypatch.setattr(registry, "METHODS", [*registry.METHODS, SlightlyWrong()])
    shown = run("verify", "-", text=text, code=1).stdout
    assert "but wrong gives" in " ".join(shown.split()) and "wrong breaks the conservation" in shown


def test_a_correct_system_of_100_queues_passes():
    queues = [queue(1 + k % 7, 1, 0.01, ("gated", "exhaustive")[k % 2]) for k in range(100)]
    found = verify(pc.System(queues).with_load(0.6), Request(precision=0.03))
    assert not found.disagreements and found.comparisons > 100


@pytest.mark.parametrize("seed", range(10))
def test_drawn_systems_pass(seed):
    system = drawn.system(seed, drawn.FAMILIES[1 + seed % 5], most_use=0.4)
    request = Request(std=True, visits=True, tolerance=1e-4, max_customers=500_000)
    found = verify(system, request)
    assert not found.disagreements and found.comparisons


def test_a_method_gets_no_credit_for_the_law_that_it_used():
    system = pc.System([queue(r, pc.Exponential(1), 0, "1-limited") for r in (0.1, 0.2, 0.3)])
    found = verify(system, Request(precision=0.05))
    weighted = [name for name, r in found.results.items() if "approx" not in name]
    chains = ["markov-chain", "embedded-chain"]
    assert weighted == ["conservation", "power-series", *chains, "baba", "simulation"]
    # Six pairs give four mean waits. Of the 15 pairs of weighted waits, 3 share the law, and only
    # the chains and the simulator can be held to it. Three flows and one Little's law follow.
    assert found.comparisons == 6 * 4 + (15 - 3) + 3 + 4
