"""The cache of compiled kernels, tried on a small package that stands in for the real one."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "parts.py": "from toy import constants\nfrom polling_core.numerics.compiling import helper\n"
    "@helper\ndef scaled(x):\n    return constants.FACTOR * x\n",
    "top.py": "from polling_core.numerics.compiling import kernel\nfrom toy.parts import scaled\n"
    "@kernel\ndef run(x):\n    return scaled(x)\n",
}
SCRIPT = "from toy.top import run; print(run(7), len(run.stats.cache_hits))"


def test_a_stale_damaged_or_unwritable_cache_costs_only_a_compile(tmp_path):
    (package := tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (package / name).write_text(text)

    def value_and_hits():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [value_and_hits(), value_and_hits()] == [["14", "0"], ["14", "1"]]
    (package / "constants.py").write_text("# An upgrade.\nOTHER = 5\nFACTOR = 2\n")
    assert value_and_hits() == ["14", "1"]
    (package / "constants.py").write_text("FACTOR = 3\n")
    assert value_and_hits() == ["21", "0"]
    (stored,) = Path(tmp_path).rglob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:-200])
    assert value_and_hits() == ["21", "0"]
    stored.unlink()
    stored.mkdir()
    assert value_and_hits() == ["21", "0"]


WITHOUT_PRIVATE_PARTS = """
import builtins

plain_import = builtins.__import__

def guarded(name, scope=None, *more, **keys):
    if name.startswith("numba.core") and (scope or {}).get("__name__", "").startswith("polling"):
        raise ImportError(name)
    return plain_import(name, scope, *more, **keys)

builtins.__import__ = guarded
from pollcalc.main import run
run()
"""


@pytest.mark.long
def test_the_program_runs_with_a_numba_that_lacks_its_private_parts():
    system = "queues: [{arrival_rate: 0.5, service: 1, discipline: exhaustive}]"
    command = [sys.executable, "-c", WITHOUT_PRIVATE_PARTS, "simulate", "-", "--json"]
    output = subprocess.check_output([*command, "--precision", "0.05"], input=system, text=True)
    wait = json.loads(output)["queues"][0]["mean_wait"]
    assert abs(wait["value"] - 0.5) <= 2 * wait["error"]  # Pollaczek and Khinchine's formula
