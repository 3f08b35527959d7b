"""How often the simulator's 95% intervals hold the exact value, on drawn branching systems.

Usage: python -m benchmarks.coverage [usual] [general]
"""

import sys
from collections import defaultdict
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import polling_core as pc
from benchmarks.timing import show
from polling_core.methods.simulation.ring import stream as ring
from tests import drawn

LOADS = (0.3, 0.5, 0.7, 0.85, 0.95)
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


if __name__ == "__main__":
    kernels = {"usual": ring.takes, "general": lambda _: False}
    for name in sys.argv[1:] or kernels:
        show("Kernel", name)
        with patch.object(ring, "takes", kernels[name]):
            main(RUNS)
