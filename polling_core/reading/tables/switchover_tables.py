"""A table of switchovers: a matrix, or in long form, with a row for each pair of queues."""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import islice

from polling_core.basics import limits
from polling_core.basics.phrases import listing, shortened, suggestion
from polling_core.errors import InputError
from polling_core.model.distributions import TimeDistribution
from polling_core.model.switchovers import ANY_QUEUE
from polling_core.reading.context import Context
from polling_core.reading.tables.column_units import cannot_apply, without_a_unit
from polling_core.reading.tables.headers import loosely, split_header
from polling_core.reading.tables.layout import Row, is_value, open_table
from polling_core.reading.tables.references import Reference
from polling_core.reading.tables.small_tables import TOTALS, SmallTable
from polling_core.reading.tree import Node
from polling_core.reading.units import is_unit

Matrix = dict[str, dict[str, TimeDistribution]]
_NONE = ("", "-", "\u2013", "\u2014", "x", "X")  # as on the diagonal
_ENTERED = re.compile(r"(?i)(?<![a-z])(to|nach|next|after|new|target|destination|entered)")


_Cell = tuple[int, str, str, str, str]  # the line, the queues left and entered, the text, its unit


class _Names:
    """Those of the queues and groups, in any letter case if that leaves no doubt."""

    def __init__(self, names: Collection[str]) -> None:
        self.exact = names
        self.tidied: dict[str, str | None] = {}
        for name in names:
            self.tidied[loosely(name)] = None if loosely(name) in self.tidied else name

    def find(self, cell: str) -> str | None:
        return cell if cell in self.exact else self.tidied.get(loosely(cell))

    def in_header(self, header: str) -> str | None:
        return self.find(header) or self.find(split_header(header)[0])


class _Layout:
    """Finds the header by the first row that names a queue past its first cell."""

    def __init__(self, names: _Names) -> None:
        self.names, self.is_long = names, False

    def header_index(self, rows: list[Row]) -> int | None:
        for index, (_, cells) in enumerate(rows):
            if not any(map(self.names.in_header, cells[1:])):
                continue
            above = rows[index - 1][1] if index else []
            has_header = sum(map(bool, above)) >= 3 and not any(map(is_value, above))
            has_time = any(is_value(cell) and not self.names.find(cell) for cell in cells)
            starts_with_name = bool(self.names.find(cells[0]))
            self.is_long = starts_with_name + has_header + has_time >= 2
            if not self.is_long:
                return index
            return index - 1 if has_header else None
        raise InputError("it has no header that is known. Name a queue above each column.")


class _Reader:
    def __init__(self, context: Context, node: Node) -> None:
        self.context, self.node = context, node
        self.reference = Reference(context, node, ("unit", "column"))
        self.names = _Names({*context.groups, ANY_QUEUE})
        self.layout, rows = _Layout(self.names), self.reference.rows
        with context.checking(node):
            words = list(context.groups)
            self.table = open_table(rows.path, (), rows.sheet, words, self._header_index)
        self.small = SmallTable(self.reference, self.table, limits.MARKOV_QUEUES**2)
        self.passed_over: dict[str, None] = {}  # rows and columns that are of no queue

    def _header_index(self, rows: list[Row]) -> int | None:
        try:
            return self.layout.header_index(rows)
        except InputError as error:
            raise InputError(f"{self.reference.rows.path}: {error}") from None

    def cells(self) -> Iterator[_Cell]:
        with self.context.checking(self.node):
            is_long = self.layout.is_long or bool(self.table.file.headers)
            yield from self._of_long_form() if is_long else self._of_matrix()

    def _unit(self, *columns: int) -> str:
        """The one that is stated; or else the first that these columns' headers give."""
        if stated := self.reference.text("unit"):
            return stated
        for index in columns if self.table.headers else ():
            own, header = self.table.unit(index), self.table.headers[index]
            if self.names.find(header) and own.source == "as the header says":
                continue
            if cannot_apply(own, self.context.units):
                self.reference.note_unapplied(own.text)
            elif is_unit(own.text) or is_unit(header):
                return own.text if is_unit(own.text) else header
        return ""

    def _count_of_names(self, column: int) -> int:
        return sum(bool(self.names.find(cells[column])) for _, cells in self.small.rows[:1000])

    def _of_matrix(self) -> Iterator[_Cell]:
        table = self.table
        if "column" in self.reference.fields:
            raise InputError(f'{table.path} is a matrix, which takes no "column". Remove that key.')
        entered = dict(enumerate(map(self.names.in_header, table.headers)))
        others = [index for index, name in entered.items() if name is None] or [0]
        of_left = max(others, key=self._count_of_names)
        columns = {k: name for k, name in entered.items() if name is not None and k != of_left}
        for index in others:
            if index != of_left and index not in self.small.filters:
                self._pass_over_column(index, set(columns.values()))
        if len(set(columns.values())) < len(columns):
            raise InputError(f"{table.path} has two columns for one queue. Keep one.")
        self.small.check_points(self.small.name, list(columns))
        units = {index: self._unit(index, of_left, 0) for index in columns}
        lefts = {self.names.find(cells[of_left]) for _, cells in self.small.rows}
        for line, cells in self.small.rows:
            if left := self.names.find(cells[of_left]):
                yield from ((line, left, to, cells[k], units[k]) for k, to in columns.items())
            else:
                self._pass_over(cells[of_left], line, lefts)

    def _pass_over_column(self, index: int, found: Collection[str | None]) -> None:
        cells = [cells[index] for _, cells in self.small.rows if cells[index] not in _NONE]
        if cells and all(map(is_value, cells[:20])) and index:
            self._pass_over(self.table.headers[index], self.table.first_line - 1, found)
        elif cells:
            self.passed_over[self.table.label(index)] = None

    def _pass_over(self, name: str, line: int, found: Collection[str | None]) -> None:
        """A name that is no queue's may be a slip, unless every queue is there beside it."""
        groups = self.context.groups
        covered = {member for own in found if own for member in groups.get(own, ())}
        if not TOTALS.fullmatch(name) and not covered >= self.context.shared["queue names"]:
            problem = f'there is no queue "{shortened(name)}".{suggestion(name, groups)}'
            raise InputError(f"{self.table.path}:{line}: {problem}")
        self.passed_over[f'"{shortened(name)}"'] = None

    def _of_long_form(self) -> Iterator[_Cell]:
        of_left, of_entered, of_time = self._long_columns()
        self.small.check_points(self.small.name, [of_time])
        unit, rows = self._unit(of_time), self.small.rows
        lefts, entereds = ({cells[k] for _, cells in rows} for k in (of_left, of_entered))
        found = {self.names.find(name) for name in lefts}
        for line, cells in rows:
            left, entered = self.names.find(cells[of_left]), self.names.find(cells[of_entered])
            if left and entered:
                yield line, left, entered, cells[of_time], unit
                continue
            name = cells[of_entered if left else of_left]
            if f'"{shortened(name)}"' not in self.passed_over:
                # Another product is both left and entered, and a slip is not.
                self._pass_over(name, line, found if name in lefts and name in entereds else ())

    def _long_columns(self) -> tuple[int, int, int]:
        """Of the queue left, the queue entered, and the time."""
        table, stated = self.table, self.reference.text("column")
        free = [index for index in range(table.width) if index not in self.small.filters]
        if stated is not None:
            free = [index for index in free if index != table.column(stated)]
        pair = sorted(sorted(free, key=lambda index: -self._count_of_names(index))[:2])
        times = [table.column(stated)] if stated else [k for k in free if k not in pair]
        times = [k for k in times if stated or any(map(_is_time, table.cells(k)))]
        if len(pair) < 2 or len(times) != 1:
            hint = 'Give it the columns from, to and a time; if it has more, add "column".'
            raise InputError(
                f"{table.path} lists pairs, but which holds the time is unclear. {hint}"
            )
        is_entered = [bool(table.headers and _ENTERED.search(table.headers[k])) for k in pair]
        left, entered = pair[::-1] if is_entered == [True, False] else pair
        return left, entered, times[0]


