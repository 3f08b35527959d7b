"""The seeded systems on which the approximations are fitted and tested, and their true waits.

Usage: python -m benchmarks.testbed fit|test

The truth is simulated once and kept in benchmarks/.cache. The two sets share no seed.
"""

import itertools
import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import polling_core as pc
from polling_core.stability import utilizations

CACHE = Path(__file__).parent / ".cache"
# name: first seed, systems, precision, most customers
SETS = {"fit": (10**6, 2000, 0.02, 3 * 10**6), "test": (0, 356, 0.005, 8 * 10**7)}
MAX_UTILIZATION = 0.93
KINDS = (
    "e-limited",
    "g-limited",
    "1-limited",
    "bernoulli",
    "semi-exhaustive",
    "exhaustive",
    "gated",
)


def _distribution(rng: np.random.Generator, mean: float, constant: float = 0.0):
    if rng.random() < constant:
        return pc.Deterministic(mean)
    scv = float(rng.choice([0.25, 0.5, 1, 1.5, 2, 4]))
    if scv <= 1:
        return pc.Erlang(mean, round(1 / scv))
    return pc.Hyperexponential.balanced(mean, scv)


def _discipline(rng: np.random.Generator, kinds: list[str]) -> pc.Discipline:
    kind = str(rng.choice(kinds))
    if kind in ("e-limited", "g-limited"):
        return pc.Discipline(kind, limit=int(rng.choice([1, 2, 2, 3, 3, 4, 5, 6, 7, 8, 9, 10])))
    if kind == "bernoulli":
        return pc.Discipline(kind, continue_probability=rng.uniform(0.1, 0.9))
    return pc.Discipline(kind)


def _candidate(rng: np.random.Generator, count: int, load: float, renewal: bool) -> pc.System:
    choices = [KINDS, KINDS, KINDS[:2], KINDS[:2], [rng.choice(KINDS[:5])]] + [
        KINDS[5:]
    ] * 2 * renewal
    kinds = list(choices[rng.integers(len(choices))])
    switchover, has_batches = 10 ** rng.uniform(-2, 0.3), rng.random() < 0.4

    def queue() -> pc.Queue:
        batch = pc.FixedBatch(1)
        if has_batches:
            size = int(rng.integers(1, 5))
            batch = pc.FixedBatch(size) if rng.random() < 0.5 else pc.GeometricBatch(size)
        gap = batch.mean * 10 ** rng.random()
        return pc.Queue(
            interarrival=_distribution(rng, gap) if renewal else pc.Exponential(gap),
            batch=batch,
            service=_distribution(rng, 2 ** rng.uniform(-1, 1), constant=0.1),
            switchover=_distribution(rng, switchover * rng.uniform(0.5, 1.5), constant=0.6),
            discipline=_discipline(rng, kinds),
        )

    queues = [queue()] * count if rng.random() < 0.12 else [queue() for _ in range(count)]
    return pc.System(queues).with_load(load)


def drawn(seed: int) -> pc.System:
    """A stable system. Odd seeds have renewal arrivals, and even ones some limited queue."""
    rng = np.random.default_rng(seed)
    count = int(rng.choice([2, 2, 3, 3, 4, 4, 5, 6, 8, 10, 10, 15, 20, 30, 50]))
    load, renewal = rng.uniform(0.1, 0.9), seed % 2 == 1
    while True:
        system = _candidate(rng, count, load, renewal)
        poisson = system.with_queues(
            lambda q: replace(q, interarrival=None, arrival_rate=q.batch_rate)
        )
        is_known = all(q.is_poisson and q.rule.is_branching for q in system.queues)
        if utilizations(poisson).max() <= MAX_UTILIZATION and not is_known:
            return system


def cases(name: str) -> Iterator[tuple[pc.System, np.ndarray, np.ndarray]]:
    """Each system of a set that has been simulated, its mean waits, and their half-widths."""
    for line in (CACHE / f"{name}.jsonl").read_text().splitlines():
        seed, waits, errors = json.loads(line)
        if waits:
            yield drawn(seed), np.array(waits), np.array(errors)


def _seeds(name: str) -> Iterator[int]:
    """A large system takes long to simulate to 0.5%, so the test set has fewer of them."""
    for seed in itertools.count(SETS[name][0]):
        count = len(drawn(seed).queues) if name == "test" else 0
        if seed // 2 % (8 if count > 10 else 3 if count > 5 else 1) == 0:
            yield seed


def simulate(name: str) -> None:
    _, count, precision, most = SETS[name]
    CACHE.mkdir(exist_ok=True)
    with (CACHE / f"{name}.jsonl").open("a+") as file:
        file.seek(0)
        for seed in itertools.islice(_seeds(name), len(file.readlines()), count):
            system = drawn(seed)
            try:
                result = pc.solve(
                    system, method="simulation", precision=precision, max_customers=most, seed=seed
                )
                waits = [result.measure("mean_wait", k) for k in range(len(system.queues))]
            except pc.UnstableError:  # semi-exhaustive service with renewal arrivals can be
                waits = []
            waits = waits if all(wait.kind == "simulation" for wait in waits) else []
            print(
                json.dumps([seed, [w.value for w in waits], [w.error for w in waits]]),
                file=file,
                flush=True,
            )


if __name__ == "__main__":
    simulate(sys.argv[1])
