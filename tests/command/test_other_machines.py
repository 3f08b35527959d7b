import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pollcalc import main, options
from polling_core.studies import executors

RING = "queues: [{arrival_rate: 0.3, service: 1, switchover: 0.1, discipline: gated, capacity: 40}]"


def test_on_windows_wildcards_are_expanded_in_files_alone(run, monkeypatch):
    for name in ("a.yaml", "b.yaml"):
        Path(name).write_text(RING)
    monkeypatch.setattr(options.sys, "platform", "win32")
    assert options._with_wildcards(None, None, ["*.yaml", "-"]) == ("a.yaml", "b.yaml", "-")


def test_on_windows_a_closed_pipe_is_an_invalid_argument(monkeypatch):
    error = OSError(errno.EINVAL, "Invalid argument")
    monkeypatch.setattr(main.sys, "platform", "linux")
    assert not main._is_closed_pipe(error)
    monkeypatch.setattr(main.sys, "platform", "win32")
    assert main._is_closed_pipe(error)


def test_on_windows_there_are_at_most_61_processes(monkeypatch):
    monkeypatch.setattr(executors, "sys", type("Windows", (), {"platform": "win32"}))
    with executors.on_cores(100) as executor:
        assert executor._max_workers == 61


def test_a_users_matplotlibrc_does_not_break_a_plot(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nbackend: nosuch\nfont.family: Zz\n")
    (tmp_path / "a.yaml").write_text(RING.replace(", capacity: 40", ""))
    done = subprocess.run(
        [sys.executable, "-m", "pollcalc", "distribution", "a.yaml", "--plot", "a.png"],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "module://nosuch"},
        capture_output=True,
    )
    assert done.stderr == b"" and (tmp_path / "a.png").stat().st_size > 5000


def test_advice_names_the_package_and_this_python(run, monkeypatch):
    monkeypatch.setattr("polling_core.presenting.plots.find_spec", lambda name: None)
    said = run("distribution", "-", "--plot", "a.png", text=RING, code=2).stderr
    assert sys.executable in said and said.endswith("-m pip install matplotlib\n")


def test_simulate_explains_and_prints_an_unseen_probability_as_below_a_limit(run):
    shown = run("simulate", "-", "--explain", text=RING).stdout
    assert "customers" in shown and " <" in shown and "too rare to be seen" in shown


QUEUE = {"name": None, "arrival_rate": 0.3, "service": 1, "discipline": "gated"}
SYSTEM = {"name": None, "queues": [QUEUE]}


@pytest.mark.parametrize(
    ("text", "count"),
    [(f"{json.dumps(SYSTEM)}\n" * 3, 3), (json.dumps(SYSTEM, separators=(",\n", "\n\t: ")), 1)],
)
def test_json_lines_a_break_before_a_colon_and_null_names(run, text, count):
    lines = [
        json.loads(line) for line in run("solve", "-", "--json", text=text).stdout.split("\n")[:-1]
    ]
    assert [(line["name"], line["queues"][0]["name"]) for line in lines] == [(None, "Q1")] * count


def test_json_lines_keep_their_numbers(run):
    text = f"{json.dumps(SYSTEM)}\n" * 2 + json.dumps(SYSTEM | {"servrs": 2})
    assert "<stdin>:3: unknown key" in run("solve", "-", text=text, code=2).stderr


@pytest.mark.parametrize(
    ("times", "says"),
    [("10\n10.5\n11.5\n12\n14\n", "timestamps"), ("1,2\n3,4\n2,5\n", "decimal"), ("3\n1\n2\n", "")],
)
def test_a_file_of_times_that_looks_mistaken_is_noted(run, times, says):
    Path("t.txt").write_text(times)
    text = RING.replace("arrival_rate: 0.3", "interarrival: {distribution: empirical, file: t.txt}")
    notes = json.loads(run("solve", "-", "--json", "--precision", 0.2, text=text).stdout)["notes"]
    found = [word for word in ("timestamps", "decimal") if word in " ".join(notes)]
    assert found == says.split()
