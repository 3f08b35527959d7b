"""What the benchmarks share: timing side by side, and drawn rings."""

import compileall
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import polling_core as pc

ROOT = Path(__file__).parents[1]
POLLCALC = [sys.executable, "-m", "pollcalc"]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(*works: Callable[[], object], rounds: int = 3) -> list[float]:
    """The least time of each, taken in turns so that a busy spell falls on all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0).tolist()


def command(*words: object, text: str = "") -> Callable[[], object]:
    for package in ("cli", "polling_core"):  # as an installation has them
        compileall.compile_dir(ROOT / package, quiet=1)
    arguments = list(map(str, words))
    return partial(
        subprocess.run, arguments, input=text, text=True, check=True, capture_output=True
    )


def in_fresh_process(code: str) -> tuple[float, float]:
    """The seconds and peak megabytes of `work()`, which `code` defines."""
    script = f"from benchmarks.timing import *\n{code}\nprint(seconds(work), peak_megabytes())"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT)
    taken, peak = map(float, printed.split())
    return taken, peak


def peak_megabytes() -> float:
    """From Linux's own count, as `ru_maxrss` would include the parent's peak."""
    status = Path("/proc/self/status")
    return (
        int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024 if status.exists() else np.nan
    )


def ring(
    count: int, load: float, *disciplines: pc.Discipline, switchover: float = 0.1
) -> pc.System:
    """Asymmetric exponential queues; exhaustive, unless disciplines are given to take turns."""
    disciplines = disciplines or (pc.Discipline("exhaustive"),)
    draws = np.random.default_rng(count).uniform(0.5, 1.5, (count, 3)).tolist()
    queues = [
        pc.Queue(
            arrival_rate=rate,
            service=pc.Exponential(service),
            switchover=pc.Exponential(switchover * pause) if switchover else pc.Deterministic(0),
            discipline=disciplines[k % len(disciplines)],
        )
        for k, (rate, service, pause) in enumerate(draws)
    ]
    return pc.System(queues).with_load(load)


def waits(result: pc.Result) -> list[pc.Measure]:
    return [result.measure("mean_wait", k) for k in range(len(result.system.queues))]


def show(what: str, figure: str) -> None:
    print(f"{what}: {figure}", flush=True)


def ratio(what: str, first: float, second: float) -> None:
    show(what, f"{first:.3g} s / {second:.3g} s = {first / second:.3g}")
