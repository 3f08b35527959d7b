"""Tables, files and plots that are made to be shown to someone."""

import csv
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

import polling_core as pc
from tests.builders import EXP, queue

LONG = "packaging-line-north-entrance"


def write(name, first="hub", load=0.6, **more):
    queues = [queue(0.3, EXP(1), 0.2, name=first), queue(0.1, EXP(3), 0.4, "gated", name="b")]
    system = pc.System(queues, **more).with_load(load)
    Path(name).write_text(pc.dumps(system), "utf-8")
    return system


@pytest.mark.parametrize("width", [60, 80])
def test_a_narrow_table_keeps_every_name_and_digit(run, monkeypatch, width):
    write("line.yaml", LONG)
    figures = []
    for columns in (400, width):
        monkeypatch.setenv("COLUMNS", str(columns))
        text = run("solve", "line.yaml", "--std", "--visits", "--percentiles", "50,99.9").stdout
        figures.append(set(re.findall(r"\d+\.\d+", text)))
    assert figures[0] == figures[1] and max(map(len, text.splitlines())) <= width
    assert text.startswith("line.yaml") and LONG in text and "…" not in text


def test_markdown_keeps_a_name_in_its_cell(run):
    write("a.yaml", "a|b *c*")
    rows = [r for r in run("solve", "a.yaml", "--format=markdown").stdout.splitlines() if "*c" in r]
    assert [len(re.split(r"(?<!\\)\|", row)) for row in rows] == [7, 8]
    assert all(r"a\|b \*c\*" in row for row in rows)


def test_a_csv_file_tells_excel_its_encoding(run):
    system = write("a.yaml", "Fräse")
    assert not run("solve", "a.yaml", "--output", "out.csv").stdout
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    first = next(csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines()))
    assert first["queue"] == "Fräse"
    assert float(first["value"]) == pytest.approx(float(pc.solve(system).measure("mean_wait", 0)))


def test_designs_side_by_side(run):
    a, b = (pc.solve(write(f"{x}.yaml", load=x)).measure("mean_wait", 0).value for x in (0.5, 0.7))
    arguments = ["solve", "0.5.yaml", "0.7.yaml", "--compare"]
    assert f"({b / a - 1:+.0%})" in run(*arguments).stdout
    change = json.loads(run(*arguments, "--json").stdout.splitlines()[-1])["differences"][0]
    assert (change["queue"], change["value"]) == ("hub", pytest.approx(b - a))


def test_designs_in_two_units_are_not_subtracted(run):
    write("a.yaml", time_unit="s"), write("b.yaml", time_unit="ms")
    assert "time_unit" in run("solve", "a.yaml", "b.yaml", "--compare", code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("distribution --of wait --queue hub --queue b --tail", ["hub", "t (ms)", "0.01"]),
        ("sweep --vary hub.switchover=0.01,0.1,1 --log-x --log-y", ["switchover (ms)", "0.01"]),
        ("sweep --vary load=0.1,0.5 --require hub.mean_wait<=3", ["required", "mean wait (ms)"]),
    ],
)
def test_plots_have_units_logarithms_and_marks(run, arguments, words):
    write("a.yaml", time_unit="ms")
    run(*arguments.split(), "a.yaml", "--plot", "plot.svg")
    text = " ".join(ElementTree.parse("plot.svg").getroot().itertext())
    assert [word for word in words if word not in text] == []
