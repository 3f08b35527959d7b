"""Asking and answering in the user's own terms."""

import json
import re

import pytest

import polling_core as pc

ONE = "time_unit: ms\nqueues: [{name: a, arrival_rate: 500/s, service: 1, discipline: exhaustive}]"
SIGNAL = """
time_unit: s
defaults: {switchover: 5, service_rate: 1800 veh/h}
queues:
- {name: main, arrival_rate: 720 veh/h, discipline: {type: time-limited, slot: 30, overrun: false}}
- {name: side, arrival_rate: 360 veh/h, discipline: {type: time-limited, slot: 20, overrun: false}}
"""
LINE = """
time_unit: ms
bit_rate: 9600
queues: [{name: a, arrival_rate: 5/s, service: 120 bytes, discipline: exhaustive}]
"""


def words(outcome):
    return " ".join(outcome.stdout.split())


def verdicts(line):
    return [each["verdict"] for each in json.loads(line)["requirements"]]


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_the_exit_code_gates_on_the_verdicts(run, command):
    met, failed = "--require=a.mean_wait <= 600 us", "--require=a.wait_exceeds.1 <= 0.01"
    assert verdicts(run(command, "-", "--json", met, text=ONE).stdout) == ["met"]
    both = run(command, "-", "--json", met, failed, text=ONE, code=1)
    assert verdicts(both.stdout) == ["met", "failed"]


def test_an_interval_that_holds_the_bound_decides_nothing():
    """Pollaczek and Khinchine give a wait of exactly 0.5."""
    result = pc.solve(pc.loads(ONE), require="mean_wait <= 0.5", method="simulation")
    wait, (only,) = result.measure("mean_wait"), result.requirements
    assert (only.verdict == "undecided") == (abs(wait.value - 0.5) < wait.error)
    assert wait.error <= 0.01 * wait.value


def test_a_queue_that_cannot_keep_up_fails_a_limit_on_its_wait():
    result = pc.solve(pc.loads(SIGNAL).with_load(0.8), overload=True, require="*.mean_wait <= 1 h")
    assert result.overloaded == ("main",) and result.requirements[0].verdict == "failed"


def test_sweeps_and_windows_have_a_verdict_each(run):
    options = ["--vary=load=0.5,0.8", "--require=a.mean_wait <= 1", "--json"]
    lines = run("sweep", "-", *options, text=ONE).stdout.splitlines()
    assert list(map(verdicts, lines)) == [["met"], ["failed"]]
    peak = pc.Queue(profile=pc.Profile([0.1, 2], [50, 50]), service=1, discipline="exhaustive")
    system = pc.System([peak], horizon=100)
    results = pc.by_window(system, 50, require="mean_wait <= 1", precision=0.1)
    assert [result.requirements[0].verdict for result in results] == ["met", "failed"]


def test_a_list_is_tried_whole_in_any_order_and_unit(run):
    """The mean sojourns at 9,600, 19,200 and 38,400 are 150, 58.3 and 26.8 ms."""
    options = ["--minimize=bit_rate", "--require=a.mean_sojourn <= 50 ms"]
    over = "--over=bit_rate=115.2 kbit/s,9600 bit/s,38.4 kbit/s,19200 bit/s"
    shown = words(run("optimize", "-", over, *options, text=LINE))
    assert "4 candidates. It is complete" in shown and "bit_rate 9600 38400 bit/s" in shown
    run("optimize", "-", "--over=bit_rate=9600,fast", *options, text=LINE, code=2)


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ("arrival_rate: 40 Mbit/s, service: 500 bytes", 10),
        ("arrival_rate: 5 MB/s, service: 500 bytes + 7 us", 10),
        ("arrival_rate: 40 Mbps, service: {distribution: exponential, mean: 1 kB}, batch: 2", 2.5),
        ("service: 250 bytes, classes: [{arrival_rate: 8 Mbit/s}]", 4),
    ],
)
def test_traffic_in_bits_is_divided_by_the_size(keys, rate):
    text = f"time_unit: ms\nbit_rate: 100 Mbit/s\nqueues: [{{{keys}, discipline: gated}}]"
    assert pc.loads(text).queues[0].batch_rate == pytest.approx(rate)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("arrival_rate: 4 Mbit/s, service: 2 ms", "the service must be a size"),
        ("arrival_rate: 4 Mbit/s, classes: [{service: 9 bytes}]", "each class its own"),
        ("arrival_rate: 1, service: 1, service_rate: 2", "Keep one"),
        ("arrival_rate: 1, service_rate: 0", "service_rate"),
    ],
)
def test_a_rate_that_has_no_one_meaning_is_refused(keys, said):
    with pytest.raises(pc.InputError, match=said):
        pc.loads(f"time_unit: ms\nbit_rate: 1e8\nqueues: [{{{keys}, discipline: gated}}]")


