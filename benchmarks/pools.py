"""Borst's case IV beside simulation, and the growth of case VII."""

import math
from dataclasses import replace
from functools import partial

import polling_core as pc
from benchmarks.timing import best, ratio, ring, show

if __name__ == "__main__":
    solve = partial(pc.solve, replace(ring(2, 1.9, switchover=0.5), servers=2))
    exact, *simulated = best(solve, *(partial(solve, method="simulation", jobs=n) for n in (1, 2)))
    for cores, taken in zip(("one core", "two cores"), simulated):
        ratio(f"case IV at load 1.9, simulated on {cores} / exact", taken, exact)
    for count in (4, 8, 12, 14, 16):
        system = ring(count, count / 2, pc.Discipline("gated"), pc.Discipline("exhaustive"))
        system = system.with_queues(lambda q: replace(q, service=pc.Deterministic(q.service.mean)))
        solve = partial(pc.solve, replace(system, servers=math.inf), method="coupled")
        show(f"case VII, {count} queues", f"{best(solve, rounds=2)[0]:.3g} s")
