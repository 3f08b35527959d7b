"""No output lands on a file that the run reads, and one that cannot be written gets one line."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FILES = {
    "s.yaml": "defaults: {discipline: gated, switchover: 1}\nqueues: {file: q.csv}\n",
    "q.csv": "name,arrival_rate,service\na,0.2,1\nb,0.1,1\nc,0.1,2\n",
}


@pytest.mark.parametrize(
    "line",
    [
        "solve s.yaml --output q.csv",
        "solve s.yaml --output soft.csv",
        "verify s.yaml --output hard.csv",
        "solve s.yaml --output locked.csv",
        "sweep s.yaml --vary load=0.1,0.2 --output ./q.csv",
        "sweep s.yaml --vary load=0.1,0.2 --plot soft.png",
        "simulate s.yaml --log s.yaml",
        "simulate s.yaml --log new.csv --output new.csv",
        "optimize s.yaml --over order --overwrite --output q.csv",
        "report s.yaml --output q.csv",
        "fit q.csv --column service --plot soft.png",
        "infer q.csv --output hard.csv",
    ],
)
def test_inputs_are_kept(run, line):
    for name, text in (FILES | {"locked.csv": "kept"}).items():
        Path(name).write_text(text)
    Path("locked.csv").chmod(0o444)
    os.link("q.csv", "hard.csv")
    for name in ("soft.csv", "soft.png"):
        Path(name).symlink_to("q.csv")
    message = run(*line.split(), code=2).stderr
    assert "left as it was" in message or "its own file" in message
    assert {name: Path(name).read_text() for name in FILES} == FILES
    assert Path("locked.csv").read_text() == "kept" and Path("hard.csv").samefile("q.csv")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("rest", ["bound >/dev/full", "--help >/dev/full", "bound --json >&-"])
def test_an_output_that_cannot_be_written(rest):
    done = subprocess.run(f"'{sys.executable}' -m pollcalc {rest}", shell=True, capture_output=True)
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1
