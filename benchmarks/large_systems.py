"""The large and the hard systems of `everyday.py`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import polling_core as pc
from benchmarks.timing import ring


def mostly_empty(count: int) -> pc.System:
    """Like queues, whose random switchovers add up to one service at any size."""
    each = pc.Queue(
        arrival_rate=0.7 / count,
        service=pc.Exponential(1),
        switchover=pc.Exponential(1 / count),
        discipline=pc.Discipline("e-limited", limit=2),
    )
    return pc.System([each] * count)


def products(count: int) -> Path:
    """A system file in the present folder, with a matrix of changeovers beside it."""
    rng, names = np.random.default_rng(count), [f"p{k}" for k in range(count)]
    places = rng.random((count, 2))
    times = 0.05 + np.linalg.norm(places[:, None] - places, axis=2) * rng.uniform(1, 1.3, count)
    rows = (",".join([name, *(f"{time:.3f}" for time in row)]) for name, row in zip(names, times))
    Path(f"matrix-{count}.csv").write_text("\n".join([",".join(["from", *names]), *rows]))
    queues = (
        replace(q, name=name) for q, name in zip(ring(count, 0.7, switchover=0).queues, names)
    )
    path = Path(f"products-{count}.yaml")
    path.write_text(
        f"{pc.dumps(pc.System(list(queues)))}switchovers: {{file: matrix-{count}.csv}}\n"
    )
    return path


def with_rare_losses() -> pc.System:
    """Too many queues for a chain, with buffers that are seldom full."""
    each = pc.Queue(
        arrival_rate=0.7 / 8,
        service=pc.Gamma(1, 0.5),
        switchover=0.1,
        capacity=16,
        discipline=pc.Discipline("e-limited", limit=4),
    )
    return pc.System([each] * 8)
