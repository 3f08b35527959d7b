"""Every ordinary way of saving one table gives the same result, or a message with the cause."""

import datetime
import gzip
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import polling_core as pc
from polling_core.basics import limits
from polling_core.reading.tables.formats import base

ROWS = [("Zähler", 12.5), ("pump", 99.0), ("Zähler", 1400.25), ("Zähler", 9.0), ("Zähler", 0.125)]
TIMES = (12.5, 1400.25, 9.0, 0.125)
SYSTEM = "time_unit: ms\nqueues: [{{discipline: gated, {}}}]"
MEASURED = "arrival_rate: 1e-4, service: {distribution: empirical, file: t, column: Round trip, %s}"


def table(separator=",", cell=str, header="Round trip", above="", below="", end="\n"):
    lines = [f"Device{separator}{header}{separator}Status", *below.splitlines()]
    lines += [f"{name}{separator}{cell(time)}{separator}ok" for name, time in ROWS]
    return above + end.join(lines) + end


def load(tmp_path, content, keys):
    (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / "a.yaml").write_text(SYSTEM.format(keys), "utf-8")
    return pc.load(tmp_path / "a.yaml")


def comma(time):
    return str(time).replace(".", ",")


SAVED = {
    "plain": table(),
    "tabs": table("\t"),
    "German": table(";", comma, end="\r\n").encode("cp1252"),
    "thousands": table(";", lambda t: f"{t:,}".translate(str.maketrans(",.", ".,"))),
    "quoted thousands": table(",", lambda t: f'"{t:,}"'),
    "quoted commas": table(",", lambda t: f'"{comma(t)}"'),
    "UTF-16": table("\t", comma).encode("utf-16"),
    "BOM and sep": table("|", above="sep=|\n").encode("utf-8-sig"),
    "title": table(above="Poll log, line 2,,\nExported,2024-03-01,\n,,\n"),
    "row of units": table(cell=lambda t: t / 1000, below=",[s],-"),
    "unit in header": table(cell=lambda t: t * 1000, header="round_trip (us)"),
    "unit in cells": table(cell=lambda t: f"{t} ms" if t < 1000 else f"{t / 1000} s"),
    "exponents": table(";", lambda t: comma(f"{t:.8e}")),
    "empty rows": table(below="\n,,\n# a comment", end="\n\n"),
    "old Mac": table(end="\r"),
    "spaces": table(", ").rstrip(),
    "line end in a cell": table().replace("ok", '"two\nlines, ""quoted"""'),
    "durations": table(cell=lambda t: f"0:00:{t / 1000:09.6f}"),
    "gzip": gzip.compress(table().encode()),
}


@pytest.mark.parametrize("name", SAVED)
def test_ways_of_saving(tmp_path, name):
    system = load(tmp_path, SAVED[name], MEASURED % "where: {Device: Zähler}")
    assert system.queues[0].service.samples == pytest.approx(TIMES, rel=1e-12)
    assert "4 rows are used" in system.notes[-1] and '1 not matching "where"' in system.notes[-1]


def test_blocks_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr(base, "BLOCK", 200)
    content = "Round trip,Text\n" + "".join(
        f'{k}.5,"a\nb"\n' if k % 7 else ",\n" for k in range(300)
    )
    system = load(tmp_path, content, MEASURED % "")
    assert system.queues[0].service.samples == tuple(k + 0.5 for k in range(300) if k % 7)


def test_a_workbook(tmp_path):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 3, 1, 23, 59, 59)
    for row in [["Log"], [], ["At", "Round trip"]]:
        book.active.append(row)
    for k, time in enumerate(TIMES):
        book.active.append([start + datetime.timedelta(seconds=k * k), time])
    book.save(tmp_path / "b.xlsx")
    keys = "trace: {file: b.xlsx, column: At, service: {column: 2}}"
    trace = load(tmp_path, "", keys).queues[0].trace
    assert list(np.diff(trace.times)) == [1000, 3000, 5000] and tuple(trace.services) == TIMES


