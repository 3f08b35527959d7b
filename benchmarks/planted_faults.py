"""Breaks each error estimate in a copy of the source, and shows whether a test then fails."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import ROOT, show

STATED = "tests/test_stated_errors.py"
# What is broken: the file under polling_core, the text, its replacement, and the tests to run.
FAULTS = {
    "intervals doubled": (
        "methods/simulation/statistics.py",
        "half_width = critical_value",
        "half_width = 2 * critical_value",
        f"{STATED} -k intervals",
    ),
    "intervals halved": (
        "methods/simulation/statistics.py",
        "half_width = critical_value",
        "half_width = 0.5 * critical_value",
        f"{STATED} -k intervals",
    ),
    "no clumps in an unseen chance": (
        "methods/simulation/estimates.py",
        "return 3 * clump / count",
        "return 3 / count",
        f"{STATED} -k clumps",
    ),
    "no allowance for services that never came": (
        "methods/simulation/estimates.py",
        "count + self.missed",
        "count",
        f"{STATED} -k never_came",
    ),
    "the series without its largest term": (
        "methods/markov/series/measures.py",
        "return value, spread + rounding",
        "return value, rounding",
        f"{STATED} -k early",
    ),
    "the series with rare long phases": (
        "methods/markov/series/sizing.py",
        "_MOST_ARRIVALS_A_PHASE = 10",
        "_MOST_ARRIVALS_A_PHASE = 1e9",
        f"{STATED} -k rare_long",
    ),
    "the chain without its truncation": (
        "methods/markov/chain/truncation.py",
        "errors + np.abs(values - previous) + doubt * sizes",
        "errors",
        f"{STATED} -k early",
    ),
    "the embedded chain without its truncation": (
        "methods/embedded/growing.py",
        "errors + _SAFETY * moved + doubt * sizes",
        "errors",
        f"{STATED} -k early",
    ),
    "branching without its error": (
        "methods/branching/means.py",
        "factor * doubt / found + rounding + lift",
        "lift",
        f"{STATED} -k light_and_heavy",
    ),
    "the branching family without its error": (
        "methods/branching/__init__.py",
        "error = relative * (",
        "error = 0 * (",
        f"{STATED} -k family",
    ),
    "inversion without its spread": (
        "numerics/inversion.py",
        "_SAFETY * spread + rounding",
        "rounding",
        f"{STATED} -k kinks",
    ),
    "exhaustive-bernoulli without its error": (
        "methods/base.py",
        '"exact", method, error)',
        '"exact", method, error * (method != "exhaustive-bernoulli"))',
        f"{STATED} -k leaving",
    ),
    "coupled without its error": (
        "methods/base.py",
        '"exact", method, error)',
        '"exact", method, error * (method != "coupled"))',
        f"{STATED} -k mostly_empty",
    ),
}


def is_caught(copy: Path, file: str, old: str, new: str, tests: str) -> bool:
    path = copy / "polling_core" / file
    source = path.read_text("utf-8")
    assert source.count(old) == 1, f"{file} no longer has {old!r} once"
    path.write_text(source.replace(old, new), "utf-8")
    places = os.pathsep.join(map(str, (copy, copy / "cli")))
    environment = os.environ | {"PYTHONPATH": places, "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "pytest", "-xq", *tests.split()]
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True)
    path.write_text(source, "utf-8")
    return done.returncode == 1  # some test failed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "*.pyc"))
        for name, fault in FAULTS.items():
            if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
                show(name, "caught" if is_caught(copy, *fault) else "NOT CAUGHT")
