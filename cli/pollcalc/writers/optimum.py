"""What a search found, before and after: as a table, and as CSV rows."""

from collections.abc import Iterator
from typing import Any

from pollcalc.writers import layout
from pollcalc.writers.csv_rows import Row, measure_row, result_rows
from pollcalc.writers.description import heading
from polling_core.basics.phrases import listing
from polling_core.measures.groups import groups_by_stem, worst_of
from polling_core.measures.measure import Key
from polling_core.presenting.description import source_text
from polling_core.presenting.quantities import figure, measure_text, percent
from polling_core.presenting.requirements import found_for
from polling_core.stability import is_proven_stable
from polling_core.studies.optimize import Optimum
from polling_core.studies.optimize.evaluation import Score
from polling_core.studies.verdicts import judged

_MAX_LISTED = 8  # queues


def _settings(found: Optimum, score: Score, parting: str = " ") -> dict[str, Any]:
    setting = found.setting(score.system)
    if found.ranges is not None:
        return setting if parting == " " else dict(found.ranges.changes(score.system))
    if isinstance(setting, dict):
        what = {"limits": "limit", "stocks": "base stock"}.get(found.over, "probability")
        return {f"{name} {what}": value for name, value in setting.items()}
    return {
        found.over: parting.join(setting) if isinstance(setting, list) else float(f"{setting:.6g}")
    }


def _sides(found: Optimum) -> dict[str, Score]:
    return {"before": found.before} | ({"after": found.after} if found.after else {})


def optimum_rows(found: Optimum) -> Iterator[Row]:
    for side, score in _sides(found).items():
        lead = {"system": score.system.name, "side": side}
        for name, value in _settings(found, score).items():
            yield measure_row(lead, None, name, None, None) | {"value": value}
        yield measure_row(lead, None, "aim", None, score.objective)
        yield from result_rows(score.result, side=side) if score.result else ()


def _chosen(found: Optimum, score: Score) -> dict[str, str]:
    """What is being chosen, in the user's units."""
    cells = {name: str(value) for name, value in _settings(found, score, ", ").items()}
    system, first = score.system, found.before.system
    if found.ranges is not None and score is found.before:
        for key, values in found.ranges.as_given().items():
            cells[key] = listing(values, "or", most=3) or "not set"
            if key == "load":
                cells[key] = f"{first.load:.4g}"
    if found.over == "load" or "load" in cells:
        cells["load"] = f"{system.load:.4g}"
        cells["traffic, as a share of now"] = percent(system.load / first.load)
        groups = groups_by_stem(system)
        for label, (index, *_) in groups if len(groups) <= _MAX_LISTED else ():
            cells[f"{label} arrivals"] = source_text(system.customer_classes[index], system)
    return cells


def _objective(found: Optimum, score: Score) -> str:
    if score.objective is None:
        return "not solved" if is_proven_stable(score.system) else "unstable"
    keys = found.goal.for_system(score.system).objective.keys(score.system)
    return measure_text(score.objective, keys[0] if keys else Key(None, "mean_wait"), score.system)


def _column(found: Optimum, score: Score) -> dict[str, str]:
    cells, result = _chosen(found, score), score.result
    if found.goal.objective.key is None:
        cells[str(found.goal.objective)] = _objective(found, score)
    elif score.objective is None:
        cells["the system"] = _objective(found, score)
    if result is None:
        return cells
    groups = groups_by_stem(score.system)
    for label, members in groups if len(groups) <= _MAX_LISTED else ():
        cells[f"{label} mean wait"] = figure(result, worst_of(result, members, "mean_wait"))
    for each in judged(result, found.goal.typed.requirements).requirements:
        cells[each.text] = f"{found_for(each, result)} ({each.verdict})"
    return cells


def show_optimum(found: Optimum) -> None:
    heading(found.before.system, with_units=True)
    how = "complete" if found.is_complete else "heuristic, so a better choice may exist"
    search = "The search" if found.ranges else f"The search over {found.over}"
    layout.say(f"{search} evaluated {found.candidates:,} candidates. It is {how}.")
    sides = _sides(found)
    columns = [_column(found, score) for score in sides.values()]
    names = dict.fromkeys(name for column in columns[::-1] for name in column)
    layout.table(["", *sides], [[name, *(c.get(name, "-") for c in columns)] for name in names], 3)
    results = [score.result for score in sides.values() if score.result]
    layout.footer([m for result in results for m in result.measures.values()], found.notes)
