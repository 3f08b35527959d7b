"""Reports and plots."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from polling_core.api.options import request_from, texts_of
from polling_core.errors import InputError
from polling_core.measures.request import Progress, Request
from polling_core.measures.results import Distribution, Result
from polling_core.model.system import System

if TYPE_CHECKING:
    from polling_core.studies.sweep import Sweep


def report(
    system: System,
    *,
    require: str | Sequence[str] = (),
    before: System | None = None,
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
    max_faults: int | None = None,
    queues: Sequence[str] = (),
    overload: bool = False,
    rare: bool = False,
    method: str | None = None,
    analytic: bool = False,
    tolerance: float = Request.tolerance,
    precision: float = Request.precision,
    max_customers: int = Request.max_customers,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
    keep_on_interrupt: bool = False,
) -> str:
    """The HTML text of a report on a `system`, with the options of `solve`.

    It opens with the verdict on what you `require`, and can set the system beside one `before` it.

    >>> "The requirement is met." in report(ring, require="hub.mean_wait <= 5")
    True
    """
    from polling_core.presenting.report import page
    from polling_core.presenting.report.inputs import listing_of_system
    from polling_core.studies.report import study, study_before

    request, texts = request_from(locals()), texts_of(require)
    found, earlier = study(system, texts, request), None
    listings = listing_of_system(system, "The system as it was solved")
    if before is not None:
        earlier = study_before(before, texts, request)
        listings += listing_of_system(before, "The system before")
    return page(found, earlier, listings, "", seed)


def plot(
    results: "Distribution | Sequence[Distribution] | Sweep | Sequence[Result]",
    *,
    require: str | Sequence[str] = (),
    tail: bool = False,
    log_x: bool = False,
    log_y: bool = False,
) -> Any:
    """A matplotlib figure of the `results` of `distribution`, `sweep` or `by_window`.

    What you `require` is marked in the first two. Several distributions share one figure, and with
    `tail` they show the probability of passing each point. A sweep takes `log_x` and `log_y`.

    >>> plot(distribution(ring, "wait", "hub"), tail=True).savefig("wait.png")
    """
    from polling_core.presenting import plots
    from polling_core.presenting.sweep_plot import sweep_figure
    from polling_core.presenting.windows_plot import windows_figure
    from polling_core.studies.optimize.goals import Requirement, parse_requirement
    from polling_core.studies.sweep import SweepPoint

    def marks(system: System) -> list[Requirement]:
        return [each for text in texts_of(require) for each in parse_requirement(text, system)]

    plots.check_matplotlib("plot")
    items: list[Any] = list(results) if isinstance(results, Sequence) else [results]
    kinds = {type(item) for item in items}
    if kinds == {Distribution} and len({item.of for item in items}) == 1 and items[0].system:
        return plots.distributions_figure(items[0].system, items, tail, marks(items[0].system))
    if kinds == {Result} and all("from" in item.at for item in items):
        return windows_figure(items, items[0].system.name)
    if kinds != {SweepPoint}:
        raise InputError(
            "plot takes a sweep, the results of by_window, or distributions of one kind."
        )
    systems = [point.outcome.system for point in items if isinstance(point.outcome, Result)]
    if not systems:
        raise InputError("No point of the sweep has an answer, so there is nothing to plot.")
    figure, notes = sweep_figure(systems[0], items, (log_x, log_y), marks(systems[0]))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return figure
