from collections.abc import Callable
from functools import partial
from typing import Any

import click

from pollcalc import options
from pollcalc.running import Run
from pollcalc.writers.csv_rows import result_rows
from polling_core import registry
from polling_core.model.system import System
from polling_core.request import Request
from polling_core.results import Result


def _show_table(result: Result, explain: bool) -> None:
    from pollcalc.writers.results import show_result

    show_result(result, explain)


def solve_files(
    files: tuple[str, ...],
    overrides: list[tuple[str, str]],
    format_name: str | None,
    as_json: bool,
    explain: bool = False,
    beside: Callable[[System, Request], None] | None = None,
    **settings: Any,
) -> None:
    with Run(format_name, as_json) as run:
        request = run.request(keep_on_interrupt=True, **settings)

        def solve(system: System) -> None:
            if beside is not None:  # first, as it helps most where the system is unstable
                beside(system, request)
            result = registry.solve(system, request)
            tried = [f"{a.method}: {a.reason}" for a in result.attempts] if explain else []
            line, rows = partial(result.to_dict, explain=explain), partial(result_rows, result)
            run.show(line, rows, partial(_show_table, result, explain), [*result.notes, *tried])

        run.each_system(files, overrides, solve)


@click.command("solve", short_help="The best answer there is.")
@options.files
@options.measures
@options.choice
@options.explain
@options.overrides
@options.tolerance()
@options.simulation
@options.formats
def command(**arguments: Any) -> None:
    """Give each measure by the best method: exact if possible, and else by simulation.

    \b
    Example:
      pollcalc solve ring.yaml --percentiles 99 --set load=0.9
    """
    solve_files(**arguments)
