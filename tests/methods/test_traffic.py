"""Traces, timers, and the further distributions of time."""

import json
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import polling_core as pc
from polling_core.numerics.transforms import one_minus_lst
from tests.builders import EXP, assert_agree, assert_holds, queue

DISTRIBUTIONS = {
    pc.Normal(1, 0.8): stats.truncnorm(-1.25, np.inf, 1, 0.8),
    pc.Weibull(1, 3): stats.weibull_min(pc.Weibull(1, 3).shape, scale=pc.Weibull(1, 3).scale),
    pc.Weibull(1, 0.05): stats.weibull_min(
        pc.Weibull(1, 0.05).shape, scale=pc.Weibull(1, 0.05).scale
    ),
    pc.Pareto(1, 5): stats.pareto(5, scale=0.8),
    pc.Triangular(0.2, 0.5, 2): stats.triang(1 / 6, 0.2, 1.8),
}


@pytest.mark.parametrize("distribution", DISTRIBUTIONS, ids=lambda distribution: distribution.name)
def test_moments_and_transforms_against_scipy(distribution):
    truth = DISTRIBUTIONS[distribution]
    assert [distribution.moment(k) for k in (1, 2, 3)] == pytest.approx(
        [truth.moment(k) for k in (1, 2, 3)]
    )
    ends = [truth.support()[0], *truth.ppf([0.2, 0.9]), min(truth.support()[1], truth.isf(1e-14))]
    for s in (1e-9, 0.3 + 2j, 0.5 - 25j, 40):
        parts = (
            integrate.quad(
                lambda x, s=s: -np.expm1(-s * x) * truth.pdf(x),
                a,
                b,
                complex_func=True,
                limit=400,
                epsabs=0,
                epsrel=1e-9,
                full_output=True,
            )[0]
            for a, b in pairwise(ends)
        )
        assert one_minus_lst(distribution, np.array([s]))[0] == pytest.approx(sum(parts), rel=1e-6)


@pytest.mark.parametrize(
    "distribution",
    [*DISTRIBUTIONS, pc.Discrete((0, 2), (0.5, 0.5)), pc.Deterministic(0)],
    ids=lambda distribution: distribution.name,
)
def test_branching_takes_every_distribution(distribution):
    system = pc.System(
        [
            queue(0.3, distribution, 0.2, batch=pc.GeometricBatch(1.2)),
            queue(0.2, EXP(1), distribution, "gated"),
        ]
    )
    asked = {"percentiles": [90], "precision": 0.02}
    exact = pc.solve(system, method="branching", **asked, tolerance=1e-4)
    assert exact.measure("wait_percentiles.90", 0).kind == "exact"
    assert_agree(exact, pc.solve(system, method="simulation", **asked))


def test_an_infinite_moment_is_said_to_be_so():
    result = pc.solve(pc.System([queue(0.3, pc.Pareto(1, 2.5))]), std=True)
    assert_holds(result.measure("mean_wait", 0), 0.3 * 1.8 / 1.4)
    assert result.measure("std_wait", 0).value == math.inf
    wild = pc.solve(
        pc.System([queue(0.3, pc.Pareto(1, 1.8), 0.1)]), percentiles=[90], precision=0.1
    )
    row = json.loads(json.dumps(wild.to_dict(), allow_nan=False))["queues"][0]
    assert row["mean_wait"]["infinite"] and row["wait_percentiles"]["90"]["value"] > 0


def test_a_trace_against_lindleys_recursion():
    rng = np.random.default_rng(3)
    times, services = (
        np.cumsum(rng.exponential(np.repeat([0.3, 4] * 5, 20))),
        rng.uniform(0, 2, 200),
    )
    gaps, wait, waits = np.append(np.diff(times), np.diff(times).mean()), 0.0, []
    for gap, service in zip(np.tile(gaps, 3), np.tile(services, 3)):
        waits.append(wait)
        wait = max(wait + service - gap, 0)
    system = pc.System([pc.Queue(trace=pc.Trace(times, services), discipline="exhaustive")])
    result = pc.solve(system)
    found = result.measure("mean_wait", 0)
    assert found.value == pytest.approx(np.mean(waits[-200:]), rel=1e-8) and found.error < 1e-6
    assert "hold for the trace" in result.notes[0]


def test_load_scales_periods_bursts_and_traces():
    sources = [
        {"interarrival": 10, "offset": 4, "jitter": 2},
        {"bursts": pc.Bursts([0, 1], [9, 1])},
        {"trace": pc.Trace([0, 5, 20], [1, 1, 4])},
    ]
    queues = [pc.Queue(service=1, discipline="gated", **source) for source in sources]
    timer, bursty, traced = pc.System(queues).with_load(0.8).queues
    assert (timer.interarrival.mean, timer.offset, timer.jitter) == pytest.approx((5, 2, 1))
    assert (bursty.bursts.rates, bursty.bursts.durations) == ((0, pytest.approx(2)), (9, 1))
    assert list(traced.trace.times) == pytest.approx([0, 2.5, 10]) and traced.service.mean == 2


def test_offsets_and_jitter():
    text = "queues: [{count: 2, interarrival: 10, service: 4, discipline: gated, %s}]"
    # Two jitters of 2 differ by 2 / 3 on average, and the later one waits out a service.
    for keys, truth in (("offset: even", 0), ("offset: 3", 2), ("offset: 0, jitter: 2", 5 / 3)):
        wait = pc.solve(pc.loads(text % keys)).measure("mean_wait", 0)
        assert abs(wait.value - truth) <= 2 * wait.error < 0.05


def test_times_in_options_take_units(run):
    text = "time_unit: s\nqueues: [{arrival_rate: 500/s, "
    text += "service: {distribution: exponential, mean: 1 ms}, discipline: gated}]"
    line = json.loads(run("solve", "-", "--exceeds", "5ms", "--json", text=text).stdout)
    assert line["queues"][0]["wait_exceeds"]["5ms"]["value"] == pytest.approx(0.5 * math.exp(-2.5))


def test_optimize_keeps_units_groups_and_references(run):
    Path("t.csv").write_text("Took [ms]\n1\n2\n")
    Path("out").mkdir()
    Path("a.yaml").write_text(
        "time_unit: ms\ndefaults: {switchover: 200 us, discipline: {type: e-limited, limit: 1}}\n"
        "queues:\n- {name: hub, arrival_rate: 200/s, "
        "service: {distribution: empirical, file: t.csv, column: Took}}\n"
        "- {name: spoke, count: 2, arrival_rate: 50/s, service: 1 ms}\n"
    )
    options = ["--over", "limits", "--max-limit", 2, "--method", "limited-approximation", "--json"]
    found = json.loads(run("optimize", "a.yaml", *options, "--output", "out/b.yaml").stdout)
    text = Path("out/b.yaml").read_text()
    assert all(part in text for part in ("200 us", "50/s", "count: 2", "../t.csv"))
    assert {q.name: q.discipline.limit for q in pc.load("out/b.yaml").queues} == found["after"][
        "limits"
    ]