@pytest.mark.parametrize(
    ("default", "service"),
    [("", pc.Deterministic(2)), (", service: {distribution: exponential}", pc.Exponential(2))],
)
def test_a_column_of_service_rates_keeps_a_default_distribution(tmp_path, default, service):
    (tmp_path / "q.csv").write_text("name,arrival_rate,service_rate [veh/h]\na,0.1,1800\n")
    text = f"time_unit: s\ndefaults: {{discipline: gated{default}}}\nqueues: {{file: q.csv}}"
    (tmp_path / "s.yaml").write_text(text)
    assert pc.load(tmp_path / "s.yaml").queues[0].service == service


def test_the_answer_says_where_the_time_goes_and_what_room_is_left(run):
    """The cycle is 60 s. The main road brings 12 vehicles a cycle, and has room for 15."""
    shown = words(run("solve", "-", text=SIGNAL))
    assert "main 720 veh/h 2 s 5 s" in shown and "main 0.4 80%" in shown and "0.2 60%" in shown
    assert "serving 60%, switching 17% and idle 23%. The mean cycle is 60 s." in shown
    assert re.search(r"up to 2[45]% more traffic", shown)


def test_a_short_run_finds_the_time_of_set_ups(run):
    """Each service has its own set-up, so they take 0.2 times 1.5 of the time."""
    text = """queues: [{count: 2, interarrival: {distribution: erlang, mean: 10, phases: 2},
      service: 1, setup: 1.5, discipline: 1-limited}]"""
    shown = words(run("simulate", "-", "--precision=0.1", text=text))
    shares = re.search(r"serving (\d+)%, setting up (\d+)% and idle (\d+)%", shown).groups()
    assert list(map(int, shares)) == pytest.approx([20, 30, 50], abs=1)


def test_a_time_gets_a_fitting_unit_and_a_searched_load_the_typed_one(run):
    slow = "time_unit: h\nqueues: [{arrival_rate: 1/h, service: 3.6 s, discipline: gated}]"
    assert "Q1 0.001 1.802 ms 3.602 s" in words(run("solve", "-", text=slow))
    found = run("optimize", "-", "--over=load", "--require=mean_wait <= 2 ms", text=ONE)
    assert re.search(r"a arrivals 500/s (800|799.\d)/s", words(found))


def test_like_queues_share_a_row_and_a_narrow_sweep_keeps_the_names(run):
    text = """
    defaults: {service: 1, switchover: 0.1, discipline: gated}
    queues: [{name: hub, arrival_rate: 0.3}, {name: spoke, count: 3, arrival_rate: 0.1}]"""
    system, shown = pc.loads(text), words(run("solve", "-", text=text))
    worst = max(pc.solve(system).measure("mean_wait", k).value for k in (1, 2, 3))
    assert f"spoke-1…3 0.1 {worst:.4g}" in shown and "spoke-2" not in shown
    many = pc.System(
        [
            pc.Queue(name=f"mixer {c}", arrival_rate=0.1, service=1, discipline="gated")
            for c in "abcdefg"
        ]
    )
    table = run("sweep", "-", "--vary=load=0.5", text=pc.dumps(many)).stdout
    assert all(each.name in table for each in many.queues)
    assert max(map(len, table.splitlines())) <= 80


def test_two_traps_get_a_note():
    short = pc.loads(SIGNAL.replace("slot: 20", "slot: 19.9"))
    assert any("With 20 s it could serve 11% more" in note for note in pc.solve(short).notes)
    assert pc.solve(short, queues=["main"]).notes == pc.solve(pc.loads(SIGNAL)).notes == ()
    plant = """
    time_unit: h
    queues: [{count: 4, arrival_rate: 0.05, service: 1, switchover: 1, discipline: gated}]"""
    assert "skip_empty" in pc.solve(pc.loads(plant)).notes[0]
    assert pc.solve(pc.loads(plant).with_load(0.9)).notes == ()


@pytest.mark.parametrize("switchover", [15, 3000])
def test_the_probabilities_of_counts_add_up_to_one(run, switchover):
    text = (
        f"queues: [{{arrival_rate: 0.5, service: 1, switchover: {switchover}, discipline: gated}}]"
    )
    found = pc.distribution(pc.loads(text), "found", 0)
    assert sum(point.probability for point in found.points) == pytest.approx(1, abs=1e-3)
    rows = re.findall(
        r"^\d+(?: to \d+)? +(0\.\d+)",
        run("distribution", "-", "--of=found", text=text).stdout,
        re.M,
    )
    assert sum(map(float, rows)) == pytest.approx(1, abs=2e-3)


def test_examples_and_commands_are_listed_by_purpose(run):
    shown = run("example").stdout
    assert shown.index("token-ring") < shown.index("paper's case") < shown.index("baba")
    assert re.search(r"Make a decision:\s+sweep", run("--help").stdout)


def test_the_library_draws_what_the_commands_draw(tmp_path):
    system = pc.loads(ONE)
    figure = pc.plot(pc.sweep(system, {"load": [0.2, 0.5]}), require="a.mean_wait <= 1")
    assert list(figure.axes[0].lines[0].get_ydata()) == pytest.approx([0.125, 0.5])
    with pytest.raises(pc.InputError, match="plot takes"):
        pc.plot(pc.solve(system))
