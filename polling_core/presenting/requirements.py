"""Requirements as sentences, each with its verdict and the figure that decides it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from polling_core.basics.phrases import listing
from polling_core.measures.display import title
from polling_core.measures.groups import groups_of
from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, PERCENTILES, in_own_unit
from polling_core.measures.results import Result, Verdict
from polling_core.model.system import System
from polling_core.presenting.quantities import figure, time_text, value_text

_WORST_FIRST = ("failed", "undecided", "met")
_PHRASES = {
    "max_wait": "longest possible wait",
    "max_sojourn": "longest possible sojourn",
    "mean_waiting": "mean number waiting",
    "mean_queue_length": "mean number present",
    "mean_found": "mean number found by a visit",
    "mean_served": "mean number served by a visit",
    "mean_left": "mean number left at the end",
    "loss_probability": "probability of a loss",
    "abandon_probability": "probability of giving up",
    "std_wait": "standard deviation of the wait",
}


class Judged(NamedTuple):
    sentence: str
    found: str
    verdict: str


def overall(verdicts: Sequence[Verdict]) -> str:
    return min((each.verdict for each in verdicts), key=_WORST_FIRST.index)


def measure_in_words(key: Key, system: System) -> str:
    time = key.name.partition("_")[0]
    if key.name in PERCENTILES:
        return f"{time} that {key.at}% stay within"
    if key.name in EXCEEDS:
        threshold = float(in_own_unit(key, system).at or 0)
        return f"probability of a {time} over {time_text(threshold, system)}"
    return _PHRASES.get(key.name, key.name.replace("_", " "))


def _place(keys: Sequence[Key], system: System) -> str:
    indices = sorted({key.queue for key in keys if key.queue is not None})
    if not indices:
        return "Over all queues"
    if len(indices) == len(system.customer_classes) > 1:
        return "At every queue"
    groups = groups_of(system, dict.fromkeys(indices), by_count=True)
    return f"At {listing(group.label for group in groups)}"


def sentence_of(verdict: Verdict, system: System) -> str:
    key, side = verdict.keys[0], "at most" if verdict.is_ceiling else "at least"
    bound = value_text(verdict.bound, key, system)
    if key.name == "fill_rate":
        bound = f"{100 * verdict.bound:.6g}%"
    place = _place(verdict.keys, system)
    if key.name in PERCENTILES and verdict.is_ceiling:
        verb = "wait at most" if key.name == PERCENTILES[0] else "are done within"
        return f"{place}, {key.at}% of the customers {verb} {bound}."
    return f"{place}, the {measure_in_words(key, system)} is {side} {bound}."


def merged(result: Result) -> list[Verdict]:
    """Requirements that differ only in their queues, as one."""
    alike: dict[object, list[Verdict]] = {}
    for each in result.requirements:
        first = each.keys[0]
        form = (first.queue is None, *first[1:], each.is_ceiling, each.bound)
        alike.setdefault(form, []).append(each)

    def nearest_first(verdict: Verdict) -> tuple[int, float]:
        measure = result.measures.get(verdict.keys[0])
        value = 0.0 if measure is None else measure.value
        return _WORST_FIRST.index(verdict.verdict), -value if verdict.is_ceiling else value

    ranked = (sorted(verdicts, key=nearest_first) for verdicts in alike.values())
    return [replace(own[0], keys=tuple(k for each in own for k in each.keys)) for own in ranked]


def found_for(verdict: Verdict, result: Result) -> str:
    key, classes = verdict.keys[0], result.system.customer_classes
    name = None if key.queue is None else classes[key.queue].name
    text = figure(result, key)
    if key not in result.measures:
        text = "overloaded" if name in result.overloaded else f"no {title(*key[1:])} is known"
    is_one_for_all = len({figure(result, each) for each in verdict.keys}) == 1
    return text if is_one_for_all else f"{text} at {name}"


def judged(result: Result) -> list[Judged]:
    return [
        Judged(sentence_of(each, result.system), found_for(each, result), each.verdict)
        for each in merged(result)
    ]
