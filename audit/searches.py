"""Each search that calls itself complete, against brute force."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import polling_core as pc
from audit.findings import Findings
from polling_core.measures.measure import Key, Measure

_MAX_LIMIT = 2


def _orders(system: pc.System) -> Iterator[pc.System]:
    for queues in itertools.permutations(system.queues):
        yield replace(system, queues=queues)


def _limits(system: pc.System) -> Iterator[pc.System]:
    def choices(queue: pc.Queue) -> list[pc.Queue]:
        own = queue.discipline
        if own.limit is None and own.type != "1-limited":
            return [queue]
        kind = "e-limited" if own.type == "1-limited" else own.type
        limits = range(1, _MAX_LIMIT + 1)
        return [replace(queue, discipline=replace(own, type=kind, limit=k)) for k in limits]

    for queues in itertools.product(*map(choices, system.queues)):
        yield replace(system, queues=queues)


def check_searches(
    system: pc.System, solved: dict[Key, Measure], seed: int, findings: Findings
) -> None:
    """Always where that is quick, and otherwise for one system in twenty."""
    wait = solved.get(Key(None, "mean_wait"))
    if wait is None or wait.error is None or (wait.method != "branching" and seed % 20):
        return
    options = {"precision": 0.05, "max_customers": 100_000, "tolerance": 1e-3, "jobs": 1}
    if wait.method != "branching":
        options["method"] = "simulation" if seed % 40 or len(system.queues) > 2 else None
    searches = {"limits": _limits}
    if system.order == "cyclic" and (len(system.queues) <= 3 or wait.method == "branching"):
        searches["order"] = _orders
    for over, candidates in searches.items():
        try:
            optimum = pc.optimize(system, over, max_limit=_MAX_LIMIT, seed=seed, **options)
        except pc.PollcalcError:
            continue
        if not optimum.is_complete or optimum.after is None:
            continue
        best, faults = optimum.after.objective, []
        for candidate in candidates(system):
            with suppress(pc.PollcalcError, KeyError):
                rival = pc.solve(candidate, seed=seed + 1, **options).measure("mean_wait")
                if None not in (best.error, rival.error):
                    if rival.value + 3 * (rival.error + best.error) < best.value * (1 - 1e-9):
                        faults.append(f"{rival!r} beats {best!r} over {over}")
        findings.check("complete search", not faults, "; ".join(faults[:1]))
