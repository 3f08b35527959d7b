"""How often the simulator's 95% intervals hold the exact value, on drawn systems.

Usage: python -m benchmarks.coverage [usual] [general] [long]

The first two are short runs of branching systems. `long` takes the ring kernel through millions of
customers, with every discipline and order that it knows, and with capacities.
"""

import sys
from collections import defaultdict
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import polling_core as pc
from benchmarks.timing import show
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.ring import stream as ring
from tests import drawn

LOADS = (0.3, 0.5, 0.7, 0.85, 0.95)
LONG_MEASURES = ("mean_wait", "wait_percentiles", "loss_probability")
RUNS = 1200  # a third of them with a deviation and a percentile


def system_for(seed: int) -> pc.System:
    """With whole distributions, and exhaustive or gated queues, so that all is known exactly."""

    def plain(queue: pc.Queue) -> pc.Queue:
        kind = "exhaustive" if queue.rule.arrivals else "gated"
        distributions = {part: time.completed() for part, time in queue.distributions.items()}
        return replace(
            queue, discipline=pc.Discipline(kind), batch=queue.batch.completed(), **distributions
        )

    return drawn.system(seed, "branching").with_queues(plain).with_load(LOADS[seed % len(LOADS)])


def main(runs: int) -> None:
    hits = defaultdict(list)
    for seed in range(runs):
        system = system_for(seed)
        asked = {"queues": ["Q1"]} | ({"percentiles": [90], "std": True} if seed % 3 == 0 else {})
        exact = pc.solve(system, method="branching", tolerance=1e-4, **asked)
        found = pc.solve(system, method="simulation", seed=seed, precision=0.03, **asked)
        for key, truth in exact.measures.items():
            if key.name in ("mean_wait", "std_wait", "wait_percentiles"):
                hit = abs(found.measures[key].value - truth.value) <= found.measures[key].error
                hits[key.name].append(hit)
                if key.name == "mean_wait":
                    hits[f"mean_wait at load {system.load:.2g}"].append(hit)
    for name, outcomes in sorted(hits.items()):
        show(name, f"{np.mean(outcomes):.1%} of {len(outcomes)}")


def long_runs(first: int, count: int) -> None:
    """One queue of each system counts, so that the trials are independent."""
    hits, asked = defaultdict(list), {"queues": ["Q1"], "percentiles": [99]}
    for seed in range(first, first + count):
        system = drawn.system(seed, ("markov", "series", "branching")[seed % 3], most_use=0.85)
        if not ring.takes(Plan(system, Recording())):
            continue
        try:
            exact = pc.solve(system, analytic=True, tolerance=1e-4, **asked)
        except pc.NoMethodError:
            continue
        options = {"seed": seed, "precision": 0.007, "max_customers": 2 * 10**7}
        found = pc.solve(system, method="simulation", **options, **asked)
        for key, truth in exact.measures.items():
            measure = found.measures.get(key)
            if key.name in LONG_MEASURES and truth.kind == "exact" and measure and measure.error:
                hits[key.name].append(
                    abs(measure.value - truth.value) / (measure.error + truth.error)
                )
    for name, distances in sorted(hits.items()):
        held = f"{np.mean(np.array(distances) <= 1):.1%} of {len(distances)}"
        show(name, f"{held}; at worst {max(distances):.2g} half-widths off")


if __name__ == "__main__":
    kernels = {"usual": ring.takes, "general": lambda _: False}
    for name in sys.argv[1:] or [*kernels, "long"]:
        show("Kernel", name)
        if name == "long":
            long_runs(21_000, 300)
            continue
        with patch.object(ring, "takes", kernels[name]):
            main(RUNS)
