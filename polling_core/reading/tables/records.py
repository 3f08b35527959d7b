"""Tables whose cells are a system file's values: a queue a row, and switchovers by pair."""

import re
from collections.abc import Collection
from dataclasses import replace

from polling_core.basics.phrases import listing, suggestion
from polling_core.model.keys import Kind, keys_of
from polling_core.model.queues import Queue
from polling_core.reading.context import Context, Reported
from polling_core.reading.forms import DISCIPLINE_KEYS, QUEUE_KEYS, TIME_KEYS
from polling_core.reading.overrides import with_value
from polling_core.reading.tables.layout import Row, Table, split_header
from polling_core.reading.tables.references import Reference
from polling_core.reading.text import looks_garbled
from polling_core.reading.tree import Node, parse, tidy_key
from polling_core.reading.units import is_unit

_Path = tuple[str, ...]  # of a key, such as ("service", "mean")
_TIMES = [name for name, spec in keys_of(Queue).items() if spec.kind in (Kind.TIME, Kind.GAP)]
_PATHS = [
    *((key,) for key in QUEUE_KEYS),
    *((key, inner) for key in _TIMES for inner in TIME_KEYS),
    *(("batch", inner) for inner in ("distribution", "mean", "scv", "variance", "std")),
    *(("discipline", inner) for inner in DISCIPLINE_KEYS),
]
_BY_HEADER = {"_".join(path): path for path in _PATHS}
_BY_HEADER |= {key: ("discipline", key) for key in DISCIPLINE_KEYS if key != "type"}
_NO_UNIT = ("name", "count", "capacity", "batch", "limit", "guaranteed", "scv", "shape", "phases")
_TOTALS = re.compile(r"(?i)((grand |sub)?total(s|e|t)?|totaal|sum(me|a)?|gesamt|somme):?")
_NONE = re.compile(r"[-\u2013\u2014xX]?")  # as on the diagonal of a table of changeovers


def _cell(reference: Reference, text: str, unit: str, location: str, key: str) -> Node:
    if key == "name":
        return Node(text, location, key, is_quoted=True)
    if text[0] in "{[":
        return replace(parse(text, location, numbered=False)[0].root, typed_key=key)
    text = reference.with_point(text)
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", text):
        text = "{} h + {} min + {} s".format(*clock.groups())
    elif unit and re.fullmatch(r"[-+.\d]+(?:[eE][-+]?\d+)?", text):
        text = f"{text} {unit.removeprefix('1')}"
    return Node(text, location, key)


def _named(context: Context, file: str, rows: list[Row], column: int) -> list[Row]:
    """Without a spreadsheet's row of totals, and with a note on a name that looks garbled."""
    for line, cells in rows:
        if looks_garbled(cells[column]):
            remark = f'{file}:{line}: "{cells[column]}" looks garbled. Save the table as UTF-8.'
            context.remarks[remark] = None
            break
    if len(rows) > 1 and _TOTALS.fullmatch(last := rows[-1][1][column]):
        hint = "If it is a queue, rename it."
        context.remarks[f'{file}: the last row, "{last}", is left out as a total. {hint}'] = None
        return rows[:-1]
    return rows


def _stated_headers(context: Context, reference: Reference) -> dict[_Path, str]:
    """The header that `columns` gives for each key."""
    given = context.mapping(reference.fields["columns"]) if "columns" in reference.fields else {}
    headers = {}
    for key, entry in given.items():
        if (name := key.replace(".", "_")) not in _BY_HEADER:
            known = [".".join(path) for path in _PATHS]
            near = suggestion(key, known if "." in key else QUEUE_KEYS)
            context.fail(entry, f'columns: "{entry.typed_key}" is not a queue key.{near}')
        headers[_BY_HEADER[name]] = context.text(entry)
    return headers


def _columns_of_keys(
    context: Context, reference: Reference, table: Table, stated: dict[_Path, int]
) -> dict[_Path, int]:
    """The stated columns, and those whose header is a key. The others get a remark."""
    columns = dict(stated)
    for index, header in enumerate(table.headers):
        path = _BY_HEADER.get(tidy_key(split_header(header)[0].replace(".", " ")))
        if path and index not in columns.values():
            columns.setdefault(path, index)
    used = {*columns.values(), *(table.column(name) for name, _ in reference.where)}
    unused = [f'"{header}"' for k, header in enumerate(table.headers) if header and k not in used]
    if unused:
        context.remarks[f"{table.path.name}: no key is read from {listing(unused, most=12)}."] = (
            None
        )
    return columns


def _unit_for(path: _Path, unit: str) -> str:
    has_dimension = path[-1] not in _NO_UNIT and path[0] != "batch"
    return unit if unit and (has_dimension or unit == "%") else ""


def _over_defaults(values: dict[_Path, Node], defaults: dict[str, Node]) -> dict[str, Node]:
    """A row's keys. A plain number is the mean, where the default is a distribution without one."""
    own: dict[str, Node] = {}
    for path, value in values.items():
        key = path[0]
        if key not in own and key in defaults and (len(path) > 1 or _lacks_mean(key, defaults)):
            own[key] = defaults[key]
            if len(path) == 1 and isinstance(value.value, str):
                path = (key, "mean")
        own = with_value(own, path, value)
    return own


def queue_rows(context: Context, node: Node, defaults: dict[str, Node]) -> list[Node]:
    """Each row's keys, with `defaults` filling in what the row lacks of a distribution."""
    reference = Reference(context, node, ("columns",))
    headers = _stated_headers(context, reference)
    table, rows = reference.small_table([*headers.values(), *QUEUE_KEYS])
    with context.checking(node):
        stated = {path: table.column(header) for path, header in headers.items()}
    columns = _columns_of_keys(context, reference, table, stated)
    units = {path: _unit_for(path, table.unit(index)) for path, index in columns.items()}
    if ("name",) in columns:
        rows = _named(context, table.path.name, rows, columns["name",])
    queues = []
    for line, cells in rows:
        location = f"{table.path}:{line}"
        values = {
            path: _cell(reference, cells[index], units[path], location, path[-1])
            for path, index in sorted(columns.items())
            if cells[index]
        }
        queues.append(Node(_over_defaults(values, defaults), location))
    if not queues:
        context.fail(node, f"{table.path} has no rows for queues.")
    return queues


def _lacks_mean(key: str, defaults: dict[str, Node]) -> bool:
    distribution = defaults[key].value
    sizes = {"mean", "rate", "means", "low", "values", "file", "samples", "generator"}
    return key in _TIMES and isinstance(distribution, dict) and sizes.isdisjoint(distribution)


def switchover_rows(context: Context, node: Node, names: Collection[str]) -> Node:
    """A row for each queue left and a column for each entered, as a mapping of mappings."""
    reference = Reference(context, node, ("unit",))
    table, rows = reference.small_table(list(names))
    corner = next((word for word in (table.unit(0), table.headers[0]) if is_unit(word)), "")
    matrix = {}
    for line, (left, *cells) in rows:
        location, row = f"{table.path}:{line}", {}
        for index, text in enumerate(cells, 1):
            if not _NONE.fullmatch(text):
                header = table.headers[index]
                entered = header if header in names else split_header(header)[0]
                own = (
                    table.unit(index) if is_unit(table.unit(index)) and header not in names else ""
                )
                unit = reference.text("unit") or own or corner
                row[entered] = replace(
                    _cell(reference, text, unit, location, ""), typed_key=entered
                )
        if left in matrix:
            context.note(Node("", location), f'"{left}" has two rows. Keep one.')
            raise Reported
        matrix[left] = Node(row, location, left)
    return Node(matrix, node.location)
