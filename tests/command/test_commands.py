import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import polling_core as pc
from pollcalc.commands.example import examples
from pollcalc.main import COMMANDS
from polling_core.measures import digits

PAIR = """
defaults:
  service: {distribution: exponential, mean: 1}
  switchover: {distribution: exponential, mean: 1}
  discipline: exhaustive
queues:
  - {name: A, arrival_rate: 0.6}
  - {name: B, arrival_rate: 0.2}
"""
PROGRAM = [sys.executable, "-m", "pollcalc"]


def lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_json(run):
    (line,) = lines(run("solve", "-", "--json", "--percentiles", "99.90", text=PAIR))
    assert list(line) == ["schema", "name", "load", "system", "queues", "notes"]
    wait = line["queues"][1]["mean_wait"]
    assert list(wait) == ["value", "kind", "method", "error"]
    assert wait["value"] == pytest.approx(11.5) and line["system"]["mean_wait"][
        "value"
    ] == pytest.approx(7)
    assert list(line["queues"][0]["wait_percentiles"]) == ["99.90"]


def test_a_failure_does_not_stop_the_other_systems(run):
    done = run(
        "solve",
        "-",
        "missing.yaml",
        "--json",
        text=PAIR.replace("0.6", "0.9") + "---" + PAIR,
        code=3,
    )
    assert [line.get("error", {}).get("code") for line in lines(done)] == [
        "unstable",
        None,
        "input",
    ]
    assert "load 1.1" in done.stderr and "missing.yaml" in done.stderr


@pytest.mark.parametrize(
    ("options", "code", "says"),
    [
        (["--method", "coupled"], 4, "try branching"),
        (["--method", "brunching"], 2, '"branching"'),
        (["--percentiles", "100"], 2, "--percentiles"),
        (["--set", "C.batch=2"], 2, 'no queue "C"'),
        (["--json", "--format", "csv"], 2, "Keep one"),
    ],
)
def test_exit_codes(run, options, code, says):
    assert says in run("solve", "-", *options, text=PAIR, code=code).stderr


@pytest.mark.parametrize("name", examples())
def test_each_example_is_solved_in_80_columns(run, name):
    text = run("example", name).stdout
    assert text.startswith("# ") and "Wrote" in run("example", name, "--output", ".").stderr
    options = ["--explain", "--visits", "--tolerance", "1e-3", "--precision", "0.05"]
    shown = run("solve", "-", *options, text=text).stdout
    assert "mean wait" in shown and max(map(len, shown.splitlines())) <= 80


def test_bound_with_no_file(run):
    shown = run("bound", "--discipline", "g-limited").stdout
    assert "10 queues" in shown and "load 0.8" in shown and "Q1…10" in shown and "≤" in shown
    found = lines(run("bound", "--load", 0.95, "--limit", "1,inf", "--json"))
    assert [line["at"] for line in found] == [{"limit": 1}, {"limit": "inf"}]
    found = lines(run("bound", "--switchover", 1, "--limit", "1,inf", "--json"))
    assert found[0]["error"]["code"] == "unstable"
    assert found[1]["queues"][0]["mean_wait"]["value"] == pytest.approx((1.6 + 10.8) / 0.4)


@pytest.mark.parametrize("of", ["wait", "sojourn", "queue-length", "found", "joint-found", "cycle"])
def test_distribution(run, of):
    options = ["distribution", "-", "--of", of, "--queue", "B"]
    assert "█" in run(*options, "--plot", "a.png", text=PAIR).stdout
    assert Path("a.png").read_bytes().startswith(b"\x89PNG") and os.listdir() == ["a.png"]
    (line,) = lines(run(*options, "--json", text=PAIR))
    assert (line["of"], line["queue"], line["kind"]) == (of, "B", "exact")


def test_names_stay_text(run):
    text = PAIR.replace("name: A", r'name: "[red]\e[2J"').replace("name: B", "name: =1+1")
    shown = run("solve", "-", text=text).stdout
    assert r"[red]\x1b[2J" in shown and "\x1b" not in shown
    rows = csv.DictReader(run("solve", "-", "--format", "csv", text=text).stdout.splitlines())
    assert {row["queue"] for row in rows} == {r"[red]\x1b[2J", "'=1+1", ""}


@pytest.mark.parametrize(
    ("measure", "text"),
    [
        (pc.Measure(7.91666666, "exact", "", 1e-12), "7.91667"),
        (pc.Measure(7.91666666, "exact", "", 2e-3), "7.92"),
        (pc.Measure(17.5123, "simulation", "", 0.1201), "17.51 ±0.13"),
        (pc.Measure(19.2701, "upper-bound", ""), "≤19.28"),
        (pc.Measure(19.2701, "approximation", ""), "≈19.3"),
    ],
)
def test_only_digits_that_hold(measure, text):
    assert digits.shown(measure) == text


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example(run, name):
    assert f"  pollcalc {name}" in run(name, "--help").stdout


def test_methods_and_schema(run):
    assert all(line["scope"] and line["source"] for line in lines(run("methods", "--json")))
    assert "queues" in json.loads(run("schema").stdout)["required"]


def test_an_ascii_locale():
    plain = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    plain.pop("PYTHONIOENCODING", None)
    shown = subprocess.check_output([*PROGRAM, "bound"], env=plain).decode("ascii")
    assert "<=" in shown and "Q1...10" in shown and "\\u" not in shown


@pytest.mark.parametrize("form", ["table", "json", "csv"])
def test_a_closed_pipe_ends_quietly(form):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*PROGRAM, "solve", "-", "--format", form], **pipes) as process:
        process.stdout.close()
        process.stdin.write(PAIR.encode())
        process.stdin.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_shell_completion():
    words = {
        "_POLLCALC_COMPLETE": "bash_complete",
        "COMP_WORDS": "pollcalc example tok",
        "COMP_CWORD": "2",
    }
    assert b"token-ring" in subprocess.check_output(PROGRAM, env=os.environ | words)
