"""The errors of the approximations on the test bed's "test" systems, and on Baba's.

Usage: python -m benchmarks.testbed test && python -m benchmarks.approximations

It also writes the errors that the results' notes quote.
"""

import json
from collections import defaultdict
from dataclasses import replace

import numpy as np

import polling_core as pc
from benchmarks.paper_tables import simulated
from benchmarks.testbed import cases
from polling_core.methods.approximations.answers import kind_of
from polling_core.methods.approximations.correction import ERRORS
from polling_core.methods.approximations.renewal import baseline_of


def estimates(system: pc.System) -> np.ndarray:
    result = pc.solve(system, method="renewal-approximation")
    return np.array([result.measure("mean_wait", k).value for k in range(len(system.queues))])


def as_poisson(system: pc.System) -> pc.System:
    return system.with_queues(lambda q: replace(q, interarrival=None, arrival_rate=q.batch_rate))


def summary(errors: list[np.ndarray]) -> dict[str, float]:
    pooled = np.abs(np.concatenate(errors))
    figures = zip(("median", "p95", "worst"), np.quantile(pooled, [0.5, 0.95, 1]).round(4))
    return {"systems": len(errors), **dict(figures)}


def row(name: str, errors: list[np.ndarray]) -> str:
    figures = summary(errors)
    shares = (f"{figures[key]:.1%}" for key in ("median", "p95", "worst"))
    return f"| {name} | {len(errors)} | {' | '.join(shares)} |"


def main() -> None:
    by_kind, ideas, precision = defaultdict(list), defaultdict(list), []
    for system, waits, errors in cases("test"):
        by_kind[kind_of(system)].append(estimates(system) / waits - 1)
        ideas["all kinds"].append(by_kind[kind_of(system)][-1])
        ideas["without the fitted correction"].append(baseline_of(system).waits() / waits - 1)
        ideas["renewal arrivals taken as Poisson"].append(estimates(as_poisson(system)) / waits - 1)
        precision.append((errors / waits).max())
    ERRORS.write_text(
        json.dumps({k: summary(e) for k, e in sorted(by_kind.items())}, indent=1) + "\n"
    )
    print("| Systems | Number | Median | 95th percentile | Worst |\n|---|---|---|---|---|")
    for name, errors in [*sorted(by_kind.items()), *ideas.items()]:
        print(row(name, errors))
    print(f"Truth to 0.5% in {np.sum(np.array(precision) <= 0.005)}; worst {max(precision):.1%}")
    ours, his = [], []
    for system, truth in simulated().values():
        ours.append(abs(estimates(system)[0] / truth.value - 1))
        his.append(abs(pc.bound(system).measure("mean_wait", 0).value / truth.value - 1))
    print(
        f"Baba's {len(ours)} systems, mean error: ours {np.mean(ours):.2%}, his {np.mean(his):.2%}"
    )


if __name__ == "__main__":
    main()
