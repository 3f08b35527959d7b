"""The plot of a sweep: a panel for each measure, and a curve for each queue."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from polling_core.measures.display import title
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import MEANS, power_of_time
from polling_core.measures.results import Result
from polling_core.model.disciplines import Discipline
from polling_core.model.keys import Kind, keys_of
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.presenting.plots import figure_of, timed
from polling_core.presenting.text import escaped
from polling_core.studies.optimize.goals import Requirement
from polling_core.studies.sweep import SweepPoint

_TIME_KEYS = {"mean", "std", "low", "high", "slot"} | {
    name
    for name, spec in (keys_of(Queue) | keys_of(Discipline)).items()
    if spec.kind in (Kind.TIME, Kind.GAP, Kind.DURATION)
}
_MAX_CURVES = 10
_MAX_PANELS = 6
Curve = dict[Any, Measure]


def _axis_label(key: str, system: System) -> str:
    last = key.rpartition(".")[2]
    if last in ("arrival_rate", "rate"):
        return escaped(f"{key} (per {system.time_unit or 'time unit'})")
    is_time = last in _TIME_KEYS and ".batch." not in key
    return timed(key, system) if is_time or key.startswith("switchovers.") else escaped(key)


def _measure_label(name: str, at: str | None, system: System) -> str:
    if name == "throughput":
        return escaped(f"throughput (per {system.time_unit or 'time unit'})")
    return timed(title(name, at), system) if power_of_time(name) else title(name, at)


def _is_plotted(key: Key, queue: str | None, distinct: set[str]) -> bool:
    if key.name in MEANS[1:] or key.name.startswith("sojourn"):
        return False
    if queue is None:
        return key.name == "mean_time_to_empty" or (key.name == "mean_wait" and len(distinct) > 1)
    return queue in distinct


def _curves(
    points: Sequence[SweepPoint], along: str
) -> dict[tuple[str, str | None], dict[str, Curve]]:
    """For each measure, a curve for each distinct queue and each setting of the other keys."""
    panels: dict[tuple[str, str | None], dict[str, Curve]] = {}
    results = [point.outcome for point in points if isinstance(point.outcome, Result)]
    distinct = {
        r.system.customer_classes[first].name for r in results for first in r.system.representatives
    }
    for result in results:
        others = [f"{key}={value}" for key, value in result.at.items() if key != along]
        for key, measure in result.measures.items():
            name = None if key.queue is None else result.system.customer_classes[key.queue].name
            if _is_plotted(key, name, distinct):
                label = ", ".join([name or "all queues", *others])
                panels.setdefault(key[1:], {}).setdefault(label, {})[result.at[along]] = measure
    return panels


@dataclass(frozen=True)
class _Abscissa:
    """The varied key that runs along the x axis: the numeric one with the most values."""

    key: str
    values: list[Any]
    x: list[float] | None  # None if the values are words
    unit: str | None

    @classmethod
    def of(cls, points: Sequence[SweepPoint]) -> "_Abscissa":
        seen = {key: list(dict.fromkeys(point.at[key] for point in points)) for key in points[0].at}
        numeric = [key for key in seen if not any(isinstance(value, str) for value in seen[key])]
        key = max(numeric or seen, key=lambda key: len(seen[key]))
        if numeric:
            return cls(key, sorted(seen[key]), sorted(seen[key]), None)
        # Values with one unit, such as 5 ms, are numbers too.
        quantities = [re.fullmatch(r"([\d.]+) ?(\D+)", str(value)) for value in seen[key]]
        units = {quantity and quantity[2] for quantity in quantities}
        if len(units) > 1 or None in units:
            return cls(key, seen[key], None, None)
        return cls(key, seen[key], [float(q[1]) for q in quantities if q], units.pop())

    def label(self, axes: Any, system: System, is_logarithmic: bool) -> None:
        if self.unit:
            axes.set_xlabel(escaped(f"{self.key} ({self.unit})"))
        else:
            axes.set_xlabel(_axis_label(self.key, system))
        if is_logarithmic and self.x and min(self.x) > 0:
            axes.set_xscale("log")
        elif all(isinstance(value, int) for value in self.values):
            axes.xaxis.get_major_locator().set_params(integer=True)


def sweep_figure(
    system: System,
    points: Sequence[SweepPoint],
    logarithmic: tuple[bool, bool],
    requirements: Sequence[Requirement],
) -> tuple[Any, list[str]]:
    """The figure, or None; and notes on what had to be left out."""
    along, notes, (log_x, log_y) = _Abscissa.of(points), [], logarithmic
    panels = _curves(points, along.key)
    if not panels:
        return None, ["No point has an answer, so nothing was plotted."]
    if len(panels) > _MAX_PANELS:
        notes.append(f"The plot shows the first {_MAX_PANELS} measures.")
    colours: dict[str, str] = {}  # a curve keeps its colour from panel to panel
    heading = system.name or system.origin
    with figure_of(min(len(panels), _MAX_PANELS), heading) as (figure, all_axes):
        for axes, ((name, at), curves) in zip(all_axes, panels.items()):
            if len(curves) > _MAX_CURVES:
                notes.append(f"The plot shows {_MAX_CURVES} curves; choose others with --queue.")
            heights = _draw_panel(axes, along, curves, colours)
            axes.set_ylabel(_measure_label(name, at, system))
            bounds = {r.bound for r in requirements if r.measure == Key(None, name, at).path}
            _mark_and_scale(axes, heights, bounds, log_y)
        along.label(all_axes[-1], system, log_x)
        key = "Bars: 95% intervals. Shading: proven bounds. Dashes: approximations. Gaps: unstable."
        all_axes[0].set_title(key, fontsize="small", color="gray")
    return figure, list(dict.fromkeys(notes))


def _draw_panel(
    axes: Any, along: _Abscissa, curves: dict[str, Curve], colours: dict[str, str]
) -> list[float]:
    """Returns the finite values that were drawn."""
    labels = sorted(curves, key=lambda label: not label.startswith("all queues"))[:_MAX_CURVES]
    handles = []
    for label in labels:
        colour = colours.setdefault(label, f"C{len(colours)}")
        handles.append(_draw(axes, along.values, curves[label], along.x, colour))
    axes.legend(handles, list(map(escaped, labels)), fontsize="small")
    return [m.value for label in labels for m in curves[label].values() if m.value < math.inf]


def _mark_and_scale(axes: Any, heights: list[float], bounds: set[float], is_log: bool) -> None:
    for bound in bounds:
        axes.axhline(bound, color="firebrick", linestyle=":")
        style = {"xycoords": ("axes fraction", "data"), "va": "bottom", "color": "firebrick"}
        axes.annotate("required", (0.01, bound), **style)
    if is_log and any(heights):
        axes.set_yscale("log")
    else:
        highest = max([*heights, *bounds], default=0)
        axes.set_ylim(0, min(axes.get_ylim()[1], 1.3 * highest) or 1)


def _draw(
    axes: Any, values: list[Any], curve: Curve, numbers: list[float] | None, colour: str
) -> Any:
    def series(field: str) -> list[float]:
        found = (getattr(curve.get(value), field, None) for value in values)
        return [math.nan if number is None else number for number in found]

    is_numeric = numbers is not None
    x: Any = numbers or [escaped(str(value)) for value in values]
    is_estimate = any(
        measure.kind in ("approximation", "upper-bound") for measure in curve.values()
    )
    looks = {"marker": "o", "linestyle": "none", "color": colour}
    if is_numeric:
        looks |= {"marker": ".", "linestyle": "--" if is_estimate else "-"}
    drawn = axes.errorbar(x, series("value"), series("error"), **looks)
    axes.fill_between(x, series("lower"), series("upper"), alpha=0.15, color=colour)
    return drawn[0]
