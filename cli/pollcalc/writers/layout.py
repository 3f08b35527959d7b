"""Printing text and tables with rich, all of it as plain text and never as markup."""

import os
import re
import sys
from collections.abc import Iterable, Sequence

import click
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from pollcalc.terminal import printable
from polling_core.measures import digits
from polling_core.measures.measure import Measure
from polling_core.presenting.rows import LazyRows
from polling_core.presenting.text import escaped

MAX_ROWS = 200
_NARROWEST = 30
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
    columns = os.environ.get("COLUMNS", "")
    width = None if sys.stdout.isatty() else 80
    if columns.isdecimal():
        width = max(int(columns), _NARROWEST)
    return _Console(width=width, highlight=False, emoji=False)


def is_markdown() -> bool:
    context = click.get_current_context(silent=True)
    return context is not None and context.meta.get("format") == "markdown"


def as_markdown(text: str) -> str:
    """A user's text stays text: nothing in it starts a link, a tag or emphasis."""
    return re.sub(r"[\\`*\[\]<>|&$~#!]|(?<!\w)_|_(?!\w)", r"\\\g<0>", escaped(text))


def markdown_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(map(as_markdown, cells))} |"


def markdown_head(headers: Sequence[str], text_columns: int) -> str:
    rule = "|".join("---" if k < text_columns else "--:" for k in range(len(headers)))
    return f"{markdown_row(headers)}\n|{rule}|"


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text, sys.stdout), style=style or _MARKS.get(text[:1], ""))


def say(text: str, style: str = "") -> None:
    if is_markdown():
        print(f"**{as_markdown(text)}**" if "bold" in style else as_markdown(text), end="\n\n")
    else:
        console().print(plain(text, style))


def code(lines: Sequence[str]) -> None:
    """To be copied as they are. In Markdown, nothing in them can close their fence."""
    text = "\n".join(map(escaped, lines))
    if is_markdown():
        fence = "`" * max((len(run) + 1 for run in re.findall("`{3,}", text)), default=3)
        text = f"{fence}yaml\n{text}\n{fence}\n"
    print(text)


def _as_records(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Where columns would cut words or figures in two."""
    for first, *cells in rows[:MAX_ROWS]:
        say(first, "bold")
        for header, cell in zip(headers[1:], cells):
            console().print(
                Padding(plain(f"{header}: {cell}" if header else cell), (0, 0, 0, 2), expand=False)
            )


def _least_widths(
    headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int
) -> list[int]:
    """Text may wrap between words, and figures not at all."""
    widths = []
    for index, column in enumerate(zip(headers, *rows[:MAX_ROWS])):
        pieces = (
            [word for cell in column for word in cell.split()] if index < text_columns else column
        )
        widths.append(max((cell_len(printable(piece, sys.stdout)) for piece in pieces), default=0))
    return widths


def table(headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """The first columns hold text, which may wrap; the others hold figures, which do not."""
    if is_markdown():
        print(markdown_head(headers, text_columns), *map(markdown_row, rows), "", sep="\n")
        return
    print()
    least = _least_widths(headers, rows, text_columns)
    if sum(least) + 2 * (len(least) - 1) > console().width:
        _as_records(headers, rows)
    elif not _print_unwrapped(headers, rows[:MAX_ROWS], text_columns):
        console().print(_grid(headers, rows, text_columns, least))
    if len(rows) > MAX_ROWS:
        say(f"… and {len(rows) - MAX_ROWS:,} more rows. --format csv gives them all.")


def _print_unwrapped(
    headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int
) -> bool:
    """False if it needs wrapping or colour. Most do not, and this is many times faster."""
    cells = [[printable(cell, sys.stdout) for cell in row] for row in (headers, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells)]
    is_coloured = sys.stdout.isatty() and any(cell[:1] in _MARKS for row in rows for cell in row)
    if (total := sum(widths) + 2 * (len(widths) - 1)) > console().width or is_coloured:
        return False

    def padded(index: int, cell: str) -> str:
        blank = " " * (widths[index] - cell_len(cell))
        return cell + blank if index < text_columns else blank + cell

    head, *lines = ("  ".join(map(padded, range(len(row)), row)).rstrip() for row in cells)
    say(head, "bold")
    print(("─" if _is_unicode() else "-") * total, *lines, sep="\n")
    return True


def _is_unicode() -> bool:
    return (sys.stdout.encoding or "").lower().startswith("utf")


def _grid(
    headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int, least: list[int]
) -> Table:
    widths = [
        max(cell_len(printable(cell, sys.stdout)) for cell in column)
        for column in zip(headers, *rows[:MAX_ROWS])
    ]
    while sum(widths) + 2 * (len(widths) - 1) > console().width:
        widths[max(range(len(widths)), key=lambda k: (widths[k] > least[k], widths[k]))] -= 1
    grid = Table(
        box=box.SIMPLE_HEAD if _is_unicode() else _ASCII_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for index, header in enumerate(headers):
        is_text = index < text_columns
        grid.add_column(
            plain(header),
            justify="left" if is_text else "right",
            no_wrap=not is_text,
            overflow="fold",
            max_width=widths[index] or None,
        )
    for row in rows[:MAX_ROWS]:
        grid.add_row(*map(plain, row))
    return grid


_ASCII_HEAD = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def wide_table(
    headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> None:
    """As several tables, each with the text columns, if one would be too wide."""
    if is_markdown():
        table(headers, rows, text_columns)
        return
    widths = [
        max(cell_len(printable(cell, sys.stdout)) for cell in column) + 2
        for column in zip(headers, *rows[:MAX_ROWS])
    ]
    room = console().width - sum(widths[:text_columns]) + 2
    parts: list[list[int]] = [[]]
    for index in range(text_columns, len(headers)):
        if parts[-1] and sum(widths[k] for k in (*parts[-1], index)) > room:
            parts.append([])
        parts[-1].append(index)
    for part in parts:
        columns = [*range(text_columns), *part]
        table([headers[k] for k in columns], _only(columns, rows), text_columns)


def _only(columns: Sequence[int], rows: Sequence[Sequence[str]]) -> LazyRows:
    return LazyRows(rows, lambda row: [row[k] for k in columns])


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
