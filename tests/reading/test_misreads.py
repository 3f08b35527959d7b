"""Files as people keep them: the right value, or a message with the cause, and never a guess."""

import datetime
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polling_core as pc
from tests.reading.tables import load, measured, traced

SECONDS = {
    **dict.fromkeys(("service_min", "Service Minutes", "minutes per order", "time (in min)"), 60),
    **dict.fromkeys(("latencyMs", "LATENCY_MS", "rtt-msec", "elapsedMillis", "Time/ms"), 1e-3),
    **dict.fromkeys(("latencyms", "ms_elapsed", "ms/op", "Time (ms) per call"), 1e-3),
    **dict.fromkeys(("duration_us", "Dauer in µs", "tookMicros"), 1e-6),
    **dict.fromkeys(("Run hours", "hours worked", "run_h", "Zeit in Stunden"), 3600),
    **dict.fromkeys(("Line D", "status", "time_of_day", "service_std", "IDs", "min_service"), 1),
}


@pytest.mark.parametrize("header", SECONDS)
@pytest.mark.parametrize("is_plain_list", [False, True])
def test_the_unit_in_a_header(tmp_path, header, is_plain_list):
    content, keys = (
        (f"{header}\n2\n3\n", "") if is_plain_list else (f"n,{header}\n1,2\n2,3\n", "column: 2")
    )
    assert measured(tmp_path, content, keys) == pytest.approx(np.array([2, 3]) * SECONDS[header])


def test_beside_a_maximum_min_is_no_unit(tmp_path):
    assert measured(tmp_path, "rtt_min,rtt_max\n2,5\n3,6\n", "column: rtt_min") == [2, 3]


def test_a_list_under_a_bare_unit_keeps_the_meaning_that_format_1_gave_it(tmp_path):
    keys = "arrival_rate: 0.1, service: {distribution: empirical, file: t}"
    system = load(tmp_path, "minutes\n2\n3\n", keys)
    assert system.queues[0].service.mean == 2.5 and "NOT applied" in system.notes[0]


def queues(folder, table, top="time_unit: h", keys=""):
    (folder / "q.csv").write_text(table)
    text = f"{top}\ndefaults: {{discipline: gated}}\nqueues: {{file: q.csv, {keys}}}"
    (folder / "a.yaml").write_text(text)
    return pc.load(folder / "a.yaml")


@pytest.mark.parametrize(
    ("header", "rate"),
    [("Orders/day", 0.5), ("rate_per_hour", 12), ("jobsPerMinute", 720), ("Daily orders", 0.5)],
)
def test_the_unit_of_a_rate(tmp_path, header, rate):
    system = queues(
        tmp_path, f"name,{header},service_min\na,12,1/2\n", keys="columns: {arrival_rate: 2}"
    )
    assert (system.rate, system.queues[0].service.mean) == pytest.approx((rate, 0.5 / 60))
    assert 'service from "service_min" in min' in system.notes[-1]


def test_units_in_names_need_a_time_unit_only_if_they_differ(tmp_path):
    assert queues(
        tmp_path, "arrival_rate_per_min,service_min\n0.1,2\n", top=""
    ).load == pytest.approx(0.2)
    with pytest.raises(pc.InputError, match="no time_unit"):
        queues(tmp_path, "arrival_rate_per_hour,service_min\n0.1,2\n", top="")


def test_each_table_says_how_it_was_read(tmp_path):
    keys = "trace: {file: t, column: at, where: {k: x}, service: took_ms}"
    system = load(tmp_path, "at,took_ms,k\n0,100,x\n1,7,y\n2,300,x\n", keys)
    for words in ("2 rows are used", "no unit, so taken in s", "rate is 0.5/s", "mean is 0.2 s"):
        assert words in system.notes[-1]


START = datetime.datetime(2026, 10, 9, 23, 59, 58)
FORMS = [
    *("%a %b %e %H:%M:%S %Y", "%a %b %d %H:%M:%S UTC %Y", "%a, %d %b %Y %H:%M:%S GMT"),
    *("[%d/%b/%Y:%H:%M:%S +0200]", "[%a %b %d %H:%M:%S.%f %Y]", "%Y/%m/%d %H:%M:%S"),
    *("%b %e %H:%M:%S", "%Y%m%dT%H%M%SZ", "%d-%b-%y %H:%M:%S", "%Y-%m-%d %H:%M:%S,%f"),
    *("%A, %B %d, %Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S"),
]


