"""Plants faults in a copy of the source, and shows whether the tests or the audit find each.

Usage: python -m benchmarks.planted_faults tests|audit [WORD...]
With words, only the faults whose names hold one of them are planted.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import ROOT, show

STATED = "tests/methods/test_stated_errors.py"
# What is broken: the file under polling_core, the text, its replacement, and the tests to run.
FAULTS = {
    "intervals doubled": (
        "methods/simulation/regression.py",
        "half_width = critical_value",
        "half_width = 2 * critical_value",
        f"{STATED} -k intervals",
    ),
    "intervals halved": (
        "methods/simulation/regression.py",
        "half_width = critical_value",
        "half_width = 0.5 * critical_value",
        f"{STATED} -k intervals",
    ),
    "no clumps in an unseen probability": (
        "methods/simulation/estimates.py",
        "_RULE_OF_THREE * clump / count",
        "_RULE_OF_THREE / count",
        f"{STATED} -k clumps",
    ),
    "no margin for services that never came": (
        "methods/simulation/estimates.py",
        " + self._wait_from_rare_classes",
        "",
        f"{STATED} -k never_came",
    ),
    "no margin for long times that were never drawn": (
        "methods/simulation/unseen.py",
        "_SAFETY = 2.0",
        "_SAFETY = 0.0",
        "tests/test_claims.py -k never_drawn",
    ),
    "the series without its largest term": (
        "methods/markov/series/measures.py",
        "return value, spread + rounding",
        "return value, rounding",
        f"{STATED} -k early",
    ),
    "the series with rare long phases": (
        "methods/markov/series/sizing.py",
        "_MAX_ARRIVALS_A_PHASE = 10",
        "_MAX_ARRIVALS_A_PHASE = 1e9",
        f"{STATED} -k rare_long",
    ),
    "the chain without its truncation": (
        "methods/markov/chain/truncation.py",
        "errors + np.abs(values - previous) + truncation_error * sizes",
        "errors",
        f"{STATED} -k early",
    ),
    "the embedded chain without its truncation": (
        "methods/embedded/growing.py",
        "return _SAFETY * distance + own * self.magnitudes",
        "return 0 * distance",
        f"{STATED} -k early",
    ),
    "branching without its error": (
        "methods/branching/means.py",
        "factor * error_estimate / found + rounding + lift",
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


# False claims for the audit to find: the file, the text, and its replacement.
FALSE_CLAIMS = {
    "a window that closes while higher classes have a backlog": (
        "methods/worst_case/windows.py",
        "if self.arrivals(caught_up)[tagged] <= batch * size:",
        "if self.arrivals(start + self.service[tagged])[tagged] <= batch * size:",
    ),
    "no service just before min_time ends": (
        "methods/worst_case/visits.py",
        "discipline.min_time + limit * (service + discipline.linger)",
        "max(discipline.min_time, limit * (service + discipline.linger))",
    ),
    "faults that add only half their excess": (
        "methods/worst_case/__init__.py",
        "request.max_faults * faults.excess",
        "request.max_faults * faults.excess / 2",
    ),
    "a token that is on time after a rest": ("methods/worst_case/windows.py", "1) + is_late", "1)"),
    "a claim that never wastes another server's visit": (
        "stability/demand.py",
        "if rates[HIGH] and _claims_everyone(system, queue):",
        "if False:",
    ),
    "visits that always end": (
        "stability/conditions.py",
        "holding_shares(system, factor)))",
        "0 * holding_shares(system, factor)))",
    ),
    "ties decided by rounding": ("methods/simulation/plan.py", "instant_of(self.system)", "0.0"),
    "no steps too fine for the inversion": (
        "numerics/inversion.py",
        "_RIPPLE_SAFETY = 5.0",
        "_RIPPLE_SAFETY = 0.0",
    ),
    "no rare long times": ("methods/simulation/unseen.py", "_SAFETY = 2.0", "_SAFETY = 0.0"),
    "rotations that are all equal": (
        "model/symmetry.py",
        "return not _has_first_queue(queues, used) and (",
        "return (",
    ),
}
AUDITED_SYSTEMS = 3000


def run_with_fault(copy: Path, file: str, old: str, new: str, command: str) -> tuple[int, str]:
    """The exit code and the output of a module, while the fault is in the copy."""
    path = copy / "polling_core" / file
    source = path.read_text("utf-8")
    assert source.count(old) == 1, f"{file} no longer has {old!r} once"
    path.write_text(source.replace(old, new), "utf-8")
    folders = os.pathsep.join(map(str, (copy, copy / "cli")))
    environment = os.environ | {"PYTHONPATH": folders, "PYTHONDONTWRITEBYTECODE": "1"}
    arguments = [sys.executable, "-m", *command.split()]
    done = subprocess.run(arguments, cwd=copy, env=environment, capture_output=True, text=True)
    path.write_text(source, "utf-8")
    return done.returncode, done.stdout


def by_tests(copy: Path, file: str, old: str, new: str, tests: str) -> str:
    code, _ = run_with_fault(copy, file, old, new, f"pytest -xq {tests}")
    return "caught" if code == 1 else "NOT CAUGHT"


def by_audit(copy: Path, file: str, old: str, new: str) -> str:
    quick = "--quick" if file.startswith(("methods/worst_case", "stability")) else ""
    command = f"audit 0 {AUDITED_SYSTEMS} --stop {quick}"
    _, output = run_with_fault(copy, file, old, new, command)
    comments = [line.removeprefix("# ") for line in output.splitlines() if line.startswith("#")]
    return f"found. {': '.join(comments[:2])[:150]}" if comments else "NOT FOUND"


if __name__ == "__main__":
    faults, outcome = {"tests": (FAULTS, by_tests), "audit": (FALSE_CLAIMS, by_audit)}[sys.argv[1]]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "*.pyc"))
        for name, fault in faults.items():
            if not sys.argv[2:] or any(word in name for word in sys.argv[2:]):
                show(name, outcome(copy, *fault))
