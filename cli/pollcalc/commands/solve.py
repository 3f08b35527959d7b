from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import click

from pollcalc import options
from pollcalc.running import Run, built, only_source
from pollcalc.writers.csv_rows import result_rows
from polling_core.errors import InputError
from polling_core.measures.request import Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.solver import registry


class Beside(NamedTuple):
    """Further outputs of one system."""

    plan: Callable[[], None]
    write: Callable[[System, Request], None]


def _show_table(result: Result, explain: bool) -> None:
    from pollcalc.writers.results import show_result

    show_result(result, explain)


def solve_files(
    files: tuple[str, ...],
    overrides: list[tuple[str, str]],
    format_name: str | None,
    as_json: bool,
    explain: bool = False,
    compare: bool = False,
    beside: Beside | None = None,
    **settings: Any,
) -> None:
    with Run(format_name, as_json) as run:
        request = run.request(keep_on_interrupt=True, **settings)

        def solve(system: System) -> None:
            result = registry.solve(system, request)
            tried = [f"{a.method}: {a.reason}" for a in result.attempts] if explain else []
            line, rows = partial(result.to_dict, explain=explain), partial(result_rows, result)
            table = None if compare else partial(_show_table, result, explain)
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

    \b
    Example:
      pollcalc solve ring.yaml --percentiles 99 --set load=0.9
    """
    solve_files(**arguments)
