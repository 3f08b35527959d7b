"""Plots, with matplotlib, which is an optional extra."""

import io
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pollcalc.terminal import escaped
from pollcalc.writers.files import plan_output, write_whole
from polling_core.basics.phrases import how_to_install, listing
from polling_core.errors import InputError
from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, TIMES, in_own_unit
from polling_core.measures.results import Distribution, Point
from polling_core.model.system import System
from polling_core.studies.optimize.goals import Requirement


def check_plot(path: Path, option: str = "--plot") -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{option} {path}: the name must end in .png or .svg.")
    if find_spec("matplotlib") is None:
        raise InputError(f"{option} needs matplotlib. {how_to_install('matplotlib')}")
    plan_output(path, option)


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
        if of in TIMES or is_tail:
            handles = [_draw_cumulative(axes, curve, is_tail) for curve in curves]
        else:
            handles = [_draw_bars(axes, curve, k, len(curves)) for k, curve in enumerate(curves)]
        axes.legend(handles, [escaped(curve.queue) for curve in curves], fontsize="small")
        mark_on_tails(axes, requirements, system, of, is_tail)
        _label_distribution(axes, system, of, is_tail)


def _location(point: Point) -> Any:
    return str(point.at) if isinstance(point.at, tuple) else point.at


def _draw_cumulative(axes: Any, curve: Distribution, is_tail: bool) -> Any:
    points = sorted(curve.points, key=lambda point: point.at)
    if is_tail:  # a logarithmic axis cannot show what is within its error of 0
        points = [point for point in points if 1 - point.cdf > (point.error or 0)]
    heights = [1 - point.cdf if is_tail else point.cdf for point in points]
    errors = [point.error or 0.0 for point in points]
    return axes.errorbar(list(map(_location, points)), heights, errors, marker=".")[0]


def _draw_bars(axes: Any, curve: Distribution, index: int, count: int) -> Any:
    """The bars of `count` distributions stand side by side."""
    points, width = sorted(curve.points, key=lambda point: point.at), 0.8 / count
    x = list(map(_location, points))
    if curve.of != "joint-found":
        x = [at + (index + 0.5) * width - 0.4 for at in x]
    errors = [point.error or 0.0 for point in points]
    return axes.bar(x, [point.probability for point in points], width, yerr=errors)


def _label_distribution(axes: Any, system: System, of: str, is_tail: bool) -> None:
    if of in TIMES:
        variable, relation, top, label = "t", "≤", 1.02, timed("t", system)
    else:
        variable, relation, top, label = "n", "=", None, "n (customers)"
    if is_tail:
        relation = ">"
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, top)
    axes.set_xlabel(label)
    axes.set_ylabel(f"P({of} {relation} {variable})")
    axes.tick_params("x", labelrotation=90 if of == "joint-found" else 0)