@settings(max_examples=60)
@given(
    gaps=st.lists(st.integers(0, 90_000), min_size=3, max_size=8),
    sizes=st.lists(st.integers(1, 10**7), min_size=9, max_size=9),
    form=st.sampled_from(FORMS),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")]),
    header=st.sampled_from(["took [ms]", "took_ms", "tookMs", "Took in ms"]),
    above=st.sampled_from(["", "Export of line 2\n\n", "# a comment\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_a_known_table_in_drawn_spellings(
    tmp_path_factory, gaps, sizes, form, separator, marks, header, above, encoding, end
):
    times = np.cumsum([0, 1, *gaps]).tolist()
    rows = [["No", "When", header]]
    for number, (time, size) in enumerate(zip(times, sizes)):
        took = f"{size / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
        rows.append([str(number), f"{START + datetime.timedelta(seconds=time):{form}}", took])
    lines = [separator.join(f'"{c}"' if separator in c else c for c in row) for row in rows]
    content = (above + "\n".join(lines) + "\n").replace("\n", end).encode(encoding)
    keys = "trace: {file: t, column: when, service: {column: took}}"
    trace = load(tmp_path_factory.mktemp("drawn"), content, keys).queues[0].trace
    count = len(rows) - 1
    assert np.diff(trace.times) == pytest.approx(np.diff(times[:count]), abs=1e-6)
    assert list(trace.services) == pytest.approx([size / 1e5 for size in sizes[:count]])


DATED = "Date,Time\n2026-03-02,08:00:00\n2026-03-02,09:00:00\n2026-03-04,10:00:00\n"


@pytest.mark.parametrize(
    ("content", "keys", "times"),
    [
        (DATED, "column: [Date, Time]", [0, 3600, 180_000]),
        (DATED, "column: [Time]", [0, 3600, 7200]),
        ("Date,Time\n2026-03-02,23:00:00\n2026-03-03,01:00:00\n", "column: Time", [0, 7200]),
        ("d;t\n20260302;235959\n20260303;000001\n", "column: [d, t]", [0, 2]),
        ("Time\n10:00:00,250\n10:00:01,125\n", "", [0, 0.875]),
        ("t,b\n95959,a\n100001,b\n", "column: t, unit: hhmmss", [0, 2]),
        ("t\n2026-10-25 02:50:00 CEST\n2026-10-25 02:10:00 CET\n", "", [0, 1200]),
        (
            "No.,Time,Source,Destination,Protocol\n1,0,a,b,c\n2,2.5,a,b,c\n",
            "column: Time",
            [0, 2.5],
        ),
    ],
)
def test_moments(tmp_path, content, keys, times):
    found = traced(tmp_path, content, keys, "time_unit: ms")
    assert found == pytest.approx([1000 * time for time in times])


@pytest.mark.parametrize(
    ("content", "keys", "says"),
    [
        (DATED, "column: Time", r"column: \[Date, Time\]"),
        ("t,b\n095931,a\n095958,a\n100003,b\n", "column: t", "hhmmss"),
        ("Time,What,Who\n10:00:00,250,open,a\n10:00:01,125,shut,b\n", "column: Time", "more cells"),
        ("t\nFeb 28 23:00:00\nMar  1 01:00:00\n", "", "no year"),
        ('t,note\n1,"open\n2,b\n3,c\n', "column: t", "never closed"),
    ],
)
def test_moments_that_could_be_misread(tmp_path, content, keys, says):
    with pytest.raises(pc.InputError, match=says):
        traced(tmp_path, content, keys)


@pytest.mark.parametrize("content", ["n;t\n1;850\n2;1.125\n", "n\tt\n1\t850\n2\t1.100\n"])
def test_a_point_that_may_mark_thousands(tmp_path, content):
    with pytest.raises(pc.InputError, match="thousands"):
        measured(tmp_path, content, "column: t")
    assert measured(tmp_path, content, "column: t, decimal: comma")[1] > 1000
    assert measured(tmp_path, content.replace("850", "0.85"), "column: t")[1] < 2


def test_a_duration_from_one_column_to_another(tmp_path):
    content = "a,b\n23:50:00,23:55:00\n23:58:00,00:04:00\n"
    assert measured(tmp_path, content, "from: a, to: b") == [300, 360]
    with pytest.raises(pc.InputError, match=r"t:3.*before"):
        measured(tmp_path, "a,b\n1,2\n5,4\n", "from: a, to: b")


def test_long_cells_in_other_columns_do_no_harm(tmp_path):
    content = f't,note\n1,1{" " * 16_000}a b\n,\n2,"{"x" * 200_000}"\n'
    assert measured(tmp_path, content, "column: t") == [1, 2]


MATRIX = {("a", "b"): 1, ("a", "c"): 2, ("b", "a"): 3, ("b", "c"): 4, ("c", "a"): 5, ("c", "b"): 6}
LONG = "".join(f"{left},{entered},{time}\n" for (left, entered), time in MATRIX.items())
CHANGEOVERS = {
    "long": f"from,to,minutes\n{LONG}",
    "long, to first": "id,To,From,Time [min]\n"
    + "".join(f"x,{to.upper()},{left},{time}\n" for (left, to), time in MATRIX.items()),
    "extra column": "From [min],Text,A,B,C,Total\nA,one,x,1,2,3\nB,two,3,x,4,7\nC,three,5,6,x,11\n",
    "more products": "min,a,b,c,d\na,,1,2,9\nb,3,,4,9\nc,5,6,,9\nd,9,9,9,\n",
}


def with_changeovers(folder, table, names="abc", keys=""):
    (folder / "m.csv").write_text(table)
    listed = ", ".join(f"{{name: {name}}}" for name in names)
    (folder / "a.yaml").write_text(
        "time_unit: min\ndefaults: {discipline: gated, service: 1, arrival_rate: 0.1}\n"
        f"queues: [{listed}]\nswitchovers: {{file: m.csv, {keys}}}"
    )
    return pc.load(folder / "a.yaml")


@pytest.mark.parametrize("form", CHANGEOVERS)
def test_changeovers(tmp_path, form):
    system = with_changeovers(tmp_path, CHANGEOVERS[form])
    assert {pair: system.move(*map("abc".index, pair)).mean for pair in MATRIX} == MATRIX
    assert "in min" in system.notes[-1]


@pytest.mark.parametrize("table", [",1,2,3\n1,0,1,2\n2,3,0,4\n3,5,6,0\n", f"from,to,time\n{LONG}"])
def test_changeovers_between_numbers(tmp_path, table):
    head, _, body = table.partition("\n")
    system = with_changeovers(
        tmp_path, f"{head}\n{body.translate(str.maketrans('abc', '123'))}", "123"
    )
    assert {pair: system.move(*map("abc".index, pair)).mean for pair in MATRIX} == MATRIX


def test_a_missing_changeover_is_named_and_a_slip_is_refused(tmp_path):
    system = with_changeovers(tmp_path, ",a,b,c\na,,1,2\nb,3,,\nc,5,6,\n")
    assert 'empty cell, or none, for "b" to "c".' in system.notes[0]
    with pytest.raises(pc.InputError, match='no queue "cc"'):
        with_changeovers(tmp_path, ",a,b,cc\na,,1,2\nb,3,,4\nc,5,6,\n")


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ("count: 2001}]\nswitchovers: {file: m.csv}", "at most 2,000 queues"),
        ("count: 10000, classes: [" + "{}, " * 100 + "]}]", "100,000 classes"),
    ],
)
def test_limits_come_before_the_work(keys, says):
    with pytest.raises(pc.InputError, match=says):
        pc.loads(f"queues: [{{discipline: gated, service: 1, arrival_rate: 0, {keys}")


