"""Plots, with matplotlib, which is an optional extra."""

import io
import logging
import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pollcalc.terminal import escaped
from pollcalc.writers.files import check_writable, write_whole
from polling_core.basics.phrases import how_to_install, listing
from polling_core.errors import InputError
from polling_core.measures.display import title
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import EXCEEDS, MEANS, PROBABILITIES, TIMES, in_own_unit
from polling_core.measures.results import Distribution, Result
from polling_core.model.disciplines import Discipline
from polling_core.model.keys import Kind, keys_of
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.studies.optimize.goals import Requirement
from polling_core.studies.sweep import SweepPoint

_UNITLESS = ("mean_found", "mean_served", *PROBABILITIES)
_TIME_KEYS = {"mean", "std", "low", "high", "slot"} | {
    name
    for name, spec in (keys_of(Queue) | keys_of(Discipline)).items()
    if spec.kind in (Kind.TIME, Kind.GAP, Kind.DURATION)
}
_MAX_CURVES = 10
_MAX_PANELS = 6
Curve = dict[Any, Measure]


def check_plot(path: Path, option: str = "--plot") -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{option} {path}: the name must end in .png or .svg.")
    if find_spec("matplotlib") is None:
        raise InputError(f"{option} needs matplotlib. {how_to_install('matplotlib')}")
    check_writable(path)


@contextmanager
def figure_of(
    count: int, heading: str, is_shared: bool = True, size: tuple[float, float] | None = None
) -> Iterator[tuple[Any, list[Any]]]:
    os.environ["MPLBACKEND"] = "agg"  # no window is opened, and a notebook's may not be installed
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib
    from matplotlib.figure import Figure

    style = {
        "text.parse_math": False,
        "svg.fonttype": "none",
        "axes.grid": True,
        "grid.alpha": 0.3,
        "svg.hashsalt": "pollcalc",
    }
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a user's matplotlibrc may ask for LaTeX, or white text
        matplotlib.rcParams.update(style)
        warnings.filterwarnings("ignore", category=UserWarning)  # glyphs that the font lacks
        figure = Figure(figsize=size or (8, 1.4 + 3 * count), layout="constrained")
        if heading:
            figure.suptitle(escaped(heading))
        yield figure, list(figure.subplots(count, sharex=is_shared, squeeze=False)[:, 0])


def rendered(figure: Any, kind: str) -> bytes:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    # The usual labels of a logarithmic axis are formulas, which are off so that names stay text.
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            plain = FuncFormatter(lambda value, _: f"{value:g}")
            axis.set_major_formatter(plain)
            axis.set_minor_formatter(plain if high < 10 * low else NullFormatter())
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=110, metadata={"Date": None} if kind == "svg" else None)
    return image.getvalue()


@contextmanager
def panels_of(path: Path, count: int, heading: str, is_shared: bool = True) -> Iterator[list[Any]]:
    with figure_of(count, heading, is_shared) as (figure, panels):
        yield panels
        write_whole(path, rendered(figure, path.suffix[1:].lower()))


def timed(label: str, system: System) -> str:
    return escaped(f"{label} ({system.time_unit or 'time units'})")


def mark_on_tails(
    axes: Any,
    requirements: Sequence[Requirement],
    system: System,
    of: str = "wait",
    is_tail: bool = True,
) -> None:
    """A requirement on a percentile or a probability is a point that the curve must pass below."""
    for requirement in requirements:
        name, _, at = requirement.measure.partition(".")
        if name in (f"{of}_percentiles", f"{of}_exceeds"):
            number = float(in_own_unit(Key(None, name, at), system).at or 0)
            time, probability = (
                (number, requirement.bound)
                if name in EXCEEDS
                else (requirement.bound, 1 - number / 100)
            )
            axes.plot(
                time,
                probability if is_tail else 1 - probability,
                "X",
                color="firebrick",
                markersize=9,
            )


def plot_distributions(
    path: Path,
    system: System,
    curves: Sequence[Distribution],
    is_tail: bool,
    requirements: Sequence[Requirement],
) -> None:
    of, kinds = curves[0].of, listing(dict.fromkeys(f"{c.kind} ({c.method})" for c in curves))
    heading = ", ".join(filter(None, [system.name or system.origin, f"{of}: {kinds}"]))
    with panels_of(path, 1, heading) as (axes,):
        handles, width = [], 0.8 / len(curves)
        for index, curve in enumerate(curves):
            points = sorted(curve.points, key=lambda point: point.at)
            if is_tail:  # what is within its error of 0 has no place on a logarithmic axis
                points = [point for point in points if 1 - point.cdf > (point.error or 0)]
            errors = [point.error or 0.0 for point in points]
            x: Any = [str(p.at) if isinstance(p.at, tuple) else p.at for p in points]
            if of in TIMES or is_tail:
                heights = [1 - point.cdf if is_tail else point.cdf for point in points]
                handles.append(axes.errorbar(x, heights, errors, marker=".")[0])
            else:
                x = x if of == "joint-found" else [at + (index + 0.5) * width - 0.4 for at in x]
                handles.append(axes.bar(x, [p.probability for p in points], width, yerr=errors))
        axes.legend(handles, [escaped(curve.queue) for curve in curves], fontsize="small")
        mark_on_tails(axes, requirements, system, of, is_tail)
        variable = "t" if of in TIMES else "n"
        axes.set_xlabel(timed("t", system) if of in TIMES else "n (customers)")
        axes.set_ylabel(f"P({of} {'>' if is_tail else '≤' if of in TIMES else '='} {variable})")
        axes.set(**({"yscale": "log"} if is_tail else {"ylim": (0, 1.02 if of in TIMES else None)}))
        axes.tick_params("x", labelrotation=90 if of == "joint-found" else 0)