def _is_time(cell: str) -> bool:
    return is_value(cell) or cell.startswith("{")


def read_switchover_table(
    context: Context, node: Node, read_time: Callable[[Context, Node], TimeDistribution]
) -> Matrix:
    """By the names of queues and groups, as the table has them. `read_time` reads one cell."""
    reader, matrix = _Reader(context, node), Matrix()
    known: dict[tuple[str, str], TimeDistribution] = {}  # few of a large table's cells differ
    lines, units = set[int](), dict[str, None]()
    for line, left, entered, text, unit in reader.cells():
        lines.add(line)
        units[unit] = None
        if text in _NONE:
            continue
        if (time := known.get((text, unit))) is None:
            value = reader.small.value(text, unit, line, entered)
            time = read_time(context.inside(shortened(left)).inside(entered), value)
            known[text, unit] = time
        row = matrix.setdefault(left, {})
        if entered in row:
            location = Node("", f"{reader.table.path}:{line}")
            problem = f'the time from "{left}" to "{entered}" is given twice. Keep one.'
            context.fail(location, problem)
        row[entered] = time
    for remark in _remarks(reader, matrix, len(lines), listing(filter(None, units))):
        context.remarks[remark] = None
    return matrix


def _remarks(reader: _Reader, matrix: Matrix, lines: int, units: str) -> Iterator[str]:
    name, context = reader.small.name, reader.context
    if reader.passed_over:
        yield f"{name}: no time is read from {listing(reader.passed_over)}, as they are no queues."
    if pairs := list(islice(_pairs_without_a_time(context, matrix), 6)):
        named = listing([*pairs[:5], "others"] if len(pairs) > 5 else pairs)
        yield (
            f"{name} has an empty cell, or none, for {named}. Such a move takes the switchover of "
            "the queue left, which is 0 unless it is given."
        )
    means = [time.mean for row in matrix.values() for time in row.values()]
    words = f"in {units}" if units else without_a_unit(context.units)
    mean = f"{sum(means) / max(len(means), 1):.4g} {context.units.time_unit}".rstrip()
    form = "a pair of queues" if reader.layout.is_long else "a queue left"
    yield (
        f"{reader.small.rows_used(lines)} Each is for {form}, {words}. The mean of its "
        f"{len(means):,} switchovers is {mean}."
    )


def _pairs_without_a_time(context: Context, matrix: Matrix) -> Iterator[str]:
    def members(names: Collection[str]) -> set[str]:
        own = context.shared["queue names"].intersection(names)
        groups = (context.groups.get(name, ()) for name in set(names) - own)
        return set(own).union(*groups)

    queues = [name for name in context.groups if name in context.shared["queue names"]]
    covered = {name: members(matrix.get(ANY_QUEUE, ())) for name in queues}
    for left, row in matrix.items():
        entered = members(row)
        for member in context.groups.get(left, ()):
            covered[member] |= entered
    for left in queues:
        for entered_queue in queues if len(covered[left] - {left}) < len(queues) - 1 else ():
            if entered_queue != left and entered_queue not in covered[left]:
                yield f'"{left}" to "{entered_queue}"'
