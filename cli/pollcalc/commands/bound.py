import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from pollcalc import options
from pollcalc.running import Run, error_line
from pollcalc.writers.csv_rows import failure_rows, result_rows
from polling_core.api import solving
from polling_core.errors import UnstableError
from polling_core.measures.measure import Key
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.reading.numbers import parse_count
from polling_core.reading.systems import sources_of_text

_LIMITS = ("1", "2", "3", "5", "10", "inf")
_SYMMETRIC = """
name: Symmetric system, from the options and their defaults
queues:
  - count: 10
    arrival_rate: 1
    service: {distribution: exponential, mean: 1}
    switchover: 0.1
    discipline: gated
"""
_KEYS = {"queues": "count"}


def _symmetric(given: dict[str, str], overrides: list[tuple[str, str]]) -> System:
    changes = [("load", given.pop("load", "0.8"))]
    changes += [(f"*.{_KEYS.get(key, key)}", value) for key, value in given.items()]
    return sources_of_text(_SYMMETRIC, "the default system", Path())[0].build(changes + overrides)


def _show_table(
    system: System, discipline: str | None, outcomes: Sequence[tuple[Any, Result | UnstableError]]
) -> None:
    from pollcalc.writers import layout
    from pollcalc.writers.description import describe
    from polling_core.measures import digits

    results = [outcome for _, outcome in outcomes if isinstance(outcome, Result)]
    describe(system, discipline)
    is_symmetric = all(result.system.is_symmetric for result in results)
    key = Key(0, "mean_wait") if is_symmetric else Key(None, "weighted_wait")
    rows = []
    for limit, outcome in outcomes:
        measure = outcome.measures[key] if isinstance(outcome, Result) else None
        cells = [digits.shown(measure), digits.bounds(measure)] if measure else ["unstable", ""]
        rows.append([str(limit or "as given"), *cells])
    name = "mean wait" if is_symmetric else "sum of load times mean wait"
    layout.table(["limit", name, "proven range"], rows)
    notes = [f"At limit {k}: {o}" for k, o in outcomes if isinstance(o, UnstableError)]
    notes += [note for result in results for note in result.notes]
    layout.footer([result.measures[key] for result in results], notes)


def _bound(run: Run, discipline: str | None, typed_limits: Sequence[str], system: System) -> None:
    if (
        discipline
        and not typed_limits
        and not all("limited" in q.discipline.type for q in system.queues)
    ):
        typed_limits = _LIMITS
    limits: list[float | None] = [parse_count(text) for text in typed_limits] or [None]
    outcomes: list[tuple[Any, Result | UnstableError]] = []
    for limit in limits:
        label: int | str | None = None
        if limit is not None:
            label = "inf" if limit == math.inf else int(limit)
        try:
            outcomes.append((label, solving.bound(system, discipline=discipline, limit=limit)))
        except UnstableError as error:
            if limit is None:
                raise
            outcomes.append((label, error))
    for label, outcome in outcomes:
        at = {"limit": label}
        if isinstance(outcome, Result):
            result = replace(outcome, at=at)
            run.show(result.to_dict, partial(result_rows, result), None, result.notes)
        else:
            rows = partial(failure_rows, system.name, at, outcome)
            run.show(partial(error_line, outcome, system.name, at), rows, None, [str(outcome)])
    if run.format == "table":
        run.show(dict, list, partial(_show_table, system, discipline, outcomes))


@click.command("bound", short_help="Baba's bounds for limited service.")
@options.optional_file
@click.option(
    "--discipline",
    type=click.Choice(["g-limited", "e-limited", "k-limited"], case_sensitive=False),
    help="Override every queue's.  [default with no file: g-limited]",
)
@click.option(
    "--limit",
    "limits",
    multiple=True,
    metavar="1,2,inf",
    callback=options.split_commas,
    help=f"One result for each.  [default: the file's own, or else {','.join(_LIMITS)}]",
)
@click.option("--queues", metavar="N", help="With no file.  [default: 10]")
@click.option("--load", metavar="NUMBER", help="With no file.  [default: 0.8]")
@click.option(
    "--service",
    metavar="TIME",
    help="With no file, written as in one.  [default: exponential, mean 1]",
)
@click.option("--switchover", metavar="TIME", help="With no file.  [default: 0.1]")
@click.option("--batch", metavar="SIZE", help="With no file.  [default: 1]")
@options.overrides
@options.formats
@options.output
def command(
    file: str | None,
    discipline: str | None,
    limits: list[str],
    overrides: list[tuple[str, str]],
    format_name: str | None,
    as_json: bool,
    **symmetric: str | None,
) -> None:
    """Bound the mean wait under limited service, for FILE or for a symmetric system.

    \b
    Examples:
      pollcalc bound --discipline g-limited
      pollcalc bound --batch 4 --service '{mean: 1, scv: 0.25}' --limit 1,3,inf
    """
    given = {key: value for key, value in symmetric.items() if value is not None}
    if file and given:
        raise click.UsageError(f"--{next(iter(given))} is for use without a file. Use --set.")
    with Run(format_name, as_json) as run:
        if file:
            run.each_system([file], overrides, partial(_bound, run, discipline, limits))
        else:
            _bound(run, discipline or "g-limited", limits, _symmetric(given, overrides))
