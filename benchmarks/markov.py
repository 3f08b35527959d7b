"""The power series and the two chains: their times, and the sizes that they reach."""

import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import polling_core as pc
from benchmarks.timing import POLLCALC, best, command, in_fresh_process, ratio, ring, show, waits
from polling_core.measures.request import Request
from polling_core.methods.base import Declined
from polling_core.solver import registry
from polling_core.stability import traffic_limit

METHODS = ("power-series", "markov-chain")
PAIR = """
queues:
  - count: 2
    arrival_rate: 0.4
    service: {distribution: exponential, mean: 1}
    switchover: {distribution: exponential, mean: 0.1}
    discipline: 1-limited
"""
LARGER = {
    "four queues at load 0.9": "blanc_6('ABCD')",
    "six queues at load 0.7": "ring(6, 0.7, pc.Discipline('1-limited'), switchover=0)",
}


def times() -> None:
    wholes = [command(*POLLCALC, "solve", "-", "--method", m, text=PAIR) for m in METHODS]
    *taken, line = best(*wholes, command(sys.executable, "-c", "import line_solver"))
    for method, own in zip(METHODS, taken):
        wait = waits(pc.solve(pc.loads(PAIR), method=method))[0]
        ratio(f"whole command with {method} / import line_solver", own, line)
        show(
            "  relative error",
            f"{abs(wait.value * 12 / 95 - 1):.1g}, stated {wait.error / wait.value:.1g}",
        )
    for name, system in LARGER.items():
        code = f"""
import sys
from tests.published import blanc_6
pc.solve(ring(2, 0.1), method='power-series')
def work():
    result = pc.solve({system}, method='power-series', tolerance=1e-3)
    error = max(wait.error / wait.value for wait in waits(result))
    print(f'  {{result.attempts[0].reason}}; error {{error:.1g}}', file=sys.stderr)
"""
        show(name, "{:.3g} s, {:.0f} MB".format(*in_fresh_process(code)))


def embedded() -> None:
    """Limited service with any times, beside simulating it to 1%."""
    distributions = {"constant": pc.Deterministic(1), "lognormal": pc.Lognormal(1, 0.5)}
    for (count, share), (name, distribution) in product(
        ((2, 0.95), (3, 0.75)), distributions.items()
    ):
        system = ring(count, 0.1, pc.Discipline("e-limited", 3), pc.Discipline("g-limited", 2))
        system = system.with_queues(
            lambda q, distribution=distribution: replace(
                q, service=distribution.scaled(q.service.mean), switchover=q.switchover.mean
            )
        )
        system = system.with_traffic(share * traffic_limit(system))
        solves = [partial(pc.solve, system, method=m) for m in ("embedded-chain", "simulation")]
        ratio(f"{count} queues at {share}, {name}, exact / simulated", *best(*solves, rounds=2))
        wait = waits(pc.solve(system))[0]
        show("  solve takes", f"{wait.method}, to {wait.error / wait.value:.1g}")


def sizes() -> None:
    """The highest share of the limit of stability at which `solve` gets an exact answer."""
    for method in (m for m in registry.METHODS if m.name in METHODS):
        shares = [0.99, 0.95, 0.9, 0.8, 0.7, 0.5, 0.3, 0.1]
        for count in range(2, 9):
            system = ring(count, 0.1, pc.Discipline("1-limited"))
            while shares:
                loaded = system.with_traffic(shares[0] * traffic_limit(system))
                with suppress(Declined):
                    keys = Request().keys(loaded)
                    found = registry.consult(method, loaded, keys, Request()).measures
                    if len(found) == len(keys) and all(m.kind == "exact" for m in found.values()):
                        show(f"{method.name}, {count} queues", str(shares[0]))
                        break
                shares.pop(0)


if __name__ == "__main__":
    tasks = {"times": times, "embedded": embedded, "sizes": sizes}
    for task in sys.argv[1:] or tasks:
        tasks[task]()
