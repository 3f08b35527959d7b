"""A sweep's table, printed a row at a time as the points come in."""

import re
import sys
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from pollcalc.terminal import printable
from pollcalc.writers import layout
from pollcalc.writers.description import heading
from polling_core.measures.display import title
from polling_core.measures.groups import stem_of, worst_of
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import MEANS, PROBABILITIES, Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.presenting.quantities import figure
from polling_core.presenting.requirements import overall
from polling_core.studies.sweep import Axis, SweepPoint

_CELL, _PROBABILITY_CELL = 13, 17
_MAX_IN_MARKDOWN = 8  # queues that get a column each
_MAX_ROWS = 12  # queues that get a row each; of more, only the worst is shown
_MAX_NOTES = 4
_ALL = "all queues"
Column = tuple[str, str | None]  # a measure's name and argument


def _measures_shown(system: System, request: Request) -> list[Column]:
    keys, hidden = request.keys(system), [*MEANS[1:], "mean_left"]
    if not (request.overload or system.has_saturated):
        hidden.append("throughput")
    shown = [key[1:] for key in keys if key.queue is not None and key.name not in hidden]
    if Key(None, "mean_time_to_empty") in keys:
        shown.append(("mean_time_to_empty", None))
    return list(dict.fromkeys(shown))


class SweepTable:
    """A column for each queue if they fit, and else a row. The members of a count share one."""

    def __init__(
        self, system: System, axes: Sequence[Axis], request: Request, require: Sequence[str] = ()
    ) -> None:
        self.measures, self.request = _measures_shown(system, request), request
        self.seen: dict[tuple[str, str], Measure] = {}
        # By its words without the figures: each note, and the first point that has it.
        self.notes: dict[str, tuple[str, str]] = {}
        self.places: dict[str, str] = {}  # for the notes whose figures differ between points
        self.has_shared_cells = False
        self.queues = list(self._groups(system))
        has_probabilities = any(name in PROBABILITIES for name, _ in self.measures)
        self.cell = _PROBABILITY_CELL if has_probabilities else _CELL
        self.totals = [] if request.queues else [_ALL]
        lead = [[axis.key, *axis.values] for axis in axes]
        if require:
            lead.append(["verdict", "undecided"])
        if len(self.measures) > 1:
            lead.append(["measure", *(title(*measure) for measure in self.measures)])
        self.widths = [max(map(cell_len, column)) for column in lead]
        columns = [*self.queues, *self.totals]
        self.has_columns = self._fit(columns) or len(self.queues) == 1
        if layout.is_markdown():
            self.has_columns = len(self.queues) <= _MAX_IN_MARKDOWN
        if not self.has_columns:
            lead.append(["queue", *columns])
            self.widths.append(max(map(cell_len, lead[-1])))
            columns = ["value"]
        heading(system, with_load=False, with_units=True)
        self._print_head([column[0] for column in lead], columns)

    def _groups(self, system: System) -> dict[str, list[int]]:
        chosen = [index for name in self.request.queues for index in system.members(name)]
        groups: dict[str, list[int]] = {}
        for index in sorted(set(chosen)) or range(len(system.customer_classes)):
            name = system.customer_classes[index].name
            label = name if name in self.request.queues else stem_of(name)
            groups.setdefault(label, []).append(index)
        return groups

    def _fit(self, columns: Sequence[str]) -> bool:
        widths = [*self.widths, *(max(self.cell, cell_len(column)) for column in columns)]
        return sum(widths) + len(widths) - 1 <= layout.console().width

    def _print_head(self, lead: list[str], columns: list[str]) -> None:
        what = "Measures" if len(self.measures) > 1 else title(*self.measures[0]).capitalize()
        is_cut = not self.has_columns and len(self.queues) > _MAX_ROWS
        layout.say(f"{what} at {'the worst' if is_cut else 'each'} queue:")
        print()
        self.headers = [*lead, *columns]
        self.is_stacked = not self._fit(columns) and not layout.is_markdown()
        if layout.is_markdown():
            print(layout.markdown_head(self.headers, len(lead)), flush=True)
        elif not self.is_stacked:
            line = self._line(self.headers)
            print(line, "-" * cell_len(line), sep="\n", flush=True)

    def _line(self, cells: Sequence[str]) -> str:
        if layout.is_markdown():
            return layout.markdown_row(cells)
        count = len(self.widths)
        if self.is_stacked:  # too wide for the terminal, so each point gets a few lines
            pairs = [printable(f"{h}: {c}", sys.stdout) for h, c in zip(self.headers, cells) if c]
            lead_count = sum(map(bool, cells[:count]))
            return "\n".join([*pairs[:lead_count], *(f"  {pair}" for pair in pairs[lead_count:])])
        texts = [printable(cell, sys.stdout) for cell in cells]
        lead = [set_cell_size(t, max(w, cell_len(t))) for t, w in zip(texts, self.widths)]
        line = " ".join(lead)
        end = cell_len(line)
        line = line.rstrip()
        for header, text in zip(self.headers[count:], texts[count:]):
            # A cell that is too long takes the room that the next ones can spare.
            end += 1 + max(self.cell, cell_len(header))
            line += " " * max(end - cell_len(line) - cell_len(text), 1) + text
        return line.rstrip()

    def _cell(self, result: Result, members: list[int] | None, column: Column) -> str:
        """Of these classes, or with None of the whole system."""
        if members == []:
            return "-"
        key = Key(None, *column) if members is None else worst_of(result, members, *column)
        if measure := result.measures.get(key):
            self.seen[measure.kind, measure.method] = measure
            figures = {figure(result, Key(index, *column)) for index in members or ()}
            self.has_shared_cells |= len(figures) > 1
        elif key.queue is not None:
            if result.system.customer_classes[key.queue].name in result.overloaded:
                return "overloaded"
        return figure(result, key)

    def _rows(self, result: Result, column: Column) -> list[list[str]]:
        groups = self._groups(result.system)
        if self.has_columns:
            cells = [self._cell(result, groups.get(name, []), column) for name in self.queues]
            return [[*cells, *(self._cell(result, None, column) for _ in self.totals)]]
        if len(groups) > _MAX_ROWS:
            worst = worst_of(result, (k for each in groups.values() for k in each), *column).queue
            groups = {result.system.customer_classes[worst or 0].name: [worst or 0]}
        rows = [[name, self._cell(result, members, column)] for name, members in groups.items()]
        rows += [[name, self._cell(result, None, column)] for name in self.totals]
        return [row for row in rows if row[1] != "-"]

    def add(self, point: SweepPoint) -> None:
        lead, result = [str(value) for value in point.at.values()], point.outcome
        if not isinstance(result, Result):
            blanks = [""] * (len(self.widths) - len(lead))
            print(self._line([*lead, *blanks, result.code]), flush=True)
            return
        for note in result.notes:
            words = re.sub(r"[\d.,]+", "", note)
            first_note, first_place = self.notes.setdefault(words, (note, ", ".join(lead)))
            if note != first_note:
                self.places[words] = f"At {first_place}, and with other figures elsewhere: "
        if result.requirements:
            lead.append(overall(result.requirements))
        for column in self.measures:
            label = [title(*column)] if len(self.measures) > 1 else []
            for row in self._rows(result, column):
                print(self._line([*lead, *label, *row]), flush=True)
                lead, label = [""] * len(lead), [""] * len(label)

    def close(self) -> None:
        notes = [self.places.get(words, "") + note for words, (note, _) in self.notes.items()]
        if len(notes) > _MAX_NOTES:
            notes[_MAX_NOTES:] = [f"{len(notes) - _MAX_NOTES} more notes are in the JSON output."]
        if self.has_shared_cells:
            notes.append("The members of a count share a cell, which has their worst figure.")
        layout.footer(self.seen.values(), notes)
