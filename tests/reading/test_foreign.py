"""Models in the forms of LINE 3.0.8 and of JMT, written here from those programs' parameters."""

import json
import math
from pathlib import Path

import pytest

import polling_core as pc
from tests.builders import EXP, queue

NAMES = ("a", "b", "c")
RATES = (0.1, 0.2, 0.15)
MOVES = (0.1, 0.7, 2.0)


def expected(moves):
    rows = zip(NAMES, RATES, moves)
    return [queue(r, EXP(0.5), m, ("e-limited", 2), name=name).behaviour for name, r, m in rows]


def line_distribution(kind, **params):
    return {"type": kind, "params": params}


def line(service=None, more=(), **station):
    service = service or line_distribution("Exp", rate=2)
    arrivals = {
        name: line_distribution("Exp", **{"lambda": rate}) for name, rate in zip(NAMES, RATES)
    }
    moves = [
        {"from": n, "distribution": line_distribution("Det", value=m)} for n, m in zip(NAMES, MOVES)
    ]
    station = {"pollingType": "KLIMITED", "pollingPar": 2, "switchoverTimes": moves} | station
    station |= {"scheduling": "POLLING", "service": dict.fromkeys(NAMES[::-1], service)}
    nodes = [{"name": "in", "type": "Source", "service": arrivals}, {"name": "out", "type": "Sink"}]
    matrix = {f"{name},{name}": {"in": {"bus": 1}, "bus": {"out": 1}} for name in NAMES}
    model = {
        "type": "Network",
        "nodes": [*nodes, {"name": "bus", "type": "Queue", **station}, *more],
        "classes": [{"name": name, "type": "Open"} for name in NAMES],
        "routing": {"type": "matrix", "matrix": matrix},
    }
    return json.dumps({"format": "line-model", "model": model})


def part(path, inside="", name=""):
    return f'<subParameter classPath="jmt.{path}" name="{name}">{inside}</subParameter>'


def jmt_distribution(kind, *numbers):
    values = "".join(part("Double", f"<value>{number}</value>") for number in numbers)
    return part("ServiceTimeStrategy", part(f"engine.random.{kind}") + part("Par", values))


def parameter(name, inside, path=""):
    if not isinstance(inside, str):
        inside = "".join(f"<refClass>{n}</refClass>{entry}" for n, entry in zip(NAMES, inside))
    return f'<parameter classPath="jmt.{path}" name="{name}">{inside}</parameter>'


def jmt(service=None, size=-1, put="TailStrategy", more=""):
    def node(name, **sections):
        inside = "".join(f'<section className="{k}">{v}</section>' for k, v in sections.items())
        return f'<node name="{name}">{inside}</node>'

    waiting = parameter("size", f"<value>{size}</value>")
    waiting += parameter("FCFSstrategy", part("K", "<value>2</value>"), "LimitedPollingGetStrategy")
    waiting += parameter("QueuePutStrategy", [part(put)] * 3)
    server = parameter("maxJobs", "<value>1</value>")
    server += parameter("ServiceStrategy", [service or jmt_distribution("Exponential", 2)] * 3)
    server += parameter(
        "SwitchoverStrategy", [jmt_distribution("DeterministicDistr", m) for m in MOVES]
    )
    source = parameter("ServiceStrategy", [jmt_distribution("Exponential", rate) for rate in RATES])
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?><archive><sim name="Fräse.jsimg">'
        + "".join(f'<userClass name="{n}" type="open" referenceSource="in"/>' for n in NAMES)
        + node("in", RandomSource=source)
        + node("bus", Queue=waiting, LimitedPollingServer=server)
        + node("out", JobSink="")
        + '<connection source="in" target="bus"/><connection source="bus" target="out"/>'
        + f"{more}</sim></archive>"
    )


def test_line_spends_a_switchover_after_its_class_and_jmt_before():
    assert [q.behaviour for q in pc.loads(line()).queues] == expected(MOVES)
    assert [q.behaviour for q in pc.loads(jmt()).queues] == expected(MOVES[1:] + MOVES[:1])


@pytest.mark.parametrize(
    ("by_line", "by_jmt", "mean", "second"),
    [
        (line_distribution("Erlang", rate=4, k=2), jmt_distribution("Erlang", 4, 2), 0.5, 0.375),
        (
            line_distribution("Gamma", alpha=2, beta=0.25),
            jmt_distribution("GammaDistr", 2, 0.25),
            0.5,
            0.375,
        ),
        (line_distribution("Uniform", a=0, b=1), jmt_distribution("Uniform", 0, 1), 0.5, 1 / 3),
        (
            line_distribution("Lognormal", mu=-1, sigma=1),
            jmt_distribution("Lognormal", -1, 1),
            math.exp(-0.5),
            1,
        ),
        (
            line_distribution("HyperExp", p=[0.2, 0.8], rate=[1, 4]),
            jmt_distribution("HyperExp", 0.2, 1, 4),
            0.4,
            0.5,
        ),
        (
            line_distribution("Coxian", mu=[2, 4], phi=[0.2, 1]),
            jmt_distribution("CoxianDistr", 2, 4, 0.2),
            0.7,
            0.8,
        ),
    ],
)
def test_each_distribution_keeps_its_moments(by_line, by_jmt, mean, second):
    for text in (line(by_line), jmt(by_jmt)):
        service = pc.loads(text).queues[0].service
        assert (service.mean, service.moment(2)) == pytest.approx((mean, second))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (line(breakdown={"rate": 1}), "breakdown"),
        (line(buffer=5), "all classes share"),
        (line(servers=2), "servers"),
        (line(line_distribution("MAP", D0=[[-1]])), "MAP"),
        (line(more=[{"name": "next", "type": "Delay"}]), "next"),
        (line(line_distribution("Det")), "lacks 'value'"),
        (jmt(size=5), "all classes share"),
        (jmt(put="HeadStrategy"), "HeadStrategy"),
        (jmt(more="<blockingRegion/>"), "blockingRegion"),
        (jmt(more='<connection source="bus" target="bus"/>'), 'from "bus" to "bus"'),
        (jmt()[:-30], "not valid XML"),
        ('<!DOCTYPE sim [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><sim>&b;</sim>', "DOCTYPE"),
        ('<!DOCTYPE sim [<!ENTITY a SYSTEM "other.txt">]><sim>&a;</sim>', "DOCTYPE"),
        ("<sim>" + "<a>" * 5000 + "</a>" * 5000 + "</sim>", "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_modelled_is_refused_by_name(text, says):
    with pytest.raises(pc.InputError, match=says):
        pc.loads(text)


def test_every_command_reads_them_and_convert_prints_the_same_system(run):
    Path("model.jsimg").write_bytes(jmt().encode("iso-8859-1"))
    assert pc.loads(run("convert", "model.jsimg").stdout) == pc.load("model.jsimg")
    assert "Fräse" in run("bound", "model.jsimg").stdout
    run("sweep", "model.jsimg", "--vary", "b.discipline.limit=2,3", "--method", "baba")


def test_line_with_routing_strategies_and_one_way_to_go():
    model = json.loads(line())
    model["model"]["routingStrategies"] = {"bus": dict.fromkeys(NAMES, "RAND")}
    assert pc.loads(json.dumps(model)) == pc.loads(line())


def test_line_with_too_many_phases_is_refused_before_they_are_built():
    coxian = line_distribution("Coxian", mu=[1] * 25_000, phi=[0] * 25_000)
    with pytest.raises(pc.InputError, match="100 phases"):
        pc.loads(line(coxian))
