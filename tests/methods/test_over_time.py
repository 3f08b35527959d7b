"""Profiles, horizons, backlogs and windows of time."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import polling_core as pc

RUSH = pc.Profile([0.3, 1.6, 0], [6, 5, 4])


def alone(horizon=None, servers=1, **keys):
    keys = {"service": pc.Exponential(1), "discipline": "exhaustive"} | keys
    return pc.System([pc.Queue(name="a", **keys)], servers, horizon=horizon)


def holds(measure, truth, within=0.03):
    return abs(measure.value - truth) <= 2 * measure.error <= 2 * within * max(truth, 1)


def by_kolmogorov(start, capacity=60):
    """For each step of RUSH at an exponential server: the mean wait, and the lengths at its end."""
    lengths = np.arange(capacity + 1)
    for rate, duration in zip(RUSH.rates, RUSH.durations):
        generator = np.diag([rate] * capacity, 1) + np.diag([1.0] * capacity, -1)
        step = expm((generator - np.diag(generator.sum(axis=1))) * duration / 200)
        means = [start @ lengths]
        for _ in range(200):
            start = start @ step
            means.append(start @ lengths)
        yield (np.sum(means) - (means[0] + means[-1]) / 2) / 200, start


@pytest.mark.parametrize("horizon", [15, None])
def test_windows_agree_with_kolmogorovs_equations(horizon):
    start = np.eye(61)[0]
    for _ in range(0 if horizon else 12):  # to the periodic steady state
        *_, (_, start) = by_kolmogorov(start)
    steps = list(by_kolmogorov(start))
    results = pc.by_window(alone(horizon, profile=RUSH), 1, precision=0.02)
    assert [result.at["to"] for result in results] == list(range(1, 16))
    for end, (_, lengths) in zip((6, 11, 15), steps):
        assert holds(results[end - 1].measure("mean_left", 0), lengths @ np.arange(61))
    assert (0, "mean_wait", None) not in results[12].measures
    overall = np.average(
        [wait for wait, _ in steps], weights=np.multiply(RUSH.rates, RUSH.durations)
    )
    assert holds(pc.solve(alone(horizon, profile=RUSH)).measure("mean_wait", 0), overall)
    first = pc.by_window(alone(horizon, profile=RUSH), 6, precision=0.02)[0]
    assert holds(first.measure("mean_wait", 0), steps[0][0])


def test_a_flat_profile_is_poisson():
    flat = alone(profile=pc.Profile([0.5, 0.5], [0.01, 0.02]), service=1)
    assert holds(pc.solve(flat).measure("mean_wait", 0), 0.5)


def test_a_backlog_clears_in_as_many_busy_periods():
    result = pc.solve(alone(400, arrival_rate=0.5, backlog=20), precision=0.05)
    assert holds(result.measure("mean_time_to_empty"), 40)


@given(st.integers(1, 30), st.sampled_from([0.1, 1, 1000]))
def test_a_system_with_nothing_random_is_run_once(backlog, factor):
    queues = [
        pc.Queue(backlog=backlog, service=2, switchover=1, discipline="gated"),
        pc.Queue(backlog=2, service=3, discipline="gated"),
    ]
    result = pc.solve(pc.System(queues, horizon=4).with_time_scaled(factor), percentiles=[50])
    assert "run once" in " ".join(result.notes)
    assert result.measure("mean_wait", 0).value == pytest.approx((backlog - 1) * factor)
    assert result.measure("mean_wait", 1).value == pytest.approx((2 * backlog + 2.5) * factor)
    assert result.measure("mean_left", 0).value == max(backlog - 2, 0)
    assert result.measure("mean_time_to_empty").value == pytest.approx((2 * backlog + 7) * factor)
    median = result.measure("wait_percentiles.50", 0)
    assert abs(median.value - 2 * ((backlog - 1) // 2) * factor) <= median.error + 1e-9


def test_no_one_arrives_at_the_horizon():
    result = pc.solve(alone(0.3, interarrival=0.1, offset=0, service=1))
    assert result.measure("mean_left", 0).value == 3
    assert result.measure("mean_wait", 0).value == pytest.approx(0.9)


def test_losses_and_giving_up_in_a_backlog():
    system = alone(1, backlog=10, capacity=8, patience=2.5, service=1)
    for result in (pc.solve(system), *pc.by_window(system, 1)):
        assert result.measure("loss_probability", 0).value == pytest.approx(0.2)
        assert result.measure("abandon_probability", 0).value == pytest.approx(0.5)
        assert result.measure("mean_wait", 0).value == pytest.approx(1)


def test_independent_servers_start_evenly_spread():
    queues = [pc.Queue(backlog=1, service=1, switchover=5, discipline="gated")] * 4
    result = pc.solve(pc.System(queues, 2, pool="independent", horizon=1))
    assert [result.measure("mean_wait", k).value for k in range(4)] == pytest.approx([0, 6, 0, 6])


def test_a_routed_customer_keeps_the_system_from_being_empty():
    queues = [
        pc.Queue(name="a", backlog=1, service=1, discipline="gated"),
        pc.Queue(name="b", arrival_rate=0, service=2, discipline="gated"),
    ]
    result = pc.solve(pc.System(queues, routing={"a": {"b": 1}}, horizon=0.5))
    assert result.measure("mean_time_to_empty").value == pytest.approx(3)
    assert result.measure("mean_wait", "b").value == 0


def test_a_trace_plays_once_and_a_note_says_when_that_matters():
    system = alone(trace=pc.Trace([0, 10, 10, 10, 10]), service=2)
    for horizon in ("trace", 1000):
        once = pc.solve(replace(system, horizon=horizon))
        assert once.measure("mean_wait", 0).value == pytest.approx(12 / 5)
    assert "horizon: trace" in " ".join(pc.solve(system).notes)
    assert "horizon: trace" not in " ".join(pc.solve(replace(system, servers=4)).notes)


def test_a_distribution_under_a_horizon():
    found = pc.distribution(alone(1, backlog=2), "wait", 0, [0, 1])
    for point in found.points:
        assert abs(point.cdf - (1 - math.exp(-point.at) / 2)) <= 2 * point.error < 0.01
    with pytest.raises(pc.NoMethodError, match="horizon"):
        pc.distribution(alone(1, backlog=2), "queue-length", 0)


@pytest.mark.long
def test_the_most_load_at_which_a_backlog_clears_in_time():
    system = alone(600, arrival_rate=0.1, backlog=50)
    best = pc.optimize(system, "load", require="mean_time_to_empty <= 100", precision=0.02)
    assert 0.47 < best.after.system.load < 0.51


def test_the_best_order_clears_short_jobs_first():
    queues = [
        pc.Queue(name=n, backlog=3, service=b, discipline="gated")
        for n, b in (("x", 5), ("y", 1), ("z", 2))
    ]
    best = pc.optimize(pc.System(queues, horizon=1), "order").after.system
    assert [best.queues[index].name for index in best.route] == ["y", "z", "x"]


@pytest.mark.parametrize(
    ("text", "options", "says"),
    [
        ("queues: [{backlog: 5}]", "", "needs a horizon"),
        ("horizon: 1\nqueues: [{backlog: 2e6}]", "", "1,000,000"),
        ("horizon: 1\nqueues: [{backlog: 1.5}]", "", "whole"),
        ("horizon: 1e12\nqueues: [{}]", "", "too long"),
        ("horizon: trace\nqueues: [{}]", "", "no queue has one"),
        ("horizon: 0\nqueues: [{}]", "", "above 0"),
        ("queues: [{}]", "--every 5", "needs a horizon or a profile"),
        ("horizon: 9\nqueues: [{}]", "--every 1e-9", "too many windows"),
        ("horizon: 9\nqueues: [{}]", "--every soon", "--every"),
        ("horizon: 9\nqueues: [{}]", "--plot a.png", "Add, say, --every"),
        (
            "queues: [{profile: {rates: [0.1], durations: [5]}}, "
            "{profile: {rates: [0.1], durations: [7]}}]",
            "--every 1",
            "one period",
        ),
    ],
)
def test_bad_input(run, text, options, says):
    text += "\ndefaults: {arrival_rate: 0.1, service: 1, discipline: gated}"
    assert says in run("solve", "-", *options.split(), text=text, code=2).output


def counted(folder, content):
    (folder / "c.csv").write_text(content)
    profile = "{file: c.csv, column: East, every: 15 min}"
    text = f"time_unit: min\nqueues: [{{profile: {profile}, service: 0.01, discipline: gated}}]"
    (folder / "a.yaml").write_text(text)
    return pc.load(folder / "a.yaml")


def test_counts_in_a_table(tmp_path):
    system = counted(tmp_path, "From;East\n23:45;30\n00:00;1,5\n00:15;0\nTotal;31,5\n")
    assert system.queues[0].profile == pc.Profile([2, 0.1, 0], [15] * 3)
    assert pc.loads(pc.dumps(system)) == system


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("From,East\n07:00,3\n07:15,4\n07:45,5\n", r"c.csv:4.*does not follow"),
        ("From,East\n07:00,3\n07:15,\n", r"c.csv:3.*empty"),
        ("From,East [veh/h]\n07:00,300\n07:15,400\n", "veh/h"),
        ("From,East\n07:00,3\n07:15,-4\n", "c.csv:3"),
    ],
)
def test_counts_that_could_be_misread(tmp_path, content, says):
    with pytest.raises(pc.InputError, match=says):
        counted(tmp_path, content)


def test_windows_are_printed_plotted_and_reported(run):
    text = pc.dumps(alone(10, profile=RUSH))
    options = ["--precision", "0.1", "--percentiles", "90"]
    lines = run("solve", "-", "--every", 4, "--json", "--plot", "a.svg", *options, text=text).stdout
    results = list(map(json.loads, lines.splitlines()))
    assert [list(result["at"].values()) for result in results] == [[0, 4], [4, 8], [8, 10]]
    percentiles = [result["queues"][0]["wait_percentiles"]["90"]["value"] for result in results]
    assert percentiles == sorted(percentiles) and "customers present" in Path("a.svg").read_text()
    run("report", "-", "--output", "a.html", *options, text=text)
    assert (
        "Over time" in Path("a.html").read_text() and "long after" not in Path("a.html").read_text()
    )


def test_fit_offers_a_profile_for_a_rate_that_drifts(run):
    rng = np.random.default_rng(3)
    times = np.cumsum(rng.exponential(1, 20_000))
    times = times[rng.random(len(times)) < np.where(times < 10_000, 0.3, 0.9)]
    Path("t.csv").write_text("time\n" + "\n".join(map(str, times)))
    lines = json.loads(run("fit", "t.csv", "--json").stdout)["lines"]
    (line,) = (line for line in lines if line.startswith("profile"))
    rates = pc.loads(f"queues: [{{{line}, service: 1, discipline: gated}}]").queues[0].profile.rates
    assert [np.mean(rates[:20]), np.mean(rates[-20:])] == pytest.approx([0.3, 0.9], rel=0.06)
