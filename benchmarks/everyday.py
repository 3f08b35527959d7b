"""What a user waits for, in units of the time that the heavy imports take.

Usage: python -m benchmarks.everyday [TASK ...], with the names in `TASKS`. Each line also gives the
peak memory of the command.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np

import polling_core as pc
from benchmarks import large_systems
from benchmarks.timing import POLLCALC, ROOT, command, ring, show
from tests import drawn

IMPORTS = [sys.executable, "-c", "import click, yaml, rich.table, numba, scipy.sparse"]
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
GUIDES = ("fieldbus", "epon", "changeovers", "junction", "network-card")


@contextmanager
def in_new_folder() -> Iterator[None]:
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def run_once(words: list[str], text: str = "") -> tuple[float, float]:
    """The seconds and the peak megabytes of a process."""
    start = time.perf_counter()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, words)), text=True, **pipes) as process:
        process.stdin.write(text)
        process.stdin.close()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 1, 4):
        raise RuntimeError(f"{words} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def timed(*words: object, text: str = "", rounds: int = 2) -> tuple[float, float]:
    """The best time of a command over that of the imports, taken in turns; and its memory."""
    runs = [(run_once([*POLLCALC, *words], text), run_once(IMPORTS)) for _ in range(rounds)]
    (taken, memory), (imports, _) = (min(side) for side in zip(*runs))
    return taken / imports, memory


def row(label: str, *words: object, text: str = "", rounds: int = 2) -> float:
    ratio, memory = timed(*words, text=text, rounds=rounds)
    show(label, f"{ratio:.3g} times the imports, {memory:.0f} MB")
    return ratio


def commands() -> None:
    for words in map(shlex.split, COMMANDS.strip().splitlines()):
        row(f"{words[0]} {Path(words[1]).stem}", *words, rounds=3)


def _with_empty_cache(*words: object) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        return run_once([*POLLCALC, *words])


def first() -> None:
    for kernel, name in (("ring", "piconet"), ("general", "epon"), ("schedulers", "router")):
        words = ("simulate", ROOT / "configs" / f"{name}.yaml", "--precision", 0.1)
        runs = [(_with_empty_cache(*words), run_once(IMPORTS)[0]) for _ in range(3)]
        (taken, memory), imports = (min(side) for side in zip(*runs))
        label = f"a first simulation by the {kernel} kernel"
        show(label, f"{taken / imports:.3g} times the imports, {memory:.0f} MB")


def drawn_systems(count: int = 100) -> None:
    """The imports are timed before and after each system, as the machine's speed wanders."""
    solving, beside, memory, imports = {}, {}, 0.0, [run_once(IMPORTS)[0]]
    for seed in range(count):
        text, options = pc.dumps(drawn.everyday_system(seed)), ("-", "--percentiles", "50,99")
        taken, peak = run_once([*POLLCALC, "solve", *options], text)
        imports.append(run_once(IMPORTS)[0])
        solving[seed], memory = taken / np.mean(imports[-2:]), max(memory, peak)
        show(f"  seed {seed}", f"{solving[seed]:.3g} times the imports, {peak:.0f} MB")
        if solving[seed] > 4:
            beside[seed] = taken / run_once([*POLLCALC, "simulate", *options], text)[0]
    median = np.median(list(solving.values()))
    show(f"{count} drawn systems", f"{median:.2g} times the imports at the median, {memory:.0f} MB")
    for label, ratios in (("the slowest", solving), ("solve / simulate, if over 4", beside)):
        worst = sorted(ratios, key=ratios.get)[:-9:-1]
        show(f"  {label}", ", ".join(f"{ratios[seed]:.3g} (seed {seed})" for seed in worst))


def empty_queues() -> None:
    texts = (pc.dumps(large_systems.mostly_empty(count)) for count in (1000, 10))
    many, few = (
        row(f"{count} mostly empty queues", "simulate", "-", "--precision", 0.003, text=text)
        for count, text in zip(("1,000", "10"), texts)
    )
    show("  the first / the second", f"{many / few:.3g}")


def large() -> None:
    with in_new_folder():
        row("optimize the order of 30", "optimize", large_systems.products(30), "--over", "order")
        row("solve with a matrix of 1,000", "solve", large_systems.products(1000))
        Path("ring.yaml").write_text(pc.dumps(ring(1000, 0.8)))
        row("solve 1,000 exhaustive queues", "solve", "ring.yaml", rounds=3)
        row("report on them", "report", "ring.yaml", "--output", "report.html")


def guides() -> None:
    for guide in GUIDES:
        page = (ROOT / "docs" / "guides" / f"{guide}.md").read_text("utf-8")
        with in_new_folder():
            for line in re.findall(r"^\$ pollcalc (.*)", page, re.MULTILINE):
                row(f"{guide}: {line[:60]}", *shlex.split(line.partition(" > ")[0]), rounds=1)
    requirement = "onu.wait_percentiles.99 <= 1 ms"
    words = ("optimize", FOLDER / "pon.yaml", "--over", "load", "--require", requirement)
    row("the most load of an optical network", *words, rounds=1)


def measured() -> None:
    with tempfile.TemporaryDirectory() as folder:
        times = Path(folder) / "times.txt"
        np.savetxt(times, np.random.default_rng(0).gamma(2, 0.5, 50_000), "%.6f")
        text = pc.dumps(ring(4, 0.7, pc.Discipline("exhaustive"), pc.Discipline("gated")))
        services = {
            "50,000 measured times": f"{{distribution: empirical, file: {times}}}",
            "a gamma distribution": "{distribution: gamma, mean: 1, scv: 0.5}",
        }
        words = ("solve", "-", "--percentiles", 99, "--set")
        slow, quick = (
            row(f"a percentile with {label}", *words, f"*.service={service}", text=text, rounds=3)
            for label, service in services.items()
        )
    show("  the first / the second", f"{slow / quick:.3g}")


def rare_losses() -> None:
    text = pc.dumps(large_systems.with_rare_losses())
    row("a loss of about 1e-9, to 20%", "solve", "-", "--precision", 0.2, "--rare", text=text)


TASKS = {
    "commands": commands,
    "first": first,
    "drawn": drawn_systems,
    "empty": empty_queues,
    "large": large,
    "guides": guides,
    "measured": measured,
    "rare": rare_losses,
}

if __name__ == "__main__":
    command()  # which compiles the source, as an installation has it
    for task in sys.argv[1:] or TASKS:
        TASKS[task]()
