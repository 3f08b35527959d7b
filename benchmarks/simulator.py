"""The simulator beside LINE's ldes and a SimPy model, on two exhaustive queues at load 0.8."""

import json
import random
import re
import sys
import tempfile
from collections import deque
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np

import polling_core as pc
from benchmarks.timing import best, command, in_fresh_process, ring, show
from polling_core.methods.simulation.ring import stream as ring_stream

RATES, SWITCHOVER = {"a": 0.6, "b": 0.2}, 1.0
SYSTEM = pc.System(
    [
        pc.Queue(
            arrival_rate=rate,
            service=pc.Exponential(1),
            switchover=pc.Exponential(SWITCHOVER),
            discipline=pc.Discipline("exhaustive"),
        )
        for rate in RATES.values()
    ]
)


def ours(customers: int, jobs: int = 1, system: pc.System = SYSTEM) -> pc.Result:
    return pc.solve(system, method="simulation", precision=1e-9, max_customers=customers, jobs=jobs)


def by_general_kernel(customers: int, system: pc.System = SYSTEM) -> pc.Result:
    with patch.object(ring_stream, "takes", return_value=False):
        return ours(customers, system=system)


def served(result: pc.Result) -> int:
    return int(re.search(r"([\d,]+) customers", result.attempts[0].reason)[1].replace(",", ""))


def by_simpy(customers: int) -> float:
    import simpy

    world, rng, waits = simpy.Environment(), random.Random(0), [0.0, 0]
    lines = [deque() for _ in RATES]

    def arrivals(line, rate):
        while True:
            yield world.timeout(rng.expovariate(rate))
            line.append(world.now)

    def server():
        while waits[1] < customers:
            for line in lines:
                while line:
                    waits[0] += world.now - line.popleft()
                    waits[1] += 1
                    yield world.timeout(rng.expovariate(1))
                yield world.timeout(rng.expovariate(1 / SWITCHOVER))

    for line, rate in zip(lines, RATES.values()):
        world.process(arrivals(line, rate))
    world.run(world.process(server()))
    return waits[0] / waits[1]


def ldes_model() -> dict:
    def exponential(rate):
        return {"type": "Exp", "params": {"lambda": rate}}

    station = {
        "name": "server",
        "type": "Queue",
        "scheduling": "POLLING",
        "pollingType": "EXHAUSTIVE",
        "service": {name: exponential(1.0) for name in RATES},
        "switchoverTimes": [
            {"from": n, "distribution": exponential(1 / SWITCHOVER)} for n in RATES
        ],
    }
    arrivals = {name: exponential(rate) for name, rate in RATES.items()}
    path = {"source": {"server": 1.0}, "server": {"sink": 1.0}}
    model = {
        "type": "Network",
        "name": "polling",
        "nodes": [
            {"name": "source", "type": "Source", "service": arrivals},
            station,
            {"name": "sink", "type": "Sink"},
        ],
        "classes": [{"name": name, "type": "Open"} for name in RATES],
        "routing": {"type": "matrix", "matrix": {f"{name},{name}": path for name in RATES}},
    }
    return {"format": "line-model", "version": "1.0", "model": model}


def speeds() -> None:
    ldes = Path(find_spec("line_solver").origin).parent / "bin" / "ldes"
    sizes = {"ring": 4 * 10**7, "general": 10**7, "ldes": 2 * 10**6, "SimPy": 10**5}
    with tempfile.TemporaryDirectory() as folder:
        model, output = Path(folder) / "model.json", Path(folder) / "result.json"
        model.write_text(json.dumps(ldes_model()))
        times = best(
            partial(ours, sizes["ring"]),
            partial(by_general_kernel, sizes["general"]),
            command(ldes, "solve", model, "-o", output, "-s", sizes["ldes"]),
            partial(by_simpy, sizes["SimPy"]),
            rounds=5,
        )
    # Moves count towards --max-customers, so the customers are counted apart.
    sizes |= {"ring": served(ours(sizes["ring"]))}
    sizes |= {"general": served(by_general_kernel(sizes["general"]))}
    speed = {name: size / taken for (name, size), taken in zip(sizes.items(), times)}
    for name, value in speed.items():
        show(name, f"{value / 1e6:.3g} million customers a second")
    for own, peer in product(("ring", "general"), ("ldes", "SimPy")):
        show(f"{own} / {peer}", f"{speed[own] / speed[peer]:.3g}")


def cores() -> None:
    runs = [partial(ours, 10**8, jobs) for jobs in (1, 2)]
    gains = [np.divide(*best(*runs, rounds=1)) for _ in range(5)]
    show("two cores / one, the median of five", f"{np.median(gains):.3g}")


def many_queues() -> None:
    """The switchovers of a cycle add up to the same time at each size."""
    systems = [ring(count, 0.8, switchover=1 / count) for count in (10, 1000)]
    runs = [partial(by_general_kernel, 2 * 10**7, system) for system in systems]
    few, many = (served(run()) / taken for run, taken in zip(runs, best(*runs)))
    show("the general kernel, 1,000 queues / 10, at one total switchover", f"{many / few:.3g}")
    systems = [ring(count, 0.8) for count in (10, 1000)]
    runs = [partial(by_general_kernel, 2 * 10**7, system) for system in systems]
    few, many = (served(run()) / taken for run, taken in zip(runs, best(*runs)))
    show("  and at one switchover a queue", f"{many / few:.3g}")


def growth() -> None:
    for customers in (2 * 10**7, 2 * 10**8):
        code = (
            f"from benchmarks.simulator import ours; ours(1000); work = lambda: ours({customers})"
        )
        show(f"{customers:,} customers", "{:.3g} s, {:.0f} MB".format(*in_fresh_process(code)))


if __name__ == "__main__":
    tasks = {"speeds": speeds, "cores": cores, "queues": many_queues, "growth": growth}
    for task in sys.argv[1:] or tasks:
        tasks[task]()
