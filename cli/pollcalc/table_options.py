"""The options of the commands that read a table or a log."""

from pathlib import Path
from typing import Any

import click

from pollcalc.options import Decorator, split_pairs, together
from polling_core.reading.tables.columns import Name, Style
from polling_core.reading.tables.customer_log import LogColumns
from polling_core.reading.tables.series import Rows


def _one_or_two(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> Name:
    if len(names) > 2:
        raise click.BadParameter("give one column, or two for a date and a time.")
    return names if len(names) == 2 else next(iter(names), None)


def column(flag: str, text: str, name: str | None = None) -> Decorator[Any]:
    """Given twice, it names a date's column and a time's."""
    names = (flag, name) if name else (flag,)
    return click.option(*names, multiple=True, metavar="COLUMN", callback=_one_or_two, help=text)


reading = together(
    click.option("--unit", metavar="UNIT", help="Of the table's numbers, if it does not say."),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        callback=split_pairs,
        help="Keep only these rows. May be repeated.",
    ),
    click.option("--sheet", metavar="NAME", help="Of a workbook with several."),
    click.option("--decimal", type=click.Choice(["comma", "point"]), help="If that is not clear."),
    click.option("--dates", type=click.Choice(["day-first", "month-first"]), help="Likewise."),
)
moments = together(
    column("--arrival", "The log's column of arrivals.  [default: arrival]"),
    column("--start", "That of the starts of service.  [default: start]"),
    column("--end", "That of the ends of service.  [default: end]"),
)


def rows_of(
    file: str,
    where: list[tuple[str, str]],
    sheet: str | None,
    decimal: str | None,
    dates: str | None,
) -> Rows:
    filters = {name: tuple(value for other, value in where if other == name) for name, _ in where}
    return Rows(Path(file), sheet, tuple(filters.items()), Style.of(decimal, dates))


def log_columns(
    queue: str | None, arrival: Name, start: Name, end: Name, unit: str | None
) -> LogColumns:
    return LogColumns(queue or "queue", arrival or "arrival", start or "start", end or "end", unit)
