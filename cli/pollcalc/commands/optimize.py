import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from pollcalc import options
from pollcalc.running import EXIT_CODES, Run, only_source
from pollcalc.writers import layout
from pollcalc.writers.csv_rows import Row, measure_row, result_rows
from pollcalc.writers.description import heading
from pollcalc.writers.files import allow_replacing, plan_output, write_whole
from polling_core.errors import InputError
from polling_core.measures import digits
from polling_core.measures.measure import Key
from polling_core.reading.numbers import parse_number
from polling_core.reading.rewriting import changes_between, rewritten
from polling_core.stability import is_proven_stable
from polling_core.studies.optimize import Optimum, Search, optimize
from polling_core.studies.optimize.evaluation import Score
from polling_core.studies.optimize.goals import StatedGoal

_MAX_LISTED = 8  # queues


def _costs(typed: list[str]) -> dict[str, float]:
    pairs = [text.rpartition("=") for text in typed]
    try:
        if all(name for name, _, _ in pairs):
            return {name: parse_number(value) for name, _, value in pairs}
    except InputError as error:
        raise InputError(f"--cost {error}") from None
    raise InputError("--cost takes NAME=NUMBER, as in hub=5,spoke=1.")


def _settings(found: Optimum, score: Score, parting: str = " ") -> dict[str, Any]:
    setting = found.setting(score.system)
    if found.ranges is not None:
        return setting if parting == " " else dict(found.ranges.changes(score.system))
    if isinstance(setting, dict):
        what = {"limits": "limit", "stocks": "base stock"}.get(found.over, "probability")
        return {f"{name} {what}": value for name, value in setting.items()}
    return {
        found.over: parting.join(setting) if isinstance(setting, list) else float(f"{setting:.6g}")
    }


def _sides(found: Optimum) -> dict[str, Score]:
    return {"before": found.before} | ({"after": found.after} if found.after else {})


def _rows(found: Optimum) -> Iterator[Row]:
    for side, score in _sides(found).items():
        lead = {"system": score.system.name, "side": side}
        for name, value in _settings(found, score).items():
            yield measure_row(lead, None, name, None, None) | {"value": value}
        yield measure_row(lead, None, "aim", None, score.objective)
        yield from result_rows(score.result, side=side) if score.result else ()


def _column(found: Optimum, score: Score) -> dict[str, str]:
    cells = {name: str(value) for name, value in _settings(found, score, ", ").items()}
    if found.goal.objective.key is None or score.objective is None:
        lacking = "not solved" if is_proven_stable(score.system) else "unstable"
        cells[str(found.goal.objective)] = (
            digits.shown(score.objective) if score.objective else lacking
        )
    if score.result is None:
        return cells
    sides = _sides(found).values()
    is_few = all(len(side.system.customer_classes) <= _MAX_LISTED for side in sides)
    for index, customer_class in enumerate(score.system.customer_classes) if is_few else ():
        cells[f"{customer_class.name} mean wait"] = digits.shown(
            score.result.measures.get(Key(index, "mean_wait"))
        )
    # Of a requirement on many queues, the one that is nearest to failing stands for all.
    worst: dict[str, tuple[float, str]] = {}
    for requirement, excess, verdict in zip(score.requirements, score.excesses, score.verdicts):
        label = str(
            requirement
            if is_few and all(len(side.requirements) <= _MAX_LISTED for side in sides)
            else requirement.as_typed
        )
        cell = f"{digits.shown(requirement.measured(score.result))} ({verdict})"
        worst[label] = max(worst.get(label, (-math.inf, "")), (excess, cell))
    return cells | {label: cell for label, (_, cell) in worst.items()}


def _show_table(found: Optimum) -> None:
    heading(found.before.system)
    how = "complete" if found.is_complete else "heuristic, so a better choice may exist"
    search = "The search" if found.ranges else f"The search over {found.over}"
    layout.say(f"{search} evaluated {found.candidates:,} candidates. It is {how}.")
    sides = _sides(found)
    columns = [_column(found, score) for score in sides.values()]
    names = dict.fromkeys(name for column in columns[::-1] for name in column)
    chosen = [each.key for each in found.ranges.ranges] if found.ranges else []
    columns[0] = dict.fromkeys(chosen, "as given") | columns[0]
    layout.table(["", *sides], [[name, *(c.get(name, "-") for c in columns)] for name in names], 3)
    results = [score.result for score in sides.values() if score.result]
    layout.footer([m for result in results for m in result.measures.values()], found.notes)


@click.command(
    "optimize", short_help="The best order, limits, stocks, load, or values of any keys."
)
@options.file
@click.option(
    "--over",
    required=True,
    multiple=True,
    metavar="WHAT",
    help="order, limits, probabilities, stocks or load; or KEY=LOW:HIGH[:STEP], which may be "
    "repeated.",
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
        run.show(found.to_dict, partial(_rows, found), partial(_show_table, found), found.notes)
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
