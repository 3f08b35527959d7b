"""Sweeps beside single runs, the approximation beside branching, optimize beside brute force."""

import itertools
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

import polling_core as pc
from benchmarks.timing import POLLCALC, best, command, ratio, ring, show
from polling_core import dumps
from polling_core.studies.optimize.objectives import Objective

LIMITED = (pc.Discipline("e-limited", 2), pc.Discipline("g-limited", 3))


def times() -> None:
    exact = partial(command, *POLLCALC, text=dumps(ring(10, 0.8)))
    sweep = exact("sweep", "-", "--vary", "load=0.009:0.9:0.009")
    ratio("100 exact points / one solve", *best(sweep, exact("solve", "-"), rounds=7))
    options = ["sweep", "-", "--vary", "load=0.4:0.7:0.02", "--jobs"]
    simulated = partial(command, *POLLCALC, *options, text=dumps(ring(10, 0.8, *LIMITED)))
    gains = [np.divide(*best(simulated(1), simulated(2), rounds=1)) for _ in range(5)]
    show("a simulated sweep, two cores / one, the median of five", f"{np.median(gains):.3g}")
    estimate = partial(pc.solve, ring(100, 0.7, *LIMITED), method="limited-approximation")
    branching = partial(pc.solve, ring(100, 0.7), method="branching")
    ratio("100 queues, approximation / branching", *best(estimate, branching, rounds=20))


def _problem(seed: int) -> tuple[str, pc.System, list[pc.System]]:
    """What to choose, a system, and every alternative to it."""
    rng = np.random.default_rng(seed)
    over = ("order", "limits", "probabilities", "limits")[seed % 4]
    grid = np.linspace(0, 1, 7).tolist()
    choices = {
        "order": [[pc.Discipline(str(kind))] for kind in rng.choice(["gated", "exhaustive"], 6)],
        "limits": [[pc.Discipline(d.type, k) for k in range(1, 8)] for d in LIMITED],
        "probabilities": [[pc.Discipline("bernoulli", continue_probability=q) for q in grid]] * 2,
    }[over]
    queues = [
        pc.Queue(
            arrival_rate=10 ** rng.uniform(-1, 0),
            service=pc.Exponential(rng.uniform(0.3, 2)),
            switchover=pc.Exponential(rng.uniform(0.02, 0.4)),
            discipline=options[0],
        )
        for options in choices
    ]
    system = pc.System(queues).with_load(rng.uniform(0.3, 0.6))
    first, *rest = system.queues
    if over == "order":
        return over, system, [pc.System([first, *p]) for p in itertools.permutations(rest)]
    return (
        over,
        system,
        [
            pc.System([replace(q, discipline=d) for q, d in zip(system.queues, chosen)])
            for chosen in itertools.product(*choices)
        ],
    )


def optimum(count: int = 20) -> None:
    gaps = []
    for seed in range(count):
        over, system, everything = _problem(seed)
        cost, objectives = {"Q1": 1 + seed % 5}, []
        for other in everything:
            with suppress(pc.UnstableError):
                objectives.append(Objective(cost).of(pc.solve(other, tolerance=1e-4), {}).value)
        found = pc.optimize(system, over, cost=cost, max_limit=7)
        gaps.append(found.after.objective.value / min(objectives) - 1)
    show(f"optimize above brute force, worst of {count}", f"{max(gaps):.3%}")


if __name__ == "__main__":
    for task in sys.argv[1:] or ("times", "optimum"):
        {"times": times, "optimum": optimum}[task]()
