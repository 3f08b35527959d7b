"""Exact means beside LINE's, their growth, percentiles beside simulation, and start-up."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

import polling_core as pc
from benchmarks.timing import (
    POLLCALC,
    ROOT,
    best,
    command,
    in_fresh_process,
    ratio,
    ring,
    show,
    waits,
)


def by_line(system: pc.System) -> np.ndarray:
    from line_solver.api.polling import polling_qsys_exhaustive

    def maps(rates):
        return [(np.array([[-rate]]), np.array([[rate]])) for rate in rates]

    queues = system.queues
    return polling_qsys_exhaustive(
        maps(q.rate for q in queues),
        maps(1 / q.service.mean for q in queues),
        maps(1 / q.switchover.mean for q in queues),
    )


def means() -> None:
    forty, thousand = ring(40, 0.8), ring(1000, 0.8)
    miss = np.abs(by_line(forty) / [wait.value for wait in waits(pc.solve(forty))] - 1).max()
    show("40 queues, largest relative difference from LINE", f"{miss:.1g}")
    line, large = best(partial(by_line, forty), partial(pc.solve, thousand), rounds=2)
    ratio("40 queues, LINE / ours", line, best(partial(pc.solve, forty), rounds=30)[0])
    ratio("ours for 1,000 queues / LINE for 40", large, line)
    whole = command(*POLLCALC, "solve", "-", text=pc.dumps(thousand))
    ratio("the whole command for 1,000 / LINE for 40", *best(whole, partial(by_line, forty)))
    heavy, usual = (partial(pc.solve, ring(1000, load)) for load in (0.9999, 0.9))
    ratio("1,000 queues, load 0.9999 / 0.9", *best(heavy, usual))
    pc.solve(ring(3000, 0.8))  # so that compiling is not timed
    for count in (1000, 10_000):
        taken, peak = in_fresh_process(f"s = ring({count}, 0.8); work = lambda: pc.solve(s)")
        show(f"{count:,} queues", f"{taken:.3g} s, {peak:.0f} MB")


def percentiles() -> None:
    mixed = (pc.Discipline("exhaustive"), pc.Discipline("gated"))
    solve = partial(pc.solve, ring(10, 0.8, *mixed), percentiles=[99])
    ratio(
        "99th percentiles of 10 queues, simulated / exact",
        *best(partial(solve, method="simulation"), solve),
    )
    for count in (100, 300, 1000):
        one = partial(pc.solve, ring(count, 0.8, *mixed), percentiles=[99], queues=["Q1"])
        show(f"99th percentile of one queue among {count:,}", f"{best(one)[0]:.3g} s")


def family() -> None:
    fifty = ring(50, 0.8)
    names = [queue.name for queue in fifty.queues]
    table = names + np.random.default_rng(0).choice(names, 150).tolist()
    plain = partial(pc.solve, fifty)
    for name, order in {"a table of 200 visits": table, "random order": "random"}.items():
        ratio(
            f"50 queues, {name} / cyclic",
            *best(partial(pc.solve, replace(fifty, order=order)), plain),
        )


def start_up() -> None:
    whole = command(*POLLCALC, "solve", ROOT / "configs" / "token-ring.yaml")
    imports = command(sys.executable, "-c", "import click, yaml, numpy, rich.table")
    ratio("a whole solve / its imports", *best(whole, imports, rounds=15))


if __name__ == "__main__":
    means()
    percentiles()
    family()
    start_up()
