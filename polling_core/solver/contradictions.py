"""Each answer, checked against what the other methods found. No contradiction is ever printed.

None of this should happen, so each note asks for a report. The audit fails on any such note.
"""

import itertools
from collections.abc import Iterable

from polling_core.measures.derived import Measures
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import PERCENTILES, WORST_CASE
from polling_core.methods.base import Answer
from polling_core.model.system import System

REPORT = "That is a fault in pollcalc; please report it with this system file."
_HALF_WIDTHS = 4  # of a simulated value: about eight standard errors, so never by chance
_SLACK = 1e-6  # relative; the simulator takes times this close for one moment
# The measures that each worst case is above.
_BELOW = {
    "max_wait": ("mean_wait", PERCENTILES[0]),
    "max_sojourn": ("mean_sojourn", PERCENTILES[1]),
}


def _span(measure: Measure) -> tuple[float, float]:
    """The values that a measure leaves possible."""
    if measure.kind == "upper-bound":
        return (measure.lower or 0.0) * (1 - _SLACK), measure.value * (1 + _SLACK)
    if measure.error is None:
        return 0.0, float("inf")
    reach = measure.error * (_HALF_WIDTHS if measure.kind == "simulation" else 1)
    return measure.value * (1 - _SLACK) - reach, measure.value * (1 + _SLACK) + reach


def _owner(system: System, key: Key) -> str:
    return (
        "the system" if key.queue is None else f'queue "{system.customer_classes[key.queue].name}"'
    )


def disputed(system: System, answers: Iterable[Answer]) -> dict[Key, str]:
    """The measures on which two methods cannot both be right, each with a note."""
    notes = {}
    for one, other in itertools.combinations(answers, 2):
        for key in one.measures.keys() & other.measures.keys():
            first, second = one.measures[key], other.measures[key]
            (low, high), (other_low, other_high) = _span(first), _span(second)
            if low > other_high or other_low > high:
                notes[key] = (
                    f"{first.method} gives {first.value:.6g} for {key.path} of "
                    f"{_owner(system, key)}, but {second.method} gives {second.value:.6g}, so "
                    f"it is left out. {REPORT}"
                )
    return notes


def passed_bounds(system: System, found: Measures, answers: Iterable[Answer]) -> dict[Key, str]:
    """The worst cases that a simulated wait, a mean or a percentile is above, each with a note."""
    seen: dict[int | None, float] = {}  # for each class, a value that passes its bound
    for answer in answers:
        for index, wait in enumerate(answer.longest_waits):
            if bound := found.get(Key(index, "max_wait")):
                if wait > _span(bound)[1] + _SLACK * system.customer_classes[index].service.mean:
                    seen[index] = wait
    for key, measure in found.items():
        for name, below in _BELOW.items():
            bound = found.get(Key(key.queue, name)) if key.name in below else None
            if bound and _span(measure)[0] > _span(bound)[1]:
                seen[key.queue] = measure.value
    return {
        Key(index, name): (
            f"The worst case of {_owner(system, Key(index, name))} is withdrawn, as {value:.6g} "
            f"was found above it. {REPORT}"
        )
        for index, value in seen.items()
        for name in WORST_CASE
    }
