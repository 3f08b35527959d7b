"""A log is made from a known system, and must give that system back."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

import polling_core as pc
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import Histories, history_of
from polling_core.reading.tables.customer_log import CustomerLog
from polling_core.studies.inference.comparison import compare

D, EXP = pc.Discipline, pc.Exponential
MIXED = pc.System(
    [
        pc.Queue(name=name, arrival_rate=rate, service=service, switchover=move, discipline=rule)
        for name, rate, service, move, rule in [
            ("a", 0.2, EXP(1), 0.3, "exhaustive"),
            ("d", 0.15, pc.Gamma(0.8, 0.4), EXP(0.2), "gated"),
            ("b", 0.15, pc.Lognormal(1, 0.8), pc.Uniform(0.1, 0.5), D("e-limited", limit=3)),
            ("c", 0.1, 1.2, 0.1, "1-limited"),
        ]
    ]
)


def with_first(**keys):
    return replace(MIXED, queues=[replace(MIXED.queues[0], **keys), *MIXED.queues[1:]])


def write_log(system, count=10_000, digits=6):
    rows = list(history_of(system, Request(seed=4), count).rows())
    np.random.default_rng(0).shuffle(rows)
    lines = (
        ",".join([name, *("" if time is None else f"{time:.{digits}f}" for time in times)])
        for name, *times, _ in rows
    )
    Path("log.csv").write_text("queue,arrival,start,end\n" + "\n".join(lines))


def inferred(run, system, count=10_000, digits=6):
    write_log(system, count, digits)
    run("infer", "log.csv", "--output", "m.yaml")
    return pc.load("m.yaml")


def test_the_waits_of_a_mixed_system_and_of_more_traffic(run):
    model = inferred(run, MIXED, 40_000)
    for factor, within in ((1, 0.08), (1.15, 0.15)):
        true, found = (
            pc.solve(s.with_traffic(factor), method="simulation") for s in (MIXED, model)
        )
        for name in "abcd":
            wait = true.measure("mean_wait", name).value
            assert found.measure("mean_wait", name).value == pytest.approx(wait, rel=within)


SYSTEMS = {
    "mixed": MIXED,
    "no switchover": MIXED.with_queues(lambda queue: replace(queue, switchover=0)),
    "table": replace(MIXED, order=["a", "d", "a", "b", "c"]),
    "skipping": replace(MIXED, skip_empty=True),
    "longest queue": replace(MIXED, order="longest-queue"),
    "set-ups": MIXED.with_queues(lambda queue: replace(queue, setup=0.3)),
    "g-limited": with_first(discipline=D("g-limited", limit=2)),
    "semi-exhaustive": with_first(discipline="semi-exhaustive"),
    "capacity": with_first(capacity=3),
    "periodic": with_first(arrival_rate=None, interarrival=5, jitter=2),
    "batches": with_first(arrival_rate=0.1, batch=2),
    "bursts": with_first(arrival_rate=None, bursts=pc.Bursts([0, 2], [45, 5])),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_rules_are_found(run, name):
    system = SYSTEMS[name]
    model = inferred(run, system)
    cycle = 2 * [model.queues[k].name for k in model.route]
    route = [system.queues[k].name for k in system.route]
    assert "".join(route) in "".join(cycle) or model.order == system.order == "longest-queue"
    assert (model.skip_empty, len(model.route)) == (system.skip_empty, len(route))
    for true in system.queues:
        found = model.queues[model.index_of(true.name)]
        assert (found.rule, found.capacity, found.batch) == (true.rule, true.capacity, true.batch)
        assert type(found.arrivals) is type(true.arrivals)
        assert found.load == pytest.approx(true.load, rel=0.15)
        assert found.switchover.mean == pytest.approx(true.switchover.mean, abs=0.04)
        assert found.setup.mean == pytest.approx(true.setup.mean, abs=0.04)


def test_a_time_limit_and_a_probability_are_found_on_a_coarse_clock(run):
    rule = inferred(run, with_first(discipline=D("time-limited", max_time=2)), digits=2)
    assert rule.queues[0].discipline.max_time.mean == pytest.approx(2, abs=0.05)
    rule = inferred(run, with_first(discipline=D("bernoulli", continue_probability=0.7)))
    assert rule.queues[0].discipline.continue_probability == pytest.approx(0.7, abs=0.04)


def test_a_drift_is_kept_as_a_trace(run):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.exponential(3, 7000))
    times = times[rng.random(len(times)) < 0.6 + 0.35 * np.sin(times / 1500)]
    model = inferred(run, with_first(arrival_rate=None, trace=pc.Trace(times)))
    assert [queue.trace is not None for queue in model.queues] == [True, False, False, False]


@pytest.mark.parametrize(
    ("system", "code", "says"),
    [
        (replace(MIXED, servers=2), 2, "Services overlap"),
        (with_first(discipline=D("exhaustive", linger=2)), 4, "stays at empty queues"),
        (
            pc.System(
                [
                    pc.Queue(
                        classes=[pc.CustomerClass(arrival_rate=0.25)] * 3,
                        service=EXP(1),
                        discipline="exhaustive",
                    )
                ]
            ),
            4,
            "No polling rule",
        ),
    ],
    ids=range(3),
)
def test_a_log_that_no_rule_explains(run, system, code, says):
    write_log(system)
    assert says in run("infer", "log.csv", code=code).stderr


def test_verify_names_the_queue_that_is_off(run):
    write_log(MIXED, 20_000)
    Path("m.yaml").write_text(pc.dumps(MIXED))
    assert "could have produced" in run("verify", "m.yaml", "--against", "log.csv").stdout
    options = ("--against", "log.csv", "--set", "b.discipline=1-limited", "--json")
    found = json.loads(run("verify", "m.yaml", *options, code=1).stdout)
    assert not found["agree"] and not found["queues"][1]["mean_wait"]["agrees"]


@pytest.mark.long
def test_short_logs_of_the_right_model_pass():
    histories, failures = Histories(MIXED, Request()), 0
    for seed in range(12):
        rows = histories.run(np.random.SeedSequence([seed, 999]), 150).customers
        times = (rows[name] for name in ("customer_class", "arrival", "start", "end"))
        log = CustomerLog([queue.name for queue in MIXED.queues], *times, [])
        failures += not compare(MIXED, log, Request(seed=seed, jobs=1)).agrees
    assert failures <= 1  # two of twelve fail once in 160 times


def test_a_rate_that_drifts_is_offered_as_a_profile(run):
    rush = pc.Profile((0.05, 0.4), (20_000, 20_000))
    write_log(replace(with_first(arrival_rate=None, profile=rush), horizon=40_000), 25_000)
    lines = run("infer", "log.csv").output.splitlines()
    offers = [line.strip().removeprefix("# ") for line in lines if "# profile" in line]
    assert len(offers) == 1  # the other queues are steady
    rates = yaml.safe_load(offers[0])["profile"]["rates"]
    assert (rates[0], rates[-1]) == pytest.approx((0.05, 0.4), rel=0.3)
