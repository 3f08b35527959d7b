"""A table with a queue in each row."""

from polling_core.basics import limits
from polling_core.basics.phrases import listing, suggestion
from polling_core.model.checks import require
from polling_core.model.disciplines import Discipline
from polling_core.model.keys import Kind, keys_of
from polling_core.model.queues import Queue
from polling_core.reading.context import Context
from polling_core.reading.forms import BULK_KEYS, DISCIPLINE_KEYS, QUEUE_KEYS, TIME_KEYS
from polling_core.reading.overrides import with_value
from polling_core.reading.tables.column_units import cannot_apply
from polling_core.reading.tables.headers import split_header, stem_of
from polling_core.reading.tables.layout import Row, open_table
from polling_core.reading.tables.references import Reference
from polling_core.reading.tables.small_tables import TOTALS, SmallTable
from polling_core.reading.text import looks_garbled
from polling_core.reading.tree import Node, tidy_key

_Path = tuple[str, ...]  # of a key, such as ("service", "mean")
_TIMES = [name for name, spec in keys_of(Queue).items() if spec.kind in (Kind.TIME, Kind.GAP)]
_PATHS = [
    *((key,) for key in QUEUE_KEYS),
    *((key, inner) for key in _TIMES for inner in TIME_KEYS),
    *(("batch", inner) for inner in ("distribution", "mean", "scv", "variance", "std")),
    *(("discipline", inner) for inner in DISCIPLINE_KEYS),
    *(("bulk_service", inner) for inner in BULK_KEYS),
]
_BY_HEADER = {"_".join(path): path for path in _PATHS}
_BY_HEADER |= {key: ("discipline", key) for key in DISCIPLINE_KEYS if key != "type"}
# A table that earlier releases read may have such a column, which must stay unread.
_ONLY_IF_STATED = (
    "saturated",
    "backlog",
    "profile",
    "lanes",
    "max_servers",
    "bulk_service",
    "quantum",
)
_NO_UNIT = (
    *("name", "count", "capacity", "batch", "limit", "guaranteed", "scv", "shape", "phases"),
    *("backlog", "base_stock", "max_servers", "max", "min"),
)
_UNTIMED = [
    name
    for owner in (Queue, Discipline)
    for name, spec in keys_of(owner).items()
    if spec.kind not in (Kind.TIME, Kind.GAP, Kind.DURATION, Kind.RATE)
]
_RATES = ("arrival_rate", "rate")


def _named(context: Context, file: str, rows: list[Row], column: int) -> list[Row]:
    """Without a spreadsheet's row of totals, and with a note on a name that looks garbled."""
    for line, cells in rows:
        if looks_garbled(cells[column]):
            remark = f'{file}:{line}: "{cells[column]}" looks garbled. Save the table as UTF-8.'
            context.remarks[remark] = None
            break
    if len(rows) > 1 and TOTALS.fullmatch(last := rows[-1][1][column]):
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


def _columns_of_keys(small: SmallTable, stated: dict[_Path, int]) -> dict[_Path, int]:
    """The stated columns; then those whose header is a key, or a key with a unit."""
    columns, headers = dict(stated), small.table.headers
    as_keys = [tidy_key(split_header(header)[0].replace(".", " ")) for header in headers]
    for index, name in [*enumerate(as_keys), *enumerate(map(stem_of, headers))]:
        path = _BY_HEADER.get(name)
        if path and index not in columns.values() and set(path).isdisjoint(_ONLY_IF_STATED):
            if name == as_keys[index] or (_has_unit(path) and small.table.unit(index).text):
                columns.setdefault(path, index)
    used = {*columns.values(), *small.filters}
    if unused := [f'"{header}"' for k, header in enumerate(headers) if header and k not in used]:
        remark = f"{small.name}: no key is read from {listing(unused, most=12)}."
        unread = (_BY_HEADER.get(name) for name in as_keys)
        if path := next((p for p in unread if p and p not in columns), None):
            remark += f" To read one, name it, as in columns: {{{'.'.join(path)}: HEADER}}."
        small.context.remarks[remark] = None
    return columns


def _has_unit(path: _Path) -> bool:
    return path[-1] not in _NO_UNIT and path[0] != "batch"


def _unit_for(reference: Reference, small: SmallTable, path: _Path, index: int) -> str:
    own = small.table.unit(index, is_rate=path[-1] in _RATES)
    if own.text == "%":
        return own.text
    if not _has_unit(path) or (own.is_implied and path[-1] in _UNTIMED):
        return ""
    if cannot_apply(own, small.context.units):
        reference.note_unapplied(own.text)
        return ""
    return own.text


def _summary(
    small: SmallTable, count: int, columns: dict[_Path, int], units: dict[_Path, str]
) -> str:
    parts = []
    for path, index in columns.items():
        unit = f" in {units[path]}" if units[path] else ""
        key = "service_rate" if path == ("service", "rate") else ".".join(path)
        parts.append(f'{key} from "{small.table.headers[index]}"{unit}')
    return f"{small.rows_used(count)} It gives {listing(parts, most=12)}."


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
    service = own["service"].value if "service" in own else None
    is_constant = "service" not in defaults or isinstance(defaults["service"].value, str)
    if ("service", "rate") in values and is_constant and isinstance(service, dict):
        if sum(path[0] == "service" for path in values) == 1:  # no distribution takes the rate
            own = with_value(own, ("service_rate",), values["service", "rate"])
    return own


def queue_rows(context: Context, node: Node, defaults: dict[str, Node]) -> list[Node]:
    """Each row's keys, with `defaults` filling in what the row lacks of a distribution."""
    reference = Reference(context, node, ("columns",))
    headers = _stated_headers(context, reference)
    with context.checking(node):
        wanted = reference.rows
        hints = [*headers.values(), *QUEUE_KEYS, *(name for name, _ in wanted.where)]
        table = open_table(wanted.path, hints, wanted.sheet)
        require(bool(table.headers), "file", f"{table.path} has no header that is known.")
        stated = {path: table.column(header) for path, header in headers.items()}
    small = SmallTable(reference, table, max_rows=10 * limits.QUEUES)
    columns, rows = _columns_of_keys(small, stated), small.rows
    with context.checking(node):
        units = {path: _unit_for(reference, small, path, k) for path, k in columns.items()}
    for path, index in columns.items():
        if path != ("name",):
            small.check_points(f"{small.name}, {table.label(index)}", [index])
    if ("name",) in columns:
        rows = _named(context, small.name, rows, columns["name",])
    context.remarks[_summary(small, len(rows), columns, units)] = None
    queues = []
    for line, cells in rows:
        location = f"{table.path}:{line}"
        values = {
            path: small.value(cells[index], units[path], line, path[-1])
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
