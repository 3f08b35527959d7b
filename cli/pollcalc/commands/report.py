import shlex
import sys
from pathlib import Path
from typing import Any

import click

from pollcalc import options
from pollcalc.running import Run, only_source
from pollcalc.writers.files import check_planned_outputs, plan_output, write_whole
from pollcalc.writers.plots import draw_without_a_window
from polling_core.presenting.report import page
from polling_core.presenting.report.comparison import changed_keys
from polling_core.presenting.report.inputs import read_with_listings
from polling_core.studies.report import study, study_before


@click.command("report", short_help="One page to pass on, with tables and plots.")
@options.file
@click.option("--output", required=True, type=click.Path(dir_okay=False), metavar="FILE.html")
@options.require
@click.option(
    "--before",
    type=click.Path(readable=False),
    metavar="FILE",
    help="Set this system beside it. --set does not change this one, so it may be the same file.",
)
@options.measures
@options.choice
@options.overrides
@options.tolerance()
@options.simulation
def command(
    file: str,
    output: str,
    require: tuple[str, ...],
    before: str | None,
    overrides: list[tuple[str, str]],
    **settings: Any,
) -> None:
    """Write the answer as one HTML page that needs no network.

    \b
    Examples:
      pollcalc report ring.yaml --output ring.html --require 'hub.wait_percentiles.99 <= 20'
      pollcalc report bus.yaml --set bit_rate=19200 --before bus.yaml --output bus.html
    """
    with Run() as run:
        request, source, target = run.request(**settings), only_source(file), Path(output)
        plan_output(target, "--output")
        system, listings = read_with_listings(source, overrides, "The system as it was solved")
        old_system, changes = None, []
        if before is not None:
            old_source = only_source(before)
            old_system, more = read_with_listings(old_source, (), "The system before")
            changes = changed_keys(old_source, source, overrides)
            listings += [each for each in more if each not in listings]
        check_planned_outputs()
        found = study(system, require, request)
        earlier = None if old_system is None else study_before(old_system, require, request)
        draw_without_a_window()
        words = (
            ["pollcalc", *sys.argv[1:]]
            if sys.argv[1:2] == ["report"]
            else ["pollcalc", "report", file]
        )
        text = page(found, earlier, listings, shlex.join(words), request.seed, changes)
        write_whole(target, text.encode())
        run.progress.say(f"Wrote {output}.")
