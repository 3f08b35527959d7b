"""From measurements to a model."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polling_core.model.checks import require

if TYPE_CHECKING:
    from polling_core.reading.tables.series import Rows

Column = str | tuple[str, str]  # a header, or those of a date and a time


def _rows(
    path: str | PathLike[str],
    where: Mapping[str, str | Sequence[str]] | None,
    sheet: str | None,
    decimal: str | None,
    dates: str | None,
) -> "Rows":
    from polling_core.reading.tables.columns import Style
    from polling_core.reading.tables.series import Rows

    require(decimal in (None, "comma", "point"), "decimal", "must be comma or point.")
    is_known = dates in (None, "day-first", "month-first")
    require(is_known, "dates", "must be day-first or month-first.")
    filters = tuple(
        (name, tuple(map(str, values if isinstance(values, list | tuple) else [values])))
        for name, values in (where or {}).items()
    )
    return Rows(Path(path), sheet, filters, Style.of(decimal, dates))


def fit(
    path: str | PathLike[str],
    column: Column | None = None,
    *,
    until: Column | None = None,
    holds: str | None = None,
    unit: str | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> dict[str, Any]:
    """What a `column` of the table at `path` is, and the distributions that fit it.

    The result is the object that `pollcalc fit --json` prints. With `until`, the values are the
    times from the one column until the other. `holds` is "times" or "durations", if that is
    misjudged. `unit`, `where`, `sheet`, `decimal` and `dates` are as in a file's reference to a
    table.

    >>> with open("runs.csv", "w") as table:
    ...     print("Run [min]", 4, 7, 5, 4, sep="\\n", file=table)
    >>> fit("runs.csv", "Run")["mean"]
    5.0
    """
    from polling_core.reading.tables.series import Durations
    from polling_core.studies.fitting import examine

    require(holds in (None, "times", "durations"), "holds", "must be times or durations.")
    is_sound = until is None or (column is not None and holds != "times")
    require(is_sound, "until", "gives durations, and needs the column at which they start.")
    rows, is_clock = _rows(path, where, sheet, decimal, dates), holds == "times" if holds else None
    return examine(rows, Durations(column, unit, until), is_clock).to_dict()


def infer(
    path: str | PathLike[str],
    *,
    queue: str = "queue",
    arrival: Column = "arrival",
    start: Column = "start",
    end: Column = "end",
    unit: str | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> str:
    """The text of the system file that the log at `path` shows, which `loads` reads.

    Its comments give the evidence. The log has a row for each customer of one server, with the
    columns that `queue`, `arrival`, `start` and `end` name. `unit`, `where`, `sheet`, `decimal` and
    `dates` are as in `fit`.

    >>> rows = ["queue,arrival,start,end"]
    >>> for time in range(0, 1000, 20):
    ...     rows += [f"a,{time},{time + 1},{time + 5}", f"b,{time + 2},{time + 6},{time + 10}"]
    >>> with open("log.csv", "w") as log:
    ...     print(*rows, sep="\\n", file=log)
    >>> loads(infer("log.csv")).load
    0.4
    """
    from polling_core.reading.tables.customer_log import LogColumns
    from polling_core.studies import inference

    columns = LogColumns(queue, arrival, start, end, unit)
    return inference.infer(_rows(path, where, sheet, decimal, dates), columns, Path())
