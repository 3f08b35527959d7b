"""The fitted part of the approximations: one small layer from a queue's traits to 3 corrections.

`benchmarks/fit_approximations.py` writes the weights, and `benchmarks/approximations.py` writes
the errors, which it measures on other systems.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

WEIGHTS = Path(__file__).with_name("weights.json")
ERRORS = Path(__file__).with_name("errors.json")


@cache
def stored(path: Path) -> Any:
    return json.loads(path.read_text("utf-8"))


def hidden_layer(traits: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return np.tanh(traits @ inner[1:] + inner[0])


def corrections(traits: np.ndarray) -> np.ndarray:
    inner, outer = (np.array(stored(WEIGHTS)[layer]) for layer in ("inner", "outer"))
    return hidden_layer(traits, inner) @ outer
