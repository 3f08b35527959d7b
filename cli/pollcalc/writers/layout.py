"""Printing text and tables with rich, all of it as plain text and never as markup."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pollcalc.terminal import printable
from pollcalc.writers import digits
from polling_core.results import Measure

MOST_ROWS = 200
_MARKS = {"≈": "yellow", "≤": "cyan"}
_LEGEND = {
    "exact": "Plain figures are exact",
    "simulation": "± gives a simulation's 95% interval",
    "approximation": "≈ marks an approximation",
    "upper-bound": "≤ marks an upper bound",
}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def console() -> Console:
    return _Console(width=None if sys.stdout.isatty() else 80, highlight=False, emoji=False)


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text, sys.stdout), style=style or _MARKS.get(text[:1], ""))


def say(text: str, style: str = "") -> None:
    console().print(plain(text, style))


def table(headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """The first columns hold text, which may wrap; the others hold figures, which do not."""
    is_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    grid = Table(
        box=box.SIMPLE_HEAD if is_unicode else _ASCII_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for place, header in enumerate(headers):
        is_text = place < text_columns
        grid.add_column(
            plain(header),
            justify="left" if is_text else "right",
            no_wrap=not is_text,
            overflow="fold",
        )
    for row in rows[:MOST_ROWS]:
        grid.add_row(*map(plain, row))
    print()
    console().print(grid)
    if len(rows) > MOST_ROWS:
        say(f"… and {len(rows) - MOST_ROWS:,} more rows. --format csv gives them all.")


_ASCII_HEAD = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def wide_table(
    headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> None:
    """As several tables, each with the text columns, if one would be too wide."""
    widths = [
        max(cell_len(printable(cell, sys.stdout)) for cell in column) + 2
        for column in zip(headers, *rows[:MOST_ROWS])
    ]
    room = console().width - sum(min(width, 24) for width in widths[:text_columns])
    parts: list[list[int]] = [[]]
    for place in range(text_columns, len(headers)):
        if parts[-1] and sum(widths[k] for k in (*parts[-1], place)) > room:
            parts.append([])
        parts[-1].append(place)
    for part in parts:
        columns = [*range(text_columns), *part]
        table(
            [headers[k] for k in columns], [[row[k] for k in columns] for row in rows], text_columns
        )


def footer(measures: Iterable[Measure], notes: Iterable[str]) -> None:
    methods: dict[str, dict[str, None]] = {}
    has_unseen = False
    for measure in measures:
        has_unseen |= measure.kind == "simulation" and digits.shown(measure).startswith("<")
        methods.setdefault(measure.kind, {})[measure.method] = None
    parts = [
        text + (f" ({', '.join(methods[kind])})" if kind != "simulation" else "")
        for kind, text in _LEGEND.items()
        if kind in methods
    ]
    if has_unseen:
        parts.append("< marks what was too rare to be seen, and is below that with 95% confidence")
    print()
    if parts:
        say("; ".join(parts) + ".", "dim")
    for note in dict.fromkeys(notes):
        say(f"Note: {note}")
