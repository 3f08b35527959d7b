"""Results for a notebook: as records for pandas, and as a table."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from polling_core.measures import digits
from polling_core.measures.measure import Key, Measure

_MAX_ROWS = 60
_TITLES = {
    "mean_sojourn": "sojourn",
    "mean_waiting": "waiting",
    "mean_queue_length": "present",
    "loss_probability": "lost",
    "abandon_probability": "gave up",
    "mean_time_to_empty": "time to empty",
    "mean_left": "left at end",
    "mean_stock": "in stock",
    "mean_backorders": "backorders",
    "std_wait": "std of wait",
    "wait_percentiles": "wait p{}",
    "sojourn_percentiles": "sojourn p{}",
    "wait_exceeds": "P(wait>{})",
    "sojourn_exceeds": "P(sojourn>{})",
}


def title(name: str, at: str | None = None) -> str:
    return _TITLES.get(name, name.replace("_", " ")).format(at)


def records(measures: Mapping[Key, Measure], names: Sequence[str]) -> Iterator[dict[str, Any]]:
    for key, measure in measures.items():
        queue = None if key.queue is None else names[key.queue]
        yield {"queue": queue, "measure": key.name, "argument": key.at, **vars(measure)}


def grid(measures: Mapping[Key, Measure], names: Sequence[str]) -> list[list[str]]:
    """A header, a row for each queue, and one for the whole system."""
    columns = list(dict.fromkeys((key.name, key.at) for key in measures))
    rows = [["queue", *(title(*column) for column in columns)]]
    for index in dict.fromkeys(key.queue for key in measures):
        own = (measures.get(Key(index, *column)) for column in columns)
        name = "all queues" if index is None else names[index]
        rows.append([name, *(digits.shown(measure) if measure else "" for measure in own)])
    return rows


def as_html(rows: list[list[str]], notes: tuple[str, ...] | list[str]) -> str:
    import html

    lines = [
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * _MAX_ROWS, rows)
    ]
    more = (
        [f"{len(rows) - 1 - _MAX_ROWS:,} more rows are left out."] if len(rows) > len(lines) else []
    )
    key = "Plain figures are exact; ± is a 95% interval, ≈ an approximation, and ≤ a bound."
    below = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in (*more, key, *notes))
    # Without these classes, Jupyter would read a dollar in a name as the start of a formula.
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{table}</table>{below}</div>'
