from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from pollcalc import options, table_options
from pollcalc.running import Run
from pollcalc.writers import layout, plots
from pollcalc.writers.csv_rows import Row
from polling_core.presenting.text import escaped
from polling_core.reading.tables.columns import Name
from polling_core.reading.tables.series import Durations
from polling_core.reading.units import bits_in
from polling_core.studies.fitting import Findings, examine
from polling_core.studies.fitting.writing import written

_SHOWN_FITS = 4
_POINTS = 2000


def _show_table(file: str, found: Findings) -> None:
    figures, unit = found.figures, f", in {found.unit}" if found.unit else ""
    layout.say(f'{file}, column "{found.label}": {found.rows:,} rows{unit}', "bold")
    if found.kind.is_clock:
        layout.say(
            f"{found.kind.why}, so they look like times of arrival. The figures are of their gaps."
        )
    else:
        layout.say(f"{found.kind.why}, so they look like durations, sizes or gaps.")
    names = {"0": "least", "100": "most"}
    headers = ["count", "mean", "scv", *(names.get(p, f"p{p}") for p in figures["percentiles"])]
    numbers = [figures["mean"], figures["scv"], *figures["percentiles"].values()]
    layout.wide_table(headers, [[f"{figures['count']:,}", *(f"{n:.4g}" for n in numbers)]])
    if not bits_in(found.unit):
        print()
        start = "The gaps are" if found.kind.is_clock else "As gaps, they would be"
        layout.say(f"{start} {found.pattern.name}: {found.pattern.evidence}.")
    if found.fits:
        _show_fits(found)
    print()
    needs = "a time_unit and a bit_rate" if bits_in(found.unit) else "a time_unit"
    layout.say(
        f"Paste one into a queue{f', in a system with {needs}' if found.unit else ''}:", "bold"
    )
    layout.code(found.lines)
    for note in found.notes:
        layout.say(f"Note: {note}")


def _show_fits(found: Findings) -> None:
    rows = [
        [written(fit.keys, found.unit), f"{fit.distance:.3f}", "yes" if fit.is_good else "no"]
        for fit in found.fits[:_SHOWN_FITS]
    ]
    layout.table(["distribution, the best first", "distance", "fits"], rows)
    layout.say(
        "The distance is the largest gap between its distribution and the data's. It fits if that "
        "is small, and it keeps the variance.",
        "dim",
    )


def _rows(found: Findings) -> Iterator[Row]:
    figures = found.figures
    percentiles = {f"p{at}": value for at, value in figures.pop("percentiles").items()}
    for name, value in (figures | percentiles | {"pattern": found.pattern.name}).items():
        yield {"column": found.label, "figure": name, "value": value}


def _plot(path: Path, file: str, found: Findings) -> None:
    values, what = np.sort(found.values), "gap" if found.kind.is_clock else found.label
    label = escaped(f"{what} ({found.unit})" if found.unit else what)
    with plots.panels_of(path, 3, f"{Path(file).name}, {found.label}", is_shared=False) as axes:
        # Dense at the far end, which a logarithmic axis spreads out.
        beyond = np.unique(np.geomspace(1, len(values), _POINTS).astype(int))
        body = np.linspace(0, len(values) - 1, min(len(values), _POINTS)).astype(int)
        axes[0].step(
            values[body], (body + 1) / len(values), where="post", color="black", label="measured"
        )
        axes[1].step(values[-beyond], beyond / len(values), where="post", color="black")
        for fit in found.fits[:3]:
            name = fit.keys["distribution"]
            axes[0].plot(values[body], 1 - fit.survival(values[body]), "--", label=name)
            axes[1].plot(values[-beyond], fit.survival(values[-beyond]), "--")
        axes[0].set(xlabel=label, ylabel="share at or below")
        axes[0].set_xlim(right=max(np.percentile(values, 99), values[0] * 1.001) or None)
        axes[0].legend(fontsize="small")
        axes[1].set(xlabel=label, ylabel="share above", yscale="log", ylim=(0.5 / len(values), 1.2))
        axes[2].plot(found.values[:_POINTS], ".", markersize=2)
        axes[2].set(xlabel="row, in the table's order", ylabel=label)


@click.command("fit", short_help="Say what a column of measurements is, and how to write it.")
@options.file
@table_options.column("--column", "By its header, or its number from 1.")
@table_options.column(
    "--from", "With --to, in place of --column: where a duration starts.", "start"
)
@table_options.column("--to", "Where it ends.", "end")
@click.option(
    "--as",
    "kind",
    type=click.Choice(["times", "durations"]),
    help="What the column holds, if that is misjudged.",
)
@table_options.reading
@options.plot
@options.formats
def command(
    file: str,
    column: Name,
    start: Name,
    end: Name,
    kind: str | None,
    unit: str | None,
    plot: str | None,
    format_name: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Describe a column of a table, a log or a capture, and fit distributions to it.

    \b
    Example:
      pollcalc fit capture.csv --column Time --unit s --where Source=plc-1 --plot gaps.png
    """
    if (start is None) != (end is None) or (start and (column or kind == "times")):
        raise click.UsageError("Give either --column, or both --from and --to.")
    with Run(format_name, as_json) as run:
        if plot:
            plots.check_plot(Path(plot))
        rows, wanted = table_options.rows_of(file, **reading), Durations(start or column, unit, end)
        found = examine(rows, wanted, kind == "times" if kind else None)
        run.show(
            found.to_dict, partial(_rows, found), partial(_show_table, file, found), found.notes
        )
        if plot:
            _plot(Path(plot), file, found)
