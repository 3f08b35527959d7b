import jsonschema
import pytest
import yaml

import polling_core as pc
from polling_core.reading.schema import json_schema
from polling_core.reading.writing import dumps
from tests import drawn
from tests.reading.test_errors import CONFIGS
from tests.reading.test_files import CLEAN

VALIDATOR = jsonschema.Draft202012Validator(json_schema())


def test_the_schema_is_one():
    assert VALIDATOR.check_schema(json_schema()) is None


def test_both_take_the_examples_and_drawn_systems(monkeypatch):
    monkeypatch.chdir(CONFIGS[0].parent)
    texts = [path.read_text("utf-8") for path in CONFIGS]
    texts += [dumps(drawn.system(seed, "any")) for seed in range(60)]
    for text in texts:
        assert pc.loads(text).queues and VALIDATOR.is_valid(yaml.safe_load(text))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("queues", "lines"),
        ("arrival_rate", "rate"),
        ("0.25", "-0.25"),
        ("0.25", "0.25\n    interarrival: 4"),
        ("distribution: exponential, ", ""),
        ("exponential", "erlang"),
        ("exponential", "pareto"),
        ("limit: 10", "limit: 0"),
        (", limit: 10", ""),
        ("e-limited, limit", "binomial-gated, probability"),
        ("    discipline: semi-exhaustive\n", ""),
        ("name: Zürich", "servers: 1.5"),
        ("name: Zürich", "order: backwards"),
    ],
)
def test_both_refuse(clean, typed):
    text = CLEAN.replace(clean, typed)
    assert not VALIDATOR.is_valid(yaml.safe_load(text))
    with pytest.raises(pc.InputError):
        pc.loads(text)
