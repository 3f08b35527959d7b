"""The simulator beside LINE's ldes and a SimPy model, on two exhaustive queues at load 0.8."""

import json
import random
import tempfile
from collections import deque
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import polling_core as pc
from benchmarks.timing import best, command, in_fresh_process, show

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


def ours(customers: int, jobs: int = 1) -> pc.Result:
    return pc.solve(SYSTEM, method="simulation", precision=1e-9, max_customers=customers, jobs=jobs)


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
    sizes = {"ours": 2 * 10**7, "two cores": 2 * 10**7, "ldes": 3 * 10**6, "SimPy": 2 * 10**5}
    with tempfile.TemporaryDirectory() as folder:
        model, output = Path(folder) / "model.json", Path(folder) / "result.json"
        model.write_text(json.dumps(ldes_model()))
        times = best(
            partial(ours, sizes["ours"]),
            partial(ours, sizes["two cores"], jobs=2),
            command(ldes, "solve", model, "-o", output, "-s", sizes["ldes"]),
            partial(by_simpy, sizes["SimPy"]),
            rounds=10,
        )
    speed = {name: size / taken for (name, size), taken in zip(sizes.items(), times)}
    for name, value in speed.items():
        show(name, f"{value / 1e6:.3g} million customers a second")
    for name in ("ldes", "SimPy"):
        show(f"ours / {name}", f"{speed['ours'] / speed[name]:.3g}")
    show("two cores / one", f"{speed['two cores'] / speed['ours']:.3g}")


def growth() -> None:
    for customers in (2 * 10**7, 2 * 10**8):
        code = (
            f"from benchmarks.simulator import ours; ours(1000); work = lambda: ours({customers})"
        )
        show(f"{customers:,} customers", "{:.3g} s, {:.0f} MB".format(*in_fresh_process(code)))


if __name__ == "__main__":
    speeds()
    growth()
