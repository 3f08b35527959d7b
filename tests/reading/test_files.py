"""Files as people save them read like a clean one."""

import json

import pytest
import yaml

import polling_core as pc
from polling_core.reading.systems import sources_of_text

CLEAN = """\
name: Zürich
queues:
  - name: hub
    arrival_rate: 0.25
    service: {distribution: exponential, mean: 1}
    switchover: 0.001
    discipline: {type: e-limited, limit: 10}
  - name: spoke
    arrival_rate: 0.125
    service: {distribution: exponential, mean: 1}
    switchover: 0.001
    discipline: semi-exhaustive
"""
SYSTEM = pc.loads(CLEAN)


def test_the_clean_file():
    hub = SYSTEM.queues[0]
    assert (SYSTEM.name, SYSTEM.load, hub.discipline.limit) == ("Zürich", 0.375, 10)
    assert (hub.service, hub.switchover) == (pc.Exponential(1), pc.Deterministic(0.001))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "a.yaml").write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    assert pc.load(tmp_path / "a.yaml") == SYSTEM


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.001", "1e-3"),
        ("0.125", "1/8"),
        ("0.25", '"0.25"'),
        ("limit: 10", "limit: 010"),
        ("arrival_rate", "Arrival Rate"),
        ("arrival_rate", "ARRIVAL-RATE"),
        ("semi-exhaustive", "Semi Exhaustive"),
        ("semi-exhaustive", "decrementing"),
        ("e-limited", "K_LIMITED"),
        ("mean: 1", "rate: 1"),
    ],
)
def test_other_spellings(clean, typed):
    assert pc.loads(CLEAN.replace(clean, typed)) == SYSTEM


@pytest.mark.parametrize("name", ["no", "007", "12:30", "1e3", "nil", "2026-01-01", "1_000"])
def test_names_are_kept_as_typed(name):
    assert pc.loads(CLEAN.replace("hub", name)).queues[0].name == name


def test_json_with_tabs():
    assert pc.loads(json.dumps(yaml.safe_load(CLEAN), indent="\t")) == SYSTEM


def test_anchors_merges_and_defaults():
    text = """
name: Zürich
defaults: {switchover: 0.001, arrival_rate: 9}
queues:
  - &hub
    name: hub
    arrival_rate: 0.25
    service: {distribution: exponential, mean: 1}
    discipline: {type: e-limited, limit: 10}
  - {<<: *hub, name: spoke, arrival_rate: 0.125, discipline: semi-exhaustive}
"""
    assert pc.loads(text) == SYSTEM


def test_units():
    text = (
        CLEAN.replace("0.25", "250/s").replace("0.001", "1 us").replace("mean: 1", "mean: 1e-3 s")
    )
    assert pc.loads("time_unit: ms\n" + text).queues == SYSTEM.queues


def test_count_and_tables():
    system = pc.loads("order: [hub, spoke, hub]\n" + CLEAN + "    count: 2\n")
    assert system.order == ("hub", "spoke-1", "spoke-2", "hub")


@pytest.mark.parametrize("spread", ["scv: 0.25", "variance: 1", "std: 1", "second_moment: 5"])
def test_the_four_spreads(spread):
    text = CLEAN.replace("exponential, mean: 1", f"lognormal, mean: 2, {spread}")
    assert pc.loads(text).queues[0].service == pc.Lognormal(2, 0.25)


@pytest.mark.parametrize(
    "content", ["0.5\n1.25\n", "time\r\n\r\n0,5\r\n1,25\r\n", "\ufeff# measured\n1/2\n125e-2"]
)
def test_measured_times(tmp_path, content):
    (tmp_path / "times.txt").write_bytes(content.encode())
    text = CLEAN.replace("exponential, mean: 1", "empirical, file: times.txt")
    (tmp_path / "a.yaml").write_text(text, "utf-8")
    assert pc.load(tmp_path / "a.yaml").queues[0].service.samples == (0.5, 1.25)


def test_several_systems(tmp_path):
    (tmp_path / "a.yaml").write_text(f"---\n{CLEAN}---\n{CLEAN}---\n", "utf-8")
    assert pc.load_all(tmp_path / "a.yaml") == [SYSTEM, SYSTEM]
    with pytest.raises(pc.InputError, match="load_all"):
        pc.load(tmp_path / "a.yaml")


def test_overrides(tmp_path):
    changes = [("*.discipline.limit", "3"), ("spoke.service.mean", "2"), ("load", "0.25")]
    hub, spoke = sources_of_text(CLEAN, "a", tmp_path)[0].build(changes).queues
    assert (hub.discipline.limit, spoke.discipline.type) == (3, "semi-exhaustive")
    assert (hub.load, spoke.load, spoke.service.mean) == (0.125, 0.125, 2)
