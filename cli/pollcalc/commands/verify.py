from functools import partial
from typing import Any

import click

from pollcalc import options
from pollcalc.running import Run
from pollcalc.writers import layout
from pollcalc.writers.csv_rows import result_rows
from pollcalc.writers.description import describe
from polling_core.measures import digits
from polling_core.measures.display import title
from polling_core.model.system import System
from polling_core.studies.verify import Verification, verify

DISAGREEMENT = 1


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


@click.command("verify", short_help="Every method side by side, and whether they agree.")
@options.files
@options.measures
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
    **settings: Any,
) -> None:
    """Run every method that applies. Exit with 1 if values, bounds or intervals contradict.

    \b
    Example:
      pollcalc verify ring.yaml --std --percentiles 99
    """
    with Run(format_name, as_json) as run:
        request = run.request(**settings)

        def check(system: System) -> None:
            found = verify(system, request)
            rows = (row for result in found.results.values() for row in result_rows(result))
            run.show(found.to_dict, lambda: rows, partial(_show_table, found), _verdict(found))
            if found.disagreements:
                run.exit_code = run.exit_code or DISAGREEMENT

        run.each_system(files, overrides, check)
