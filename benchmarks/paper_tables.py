"""The papers' tables beside ours, as they stand in docs/validation.md."""

import math
from functools import cache

import polling_core as pc
from benchmarks.timing import waits
from tests import published
from tests.published import BABA_LIMITS, baba_system, blanc_system


@cache
def simulated() -> dict[tuple[int, float, int], tuple[pc.System, pc.Measure]]:
    found = {}
    for table, load in published.BABA_SIMULATION:
        for limit in BABA_LIMITS:
            system = baba_system(table, load, limit)
            result = pc.solve(system, method="simulation", precision=0.003)
            found[table, load, limit] = system, result.measure("mean_wait", 0)
    return found


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def head(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def baba() -> None:
    limits = [f"k = {limit}" for limit in BABA_LIMITS]
    head("Table", "Load", *limits, "no limit")
    for (table, load), entries in published.BABA_FORMULA.items():
        printed = [published.BABA_MISPRINTS.get((table, load, k), v) for k, v in enumerate(entries)]
        ours = (waits(pc.bound(baba_system(table, load, k)))[0] for k in (*BABA_LIMITS, math.inf))
        row(table, load, *(f"{his:.2f} / {own.value:.3f}" for his, own in zip(printed, ours)))
    head("Table", "Load", "", *limits)
    for (table, load), printed in published.BABA_SIMULATION.items():
        ours = [simulated()[table, load, limit][1] for limit in BABA_LIMITS]
        row(table, load, "Baba", *printed.split())
        row(
            "",
            "",
            "ours",
            *(f"{wait.value:.2f}±{math.ceil(100 * wait.error) / 100}" for wait in ours),
        )


def _series(system: pc.System, *names: str, tolerance: float = 1e-4) -> list[float]:
    result = pc.solve(system, method="power-series", std="std_wait" in names, tolerance=tolerance)
    return [result.measure(name, k).value for name in names for k in range(len(system.queues))]


def _beside(printed, ours) -> list[str]:
    his, own = ([f"{v:.{2 + (v < 10)}f}" for v in values] for values in (printed, ours))
    return [f"{a} / {b}" for a, b in zip([*his, "?"], own)]


def blanc() -> None:
    first = blanc_system([0.64, 0.32], [1, 0.5], [0, 0])
    print("\nTable 1:", published.BLANC_1, _series(first, "mean_queue_length", tolerance=1e-8))
    head("q", "Mean wait 1", "Mean wait 2", "Deviation 1", "Deviation 2")
    for stays, printed in published.BLANC_3.items():
        ours = _series(
            blanc_system([0.45] * 2, [1] * 2, stays), "mean_wait", "std_wait", tolerance=1e-6
        )
        if stays == (0, 0.5):
            printed = (*printed[:3], published.BLANC_MISPRINT)
        row(stays, *_beside(printed, ours))
    columns = [(count, stay) for count in (2, 3, 4) for stay in (1, 0)]
    head("Load", *(f"{count} {'exhaustive' if stay else '1-limited'}" for count, stay in columns))
    table = {load: [] for load in published.BLANC_4}
    for count, stay in columns:
        for load, ours in table.items():
            system = blanc_system([load / count] * count, [1] * count, [stay] * count)
            ours.append(_series(system, "std_wait")[0])
    for load, ours in table.items():
        row(load, *_beside(published.BLANC_4[load], ours))
    head("q", "Queue 1", "Queue 2", "Queue 3", "Queue 4")
    for stays, printed in published.BLANC_5:
        cells = _beside(printed, _series(published.blanc_5(stays, len(printed)), "mean_wait"))
        row(stays, *cells, *[""] * (4 - len(cells)))
    head("Order", *"ABCD")
    for order, printed in published.BLANC_6.items():
        ours = dict(zip(order, _series(published.blanc_6(order), "mean_wait")))
        row(" ".join(order), *_beside(printed, [ours[name] for name in "ABCD"]))


if __name__ == "__main__":
    baba()
    blanc()
