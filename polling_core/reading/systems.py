"""A file's documents to systems."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from polling_core import limits
from polling_core.errors import InputError
from polling_core.model.checks import check_size, check_whole
from polling_core.model.system import ORDERS, Queue, System
from polling_core.phrases import shortened, suggestion
from polling_core.reading.context import Context, Reported
from polling_core.reading.overrides import QUEUE_KEYS, SYSTEM_KEYS, Override, parse_override
from polling_core.reading.text import read_path
from polling_core.reading.tree import Document, Node, overlaid, parse
from polling_core.reading.values import read_batch, read_discipline, read_gap, read_time


@dataclass(frozen=True)
class Source:
    """One system as its file has it, which can be built with different overrides."""

    document: Document
    folder: Path

    def build(self, overrides: Iterable[tuple[str, str]] = ()) -> System:
        changes = [parse_override(key, value) for key, value in overrides]
        context = Context(self.folder, problems=list(self.document.problems))
        system = None
        with suppress(Reported):
            system = _read_system(context, self.document.root, changes)
        context.raise_problems()
        assert system is not None
        return system


def sources_of_text(text: str, origin: str, folder: Path) -> list[Source]:
    documents = parse(text, origin)
    if not documents:
        raise InputError(f'{origin}: the file is empty. "pollcalc example" lists files to copy.')
    return [Source(document, folder) for document in documents]


def sources_of_file(path: Path) -> list[Source]:
    return sources_of_text(read_path(path), str(path), path.parent)


@dataclass
class _Entry:
    """One queue, before its values are read."""

    name: str
    group: str
    place: str
    fields: dict[str, Node]


def _read_system(context: Context, root: Node, changes: list[Override]) -> System:
    if not isinstance(root.value, dict):
        context.fail(root, 'this is not a system. Start with "queues:" and list them below it.')
    fields = root.value
    for change in changes:
        fields = change.applied_to(fields) if change.target is None else fields
    fields = {key: n for key, n in fields.items() if not n.is_null}
    load = fields.pop("load") if any(change.path == ("load",) for change in changes) else None
    context.has_only(fields, (*SYSTEM_KEYS, "defaults", "queues"))
    if "queues" not in fields:
        context.fail(root, '"queues" is missing. List at least one queue under it.')
    if "time_unit" in fields:
        context = replace(context, time_unit=context.inside("time_unit").text(fields["time_unit"]))
    entries = _entries(context, fields, [change for change in changes if change.target is not None])
    readers: dict[str, Callable[[], Any]] = {
        "queues": lambda: _read_queues(context, entries),
        "servers": lambda: context.inside("servers").count(fields["servers"]),
        "order": lambda: _read_order(context.inside("order"), fields["order"], entries),
        "name": lambda: context.inside("name").text(fields["name"]),
    }
    values = context.each({key: read for key, read in readers.items() if key in fields})
    with context.checking(replace(root, value=fields)):
        system = System(**values, time_unit=context.time_unit, notes=tuple(context.remarks))
    if load is None:
        return system
    wanted_load = context.number(load)
    with context.checking(load):
        return system.with_load(wanted_load)


def _entries(context: Context, top: dict[str, Node], changes: list[Override]) -> list[_Entry]:
    defaults: dict[str, Node] = {}
    if "defaults" in top:
        defaults = context.inside("defaults").mapping(top["defaults"])
        context.inside("defaults").has_only(defaults, QUEUE_KEYS)
    for change in changes:
        defaults = change.applied_to(defaults) if change.target == "defaults" else defaults
    entries: list[_Entry] = []
    table = top["order"].value if "order" in top else ""
    referred_to = {str(node.value) for node in table} if isinstance(table, list) else set()
    referred_to |= {change.target or "" for change in changes}
    for node in context.inside("queues").items(top["queues"]):
        with suppress(Reported):
            entries += _expand(context, node, defaults, changes, len(entries), referred_to)
    for change in changes:
        if change.target != "defaults":
            _apply(context, change, entries)
    return entries


def _expand(
    context: Context,
    node: Node,
    defaults: dict[str, Node],
    changes: list[Override],
    before: int,
    referred_to: set[str],
) -> list[_Entry]:
    """The queues of one item of the list, which is several if it has a `count`."""
    own = context.inside("queues").mapping(node)
    fields = overlaid({key: n for key, n in defaults.items() if key in QUEUE_KEYS}, own)
    given = context.inside("name").text(fields["name"]) if "name" in fields else ""
    if given and fields["name"].is_null and not any(n.startswith(given) for n in referred_to):
        given = ""
    group = given or f"Q{before + 1}"
    context = context.inside(f'queue "{shortened(group)}"')
    for change in changes:
        if change.path == ("count",) and change.target in ("*", group):
            fields = change.applied_to(fields)
    count = 1.0
    if "count" in fields:
        count = context.inside("count").number(fields["count"])
        with context.checking(fields["count"]):
            check_whole("count", count, limits.QUEUES)
    if before + count > limits.QUEUES:
        context.note(node, f"the count of queues passes {limits.QUEUES:,}. Model fewer.")
        context.raise_problems()
    numbers = range(1, int(count) + 1)
    names = [f"{given}-{k}" if given else f"Q{before + k}" for k in numbers]
    return [_Entry(n, given, node.place, fields) for n in ([group] if count == 1 else names)]


def _apply(context: Context, change: Override, entries: list[_Entry]) -> None:
    chosen = [entry for entry in entries if change.target == entry.name] or [
        entry for entry in entries if change.target in ("*", entry.group)
    ]
    if not chosen:
        names = dict.fromkeys(entry.group or entry.name for entry in entries)
        mend = suggestion(change.target or "", names)
        context.note(change.value, f'there is no queue "{change.target}".{mend}')
    elif change.path == ("count",):
        if change.target != "*" and chosen[0].group not in ("", change.target):
            context.note(change.value, f'set the count of the whole group "{chosen[0].group}".')
        return
    if change.target == "*":
        chosen = [entry for entry in chosen if change.fits(entry.fields)] or chosen
    changed: dict[int, tuple[object, dict[str, Node]]] = {}
    for entry in chosen:
        if id(entry.fields) not in changed:
            changed[id(entry.fields)] = (entry.fields, change.applied_to(entry.fields))
        entry.fields = changed[id(entry.fields)][1]
        if change.path == ("name",):
            entry.name = context.text(change.value)


def _read_queues(context: Context, entries: list[_Entry]) -> list[Queue]:
    # A value shared through `defaults` or `count` is read once, and its problem told once.
    known: dict[tuple[str, int], Any] = {}
    built: dict[int, Queue | None] = {}
    places: dict[str, str] = {}
    queues = []
    for entry in entries:
        inner = context.inside(f'queue "{shortened(entry.group or entry.name)}"')
        if entry.name in places:
            first = places[entry.name].rpartition(":")[2]
            inner.note(Node("", entry.place), f"the name is taken on line {first}. Choose another.")
            continue
        places[entry.name] = entry.place
        with suppress(Reported):
            if id(entry.fields) not in built:
                built[id(entry.fields)] = None
                built[id(entry.fields)] = _read_queue(inner, entry, known)
            if queue := built[id(entry.fields)]:
                with inner.checking(Node(entry.fields, entry.place)):
                    queues.append(replace(queue, name=entry.name))
    if len(queues) < len(entries) or (context.problems and not entries):
        raise Reported
    return queues


def _read_rate(context: Context, node: Node) -> float:
    rate = context.number(node, -1)
    with context.checking(node):
        check_size("a rate", rate, zero=True)
    return rate


def _read_capacity(context: Context, node: Node) -> float | None:
    capacity = context.count(node)
    if capacity == math.inf:
        return None
    with context.checking(node):
        check_whole("the number of places", capacity, limits.COUNT)
    return capacity


_READERS: dict[str, Callable[[Context, Node], Any]] = {
    "arrival_rate": _read_rate,
    "interarrival": read_gap,
    "batch": read_batch,
    "capacity": _read_capacity,
    "service": read_time,
    "switchover": read_time,
    "discipline": read_discipline,
}
_REQUIRED = {
    ("arrival_rate", "interarrival"): "arrival_rate: 0.2",
    ("service",): "service: {distribution: exponential, mean: 1}",
    ("discipline",): "discipline: exhaustive",
}


def _read_queue(context: Context, entry: _Entry, known: dict[tuple[str, int], Any]) -> Queue:
    node = Node(entry.fields, entry.place)
    fields = {key: n for key, n in entry.fields.items() if not n.is_null}
    has_no_typos = context.has_only(entry.fields, QUEUE_KEYS)
    missing = [keys for keys in _REQUIRED if fields.keys().isdisjoint(keys)]
    for keys in missing if has_no_typos else ():
        context.note(node, f'{" or ".join(keys)} is missing. Add, say, "{_REQUIRED[keys]}".')

    def read(key: str) -> Any:
        shared = (key, id(fields[key].value))
        if shared not in known:
            known[shared] = Reported
            known[shared] = _READERS[key](context.inside(key), fields[key])
        if known[shared] is Reported:
            raise Reported
        return known[shared]

    values = context.each({key: partial(read, key) for key in fields if key in _READERS})
    if missing:
        raise Reported
    with context.checking(node):
        return Queue(**values)


def _read_order(context: Context, node: Node, entries: list[_Entry]) -> str | tuple[str, ...]:
    if not isinstance(node.value, list):
        return context.word(node, ORDERS)
    members: dict[str, list[str]] = {}
    for entry in entries:
        members.setdefault(entry.group, []).append(entry.name)
    members |= {entry.name: [entry.name] for entry in entries}
    visits: list[str] = []
    for item in node.value:
        name = context.text(item)
        visits += members.get(name, [name]) if name else [name]
        if len(visits) > limits.VISITS:
            context.fail(node, f"the table has over {limits.VISITS:,} visits. Shorten it.")
    return tuple(visits)
