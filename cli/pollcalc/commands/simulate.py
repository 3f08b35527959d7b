from typing import Any

import click

from pollcalc import options
from pollcalc.commands.solve import solve_files


@click.command("simulate", short_help="As solve, by simulation.")
@options.files
@options.measures
@options.explain
@options.overrides
@options.simulation
@options.formats
def command(**arguments: Any) -> None:
    """Simulate until every measure is known to --precision. Ctrl-C prints what is known so far.

    \b
    Example:
      pollcalc simulate ring.yaml --precision 0.002 --percentiles 99
    """
    solve_files(method="simulation", **arguments)
