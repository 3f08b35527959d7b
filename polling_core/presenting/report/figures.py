"""The plots of a report, each with a caption that speaks only of what is drawn."""

import base64
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from polling_core.measures.measure import Key
from polling_core.presenting import plots
from polling_core.presenting.text import escaped
from polling_core.presenting.windows_plot import windows_figure
from polling_core.studies.optimize.goals import parse_requirement
from polling_core.studies.report import Study

_SIZE = (5.2, 3.8)


class Picture(NamedTuple):
    image: str  # SVG, in base 64
    description: str  # for those who cannot see it
    caption: str


def _encoded(figure: Any) -> str:
    return base64.b64encode(plots.rendered(figure, "svg")).decode()


def over_time(found: Study) -> Picture:
    return Picture(
        _encoded(windows_figure(found.windows, "")),
        "The arrival rate, the mean wait and the number of customers present, over time",
        "The mean wait is that of the customers who arrive in each window. Bars are 95% intervals.",
    )


def tails_and_loads(found: Study) -> Iterator[Picture]:
    if found.tails:
        yield _tails(found)
    if len(found.by_load) > 1 and all(m.value < math.inf for m in found.result.measures.values()):
        yield _loads(found)


def _add_legend(figure: Any, handles: list[Any], found: Study) -> None:
    """Below the axes, where it hides no curve."""
    names = [escaped(found.result.system.customer_classes[k].name) for k in found.shown]
    columns = max(min(48 // (max(map(len, names)) + 4), len(names)), 1)
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)


def _tails(found: Study) -> Picture:
    result, handles = found.result, []
    system, measures = result.system, found.tails.measures if found.tails else {}
    required = [r for each in result.requirements for r in parse_requirement(each.text, system)]
    with plots.figure_of(1, "", size=_SIZE) as (figure, (axes,)):
        for index in found.shown:
            points = [
                (float(key.at or 0), measure.value)
                for key, measure in measures.items()
                if key[:2] == (index, "wait_exceeds")
                and measure.value > (measure.error or 0)
                and measure.kind != "upper-bound"
            ]
            handles += axes.plot([time for time, _ in points], [tail for _, tail in points], ".-")
        lowest = plots.mark_on_tails(axes, required, system)
        axes.set(yscale="log", xlabel=plots.timed("t", system), ylabel="P(wait > t)")
        axes.set_ylim(min(3e-4, (lowest or 1) / 2), 1.2)
        _add_legend(figure, handles, found)
    caption = "The probability of waiting longer than t."
    if lowest:
        caption += " A cross marks a requirement: the curves of its queues must pass below it."
    description = "The probability of waiting longer than a time, on a logarithmic scale"
    return Picture(_encoded(figure), description, caption)


def _loads(found: Study) -> Picture:
    system, handles = found.result.system, []
    caption = "The mean wait if all the traffic grows or falls in proportion."
    with plots.figure_of(1, "", size=_SIZE) as (figure, (axes,)):
        for index in found.shown:
            results = [each for each in found.by_load if Key(index, "mean_wait") in each.measures]
            waits = [each.measures[Key(index, "mean_wait")] for each in results]
            loads, errors = [each.system.load for each in results], [m.error or 0 for m in waits]
            handles.append(axes.errorbar(loads, [m.value for m in waits], errors, marker=".")[0])
        _mark_load(axes, "now", system.load, "dimgray", is_lower=system.load <= found.limit)
        if found.limit < math.inf:
            _mark_load(
                axes, "unstable", found.limit, "firebrick", is_lower=system.load > found.limit
            )
        if found.proven_limit < 0.999 * found.limit < math.inf:
            axes.axvspan(found.proven_limit, found.limit, color="firebrick", alpha=0.08)
            caption += " In the shaded range, stability is not proven."
        axes.set(xlabel="load", ylabel=plots.timed("mean wait", system))
        axes.set(xlim=(0, None), ylim=(0, 1.05 * axes.get_ylim()[1]))
        _add_legend(figure, handles, found)
    return Picture(_encoded(figure), "The mean wait against the load", caption)


def _mark_load(axes: Any, label: str, load: float, colour: str, is_lower: bool) -> None:
    """The labels stand above the curves and face away from each other, and so never overlap."""
    axes.axvline(load, color=colour, linestyle="--", linewidth=1)
    place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    side = "right" if is_lower else "left"
    axes.annotate(label, (load, 1), (0, 4), ha=side, color=colour, **place)
