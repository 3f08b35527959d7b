"""A report as one HTML page."""

import base64
import math
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from pollcalc.terminal import escaped
from pollcalc.writers import plots, windows
from pollcalc.writers.description import HEADERS, described_rows, summary
from pollcalc.writers.results import sections
from polling_core.basics.phrases import listing, queues_named
from polling_core.measures import digits
from polling_core.measures.display import title
from polling_core.measures.measure import Key
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.reading.systems import Source
from polling_core.studies.report import Study

_MAX_DRAWN = 16  # visits
_KINDS = {
    "exact": "A plain figure is exact to the digits shown. "
    "It comes from a formula or a convergent algorithm",
    "simulation": "A figure with ± is simulated, and its interval holds the truth 19 times in 20. "
    "One with < was too rare to be seen",
    "approximation": "A figure with ≈ is an estimate with no guarantee",
    "upper-bound": "A figure with ≤ is a proven upper bound",
}


def _sentence(found: Study) -> str:
    result, unit = found.result, f" {found.result.system.time_unit}".rstrip()
    system = result.system
    waits = {
        k: m
        for k in range(len(system.customer_classes))
        if (m := result.measures.get(Key(k, "mean_wait")))
    }
    text = f"At a load of {system.load:.3g}"
    if overall := result.measures.get(Key(None, "mean_wait")):
        text += f", a customer waits {digits.shown(overall)}{unit} on average"
    if len({measure.value for measure in waits.values()}) > 1 or (waits and not overall):
        worst = max(waits, key=lambda k: waits[k].value)
        name, wait = system.customer_classes[worst].name, digits.shown(waits[worst])
        text += f"; the longest mean wait is at {name}, {wait}{unit}"
    if result.overloaded:
        text += f"; {queues_named(result.overloaded)} cannot keep up"
    if len(verdicts := found.score.verdicts) == 1:
        text += f". The requirement is {verdicts[0]}"
    elif verdicts:
        met = verdicts.count("met")
        text += f". {met} of {len(verdicts)} requirements {'is' if met == 1 else 'are'} met"
    return f"{text}."


def _drawing(system: System) -> dict[str, Any]:
    """The visits around a circle, each with a bar for its load."""
    route, visits = system.route[:_MAX_DRAWN], []
    loads = [
        sum(r.load for r, own in zip(system.customer_classes, system.queue_of_class) if own == k)
        for k in route
    ]
    for position, (index, load) in enumerate(zip(route, loads)):
        angle = 2 * math.pi * (position + 0.5) / len(route)
        x, y, name = math.sin(angle), -math.cos(angle), system.queues[index].name
        visit = {"name": name if len(name) <= 14 else name[:13] + "…", "load": f"{load:.2g}"}
        visit |= {
            "x": f"{90 * x:.1f}",
            "y": f"{90 * y:.1f}",
            "anchor": "start" if x > -1e-9 else "end",
        }
        visit |= {
            "label_x": f"{104 * x + math.copysign(6, x + 1e-9):.1f}",
            "label_y": f"{112 * y + 4:.1f}",
        }
        visits.append(visit | {"radius": f"{4 + 9 * math.sqrt(load / (max(loads) or 1)):.1f}"})
    return {
        "visits": visits,
        "more": len(system.route) - len(route),
        "is_fixed": system.has_fixed_route,
    }


def _image(draw: Any, found: Study) -> str:
    with plots.figure_of(1, "", size=(5.6, 3.5)) as (figure, (axes,)):
        handles = draw(axes, found)
        names = [escaped(found.result.system.customer_classes[k].name) for k in found.shown]
        axes.legend(handles, names, fontsize="small")
        return base64.b64encode(plots.rendered(figure, "svg")).decode()


def _image_over_time(found: Study) -> str:
    with plots.figure_of(windows.PANELS, "", size=(8, 6.5)) as (figure, panels):
        windows.draw_windows(panels, found.windows)
        return base64.b64encode(plots.rendered(figure, "svg")).decode()


def _draw_tails(axes: Any, found: Study) -> list[Any]:
    system, handles = found.result.system, []
    measures = found.tails.measures if found.tails else {}
    for index in found.shown:
        own = [
            (float(k.at or 0), m) for k, m in measures.items() if k[:2] == (index, "wait_exceeds")
        ]
        seen = [
            (time, m.value)
            for time, m in own
            if m.value > (m.error or 0) and m.kind != "upper-bound"
        ]
        handles += axes.plot(
            [time for time, _ in seen], [probability for _, probability in seen], ".-"
        )
    plots.mark_on_tails(axes, found.score.requirements, system)
    axes.set(yscale="log", ylim=(3e-4, 1.2), xlabel=plots.timed("t", system), ylabel="P(wait > t)")
    return handles


