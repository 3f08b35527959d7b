from collections.abc import Callable
from functools import partial
from typing import Any

import click

from pollcalc import options, table_options
from pollcalc.running import Run
from pollcalc.writers import layout
from pollcalc.writers.csv_rows import result_rows
from pollcalc.writers.description import describe
from pollcalc.writers.files import note_input
from polling_core.measures import digits
from polling_core.measures.display import title
from polling_core.model.system import System
from polling_core.studies.verify import Verification, verify

DISAGREEMENT = 1
_OF_THE_LOG = ("arrival", "start", "end", "unit", "where", "sheet", "decimal", "dates")
_NOT_WITH_A_LOG = ("std", "percentiles", "exceeds", "visits", "worst_case")


def _verdict(found: Verification) -> list[str]:
    if found.disagreements:
        return ["The methods disagree:", *found.disagreements]
    if not found.comparisons:
        return ["Only one method makes a claim that could be checked, so nothing was compared."]
    return [f"The methods agree, in {found.comparisons:,} comparisons."]


def _residual(found: Verification, method: str) -> str:
    if method not in found.residuals:
        return "-"
    return "law used" if method in found.circular else f"{found.residuals[method]:.1e}"


def _show_table(found: Verification) -> None:
    describe(found.system)
    classes = []
    for key in found.compared:
        name = "all" if key.queue is None else found.system.customer_classes[key.queue].name
        cells = [digits.shown(result.measures.get(key)) for result in found.results.values()]
        classes.append([name, title(key.name, key.at), *cells])
    if found.residuals:
        classes.append(["all", "law's residual", *(_residual(found, m) for m in found.results)])
    layout.wide_table(["queue", "measure", *found.results], classes, text_columns=2)
    results = found.results.values()
    measures = [measure for result in results for measure in result.measures.values()]
    layout.footer(measures, [note for result in results for note in result.notes])
    for line in _verdict(found):
        layout.say(line, "bold red" if found.disagreements else "bold")


def _log_checker(
    run: Run, file: str, reading: dict[str, Any], settings: dict[str, Any]
) -> Callable[[System], None]:
    from pollcalc.writers import against_log
    from polling_core.reading.tables.customer_log import read_log
    from polling_core.reading.units import Units
    from polling_core.studies.inference.comparison import compare

    queues = settings.pop("queues")
    if len(queues) > 1 or any(settings[name] for name in _NOT_WITH_A_LOG):
        raise click.UsageError("--against takes one --queue, and no options that add measures.")
    names = (reading.pop(name) for name in _OF_THE_LOG[:4])
    columns = table_options.log_columns(queues[0] if queues else None, *names)
    rows, request = table_options.rows_of(file, **reading), run.request(**settings)
    note_input(rows.path)

    def check(system: System) -> None:
        found = compare(system, read_log(rows, columns, Units(system.time_unit)), request)
        lines, table = partial(against_log.rows, found), partial(against_log.show, found)
        run.show(found.to_dict, lines, table, [*found.notes, against_log.verdict(found)])
        if not found.agrees:
            run.exit_code = run.exit_code or DISAGREEMENT

    return check


@click.command("verify", short_help="Every method side by side, and whether they agree.")
@options.files
@options.measures
@click.option(
    "--against",
    type=click.Path(dir_okay=False),
    metavar="LOG",
    help="Compare with a log of customers instead. --queue then names its column of queues.",
)
@table_options.moments
@table_options.reading
@options.overrides
@options.tolerance()
@options.simulation
@options.formats
@options.output
def command(
    files: tuple[str, ...],
    overrides: list[tuple[str, str]],
    format_name: str | None,
    as_json: bool,
    against: str | None,
    **settings: Any,
) -> None:
    """Run every method that applies. Exit with 1 if values, bounds or intervals contradict.

    \b
    Examples:
      pollcalc verify ring.yaml --std --percentiles 99
      pollcalc verify model.yaml --against jobs.csv
    """
    of_the_log = {name: settings.pop(name) for name in _OF_THE_LOG}
    for name, value in of_the_log.items():
        if value and not against:
            raise click.UsageError(f"--{name} says how a log is read. Add --against LOG.")
    with Run(format_name, as_json) as run:
        if against:
            run.each_system(files, overrides, _log_checker(run, against, of_the_log, settings))
            return
        request = run.request(**settings)

        def check(system: System) -> None:
            found = verify(system, request)
            rows = (row for result in found.results.values() for row in result_rows(result))
            run.show(found.to_dict, lambda: rows, partial(_show_table, found), _verdict(found))
            if found.disagreements:
                run.exit_code = run.exit_code or DISAGREEMENT

        run.each_system(files, overrides, check)
