"""Designs side by side, each with its difference from the first."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from pollcalc.writers import layout
from pollcalc.writers.csv_rows import Row, measure_row
from pollcalc.writers.results import show_verdicts
from polling_core.basics.phrases import listing
from polling_core.measures import derived, digits
from polling_core.measures.display import title
from polling_core.measures.measure import Measure
from polling_core.measures.request import MEANS
from polling_core.measures.results import SCHEMA, Result
from polling_core.presenting.requirements import judged

Location = tuple[str | None, str, str | None]  # queue, measure, argument


def labels_of(results: Sequence[Result]) -> list[str]:
    """Names if they tell the designs apart; else files; else numbers."""
    for field in ("name", "origin"):
        labels = [getattr(result.system, field) for result in results]
        if all(labels) and len(set(labels)) == len(labels):
            return labels
    return [f"design {number}" for number in range(1, len(results) + 1)]


def _by_location(result: Result) -> dict[Location, Measure]:
    rows = result.system.customer_classes
    return {
        (None if k.queue is None else rows[k.queue].name, *k[1:]): m
        for k, m in result.measures.items()
    }


def differences(first: Result, other: Result) -> dict[Location, Measure]:
    """The errors add up, which holds however the two runs are correlated."""
    base, found = _by_location(first), {}
    for index, measure in _by_location(other).items():
        pair = (base.get(index), measure)
        if pair[0] and all(m and m.kind != "upper-bound" and m.value < math.inf for m in pair):
            both = derived.combined([(1.0, pair[0]), (1.0, measure)])
            found[index] = Measure(
                measure.value - pair[0].value, both.kind, both.method, both.error
            )
    return found


def comparison_line(results: Sequence[Result]) -> dict[str, Any]:
    labels = labels_of(results)
    entries = [
        {"design": label, "queue": queue, "measure": name, "argument": at, **measure.to_dict()}
        for label, result in zip(labels[1:], results[1:])
        for (queue, name, at), measure in differences(results[0], result).items()
    ]
    return {"schema": SCHEMA, "compared_with": labels[0], "differences": entries}


def comparison_rows(results: Sequence[Result]) -> Iterator[Row]:
    labels = labels_of(results)
    for label, result in zip(labels[1:], results[1:]):
        for index, measure in differences(results[0], result).items():
            yield measure_row({"system": f"{label} less {labels[0]}"}, *index, measure)


def _change(change: Measure | None, base: Measure | None) -> str:
    if change is None or base is None:
        return "-"
    if abs(change.value) <= (change.error or 0):
        return "none" if change.kind == "exact" else "not clear"
    size = digits.shown(Measure(abs(change.value), change.kind, change.method, change.error), 4)
    share = f" ({change.value / base.value:+.0%})" if abs(change.value) < 10 * base.value else ""
    return f"{'+' if change.value > 0 else '-'}{size}{share}"


def show_comparison(results: Sequence[Result]) -> None:
    labels, designs = labels_of(results), [_by_location(result) for result in results]
    letters = [chr(ord("A") + k) if len(labels) <= 26 else str(k + 1) for k in range(len(labels))]
    for letter, label, result in zip(letters, labels, results):
        unit = f", times in {result.system.time_unit}" if result.system.time_unit else ""
        layout.say(f"{letter}: {label}, load {result.system.load:.4g}{unit}", "bold")
    rows = _table_rows(results)
    headers = [
        "queue",
        "measure",
        *letters,
        *(f"{letter} - {letters[0]}" for letter in letters[1:]),
    ]
    layout.wide_table(headers, rows, text_columns=2)
    owners: dict[str, list[str]] = {}
    for letter, result in zip(letters, results):
        show_verdicts([v._replace(sentence=f"{letter}. {v.sentence}") for v in judged(result)])
        for note in result.notes:
            owners.setdefault(note, []).append(letter)
    notes = [f"{listing(own)}: {note}" for note, own in owners.items()]
    layout.footer([measure for design in designs for measure in design.values()], notes)


def _table_rows(results: Sequence[Result]) -> list[list[str]]:
    designs = [_by_location(result) for result in results]
    changes = [differences(results[0], result) for result in results[1:]]
    rows = []
    for location in dict.fromkeys(location for design in designs for location in design):
        queue, name, at = location
        if name not in MEANS[1:]:
            values = [digits.shown(design.get(location), 4) for design in designs]
            moved = [_change(change.get(location), designs[0].get(location)) for change in changes]
            rows.append([queue or "all", title(name, at), *values, *moved])
    return rows
