"""Bad input gets a message with its place and a fix, and never a traceback."""

import random
from contextlib import suppress
from pathlib import Path

import pytest

import polling_core as pc
from polling_core.basics import limits
from tests.reading.test_files import CLEAN

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("*.yaml"))


def message(text):
    with pytest.raises(pc.InputError) as caught:
        pc.loads(text)
    return str(caught.value)


@pytest.mark.parametrize(
    ("clean", "typed", "line", "says"),
    [
        ("arrival_rate: 0.25", "arival_rate: 0.25", 4, 'Did you mean "arrival_rate"'),
        ("0.25\n", "0.25\n    arrival rate: 1\n", 5, "twice, first on line 4"),
        ("0.25", "0,25", 4, "comma"),
        ("0.25", "-0.25", 4, "0 or more"),
        ("0.25", ".nan", 4, "not a number"),
        ("0.25", "250/s", 4, "time_unit"),
        ("distribution: exponential, mean: 1", "mean: 1", 5, "scv"),
        ("distribution: exponential, mean: 1", "mean: 2, second_moment: 1", 5, "variance"),
        ("e-limited, limit: 10", "bernoulli, continue_probability: 2", 7, "0 to 1"),
        ("e-limited, limit: 10", "bernoulli, p: 0.5", 7, "leave_probability"),
        ("limit: 10", "limit: 2.5", 7, "whole"),
        ("name: spoke", "name: hub", 8, "taken"),
        ("    switchover", "\tswitchover", 6, "tabs"),
        ("name: Z", "name:\xa0Z", 2, "no-break"),
        ("0.25", "!!python/object/apply:os.getcwd []", 4, "tag"),
    ],
)
def test_place_and_hint(clean, typed, line, says):
    said = message(CLEAN.replace(clean, typed, 1))
    assert said.startswith(f"<text>:{line}: ") and says in said


def test_all_errors_come_at_once():
    text = CLEAN.replace("0.25", "x").replace("semi-", "demi-").replace("limit: 10", "limit: 0")
    assert [line.split(":")[1] for line in message(text).splitlines()] == ["4", "7", "12"]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "empty"),
        ("[" * 50 + "]" * 50, "nested"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40)),
            "alias",
        ),
        ("[" + "1," * limits.NODES + "]", "500,000"),
        (CLEAN + "    count: 1e9\n", "10,000"),
        (CLEAN + "    batch: 1e9\n", "100,000"),
        (CLEAN.replace("exponential,", "erlang, phases: 1e12,"), "phases"),
    ],
    ids=["empty", "nesting", "aliases", "values", "queues", "batch", "phases"],
)
def test_limits(text, says):
    assert says in message(text)


@pytest.mark.parametrize(
    ("content", "says"),
    [(b"#" * (limits.FILE_BYTES + 1), "MB"), (b"\x89PNG\0\0", "not text")],
    ids=["large", "binary"],
)
def test_files_that_are_no_systems(tmp_path, content, says):
    (tmp_path / "a.yaml").write_bytes(content)
    with pytest.raises(pc.InputError, match=says):
        pc.load(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("1,250\n2,500\n", "thousands"),
        ("id,time\n1,5\n2,7\n", "columns"),
        ("1\n#DIV/0!\n2\n", "t.csv:2"),
        ("#N/A\n2\n", "t.csv:1"),
    ],
)
def test_ambiguous_measured_times(tmp_path, content, says):
    (tmp_path / "t.csv").write_text(content)
    assert says in message(
        CLEAN.replace("exponential, mean: 1", f"empirical, file: {tmp_path}/t.csv")
    )


@pytest.mark.parametrize(("name", "encoding"), [("Очередь", "cp1251"), ("队列", "gbk")])
def test_a_code_page_that_would_garble_a_name(tmp_path, name, encoding):
    path, plain = tmp_path / "a.yaml", CLEAN.replace("ü", "u")
    path.write_bytes(f"# {name}\n{plain}".encode(encoding))
    assert pc.load(path) == pc.loads(plain)
    path.write_bytes(plain.replace("hub", name).encode(encoding))
    with pytest.raises(pc.InputError, match=r"a\.yaml:3: .*UTF-8"):
        pc.load(path)


PIECES = [*"{}[],:-&*!#'\"\t\n ", "", "0", "-1", "1e400", "null", "[]", "{}", "inf", "<<", "---\n"]


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_mutated_files_are_read_or_refused(path):
    rng, words, refused = random.Random(path.stem), path.read_text("utf-8").split(" "), 0
    for _ in range(150):
        mutated = list(words)
        for _ in range(rng.randint(1, 3)):
            mutated[rng.randrange(len(words))] = rng.choice(rng.choice([PIECES, words]))
        try:
            system = pc.loads(" ".join(mutated))
        except pc.InputError as error:
            refused += 1
            assert str(error).startswith("<text>")
            continue
        with suppress(pc.PollcalcError):
            assert pc.solve(system, method="limited-approximation").measures
    assert refused
