"""A sweep's table, printed a row at a time as the points come in."""

import sys
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from pollcalc.terminal import printable
from pollcalc.writers import layout
from pollcalc.writers.description import heading
from polling_core.measures import digits
from polling_core.measures.display import title
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import MEANS, PROBABILITIES, Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.studies.sweep import Axis, SweepPoint

_CELL, _PROBABILITY_CELL = 13, 17
_MAX_IN_MARKDOWN = 8  # queues


class SweepTable:
    """A column for each queue if they fit, and else for the least and the most among them."""

    def __init__(self, system: System, axes: Sequence[Axis], request: Request) -> None:
        keys = [key for key in request.keys(system) if key.queue is not None]
        hidden = [*MEANS[1:], "mean_left"]
        if not (request.overload or system.has_saturated):
            hidden.append("throughput")
        self.measures = list(dict.fromkeys(key[1:] for key in keys if key.name not in hidden))
        if Key(None, "mean_time_to_empty") in request.keys(system):
            self.measures.append(("mean_time_to_empty", None))
        self.queues = list(
            dict.fromkeys(system.customer_classes[key.queue or 0].name for key in keys)
        )
        self.seen: dict[tuple[str, str], Measure] = {}
        self.notes: dict[str, None] = {}
        self.is_named = len(self.measures) > 1
        lead = [[axis.key, *axis.values] for axis in axes]
        if self.is_named:
            lead.append(["measure", *(title(*measure) for measure in self.measures)])
        self.widths = [max(map(cell_len, column)) for column in lead]
        room = layout.console().width - sum(self.widths) - len(lead)
        has_probabilities = any(name in PROBABILITIES for name, _ in self.measures)
        self.cell = _PROBABILITY_CELL if has_probabilities else _CELL
        self.has_total = not request.queues
        self.is_summary = (len(self.queues) + 1) * (self.cell + 1) > room and len(self.queues) > 2
        self.is_summary &= len(self.queues) > _MAX_IN_MARKDOWN or not layout.is_markdown()
        heading(system, with_load=False)
        self._print_head([column[0] for column in lead])

    def _print_head(self, lead: list[str]) -> None:
        columns = ["least", "most"] if self.is_summary else self.queues
        what = "Measures" if self.is_named else title(*self.measures[0]).capitalize()
        layout.say(f"{what} {'over the queues' if self.is_summary else 'at each queue'}:")
        print()
        headers = [*lead, *columns]
        if self.has_total:
            headers.append("all queues")
        self.is_stacked = False
        line = self._line(headers)
        self.is_stacked = cell_len(line) > layout.console().width and not layout.is_markdown()
        self.headers = headers
        if layout.is_markdown():
            print(layout.markdown_head(headers, len(lead)), flush=True)
        elif not self.is_stacked:
            print(line, "-" * cell_len(line), sep="\n", flush=True)

    def _line(self, cells: Sequence[str]) -> str:
        if layout.is_markdown():
            return layout.markdown_row(cells)
        if self.is_stacked:  # too wide for the terminal, so each point gets a few lines
            pairs = [printable(f"{h}: {c}", sys.stdout) for h, c in zip(self.headers, cells) if c]
            lead_count = sum(map(bool, cells[: len(self.widths)]))
            return "\n".join([*pairs[:lead_count], *(f"  {pair}" for pair in pairs[lead_count:])])
        texts = [printable(cell, sys.stdout) for cell in cells]
        lead = [set_cell_size(t, max(w, cell_len(t))) for t, w in zip(texts, self.widths)]
        rest = [" " * (self.cell - cell_len(text)) + text for text in texts[len(self.widths) :]]
        return " ".join(lead + rest).rstrip()

    def add(self, point: SweepPoint) -> None:
        at, result = [str(value) for value in point.at.values()], point.outcome
        if not isinstance(result, Result):
            print(self._line([*at, *([""] if self.is_named else []), result.code]), flush=True)
            return
        self.notes |= dict.fromkeys(result.notes)
        positions = {
            queue.name: index for index, queue in enumerate(result.system.customer_classes)
        }
        for name, argument in self.measures:
            indices = (
                positions.values()
                if self.is_summary
                else [positions.get(q, -1) for q in self.queues]
            )
            row = [result.measures.get(Key(index, name, argument)) for index in indices]
            if self.is_summary:
                known = sorted(filter(None, row), key=lambda measure: measure.value)
                row = [known[0], known[-1]] if known else [None, None]
            if self.has_total:
                row.append(result.measures.get(Key(None, name, argument)))
            self.seen |= {(measure.kind, measure.method): measure for measure in row if measure}
            label = [title(name, argument)] if self.is_named else []
            cells = list(map(digits.shown, row))
            for column, queue in enumerate(() if self.is_summary else self.queues):
                if queue in result.overloaded and row[column] is None:
                    cells[column] = "overloaded"
            print(self._line([*at, *label, *cells]), flush=True)
            at = [""] * len(at)

    def close(self) -> None:
        notes = list(self.notes)
        more = [f"{len(notes) - 4} more notes are in the JSON output."] if len(notes) > 4 else []
        layout.footer(self.seen.values(), notes[:4] + more)
