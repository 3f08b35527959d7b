"""How often the intervals of splitting hold the loss that a chain gives.

Usage: python -m benchmarks.rare_losses FIRST_SEED COUNT
"""

import sys

import numpy as np

import polling_core as pc
from benchmarks.timing import show

_RULES = ("exhaustive", "gated", "1-limited", pc.Discipline("e-limited", limit=4))


def drawn(seed: int) -> tuple[pc.System, float]:
    """Two unlike queues, whose first loses between 1e-10 and 1e-6; and that loss."""
    rng = np.random.default_rng(seed)
    while True:
        queues = [
            pc.Queue(
                arrival_rate=rng.uniform(0.3, 1),
                service=pc.Erlang(rng.uniform(0.5, 2), int(rng.integers(1, 3))),
                switchover=pc.Exponential(rng.uniform(0.05, 0.3)),
                capacity=int(rng.integers(8, 30)),
                discipline=_RULES[rng.integers(len(_RULES))],
            )
            for _ in range(2)
        ]
        system = pc.System(queues).with_load(rng.uniform(0.4, 0.7))
        loss = pc.solve(system, method="markov-chain").measure("loss_probability", 0)
        if 1e-10 < loss.value < 1e-6 and (loss.error or 1) < 0.01 * loss.value:
            return system, loss.value


def main(first: int, count: int) -> None:
    misses, widths = [], []
    for seed in range(first, first + count):
        system, truth = drawn(seed)
        options = {"rare": True, "precision": 0.2, "queues": ["Q1"], "max_customers": 5 * 10**7}
        found = pc.solve(system, method="simulation", seed=seed, **options).measure(
            "loss_probability", 0
        )
        misses.append(abs(found.value - truth) / found.error)
        widths.append(found.error / truth)
        print(f"seed {seed}: {truth:.3g}, and {found.value:.3g} ± {found.error:.2g}", flush=True)
    held = np.sum(np.array(misses) <= 1)
    show(
        "intervals that hold the loss",
        f"{held} of {count}, and at worst {max(misses):.2g} half-widths off",
    )
    show("half-widths within 25% of it", f"{np.sum(np.array(widths) <= 0.25)} of {count}")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
