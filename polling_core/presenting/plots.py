"""Plots, with matplotlib, which is an optional extra."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from polling_core.basics.phrases import how_to_install, listing
from polling_core.errors import InputError
from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, TIMES, in_own_unit
from polling_core.measures.results import Distribution, Point
from polling_core.model.system import System
from polling_core.presenting.text import escaped
from polling_core.studies.optimize.goals import Requirement


def check_matplotlib(user: str) -> None:
    if find_spec("matplotlib") is None:
        raise InputError(f"{user} needs matplotlib. {how_to_install('matplotlib')}")


@contextmanager
def _own_style() -> Iterator[None]:
    import matplotlib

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
        yield


@contextmanager
def figure_of(
    count: int, heading: str, is_shared: bool = True, size: tuple[float, float] | None = None
) -> Iterator[tuple[Any, list[Any]]]:
    """A figure and its `count` panels, one above the other."""
    from matplotlib.figure import Figure

    with _own_style():
        figure = Figure(figsize=size or (8, 1.4 + 3 * count), layout="constrained")
        if heading:
            figure.suptitle(escaped(heading))
        yield figure, list(figure.subplots(count, sharex=is_shared, squeeze=False)[:, 0])
        _label_logarithmic_axes(figure)


def _label_logarithmic_axes(figure: Any) -> None:
    """Their usual labels are formulas, which are off so that names stay text."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            plain = FuncFormatter(lambda value, _: f"{value:g}")
            axis.set_major_formatter(plain)
            axis.set_minor_formatter(plain if high < 10 * low else NullFormatter())


def rendered(figure: Any, kind: str) -> bytes:
    image, metadata = io.BytesIO(), {"Date": None} if kind == "svg" else None
    with _own_style():
        figure.savefig(image, format=kind, dpi=110, metadata=metadata)
    return image.getvalue()


def timed(label: str, system: System) -> str:
    return escaped(f"{label} ({system.time_unit or 'time units'})")


def mark_on_tails(
    axes: Any,
    requirements: Sequence[Requirement],
    system: System,
    of: str = "wait",
    is_tail: bool = True,
) -> float | None:
    """A requirement on a percentile or a probability is a point that the curve must pass below.

    Returns the lowest probability above 0 that was marked, if any was.
    """
    marked = []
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
            marked.append(probability)
    return min(filter(None, marked), default=None)


def distributions_figure(
    system: System,
    curves: Sequence[Distribution],
    is_tail: bool,
    requirements: Sequence[Requirement],
) -> Any:
    of, kinds = curves[0].of, listing(dict.fromkeys(f"{c.kind} ({c.method})" for c in curves))
    heading = ", ".join(filter(None, [system.name or system.origin, f"{of}: {kinds}"]))
    with figure_of(1, heading) as (figure, (axes,)):
        if of in TIMES or is_tail:
            handles = [_draw_cumulative(axes, curve, is_tail) for curve in curves]
        else:
            handles = [_draw_bars(axes, curve, k, len(curves)) for k, curve in enumerate(curves)]
        axes.legend(handles, [escaped(curve.queue) for curve in curves], fontsize="small")
        mark_on_tails(axes, requirements, system, of, is_tail)
        _label_distribution(axes, system, of, is_tail)
        if not is_tail and any(curve.bin_width > 1 for curve in curves):
            axes.set_ylabel(f"P({of} = n), averaged over a bin")
    return figure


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
    """The bars of `count` distributions stand side by side. A bin is one bar of its mean height."""
    points, size = sorted(curve.points, key=lambda point: point.at), curve.bin_width
    x, width = list(map(_location, points)), 0.8 * size / count
    sizes = [1 if point.at == 0 else size for point in points]
    if curve.of != "joint-found":
        x = [at - (own - 1) / 2 + (index + 0.5) * width - 0.4 * size for at, own in zip(x, sizes)]
    heights = [(point.probability or 0.0) / own for point, own in zip(points, sizes)]
    errors = [(point.error or 0.0) / own for point, own in zip(points, sizes)]
    return axes.bar(x, heights, width, yerr=errors)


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
