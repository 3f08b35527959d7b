from pathlib import Path
from typing import Any

import click

from pollcalc import options
from pollcalc.commands.solve import Beside, solve_files
from pollcalc.writers.files import plan_output
from polling_core.measures.request import Request
from polling_core.model.system import System

_FILE = click.Path(dir_okay=False)


@click.command("simulate", short_help="As solve, by simulation.")
@options.files
@options.measures
@options.require
@options.every
@options.plot
@options.explain
@options.overrides
@options.simulation
@click.option("--log", type=_FILE, metavar="FILE", help="Write a CSV row for each first customer.")
@click.option(
    "--log-customers",
    type=click.IntRange(1, 10**7),
    default=10_000,
    show_default=True,
    help="How many.",
)
@click.option(
    "--timeline", type=_FILE, metavar="FILE", help="Draw the first cycles, as .png or .svg."
)
@options.formats
@options.output
def command(log: str | None, log_customers: int, timeline: str | None, **arguments: Any) -> None:
    """Simulate until every measure is known to --precision. Ctrl-C prints what is known so far.

    \b
    Examples:
      pollcalc simulate ring.yaml --precision 0.002 --percentiles 99
      pollcalc simulate ring.yaml --log customers.csv --timeline cycles.png
    """

    def plan_history() -> None:
        if timeline:
            from pollcalc.writers.plots import check_plot

            check_plot(Path(timeline), "--timeline")
        if log:
            plan_output(Path(log), "--log")

    def write_history(system: System, request: Request) -> None:
        from pollcalc.writers import history

        if timeline:
            history.draw_timeline(Path(timeline), system, request)
        if log:
            history.write_log(Path(log), system, request, log_customers)

    beside = Beside(plan_history, write_history) if log or timeline else None
    solve_files(method="simulation", beside=beside, **arguments)
