from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np

from pollcalc import options
from pollcalc.running import Run
from pollcalc.terminal import escaped
from pollcalc.writers import layout, plots
from pollcalc.writers.csv_rows import Row
from polling_core.reading.tables.columns import Style
from polling_core.reading.units import bits_in
from polling_core.studies.fitting import Findings, examine, written

_SHOWN_FITS = 4
_POINTS = 2000


def _show_table(file: str, found: Findings) -> None:
    figures, unit = found.figures, f", in {found.unit}" if found.unit else ""
    layout.say(f'{file}, column "{found.label}": {found.rows:,} rows{unit}', "bold")
    if found.is_clock:
        layout.say("They rise, so they look like times of arrival. The figures are of their gaps.")
    else:
        layout.say("They do not rise, so they look like durations, sizes or gaps.")
    names = {"0": "least", "100": "most"}
    headers = ["count", "mean", "scv", *(names.get(p, f"p{p}") for p in figures["percentiles"])]
    numbers = [figures["mean"], figures["scv"], *figures["percentiles"].values()]
    layout.wide_table(headers, [[f"{figures['count']:,}", *(f"{n:.4g}" for n in numbers)]])
    if not bits_in(found.unit):
        print()
        start = "The gaps are" if found.is_clock else "As gaps, they would be"
        layout.say(f"{start} {found.pattern}: {found.evidence}.")
    if found.fits:
        rows = [[written(fit.keys, found.unit), f"{fit.distance:.3f}"] for fit in found.fits]
        layout.table(["distribution, the best first", "distance"], rows[:_SHOWN_FITS])
        layout.say(
            "The distance is the largest gap between its distribution and the data's.", "dim"
        )
    print()
    needs = "a time_unit and a bit_rate" if bits_in(found.unit) else "a time_unit"
    layout.say(
        f"Paste one into a queue{f', in a system with {needs}' if found.unit else ''}:", "bold"
    )
    for line in found.lines:
        print(escaped(line))
    for note in found.notes:
        layout.say(f"Note: {note}")


def _rows(found: Findings) -> Iterator[Row]:
    figures = found.figures
    percentiles = {f"p{at}": value for at, value in figures.pop("percentiles").items()}
    for name, value in (figures | percentiles | {"pattern": found.pattern}).items():
        yield {"column": found.label, "figure": name, "value": value}


def _plot(path: Path, file: str, found: Findings) -> None:
    values, what = np.sort(found.values), "gap" if found.is_clock else found.label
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
@click.option("--column", metavar="NAME", help="By its header, or its number from 1.")
@click.option("--unit", metavar="UNIT", help="Of its numbers, if the table does not say.")
@click.option(
    "--where",
    multiple=True,
    metavar="COLUMN=VALUE",
    callback=options.split_pairs,
    help="Keep only these rows. May be repeated.",
)
@click.option("--sheet", metavar="NAME", help="Of a workbook with several.")
@click.option("--decimal", type=click.Choice(["comma", "point"]), help="If that is not clear.")
@click.option("--dates", type=click.Choice(["day-first", "month-first"]), help="Likewise.")
@options.plot
@options.formats
def command(
    file: str,
    column: str | None,
    unit: str | None,
    where: list[tuple[str, str]],
    sheet: str | None,
    decimal: str | None,
    dates: str | None,
    plot: str | None,
    format_name: str | None,
    as_json: bool,
) -> None:
    """Describe a column of a CSV file or a workbook, and fit distributions to it.

    \b
    Example:
      pollcalc fit capture.csv --column Time --unit s --where Source=plc-1 --plot gaps.png
    """
    with Run(format_name, as_json) as run:
        if plot:
            plots.check_plot(Path(plot))
        filters = {name: [value for other, value in where if other == name] for name, _ in where}
        style = Style(
            {"comma": ",", "point": "."}.get(decimal or ""),
            dates == "month-first" if dates else None,
        )
        found = examine(Path(file), column, unit, filters, sheet, style)
        run.show(
            found.to_dict, partial(_rows, found), partial(_show_table, file, found), found.notes
        )
        if plot:
            _plot(Path(plot), file, found)