MOMENTS = [
    datetime.datetime(2024, 1, 31, 23, 59, 58, 250000) + datetime.timedelta(seconds=s)
    for s in (0, 1.5, 2.25, 4)
]
STAMPS = [
    *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S,%f", "%Y-%m-%dT%H:%M:%S.%f+01:00"),
    *("%d.%m.%Y %H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%m/%d/%y %I:%M:%S.%f %p"),
    *("%b %d, %Y %H:%M:%S.%f000 CET", "%H:%M:%S.%f"),
]


@pytest.mark.parametrize("form", STAMPS)
def test_dates_and_clock_times(tmp_path, form):
    content = "No;At\n" + "".join(f"1;{moment:{form}}\n" for moment in MOMENTS)
    system = load(tmp_path, content, "service: 1, trace: {file: t, column: At}")
    assert np.diff(system.queues[0].trace.times) == pytest.approx([1500, 750, 1750], abs=1e-6)
    assert any("midnight" in note for note in system.notes) == (form == "%H:%M:%S.%f")


def test_an_epoch_keeps_its_nanoseconds(tmp_path):
    content = "t\n1709251199.999999990\n1709251200.000000003\n1709251200.000000010\n"
    trace = load(tmp_path, content, "service: 0, trace: {file: t, unit: s}").queues[0].trace
    assert np.diff(trace.times) == pytest.approx([13e-6, 7e-6], rel=1e-6)


def test_times_out_of_order_are_sorted_with_their_services(tmp_path):
    keys = "trace: {file: t, column: a, service: {column: b}}"
    system = load(tmp_path, "a,b\n0,1\n30,2\n20,3\n40,4\n", keys)
    assert list(system.queues[0].trace.services) == [1, 3, 2, 4] and "t:4" in system.notes[0]


@pytest.mark.parametrize(
    ("content", "keys", "says"),
    [
        (table(header="Delay"), MEASURED % "", '"Device", "Delay" and "Status"'),
        (table(), MEASURED % "where: {Device: meter}", '"pump"'),
        (table(cell=lambda t: "timeout" if t == 9 else t), MEASURED % "", "t:5"),
        (table(cell=lambda t: -t), MEASURED % "", "0 or more"),
        (table("\t", lambda t: "1,250"), MEASURED % "", "decimal: comma"),
        (table(cell=lambda t: "2024-03-01"), MEASURED % "", "trace"),
        ("a\n01/02/2024\n01/03/2024\n", "service: 1, trace: {file: t}", "dates: day-first"),
        ("a\n2024-02-28\n2024-02-30\n", "service: 1, trace: {file: t}", "t:3"),
        (gzip.compress(table().encode())[:-20], MEASURED % "", "damaged"),
        (b"PK\x03\x04 no workbook", MEASURED % "", "workbook"),
        (b"\xd4\xc3\xb2\xa1\0\0", MEASURED % "", "Wireshark"),
        (gzip.compress(b"x" * 2**21), MEASURED % "", "no rows|1 MB"),
    ],
    ids=range(12),
)
def test_the_cause_is_named(tmp_path, content, keys, says):
    with pytest.raises(pc.InputError, match=says):
        load(tmp_path, content, keys)


def test_a_packed_table_past_the_limit_is_refused_from_its_start(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 10**5)
    with pytest.raises(pc.InputError, match="100,000 rows"):
        load(tmp_path, gzip.compress(b"Round trip\n" + b"1\n" * 10**6), MEASURED % "")


