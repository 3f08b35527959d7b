"""A before and an after, side by side."""

import math
from collections.abc import Sequence

from polling_core.basics.phrases import listing
from polling_core.measures.display import title
from polling_core.measures.groups import groups_by_stem, worst_of
from polling_core.measures.request import MEANS
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.presenting.description import HEADERS, described_rows, summary
from polling_core.presenting.quantities import figure, percent
from polling_core.presenting.requirements import found_for, merged, sentence_of
from polling_core.reading.systems import Source
from polling_core.studies.overview import IDLE, SERVING, SETTING_UP, SWITCHING, Overview
from polling_core.studies.report import Before, Study

_MAX_QUEUES = 12  # that are listed
_NONE = "0%"
_LEFT_OUT = (*MEANS[1:], "sojourn_percentiles", "max_sojourn", "weighted_wait")


def changed_keys(
    before: Source, after: Source, overrides: Sequence[tuple[str, str]]
) -> list[list[str]]:
    """If the two are one file, all that changes is what `overrides` sets."""
    if (before.text, before.folder) != (after.text, after.folder):
        return []
    return [
        [key, listing(before.typed(key), "or", most=3) or "not set", value]
        for key, value in dict(overrides).items()
    ]


def changes(before: System, after: System) -> list[list[str]]:
    """What differs in the two descriptions."""
    rows = []
    if summary(before) != summary(after):
        rows.append(["the system", summary(before), summary(after)])
    routes = [", ".join(s.queues[index].name for index in s.route) for s in (before, after)]
    if routes[0] != routes[1] and max(len(before.route), len(after.route)) <= 2 * _MAX_QUEUES:
        rows.append(["the order", *routes])
    old = {label: cells for label, *cells in described_rows(before)}
    for label, *cells in described_rows(after)[:_MAX_QUEUES]:
        for header, was, now in zip(HEADERS[1:], old.get(label, ()), cells):
            if was != now and (header != "switchover" or routes[0] == routes[1]):
                rows.append([f"{label}, {header}", was, now])
    return rows


def _cells(result: Result, overview: Overview | None) -> dict[str, str]:
    system, cells = result.system, {}
    for each in merged(result):
        cells[sentence_of(each, system)] = f"{each.verdict}: {found_for(each, result)}"
    for key in result.measures:
        if key.queue is None and key.name not in _LEFT_OUT:
            cells[f"all queues, {title(key.name)}"] = figure(result, key)
    if overview is not None:
        about = "about " * overview.time.is_rough
        shares = overview.time.shares
        if math.isclose(sum(shares.values()), 1):
            shares = dict.fromkeys((SERVING, SWITCHING, SETTING_UP, IDLE), 0.0) | shares
        for name, share in shares.items():
            cells[f"time spent {name}"] = f"{about}{percent(share)}" if share else _NONE
    groups = groups_by_stem(system)
    columns = dict.fromkeys(key[1:] for key in result.measures if key.name not in _LEFT_OUT)
    for column in columns if len(groups) <= _MAX_QUEUES else ():
        for label, members in groups:
            worst = worst_of(result, members, *column)
            if worst in result.measures:
                cells[f"{label}, {title(*column)}"] = figure(result, worst)
    return cells


def outcomes(before: Before, after: Study) -> list[list[str]]:
    now = _cells(after.result, after.overview)
    if not isinstance(before.outcome, Result):
        return [[label, "unstable", cell] for label, cell in now.items()]
    was = _cells(before.outcome, before.overview)
    rows = [[label, was.get(label, "-"), now.get(label, "-")] for label in now | was]
    return [row for row in rows if row[1:] != [_NONE, _NONE]]