def _draw_loads(axes: Any, found: Study) -> list[Any]:
    system, handles = found.result.system, []
    for index in found.shown:
        own = [
            (r.system.load, m)
            for r in found.by_load
            if (m := r.measures.get(Key(index, "mean_wait")))
        ]
        loads, waits = [load for load, _ in own], [m.value for _, m in own]
        handles.append(axes.errorbar(loads, waits, [m.error or 0 for _, m in own], marker=".")[0])
    marks = {"now": (system.load, "gray"), "unstable": (found.limit, "firebrick")}
    for label, (load, colour) in marks.items():
        if load < math.inf:
            axes.axvline(load, color=colour, linestyle="--", linewidth=1)
            axes.annotate(
                label,
                (load, 0.03),
                xycoords=("data", "axes fraction"),
                rotation=90,
                ha="right",
                color=colour,
            )
    if found.proven_limit < found.limit < math.inf:
        axes.axvspan(found.proven_limit, found.limit, color="firebrick", alpha=0.08)
    axes.set(xlabel="load", ylabel=plots.timed("mean wait", system), xlim=(0, None), ylim=(0, None))
    return handles


def _assumptions(result: Result) -> list[str]:
    start = "The results are for the steady state, long after the start."
    if result.system.horizon is not None:
        start = "The system starts at time 0, and runs until it is empty after the horizon."
    lines = [
        start,
        "A queue or a class is served in order of arrival, and without preemption.",
        "All times are independent of each other, but for those of a trace or a burst.",
    ]
    if any(row.is_poisson and row.rate for row in result.system.customer_classes):
        lines.append("Arrivals that are given by a rate are Poisson: they come at random.")
    return [*lines, *result.notes]


def page(found: Study, source: Source, command: str, seed: int) -> str:
    result, score, system = found.result, found.score, found.result.system
    can_plot = find_spec("matplotlib") is not None and bool(found.shown)
    has_loads = len(found.by_load) > 1 and all(m.value < math.inf for m in result.measures.values())

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    # Control characters are spelled out. A macro's output is a subclass of str, and is left alone.
    environment.finalize = lambda value: escaped(value, "\n") if type(value) is str else value
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(
        name=system.name or system.origin or "Polling system",
        sentence=_sentence(found),
        summary=summary(system),
        requirements=[
            (str(r), digits.shown(r.measured(result)), v)
            for r, v in zip(score.requirements, score.verdicts)
        ],
        drawing=_drawing(system),
        description=(HEADERS, described_rows(system)),
        tables=list(sections(result)),
        totals=[
            (title(key.name), digits.shown(m))
            for key, m in result.measures.items()
            if key.queue is None
        ],
        kinds=_kinds_in_words(result),
        tails=_image(_draw_tails, found) if can_plot and found.tails else "",
        loads=_image(_draw_loads, found) if can_plot and has_loads else "",
        over_time=_image_over_time(found) if can_plot and found.windows else "",
        lacks_matplotlib=find_spec("matplotlib") is None,
        is_shaded=found.proven_limit < 0.999 * found.limit < math.inf,
        is_selection=len(found.shown) < len(system.customer_classes),
        limit=_limit_in_words(found) if system.load else "",
        assumptions=_assumptions(result),
        origin=system.origin or "standard input",
        text=source.text,
        command=command,
        version=version("pollcalc"),
        seed=seed,
    )


def _kinds_in_words(result: Result) -> list[str]:
    methods: dict[str, dict[str, None]] = {}
    for measure in result.measures.values():
        methods.setdefault(measure.kind, {})[measure.method] = None
    return [
        f"{text} ({listing(methods[kind])})." for kind, text in _KINDS.items() if kind in methods
    ]


def _limit_in_words(found: Study) -> str:
    if found.result.system.horizon is not None:
        return "Arrivals stop at the horizon, so no load is too high."
    limit = "It loses customers, and is never unstable."
    if found.limit < math.inf:
        limit = f"It is unstable above a load of {found.limit:.3g}."
    if found.proven_limit < 0.999 * found.limit:
        limit += f" It is proven to be stable only below {found.proven_limit:.3g}."
    return limit
