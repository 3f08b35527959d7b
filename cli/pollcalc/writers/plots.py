"""Plots, with matplotlib, which is an optional extra."""

import io
import logging
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pollcalc.terminal import escaped
from pollcalc.writers.files import check_writable, write_whole
from pollcalc.writers.results import title
from polling_core.errors import InputError
from polling_core.model.system import System
from polling_core.phrases import how_to_install
from polling_core.request import EXCEEDS, MEANS, TIMES
from polling_core.results import Distribution, Measure, Result
from polling_core.studies.sweep import SweepPoint

_UNITLESS = ("loss_probability", "mean_found", *EXCEEDS)
_MOST_CURVES = 10
_MOST_PANELS = 6
Curve = dict[Any, Measure]


def check_plot(path: Path, option: str = "--plot") -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{option} {path}: the name must end in .png or .svg.")
    if find_spec("matplotlib") is None:
        raise InputError(f"{option} needs matplotlib. {how_to_install('matplotlib')}")
    check_writable(path)


@contextmanager
def panels_of(path: Path, count: int, heading: str, is_shared: bool = True) -> Iterator[list[Any]]:
    os.environ["MPLBACKEND"] = "agg"  # no window is opened, and a notebook's may not be installed
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib
    from matplotlib.figure import Figure

    style = {"text.parse_math": False, "svg.fonttype": "none", "axes.grid": True, "grid.alpha": 0.3}
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a user's matplotlibrc may ask for LaTeX, or white text
        matplotlib.rcParams.update(style)
        warnings.filterwarnings("ignore", category=UserWarning)  # glyphs that the font lacks
        figure = Figure(figsize=(8, 1.4 + 3 * count), layout="constrained")
        figure.suptitle(escaped(heading))
        yield list(figure.subplots(count, sharex=is_shared, squeeze=False)[:, 0])
        image = io.BytesIO()
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=110)
    write_whole(path, image.getvalue())


def timed(label: str, system: System) -> str:
    return escaped(f"{label} ({system.time_unit or 'time units'})")


def plot_distribution(path: Path, system: System, found: Distribution) -> None:
    heading = f"{found.of} at {found.queue}: {found.kind} ({found.method})"
    points = sorted(found.points, key=lambda point: point.at)
    errors = [point.error or 0.0 for point in points]
    with panels_of(path, 1, f"{system.name}\n{heading}".strip().replace("\n", ", ")) as (axes,):
        places = [str(p.at) if isinstance(p.at, tuple) else p.at for p in points]
        if found.of in TIMES:
            axes.errorbar(places, [point.cdf for point in points], errors, marker=".")
            axes.set(xlabel=timed("t", system), ylabel=f"P({found.of} ≤ t)", ylim=(0, 1.02))
        else:
            axes.bar(places, [point.probability for point in points], yerr=errors)
            axes.set(xlabel="customers", ylabel="probability")
            axes.tick_params("x", labelrotation=90 * (found.of == "joint-found"))


def _curves(
    points: Sequence[SweepPoint], along: str
) -> dict[tuple[str, str | None], dict[str, Curve]]:
    """For each measure, a curve for each distinct queue and each setting of the other keys."""
    panels: dict[tuple[str, str | None], dict[str, Curve]] = {}
    results = [point.outcome for point in points if isinstance(point.outcome, Result)]
    distinct = {r.system.rows[twin].name for r in results for twin in r.system.twins}
    for result in results:
        others = [f"{key}={value}" for key, value in result.at.items() if key != along]
        for key, measure in result.measures.items():
            name = None if key.queue is None else result.system.rows[key.queue].name
            is_wanted = name in distinct or (
                key.name == "mean_wait" and len(distinct) > 1 and not name
            )
            if is_wanted and key.name not in MEANS[1:] and not key.name.startswith("sojourn"):
                label = ", ".join([name or "all queues", *others])
                panels.setdefault(key[1:], {}).setdefault(label, {})[result.at[along]] = measure
    return panels


def plot_sweep(path: Path, system: System, points: Sequence[SweepPoint]) -> list[str]:
    """Returns what had to be left out."""
    values = {key: list(dict.fromkeys(point.at[key] for point in points)) for key in points[0].at}
    numeric = [key for key, seen in values.items() if not any(isinstance(v, str) for v in seen)]
    along = max(numeric or values, key=lambda key: len(values[key]))
    places = sorted(values[along]) if numeric else values[along]
    panels, notes = _curves(points, along), []
    if not panels:
        return ["No point has an answer, so nothing was plotted."]
    colours: dict[str, str] = {}  # a curve keeps its colour from panel to panel
    if len(panels) > _MOST_PANELS:
        notes.append(f"The plot shows the first {_MOST_PANELS} measures.")
    with panels_of(path, min(len(panels), _MOST_PANELS), system.name) as all_axes:
        for axes, ((name, at), curves) in zip(all_axes, panels.items()):
            if len(curves) > _MOST_CURVES:
                notes.append(f"The plot shows {_MOST_CURVES} curves; choose others with --queue.")
            labels = sorted(curves, key=lambda label: not label.startswith("all queues"))[
                :_MOST_CURVES
            ]
            handles = [
                _draw(
                    axes,
                    places,
                    curves[label],
                    bool(numeric),
                    colours.setdefault(label, f"C{len(colours)}"),
                )
                for label in labels
            ]
            axes.legend(handles, list(map(escaped, labels)), fontsize="small")
            axes.set_ylabel(
                title(name, at) if name in _UNITLESS else timed(title(name, at), system)
            )
            heights = [m.value for label in labels for m in curves[label].values()]
            axes.set_ylim(0, min(axes.get_ylim()[1], 1.3 * max(heights)) or 1)
        is_time = along.endswith(("switchover", "service", "service.mean", "switchover.mean"))
        all_axes[-1].set_xlabel(timed(along, system) if is_time else escaped(along))
        if all(isinstance(place, int) for place in places):
            all_axes[-1].xaxis.get_major_locator().set_params(integer=True)
        key = "Bars: 95% intervals. Shading: proven bounds. Dashes: approximations. Gaps: unstable."
        all_axes[0].set_title(key, fontsize="small", color="gray")
    return list(dict.fromkeys(notes))


def _draw(axes: Any, places: list[Any], curve: Curve, is_numeric: bool, colour: str) -> Any:
    def series(field: str) -> list[float]:
        values = (getattr(curve.get(place), field, None) for place in places)
        return [math.nan if value is None else value for value in values]

    x = places if is_numeric else [escaped(str(place)) for place in places]
    is_estimate = any(
        measure.kind in ("approximation", "upper-bound") for measure in curve.values()
    )
    style = "none" if not is_numeric else "--" if is_estimate else "-"
    looks = {"marker": "." if is_numeric else "o", "linestyle": style, "color": colour}
    drawn = axes.errorbar(x, series("value"), series("error"), **looks)
    axes.fill_between(x, series("lower"), series("upper"), alpha=0.15, color=colour)
    return drawn[0]
