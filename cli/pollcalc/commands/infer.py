import sys
from pathlib import Path
from typing import Any

import click

from pollcalc import options, table_options
from pollcalc.running import Run
from pollcalc.writers.files import note_input, plan_output, write_whole
from polling_core.reading.tables.columns import Name
from polling_core.studies.inference import infer


@click.command("infer", short_help="The system file that a log of customers shows.")
@options.file
@click.option("--queue", metavar="COLUMN", help="The log's column of queues.  [default: queue]")
@table_options.moments
@table_options.reading
@click.option(
    "--output", "target", type=click.Path(dir_okay=False), metavar="FILE", help="Write it there."
)
def command(
    file: str,
    queue: str | None,
    arrival: Name,
    start: Name,
    end: Name,
    unit: str | None,
    target: str | None,
    **reading: Any,
) -> None:
    """Find the arrivals, services, order, switchovers and disciplines of one server, from a log.

    The log has a row for each customer, in any order. Comments in the file give the evidence.

    \b
    Examples:
      pollcalc infer jobs.csv --output model.yaml
      pollcalc infer jobs.csv --queue Product --arrival Ordered --start Begun --end Done
    """
    with Run() as run:
        note_input(Path(file))
        if target:
            plan_output(Path(target), "--output")
        columns = table_options.log_columns(queue, arrival, start, end, unit)
        text = infer(
            table_options.rows_of(file, **reading),
            columns,
            Path(target).parent if target else Path(),
        )
        if target:
            write_whole(Path(target), text.encode())
            run.progress.say(f"Wrote {target}.")
            return
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")
        print(text, end="", flush=True)
