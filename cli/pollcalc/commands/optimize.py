from functools import partial
from pathlib import Path
from typing import Any

import click

from pollcalc import options
from pollcalc.running import EXIT_CODES, Run, only_source
from pollcalc.writers.files import allow_replacing, plan_output, write_whole
from pollcalc.writers.optimum import optimum_rows, show_optimum
from polling_core.errors import InputError
from polling_core.reading.numbers import parse_number
from polling_core.reading.rewriting import changes_between, rewritten
from polling_core.studies.optimize import Search, optimize
from polling_core.studies.optimize.goals import StatedGoal


def _costs(typed: list[str]) -> dict[str, float]:
    pairs = [text.rpartition("=") for text in typed]
    try:
        if all(name for name, _, _ in pairs):
            return {name: parse_number(value) for name, _, value in pairs}
    except InputError as error:
        raise InputError(f"--cost {error}") from None
    raise InputError("--cost takes NAME=NUMBER, as in hub=5,spoke=1.")


@click.command(
    "optimize", short_help="The best order, limits, stocks, load, or values of any keys."
)
@options.file
@click.option(
    "--over",
    required=True,
    multiple=True,
    metavar="WHAT",
    help="order, limits, probabilities, stocks or load; or KEY=LOW:HIGH[:STEP] or KEY=A,B,C, "
    "which may be repeated.",
)
@click.option(
    "--minimize", metavar="WHAT", help="A measure, or a key of --over.  [default: the mean wait]"
)
@click.option("--maximize", metavar="WHAT", help="Likewise.")
@click.option("--budget", type=click.IntRange(1), metavar="N", help="The most candidates to try.")
@click.option(
    "--cost",
    multiple=True,
    metavar="hub=5,...",
    callback=options.split_commas,
    help="The weight of a customer's wait at these queues.  [default: 1]",
)
@options.require
@options.max_faults
@click.option(
    "--max-limit",
    type=click.IntRange(1, 10**6),
    metavar="K",
    help="The largest limit to try.  [default: 20]",
)
@click.option(
    "--max-total",
    type=click.IntRange(1, 10**6),
    metavar="K",
    help="A cap on the sum of the limits.",
)
@click.option(
    "--output", type=click.Path(dir_okay=False), metavar="FILE", help="Write the improved system."
)
@click.option("--overwrite", is_flag=True, help="Allow --output to replace the input file.")
@options.choice
@options.overrides
@options.tolerance(1e-4)
@options.simulation
@options.formats
def command(
    file: str,
    over: tuple[str, ...],
    minimize: str | None,
    maximize: str | None,
    budget: int | None,
    cost: list[str],
    require: tuple[str, ...],
    max_limit: int | None,
    max_total: int | None,
    output: str | None,
    overwrite: bool,
    overrides: list[tuple[str, str]],
    format_name: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Find the least mean wait, or the most load, that meets the requirements.

    Exits with 4 if nothing that was tried is shown to meet them.

    \b
    Examples:
      pollcalc optimize ring.yaml --over limits --max-total 12 --cost hub=5
      pollcalc optimize ring.yaml --over load --require 'hub.wait_percentiles.99 <= 20'
      pollcalc optimize bus.yaml --over bit_rate=9600,19200 --minimize bit_rate --require ...
      pollcalc optimize line.yaml --over stocks --require '*.fill_rate >= 0.95'
      pollcalc optimize ring.yaml --over spoke.count=1:50 --maximize spoke.count --require ...
    """
    if minimize and maximize:
        raise click.UsageError(
            "--minimize and --maximize are two objectives. Make one a --require."
        )
    if over[0].lower() != "limits" and (max_limit or max_total):
        raise click.UsageError("--max-limit and --max-total go with --over limits.")
    with Run(format_name, as_json) as run:
        request, source = run.request(keep_on_interrupt=True, **settings), only_source(file)
        system = source.build(overrides)
        if output:
            _check_output(Path(output), file, overwrite)
        stated = StatedGoal(_costs(cost), require, minimize or maximize, bool(maximize))
        found = optimize(
            source, overrides, Search(over, max_limit, max_total, budget), stated, request
        )
        run.show(
            found.to_dict, partial(optimum_rows, found), partial(show_optimum, found), found.notes
        )
        if found.after is None:
            run.progress.say(found.notes[-1])
            run.exit_code = EXIT_CODES["no-method"]
        elif output:
            after = found.after.system
            changes = (
                found.ranges.changes(after) if found.ranges else changes_between(system, after)
            )
            text = rewritten(source, [*overrides, *changes], Path(output).parent)
            write_whole(Path(output), text.encode())
        if run.was_interrupted:
            raise KeyboardInterrupt


def _check_output(output: Path, file: str, overwrite: bool) -> None:
    if file != "-" and output.exists() and output.samefile(file):
        if not overwrite:
            raise InputError(f"--output {output} is the input. Add --overwrite, or rename it.")
        allow_replacing(output)
    plan_output(output, "--output")
