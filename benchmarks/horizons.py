"""Runs to a horizon: their speed beside the steady state, their memory, and their coverage."""

from dataclasses import replace

import numpy as np

import polling_core as pc
from benchmarks.timing import best, in_fresh_process, ring, show

_CUSTOMERS = 10**7
_SEEDS = 400


def customers_in(result: pc.Result) -> int:
    (reason,) = (attempt.reason for attempt in result.attempts if attempt.used)
    return int(reason.split("; ")[1].split()[0].replace(",", ""))


def simulated(system: pc.System, customers: int = _CUSTOMERS) -> pc.Result:
    return pc.solve(system, method="simulation", precision=1e-9, max_customers=customers, jobs=1)


def steady_system() -> pc.System:
    """A time limit needs the general kernel."""
    return ring(3, 0.7, pc.Discipline("time-limited", max_time=10))


def with_runs_of(customers: int) -> pc.System:
    steady = steady_system()
    return replace(steady, horizon=customers / steady.rate)


def speed() -> None:
    systems = [steady_system(), with_runs_of(100), with_runs_of(10_000)]
    counts = [customers_in(simulated(system)) for system in systems]
    times = best(*(lambda system=system: simulated(system) for system in systems), rounds=2)
    steady, short, long = np.divide(counts, times)
    show("Runs of 100 customers, beside the steady state", f"{short / steady:.2f} times as many")
    show("Runs of 10,000 customers", f"{long / steady:.2f} times as many")


def memory() -> None:
    for customers in (10**6, 3 * 10**7):
        code = "from benchmarks.horizons import simulated, with_runs_of\n"
        code += f"work = lambda: simulated(with_runs_of(100), {customers})"
        show(f"Memory for {customers // 100:,} runs", f"{in_fresh_process(code)[1]:.0f} MB")


def coverage() -> None:
    """A backlog of n clears in n b / (1 - load); alone, its customers wait (n - 1) b / 2."""
    queue = pc.Queue(arrival_rate=0.5, service=pc.Exponential(1), backlog=5, discipline="gated")
    alone = replace(queue, arrival_rate=0, service=pc.Lognormal(1, 4))
    # With infinitely many servers, the number present is Poisson, of mean rate b (1 - exp(-t / b)).
    empty = replace(queue, backlog=0, discipline="exhaustive")
    cases = [
        (pc.System([queue], horizon=400), ("mean_time_to_empty",), 10.0),
        (pc.System([alone], horizon=1), ("mean_wait", 0), 2.0),
        (pc.System([empty], servers=np.inf, horizon=1), ("mean_left", 0), 0.5 * (1 - np.exp(-1))),
    ]
    for system, measure, truth in cases:
        found = [
            pc.solve(system, seed=k, max_customers=20_000, jobs=1).measure(*measure)
            for k in range(_SEEDS)
        ]
        share = np.mean([abs(each.value - truth) <= each.error for each in found])
        show(f"Intervals of {measure[0]} that hold it", f"{share:.1%} of {_SEEDS}")


if __name__ == "__main__":
    speed()
    memory()
    coverage()
