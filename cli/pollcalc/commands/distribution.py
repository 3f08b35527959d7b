from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from pollcalc import options
from pollcalc.running import Run, built, only_source
from pollcalc.writers import layout, plots
from pollcalc.writers.csv_rows import distribution_rows
from pollcalc.writers.description import heading
from polling_core.basics.phrases import listing
from polling_core.errors import InputError
from polling_core.measures import digits
from polling_core.measures.measure import Measure
from polling_core.measures.request import COUNTS, TIMES, round_step
from polling_core.measures.results import Distribution, in_bins
from polling_core.model.system import System
from polling_core.presenting.plots import distributions_figure
from polling_core.reading.numbers import parse_number
from polling_core.solver.distributions import distribution
from polling_core.studies.optimize.goals import parse_requirement

_LONGEST_BAR = 28
_MAX_COUNTS = 40


def _points(system: System, of: str, typed: tuple[str, ...]) -> list[Any]:
    try:
        lists = [
            [parse_number(part, int(of in TIMES), system.time_unit) for part in text.split(",")]
            for text in typed
        ]
    except InputError as error:
        raise InputError(f"--at {error}") from None
    return list(lists) if of == "joint-found" else [value for values in lists for value in values]


def _show_table(system: System, found: Distribution, is_grid: bool, said: set[str]) -> None:
    """A grid of many counts is shown in bins. Notes that were `said` are not repeated."""
    heading(system)
    layout.say(f"Distribution of {found.of} at {found.queue}")
    last, is_count = found.points[-1].at, found.of in COUNTS
    if is_grid and is_count and isinstance(last, int) and len(found.points) > _MAX_COUNTS:
        found = in_bins(found, int(round_step(last)))
    bar = max(min(_LONGEST_BAR, layout.console().width - 50), 5)
    heights = [point.probability if is_count else point.cdf for point in found.points]
    top = max(height or 0 for height in heights) if is_count else 1.0
    sample, rows = Measure(0.0, found.kind, found.method), []
    for label, point, height in zip(_labels(found), found.points, heights):
        values = [point.probability, point.cdf] if is_count else [point.cdf]
        cells = [
            digits.shown(replace(sample, value=value or 0.0, error=point.error)) for value in values
        ]
        rows.append([label, *cells, ("█" * round(bar * (height or 0) / (top or 1))).ljust(bar)])
    first = "customers" if is_count else "time"
    layout.table(
        [first, *(["probability"] if is_count else []), "at most", ""], rows, text_columns=4
    )
    layout.footer([sample], [note for note in found.notes if note not in said])
    said.update(found.notes)


def _labels(found: Distribution) -> Iterator[str]:
    start = 0.0
    for point in found.points:
        if isinstance(point.at, tuple):
            yield " ".join(map(str, point.at))
            continue
        is_bin = found.bin_width > 1 and start < point.at
        yield f"{start:.10g} to {point.at:.10g}" if is_bin else f"{point.at:.10g}"
        start = point.at + 1


@click.command("distribution", short_help="The distribution of a wait, a length or a cycle.")
@options.file
@click.option(
    "--of",
    type=click.Choice(TIMES + COUNTS, case_sensitive=False),
    default="wait",
    show_default=True,
    help="Of what.",
)
@click.option(
    "--queue",
    "queues",
    multiple=True,
    metavar="NAME",
    help="Of which queue, group or *; not needed if all are alike. May be repeated.",
)
@click.option(
    "--at",
    multiple=True,
    metavar="X,Y",
    help="The points. For joint-found, each --at is one point, with a count for each queue.",
)
@options.plot
@click.option(
    "--tail", is_flag=True, help="Plot the probability of passing each point, on a log scale."
)
@options.require
@options.choice
@options.overrides
@options.tolerance()
@options.simulation
@options.formats
@options.output
def command(
    file: str,
    of: str,
    queues: tuple[str, ...],
    tail: bool,
    require: tuple[str, ...],
    at: tuple[str, ...],
    plot: str | None,
    overrides: list[tuple[str, str]],
    format_name: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Give a distribution: from transforms or the Markov chain if possible, else by simulation.

    \b
    Example:
      pollcalc distribution ring.yaml --of wait --queue hub --plot wait.png
    """
    with Run(format_name, as_json) as run:
        request = run.request(keep_on_interrupt=True, **settings)

        def show(system: System) -> None:
            if not queues and not system.is_symmetric:
                names = listing((member.name for member in system.customer_classes), "or")
                raise InputError(f"The queues differ, so name one with --queue: {names}.")
            marks = [each for text in require for each in parse_requirement(text, system)]
            curves, said = [], set[str]()
            for index in dict.fromkeys(k for name in queues for k in system.members(name)) or [0]:
                found = distribution(
                    system,
                    of,
                    system.customer_classes[index].name,
                    _points(system, of, at),
                    request,
                )
                classes = partial(distribution_rows, system.name, found)
                table = partial(_show_table, system, found, not at, said)
                run.show(found.to_dict, classes, table, found.notes)
                curves.append(found)
            if plot:
                plots.write_figure(Path(plot), distributions_figure(system, curves, tail, marks))

        if (tail or require) and not plot:
            raise InputError("--tail and --require shape the plot. Add --plot FILE.")
        if plot:
            plots.check_plot(Path(plot))
            show(built(only_source(file), overrides))
        else:
            run.each_system([file], overrides, show)
