"""`infer` and `verify --against`: their errors on a known system, and the time of a long log."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import polling_core as pc
from benchmarks.timing import show
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import history_of
from polling_core.reading.tables.customer_log import LogColumns, read_log
from polling_core.reading.tables.series import Rows
from polling_core.reading.units import Units
from polling_core.studies.inference import infer
from polling_core.studies.inference.comparison import compare
from tests.studies.test_inference import MIXED

LOGS, SHORT_LOGS = 20, 200


def write_log(path: Path, count: int, seed: int) -> Rows:
    rows = history_of(MIXED, Request(seed=seed), count).rows()
    lines = (f"{name},{came:.6f},{start:.6f},{end:.6f}" for name, came, start, end, _ in rows)
    path.write_text("\n".join(["queue,arrival,start,end", *lines]))
    return Rows(path)


def waits(system: pc.System, factor: float) -> np.ndarray:
    result = pc.solve(system.with_traffic(factor), method="simulation", precision=0.005)
    return np.array([result.measure("mean_wait", name).value for name in "abcd"])


def seconds(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "pollcalc", *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        logs = (write_log(path, 40_000, 1000 + seed) for seed in range(LOGS))
        models = [pc.loads(infer(rows, LogColumns(), path.parent)) for rows in logs]
        for factor in (1, 1.15):
            true = waits(MIXED, factor)
            errors = [np.abs(waits(model, factor) / true - 1).max() for model in models]
            show(
                f"worst queue, traffic {factor}",
                f"median {np.median(errors):.1%}, most {max(errors):.1%}",
            )
        short = (
            read_log(write_log(path, 300, 2000 + k), LogColumns(), Units())
            for k in range(SHORT_LOGS)
        )
        passed = sum(compare(MIXED, log, Request(seed=k)).agrees for k, log in enumerate(short))
        show("logs of 300 rows that pass", f"{passed} of {SHORT_LOGS}")
        write_log(path, 10**6, 0)
        ours, peer = seconds("infer", str(path)), seconds("fit", str(path), "--column", "arrival")
        show("a million rows, infer / fit", f"{ours:.2g} s / {peer:.2g} s = {ours / peer:.2g}")
