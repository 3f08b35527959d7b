"""A log's figures beside those of a model."""

import math
from collections.abc import Iterator

from pollcalc.writers import layout
from pollcalc.writers.csv_rows import Row
from pollcalc.writers.description import heading
from polling_core.basics.phrases import listing
from polling_core.studies.inference.comparison import FIGURES, Comparison

_TITLES = ("mean wait", "wait p95", "rate", "mean service")


def _figure(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{float(f'{value:.{digits}g}'):g}"


def verdict(found: Comparison) -> str:
    if found.agrees:
        return (
            f"The model could have produced this log, judging by {found.runs} runs of its length."
        )
    outside = zip(*found.is_outside.nonzero())
    which = listing(f'the {_TITLES[figure]} of "{found.names[queue]}"' for queue, figure in outside)
    return f"The model would not produce this log. It is off in {which}."


def rows(found: Comparison) -> Iterator[Row]:
    for queue, name in enumerate(found.names):
        for which, figure in enumerate(FIGURES):
            yield {"queue": name, "measure": figure, **found.figure(queue, which)}


def show(found: Comparison) -> None:
    """The waits, and any other figure that is off."""
    heading(found.system)
    lines = []
    for queue, name in enumerate(found.names):
        for which, title in enumerate(_TITLES):
            at = (queue, which)
            if which < 2 or found.is_outside[at]:
                figures = [_figure(part[at], 4) for part in (found.logged, found.modelled)]
                span = f"{_figure(found.low[at], 3)} to {_figure(found.high[at], 3)}"
                lines.append([name, title, *figures, span, "NO" if found.is_outside[at] else "yes"])
    headers = ["queue", "measure", "log", "model", "range of a run", "agrees"]
    layout.table(headers, lines, text_columns=2)
    print()
    layout.say(
        f"A run of {found.customers.sum():,} customers stays within all its ranges about 99 times "
        "in 100. Rates and mean services are compared too.",
        "dim",
    )
    for note in found.notes:
        layout.say(f"Note: {note}")
    layout.say(verdict(found), "bold" if found.agrees else "bold red")
