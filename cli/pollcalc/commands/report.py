import shlex
import sys
from pathlib import Path
from typing import Any

import click

from pollcalc import options
from pollcalc.running import Run, built, only_source
from pollcalc.writers.files import plan_output, write_whole
from pollcalc.writers.report import page
from polling_core.studies.report import study


@click.command("report", short_help="One page to pass on, with tables and plots.")
@options.file
@click.option("--output", required=True, type=click.Path(dir_okay=False), metavar="FILE.html")
@options.require
@options.measures
@options.choice
@options.overrides
@options.tolerance()
@options.simulation
def command(
    file: str,
    output: str,
    require: tuple[str, ...],
    overrides: list[tuple[str, str]],
    **settings: Any,
) -> None:
    """Write the answer as one HTML page that needs no network.

    \b
    Example:
      pollcalc report ring.yaml --output ring.html --require 'hub.wait_percentiles.99 <= 20'
    """
    with Run() as run:
        request, source, target = run.request(**settings), only_source(file), Path(output)
        plan_output(target, "--output")
        found = study(built(source, overrides), require, request)
        words = (
            ["pollcalc", *sys.argv[1:]]
            if sys.argv[1:2] == ["report"]
            else ["pollcalc", "report", file]
        )
        write_whole(target, page(found, source, shlex.join(words), request.seed).encode())
        run.progress.say(f"Wrote {output}.")
