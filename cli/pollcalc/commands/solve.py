from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from pollcalc import options
from pollcalc.running import Run, built, only_source
from pollcalc.writers.csv_rows import result_rows
from polling_core.errors import InputError
from polling_core.measures.request import Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.studies.requiring import solve_requiring


class Beside(NamedTuple):
    """Further outputs of one system."""

    plan: Callable[[], None]
    write: Callable[[System, Request], None]


def _show_table(result: Result, request: Request, explain: bool) -> None:
    from pollcalc.writers.results import show_result

    show_result(result, request, explain)


def solve_files(
    files: tuple[str, ...],
    overrides: list[tuple[str, str]],
    format_name: str | None,
    as_json: bool,
    explain: bool = False,
    compare: bool = False,
    beside: Beside | None = None,
    every: str | None = None,
    plot: str | None = None,
    require: tuple[str, ...] = (),
    **settings: Any,
) -> None:
    with Run(format_name, as_json) as run:
        request = run.request(keep_on_interrupt=True, **settings)

        _check_windows(files, every, plot, compare)

        def solve(system: System) -> None:
            if every is not None:
                _solve_by_window(run, system, every, request, plot, require)
                return
            result = solve_requiring(system, require, request)
            run.note_verdicts(result)
            tried = [f"{a.method}: {a.reason}" for a in result.attempts] if explain else []
            line, rows = partial(result.to_dict, explain=explain), partial(result_rows, result)
            table = None if compare else partial(_show_table, result, request, explain)
            run.show(line, rows, table, [*result.notes, *tried])
            if compare:
                results.append(result)

        results: list[Result] = []
        if beside is None:
            run.each_system(files, overrides, solve)
        elif len(files) > 1:
            raise InputError("--log and --timeline take one system. Give the others their own run.")
        else:
            beside.plan()
            system = built(only_source(files[0]), overrides)
            beside.write(system, request)  # first, as it helps most where the system is unstable
            solve(system)
        if compare:
            _compare(run, results)


def _check_windows(
    files: tuple[str, ...], every: str | None, plot: str | None, compare: bool
) -> None:
    if every is not None and compare:
        raise InputError("--compare takes one result of each system, so it cannot go with --every.")
    if plot is None:
        return
    if every is None:
        raise InputError("--plot draws the windows of --every. Add, say, --every 15min.")
    if len(files) > 1:
        raise InputError("--plot takes one system. Give the others their own run.")
    from pollcalc.writers.plots import check_plot

    check_plot(Path(plot))


def _solve_by_window(
    run: Run,
    system: System,
    every: str,
    request: Request,
    plot: str | None,
    require: tuple[str, ...],
) -> None:
    from pollcalc.writers import windows
    from polling_core.studies.windows import by_window

    if plot and run.has_result:
        raise InputError("--plot takes one system. Give the others their own file.")
    results = by_window(system, every, request, require)
    notes = list(dict.fromkeys(note for result in results for note in result.notes))
    for result in results:
        run.note_verdicts(result)
        is_last = result is results[-1]
        table = partial(windows.show_windows, results, notes) if is_last else None
        run.show(result.to_dict, partial(result_rows, result), table, notes if is_last else ())
    if plot:
        from pollcalc.writers.plots import write_figure
        from polling_core.presenting.windows_plot import windows_figure

        write_figure(Path(plot), windows_figure(results, system.name or system.origin))


def _compare(run: Run, results: list[Result]) -> None:
    from pollcalc.writers import comparison

    if len(results) < 2 and not run.exit_code:
        raise InputError("--compare needs two systems or more, in one file or several.")
    if len({result.system.time_unit for result in results}) > 1:
        raise InputError("--compare needs one time_unit in all the systems.")
    if results:
        writers = (
            comparison.comparison_line,
            comparison.comparison_rows,
            comparison.show_comparison,
        )
        run.show(*(partial(writer, results) for writer in writers))  # type: ignore[arg-type]


@click.command("solve", short_help="The best answer there is.")
@options.files
@options.measures
@options.require
@options.every
@options.plot
@options.choice
@options.explain
@click.option("--compare", is_flag=True, help="Set the systems side by side, with differences.")
@options.overrides
@options.tolerance()
@options.simulation
@options.formats
@options.output
def command(**arguments: Any) -> None:
    """Give each measure by the best method: exact if possible, and else by simulation.

    With --require, it exits with 1 unless every requirement is met.

    \b
    Examples:
      pollcalc solve ring.yaml --percentiles 99 --set load=0.9
      pollcalc solve ring.yaml --require 'hub.mean_wait <= 2 ms'
      pollcalc solve peak.yaml --every 15min --plot peak.png
    """
    solve_files(**arguments)