def fit(run, values, header="t", *options):
    Path("t.csv").write_text(f"n,{header}\n" + "".join(f"1,{value}\n" for value in values))
    return json.loads(run("fit", "t.csv", "--column", 2, "--json", *options).stdout)


def test_fit_tells_moments_from_durations(run):
    epochs = 1_791_885_600_000 + np.random.default_rng(0).permutation(30) * 100
    assert fit(run, epochs, "t", "--unit", "ms")["mean"] == 100
    assert fit(run, ["0:01:30", "1:05:00", "0:12:30"])["mean"] == 1580
    assert fit(run, [1, 2, 3, 4, 5], "t", "--as", "durations")["mean"] == 3


def test_fit_sees_a_slow_swing_in_the_rate(run):
    rng = np.random.default_rng(3)
    times = np.cumsum(rng.exponential(1, 40_000))
    assert fit(run, times)["pattern"] == "Poisson"
    found = fit(run, times[rng.random(len(times)) < 0.8 + 0.2 * np.sin(times / 2000)])
    assert found["pattern"] == "drifting" and found["lines"][1].startswith("trace")


def test_the_first_fit_keeps_the_variance_or_none_is_offered(run):
    rng = np.random.default_rng(1)
    found = fit(run, rng.exponential(np.where(rng.random(20_000) < 0.002, 35, 1)))
    assert found["fits"][0]["scv"] == pytest.approx(found["scv"], rel=0.13)
    found = fit(run, rng.exponential(1, 200) * (np.arange(200) % 2))
    assert found["fits"][0]["distance"] >= 0.5 and "No distribution fits" in found["notes"][-1]


def test_fit_keeps_a_name_inside_its_markdown_fence(run):
    Path("t.csv").write_text("n,```<b>\n1,2\n2,1\n")
    shown = run("fit", "t.csv", "--column", "```<b>", "--format", "markdown").stdout
    before, inside, _ = shown.split("````")
    assert "<b>" in inside and "<b>" not in before
