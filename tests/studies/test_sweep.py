import csv
import json
from pathlib import Path

import pytest

from polling_core.studies.sweep import parse_axis

RING = """
name: Ring $x^$
time_unit: ms
defaults: {service: 1, switchover: 0.1}
queues:
  - {name: hub, arrival_rate: 0.2, discipline: {type: g-limited, limit: 2}}
  - {name: spoke, count: 2, arrival_rate: 0.1, discipline: exhaustive}
"""


def sweep(run, *options, code=0):
    return run("sweep", "-", *options, text=RING, code=code)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.3:0.1", ("0.1", "0.2", "0.3")),
        ("3:1:-1,inf", ("3", "2", "1", "inf")),
        ("gated,{type: e-limited, limit: 2}", ("gated", "{type: e-limited, limit: 2}")),
    ],
)
def test_values(text, values):
    assert parse_axis("key", text).values == values


def test_a_grid_gives_what_solve_gives_and_marks_unstable_points(run):
    done = sweep(run, "--vary", "load=0.5,1.2", "--vary", "*.discipline=exhaustive,gated", "--json")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [list(line["at"].values()) for line in lines] == [
        [load, name] for load in (0.5, 1.2) for name in ("exhaustive", "gated")
    ]
    changes = ["--set", "load=0.5", "--set", "*.discipline=gated", "--json"]
    assert lines[1]["queues"] == json.loads(run("solve", "-", *changes, text=RING).stdout)["queues"]
    assert lines[3]["error"]["code"] == "unstable"


def test_table_csv_and_plot(run):
    options = ["--vary", "load=0.3,0.6,1.1", "--analytic"]
    table = sweep(run, *options, "--plot", "a.svg").stdout
    assert "unstable" in table and max(map(len, table.splitlines())) <= 80
    drawing = Path("a.svg").read_text("utf-8")
    assert "mean wait (ms)" in drawing and "Ring $x^$" in drawing
    rows = list(csv.DictReader(sweep(run, *options, "--format", "csv").stdout.splitlines()))
    assert (rows[0]["at.load"], rows[-1]["kind"]) == ("0.3", "unstable")


@pytest.mark.parametrize(
    ("vary", "says"),
    [("lod=1", '"load"'), ("hbu.batch=2", "no queue"), ("load=0:1:1e-9", "100,000")],
)
def test_a_bad_axis_is_refused_before_any_work(run, vary, says):
    done = sweep(run, "--vary", vary, code=2)
    assert says in done.stderr and not done.stdout


SIMULATED = ["--vary", "load=0.2:0.7:0.05", "--precision", "0.02", "--json"]


@pytest.mark.long
def test_cores_give_the_same_output(run):
    assert sweep(run, *SIMULATED, "--jobs", 2).stdout == sweep(run, *SIMULATED).stdout
