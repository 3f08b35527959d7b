"""What a user waits for, in units of the time that the heavy imports take.

Usage: python -m benchmarks.everyday [commands] [first] [drawn] [measured]
"""

import os
import shlex
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import polling_core as pc
from benchmarks.timing import POLLCALC, ROOT, best, command, ratio, ring, seconds, show
from tests import drawn

IMPORTS = "import click, yaml, rich.table, numba, scipy.sparse"
FOLDER = Path(__file__).with_name("everyday_systems")
COMMANDS = f"""
solve {ROOT}/configs/piconet.yaml
solve {ROOT}/configs/machine.yaml --percentiles 95
solve {ROOT}/configs/blanc.yaml
solve {FOLDER}/card.yaml --percentiles 99.9
solve {FOLDER}/bus.yaml --percentiles 50,99
solve {FOLDER}/alarm.yaml --percentiles 99
optimize {FOLDER}/plant.yaml --over limits --cost white=5
"""


def commands() -> None:
    imports = command(sys.executable, "-c", IMPORTS)
    for words in map(shlex.split, COMMANDS.strip().splitlines()):
        label = f"{words[0]} {Path(words[1]).stem} / imports"
        ratio(label, *best(command(*POLLCALC, *words), imports))


def first() -> None:
    for name in ("piconet", "junction"):
        work = command(*POLLCALC, "solve", ROOT / "configs" / f"{name}.yaml")
        with tempfile.TemporaryDirectory() as empty:
            os.environ["NUMBA_CACHE_DIR"] = empty
            taken = seconds(work)
            del os.environ["NUMBA_CACHE_DIR"]
        imports = best(command(sys.executable, "-c", IMPORTS))[0]
        ratio(f"{name} with an empty cache / imports", taken, imports)


def drawn_systems(count: int = 100) -> None:
    imports, taken = best(command(sys.executable, "-c", IMPORTS), rounds=5)[0], {}
    solve = command(*POLLCALC, "solve", "-", "--percentiles", "50,99", text="")
    for seed in range(count):
        taken[seed] = seconds(partial(solve, input=pc.dumps(drawn.everyday_system(seed)))) / imports
    slowest = sorted(taken, key=taken.get)[:-6:-1]
    show(f"{count} drawn systems / imports, median", f"{np.median(list(taken.values())):.2g}")
    show("  the slowest", ", ".join(f"{taken[seed]:.3g} (seed {seed})" for seed in slowest))


def measured() -> None:
    with tempfile.TemporaryDirectory() as folder:
        times = Path(folder) / "times.txt"
        np.savetxt(times, np.random.default_rng(0).gamma(2, 0.5, 50_000), "%.6f")
        mixed = (pc.Discipline("exhaustive"), pc.Discipline("gated"))
        solve = [*POLLCALC, "solve", "-", "--percentiles", 99, "--set"]
        distributions = (
            f"{{distribution: empirical, file: {times}}}",
            "{distribution: gamma, mean: 1, scv: 0.5}",
        )
        text = pc.dumps(ring(4, 0.7, *mixed))
        works = [
            command(*solve, f"*.service={distribution}", text=text)
            for distribution in distributions
        ]
        ratio("percentiles with 50,000 measured times / with a gamma distribution", *best(*works))


if __name__ == "__main__":
    tasks = {"commands": commands, "first": first, "drawn": drawn_systems, "measured": measured}
    for task in sys.argv[1:] or tasks:
        tasks[task]()
