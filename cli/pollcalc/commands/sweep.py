from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import click

from pollcalc import options
from pollcalc.running import EXIT_CODES, Run, built, error_line, only_source
from pollcalc.writers import plots
from pollcalc.writers.csv_rows import failure_rows, result_rows
from pollcalc.writers.sweep_table import SweepTable
from polling_core.errors import InputError, UnstableError
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.presenting.sweep_plot import sweep_figure
from polling_core.studies import executors
from polling_core.studies.optimize.goals import (
    Requirement,
    asking_for,
    check_measures_exist,
    parse_requirement,
)
from polling_core.studies.sweep import SweepPoint, check_axes, parse_axis, point_count, sweep


def _executor(scheduler: str | None, jobs: int) -> AbstractContextManager[Executor | None]:
    if scheduler:
        return executors.on_cluster(scheduler)
    return executors.on_cores(jobs) if jobs > 1 else nullcontext()


def _show(run: Run, name: str, point: SweepPoint) -> None:
    outcome = point.outcome
    if isinstance(outcome, Result):
        run.show(outcome.to_dict, partial(result_rows, outcome), None, outcome.notes)
        return
    run.show(
        partial(error_line, outcome, name, point.at),
        partial(failure_rows, name, point.at, outcome),
        None,
    )
    if not isinstance(outcome, UnstableError):
        run.exit_code = run.exit_code or EXIT_CODES[outcome.code]
        run.progress.say(f"At {', '.join(f'{k}={v}' for k, v in point.at.items())}: {outcome}")


@click.command("sweep", short_help="Solve over a range of loads or other changes.")
@options.file
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    callback=options.split_pairs,
    help="A key as in --set, and a list or start:stop:step. Repeat it for a grid.",
)
@options.measures
@options.choice
@options.overrides
@options.tolerance()
@options.simulation
@click.option("--scheduler", metavar="ADDRESS", help="Run the points on this Dask cluster.")
@options.plot
@click.option("--log-x", is_flag=True, help="Plot the varied key on a logarithmic axis.")
@click.option("--log-y", is_flag=True, help="Likewise, the measures.")
@options.require
@options.formats
@options.output
def command(
    file: str,
    vary: list[tuple[str, str]],
    overrides: list[tuple[str, str]],
    scheduler: str | None,
    plot: str | None,
    log_x: bool,
    log_y: bool,
    require: tuple[str, ...],
    format_name: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Solve at each point of a grid, and print each as it is done. --jobs N runs N at a time.

    \b
    Examples:
      pollcalc sweep ring.yaml --vary load=0.1:0.9:0.1 --plot load.png
      pollcalc sweep ring.yaml --vary '*.discipline=exhaustive,gated'
    """
    with Run(format_name, as_json) as run:
        request, axes = run.request(**settings), [parse_axis(*pair) for pair in vary]
        if plot:
            plots.check_plot(Path(plot))
        source, total, kept = only_source(file), point_count(axes), []
        check_axes(source, overrides, axes)
        first = built(source, [*overrides, *((axis.key, axis.values[0]) for axis in axes)])
        request.keys(first)
        if (log_x or log_y) and not plot:
            raise InputError("--log-x and --log-y shape the plot. Add --plot FILE.")
        requirements = [each for text in require for each in parse_requirement(text, first)]
        check_measures_exist(first, requirements)
        request = asking_for(request, requirements)
        with _executor(scheduler, min(request.jobs or 1, total)) as executor:
            table = SweepTable(first, axes, request, require) if run.format == "table" else None
            points = sweep(source, overrides, axes, request, executor, require)
            for done, point in enumerate(points, 1):
                _show(run, first.name, point)
                if table:
                    table.add(point)
                if plot:
                    kept.append(point)
                run.progress.prefix = f"{done:,} of {total:,} points: "
                run.progress("solving", done / total)
        run.progress.clear()
        if table:
            table.close()
        if plot:
            _plot(run, Path(plot), first, kept, (log_x, log_y), requirements)


def _plot(
    run: Run,
    path: Path,
    system: System,
    points: list[SweepPoint],
    logarithmic: tuple[bool, bool],
    requirements: list[Requirement],
) -> None:
    figure, notes = sweep_figure(system, points, logarithmic, requirements)
    if figure is not None:
        plots.write_figure(path, figure)
    for note in notes:
        run.progress.say(note)