def test_queues_and_switchovers_from_tables(tmp_path):
    (tmp_path / "q.csv").write_text(
        "Name;Arrival rate [1/h];Service [min];Limit;Owner\n007;0,5;30;4;x\nb;1;7,5;;y\n"
    )
    (tmp_path / "s.csv").write_text("from \\ to [min],007,b\n007,-,15\nb,30,\n")
    (tmp_path / "a.yaml").write_text(
        "time_unit: h\ndefaults: {discipline: gated, service: {distribution: gamma, scv: 0.5}}\n"
        "queues: {file: q.csv}\nswitchovers: {file: s.csv}\n"
    )
    system = pc.load(tmp_path / "a.yaml")
    first, second = system.queues
    assert (first.name, first.rate, first.service, first.rule.limit) == (
        "007",
        0.5,
        pc.Gamma(0.5, 0.5),
        4,
    )
    assert second.service.mean == 0.125 and '"Owner"' in system.notes[0]
    assert (system.move(0, 1).mean, system.move(1, 0).mean) == (0.25, 0.5)


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("service: 33 bytes + 5 ms", 33 * 11 / 19.2 + 5),
        ("service: 96 bits", 5),
        ("service: 1e+1", 10),
        ("arrival_rate: 540 veh/h", 540 / 3.6e6),
        ("arrival_rate: 3 orders per week", 3 / 6.048e8),
        ("arrival_rate: 40 kpps", 40),
    ],
)
def test_sizes_sums_and_nouns(typed, value):
    text = "bit_rate: 19.2 kbit/s\nbits_per_byte: 11\ndefaults: {arrival_rate: 1, service: 1}\n"
    queue = pc.loads(text + SYSTEM.format(typed)).queues[0]
    assert queue.load == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("rate", ["5 Mbit/s", "5 k/s", "2 ms/s"])
def test_a_rate_that_counts_no_customers(rate):
    with pytest.raises(pc.InputError, match=r"customers|in full"):
        pc.loads(SYSTEM.format(f"service: 1, arrival_rate: {rate}"))


def sources():
    rng, count = np.random.default_rng(1), 4000
    slow = np.repeat(rng.choice([0.2, 5], count // 40), 40)
    return {
        "Poisson": np.cumsum(rng.exponential(2, count)),
        "periodic": 10 * np.arange(count) + rng.uniform(0, 8, count),
        "bursty": np.cumsum(rng.exponential(slow)),
        "more regular than Poisson": np.cumsum(rng.gamma(3, 1, count)),
    }


@pytest.mark.parametrize("pattern", sources())
def test_fit_names_the_pattern_and_its_lines_can_be_pasted(run, pattern):
    times = sources()[pattern]
    Path("t.csv").write_text("Id,At [ms]\n" + "".join(f"a,{time:.5f}\n" for time in times))
    found = json.loads(run("fit", "t.csv", "--column", "At", "--json").stdout)
    assert (found["looks_like"], found["pattern"]) == ("times", pattern)
    for choice in "\n".join(found["lines"]).split("#")[1:]:
        keys = ", ".join(choice.strip().splitlines()[1:])
        Path("a.yaml").write_text(SYSTEM.format(f"service: 0.1, {keys}"))
        system = pc.load("a.yaml")
        assert system.rate == pytest.approx(1 / np.diff(times).mean(), rel=1e-3)
        is_noted = any("trace would keep" in note for note in system.notes)
        assert is_noted == ("empirical" in keys and pattern in ("bursty", "periodic"))


def test_fit_finds_the_law(run):
    times = np.random.default_rng(2).lognormal(1, 0.5, 3000)
    Path("t.csv").write_text("".join(f"{time:.4f} ms\n" for time in times))
    best = json.loads(run("fit", "t.csv", "--json", "--plot", "a.png").stdout)["fits"][0]
    assert best["distribution"] == "lognormal" and best["scv"] == pytest.approx(
        np.expm1(0.25), rel=0.1
    )
    assert "lognormal, mean: 3." in run("fit", "t.csv").stdout and Path("a.png").exists()


def test_a_row_of_totals_is_no_queue_and_a_garbled_name_is_noted(tmp_path):
    table = "Name,Arrival rate\n\u8bbe\u5907\u7532,0.1\nb,0.2\nTotal,0.3\n"
    (tmp_path / "q.csv").write_bytes(table.encode("gbk"))
    (tmp_path / "a.yaml").write_text(
        "defaults: {discipline: gated, service: 1}\nqueues: {file: q.csv}"
    )
    system = pc.load(tmp_path / "a.yaml")
    assert system.load == pytest.approx(0.3)
    assert "garbled" in system.notes[0] and "left out as a total" in system.notes[1]