def _axis_label(key: str, system: System) -> str:
    last = key.rpartition(".")[2]
    if last in ("arrival_rate", "rate"):
        return escaped(f"{key} (per {system.time_unit or 'time unit'})")
    is_time = last in _TIME_KEYS and ".batch." not in key
    return timed(key, system) if is_time or key.startswith("switchovers.") else escaped(key)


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
            is_wanted = name in distinct or (
                key.name == "mean_wait" and len(distinct) > 1 and not name
            )
            if is_wanted and key.name not in MEANS[1:] and not key.name.startswith("sojourn"):
                label = ", ".join([name or "all queues", *others])
                panels.setdefault(key[1:], {}).setdefault(label, {})[result.at[along]] = measure
    return panels


def plot_sweep(
    path: Path,
    system: System,
    points: Sequence[SweepPoint],
    logarithmic: str,
    requirements: Sequence[Requirement],
) -> list[str]:
    """Returns what had to be left out."""
    values = {key: list(dict.fromkeys(point.at[key] for point in points)) for key in points[0].at}
    numeric = [key for key, seen in values.items() if not any(isinstance(v, str) for v in seen)]
    along = max(numeric or values, key=lambda key: len(values[key]))
    # Values with one unit, such as 5 ms, are numbers too.
    quantities = [re.fullmatch(r"([\d.]+) ?(\D+)", str(value)) for value in values[along]]
    units = {quantity and quantity[2] for quantity in quantities}
    unit = units.pop() if len(units) == 1 else None
    indices = sorted(values[along]) if numeric else values[along]
    x = [float(q[1]) for q in quantities if q] if unit else indices if numeric else None
    panels, notes = _curves(points, along), []
    if not panels:
        return ["No point has an answer, so nothing was plotted."]
    colours: dict[str, str] = {}  # a curve keeps its colour from panel to panel
    if len(panels) > _MAX_PANELS:
        notes.append(f"The plot shows the first {_MAX_PANELS} measures.")
    with panels_of(path, min(len(panels), _MAX_PANELS), system.name or system.origin) as all_axes:
        for axes, ((name, at), curves) in zip(all_axes, panels.items()):
            if len(curves) > _MAX_CURVES:
                notes.append(f"The plot shows {_MAX_CURVES} curves; choose others with --queue.")
            labels = sorted(curves, key=lambda label: not label.startswith("all queues"))[
                :_MAX_CURVES
            ]
            handles = [
                _draw(
                    axes, indices, curves[label], x, colours.setdefault(label, f"C{len(colours)}")
                )
                for label in labels
            ]
            axes.legend(handles, list(map(escaped, labels)), fontsize="small")
            axes.set_ylabel(
                title(name, at) if name in _UNITLESS else timed(title(name, at), system)
            )
            bounds = {r.bound for r in requirements if r.measure == Key(None, name, at).path}
            for bound in bounds:
                axes.axhline(bound, color="firebrick", linestyle=":")
                axes.annotate(
                    "required",
                    (0.01, bound),
                    xycoords=("axes fraction", "data"),
                    va="bottom",
                    color="firebrick",
                )
            heights = [
                m.value for label in labels for m in curves[label].values() if m.value < math.inf
            ]
            if "y" in logarithmic and any(heights):
                axes.set_yscale("log")
            else:
                axes.set_ylim(
                    0, min(axes.get_ylim()[1], 1.3 * max([*heights, *bounds], default=0)) or 1
                )
        all_axes[-1].set_xlabel(
            escaped(f"{along} ({unit})") if unit else _axis_label(along, system)
        )
        if "x" in logarithmic and x and min(x) > 0:
            all_axes[-1].set_xscale("log")
        elif all(isinstance(index, int) for index in indices):
            all_axes[-1].xaxis.get_major_locator().set_params(integer=True)
        key = "Bars: 95% intervals. Shading: proven bounds. Dashes: approximations. Gaps: unstable."
        all_axes[0].set_title(key, fontsize="small", color="gray")
    return list(dict.fromkeys(notes))


def _draw(
    axes: Any, indices: list[Any], curve: Curve, numbers: list[float] | None, colour: str
) -> Any:
    def series(field: str) -> list[float]:
        values = (getattr(curve.get(index), field, None) for index in indices)
        return [math.nan if value is None else value for value in values]

    is_numeric = numbers is not None
    x: Any = numbers or [escaped(str(index)) for index in indices]
    is_estimate = any(
        measure.kind in ("approximation", "upper-bound") for measure in curve.values()
    )
    style = "none" if not is_numeric else "--" if is_estimate else "-"
    looks = {"marker": "." if is_numeric else "o", "linestyle": style, "color": colour}
    drawn = axes.errorbar(x, series("value"), series("error"), **looks)
    axes.fill_between(x, series("lower"), series("upper"), alpha=0.15, color=colour)
    return drawn[0]
