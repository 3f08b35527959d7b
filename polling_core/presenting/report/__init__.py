"""A report as one HTML page.

verdict.py      how it opens
comparison.py   a before and an after
drawing.py      the picture of the cycle
figures.py      the plots
inputs.py       what reproduces it
"""

import datetime
from collections.abc import Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from polling_core.basics.phrases import listing
from polling_core.measures.digits import shown
from polling_core.measures.results import Result
from polling_core.presenting import requirements, room, tables
from polling_core.presenting.description import HEADERS, described_rows, summary
from polling_core.presenting.report import comparison, drawing, figures, verdict
from polling_core.presenting.report.inputs import Listing
from polling_core.presenting.text import escaped
from polling_core.stability import OVERLOAD_HINT
from polling_core.studies.report import Before, Study

_TERMS = {
    "mean_wait": "The wait lasts until a service starts, and the sojourn until it ends. The load "
    "is the share of one server's time that the services take.",
    "mean_waiting": "Waiting and present are mean numbers of customers, without and with those in "
    "service. A queue that used 100% of its capacity would no longer keep up.",
    "wait_percentiles": "A p99 is the time that 99 in 100 stay within.",
    "weighted_wait": "The weighted wait is the sum of load times mean wait.",
}
_KINDS = {
    "exact": "A plain figure is exact to the digits shown. "
    "It comes from a formula or a convergent algorithm",
    "simulation": "A figure with ± is simulated, and its interval holds the truth 19 times in 20",
    "approximation": "A figure with ≈ is an estimate with no guarantee",
    "upper-bound": "A figure with ≤ is a proven upper bound",
}


def page(
    found: Study,
    before: Before | None,
    listings: Sequence[Listing],
    command: str,
    seed: int,
    changes: Sequence[Sequence[str]] = (),
) -> str:
    """Without a list of the `changes` since `before`, the two descriptions are compared."""
    result, system = found.result, found.result.system
    if before is not None and not changes:
        changes = comparison.changes(before.system, system)
    has_matplotlib = find_spec("matplotlib") is not None
    can_plot = has_matplotlib and bool(found.shown)
    guarantee = list(verdict.guarantee(result))
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    # Control characters are spelled out. A macro's output is a subclass of str, and is left alone.
    environment.finalize = lambda value: escaped(value, "\n\t") if type(value) is str else value
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    return template.render(
        name=system.name or system.origin or "Polling system",
        date=datetime.date.today().isoformat(),
        summary=summary(system),
        overall=requirements.overall(result.requirements) if result.requirements else "",
        headline=verdict.headline(result) if result.requirements else "",
        answer=verdict.answer(result),
        guarantee=guarantee,
        requirements=requirements.judged(result),
        changes=changes,
        outcomes=comparison.outcomes(before, found) if before else [],
        unstable_before=""
        if before is None or isinstance(before.outcome, Result)
        else _why(before),
        dots=drawing.dots_of(system),
        more_visits=max(len(system.route) - drawing.MAX_VISITS, 0),
        is_fixed=system.has_fixed_route,
        description=(HEADERS, described_rows(system)),
        tables=list(tables.sections(result, found.overview)),
        totals=list(tables.totals(result)),
        room=room.sentences_on(found.overview, system),
        legend=_legend(result),
        over_time=figures.over_time(found) if can_plot and found.windows else None,
        pictures=list(figures.tails_and_loads(found)) if can_plot else [],
        has_matplotlib=has_matplotlib,
        is_selection=len(found.shown) < len(system.customer_classes),
        assumptions=[line for line in _assumptions(result) if line not in guarantee],
        listings=listings,
        command=command,
        version=version("pollcalc"),
        seed=seed,
    )


def _why(before: Before) -> str:
    return str(before.outcome).removesuffix(OVERLOAD_HINT)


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


def _legend(result: Result) -> list[str]:
    """What the columns mean, and how far each kind of figure can be trusted."""
    names = {key.name for key in result.measures}
    lines = [text for name, text in _TERMS.items() if name in names]
    if tables.has_shared_rows(result):
        lines.append("A row of several queues has the worst figure of any of them.")
    methods: dict[str, dict[str, None]] = {}
    for measure in result.measures.values():
        methods.setdefault(measure.kind, {})[measure.method] = None
    for kind, text in _KINDS.items():
        if kind in methods:
            lines.append(
                f"{text}." if kind == "simulation" else f"{text} ({listing(methods[kind])})."
            )
    if any(m.kind == "simulation" and shown(m)[0] == "<" for m in result.measures.values()):
        lines.append("A figure with < was too rare to be seen, and is below that limit.")
    return lines
