"""A file's documents to systems."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from polling_core.basics import limits
from polling_core.basics.phrases import shortened
from polling_core.errors import InputError
from polling_core.model.checks import check_size
from polling_core.model.queues import SOURCES, Queue
from polling_core.model.system import System
from polling_core.reading.context import Context, Reported
from polling_core.reading.entries import Entry, chosen_by, entries_of
from polling_core.reading.foreign import converted
from polling_core.reading.forms import MEMBER_KEYS, QUEUE_KEYS, SYSTEM_KEYS
from polling_core.reading.kinds import read_keys
from polling_core.reading.numbers import parse_bit_rate
from polling_core.reading.overrides import Override, override_of, parse_override, value_at
from polling_core.reading.rates import with_plain_rates
from polling_core.reading.text import read_path
from polling_core.reading.tree import Document, Node, is_saturated, parse, tidy_key
from polling_core.reading.units import Units

_REQUIRED = {
    (
        *SOURCES,
        "saturated",
    ): 'arrival_rate or interarrival is missing. Add, say, "arrival_rate: 0.2".',
    ("service",): 'service is missing. Add, say, "service: {distribution: exponential, mean: 1}".',
    ("discipline",): 'discipline is missing. Add, say, "discipline: exhaustive".',
}


@dataclass(frozen=True)
class Source:
    """One system as its file has it, which can be built with different overrides."""

    document: Document
    folder: Path
    notes: tuple[str, ...] = ()  # on how another program's model was read
    origin: str = ""
    text: str = ""

    def build(self, overrides: Iterable[tuple[str, str]] = ()) -> System:
        changes = [parse_override(key, value) for key, value in overrides]
        problems, remarks = list(self.document.problems), dict.fromkeys(self.notes)
        context, system = Context(self.folder, problems=problems, remarks=remarks), None
        with suppress(Reported):
            system = _read_system(context, self.document.root, changes)
        context.raise_problems()
        assert system is not None
        object.__setattr__(system, "origin", self.origin)
        return system

    def typed(self, key: str, overrides: Iterable[tuple[str, str]] = ()) -> list[str]:
        """The values that the file has for a key of `--set`, as they are written there."""
        changes, wanted = [parse_override(*pair) for pair in overrides], parse_override(key, "0")
        _, fields, entries = _unread(Context(self.folder), self.document.root, changes)
        owners = [fields]
        path = wanted.path
        if wanted.target == "defaults":
            path = ("defaults", *path)
        elif wanted.target is not None:
            chosen, wanted = chosen_by(wanted, entries)
            if path == ("count",):
                return [str(len(chosen))]
            owners, path = [entry.fields for entry in chosen], wanted.path
        return list(dict.fromkeys(filter(None, (value_at(each, path) for each in owners))))


def sources_of_text(text: str, origin: str, folder: Path) -> list[Source]:
    model = converted(text, origin, folder)
    documents = (
        parse(model[0], f"{origin}, as converted", numbered=False) if model else parse(text, origin)
    )
    if not documents:
        raise InputError(f'{origin}: the file is empty. "pollcalc example" lists files to copy.')
    return [
        Source(document, folder, model[1] if model else (), text=model[0] if model else text)
        for document in documents
    ]


def sources_of_file(path: Path) -> list[Source]:
    sources = sources_of_text(read_path(path), str(path), path.parent)
    return [replace(source, origin=path.name) for source in sources]


def _with_own_changes(fields: dict[str, Node], changes: list[Override]) -> dict[str, Node]:
    """After the changes that are to the system itself. A key that is null counts as absent."""
    for change in changes:
        if change.target is None:
            fields = change.applied_to(fields)
    return {key: node for key, node in fields.items() if not node.is_null}


def _unread(
    context: Context, root: Node, changes: list[Override]
) -> tuple[Context, dict[str, Node], list[Entry]]:
    """The context with the system's units, the system's keys, and the keys of each queue."""
    if not isinstance(root.value, dict):
        context.fail(root, 'this is not a system. Start with "queues:" and list them below it.')
    fields = root.value
    if "set" in fields:
        own = context.inside("set").mapping(fields["set"]).values()
        changes = [*(override_of(node.typed_key, node) for node in own), *changes]
    fields = _with_own_changes(fields, changes)
    context.has_only(fields, SYSTEM_KEYS)
    if "queues" not in fields:
        context.fail(root, '"queues" is missing. List at least one queue under it.')
    context = replace(context, units=_read_units(context, fields))
    entries = entries_of(context, fields, [c for c in changes if c.target is not None])
    return context, fields, entries


def _read_system(context: Context, root: Node, changes: list[Override]) -> System:
    context, fields, entries = _unread(context, root, changes)
    for entry in (entry for entry in entries if entry.group):
        context.groups.setdefault(entry.group, []).append(entry.name)
    context.groups.update({entry.name: [entry.name] for entry in entries})
    context.shared["queue names"] = {entry.name for entry in entries}
    _check_count_of_classes(context, fields["queues"], entries)
    rest = {key: node for key, node in fields.items() if key != "queues"}
    readers: dict[str, Callable[[], dict[str, Any]]] = {
        "queues": lambda: {"queues": _read_queues(context, entries, "routing" in fields)},
        "rest": partial(read_keys, context, rest, System),
    }
    parts = context.each(readers)
    with context.checking(replace(root, value=fields)):
        system = System(**parts["queues"], **parts["rest"], notes=tuple(context.remarks))
    if "load" not in fields:
        return system
    load = context.number(fields["load"])
    with context.checking(fields["load"]):
        return system.with_load(load)


def _check_count_of_classes(context: Context, node: Node, entries: list[Entry]) -> None:
    lists = (e.fields[key].value for e in entries for key in MEMBER_KEYS if key in e.fields)
    if sum(len(items) for items in lists if isinstance(items, list)) > limits.ALL_CLASSES:
        context.fail(node, f"the queues have over {limits.ALL_CLASSES:,} classes. Model fewer.")


def _read_units(context: Context, fields: dict[str, Node]) -> Units:
    units = Units()
    if "time_unit" in fields:
        units = Units(context.inside("time_unit").text(fields["time_unit"]))
    if node := fields.get("bits_per_byte"):
        units = replace(units, bits_per_byte=context.inside("bits_per_byte").number(node))
        with context.checking(node):
            check_size("bits_per_byte", units.bits_per_byte)
    if node := fields.get("bit_rate"):
        with context.inside("bit_rate").checking(node):
            rate = parse_bit_rate(context.inside("bit_rate").text(node), units.bits_per_byte)
            check_size("it", rate)
        units = replace(units, bit_rate=rate)
    return units


def _is_even(fields: dict[str, Node]) -> bool:
    return "offset" in fields and tidy_key(str(fields["offset"].value)) == "even"


def _read_queues(context: Context, entries: list[Entry], has_routing: bool) -> list[Queue]:
    # The members of a group are read once, and a problem of theirs is told once.
    built: dict[int, Queue | None] = {}
    locations: dict[str, str] = {}
    queues = []
    for entry in entries:
        inner = context.inside(f'queue "{shortened(entry.group or entry.name)}"')
        if entry.name in locations:
            first = locations[entry.name].rpartition(":")[2]
            inner.note(
                Node("", entry.location), f"the name is taken on line {first}. Choose another."
            )
            continue
        locations[entry.name] = entry.location
        with suppress(Reported):
            if id(entry.fields) not in built:
                built[id(entry.fields)] = None
                built[id(entry.fields)] = _read_queue(inner, entry, has_routing)
            if queue := built[id(entry.fields)]:
                with inner.checking(Node(entry.fields, entry.location)):
                    queues.append(
                        queue if queue.name == entry.name else replace(queue, name=entry.name)
                    )
    if len(queues) < len(entries) or (context.problems and not entries):
        raise Reported
    return _spread_evenly(queues, entries)


def _spread_evenly(queues: list[Queue], entries: list[Entry]) -> list[Queue]:
    """`offset: even` spreads those who share it, and a period, over that period."""
    groups: dict[tuple[str, float], list[int]] = {}
    for index, (queue, entry) in enumerate(zip(queues, entries)):
        if _is_even(entry.fields) and queue.interarrival is not None:
            written_at = f"{entry.fields['offset'].location} {id(entry.fields['offset'])}"
            groups.setdefault((written_at, queue.interarrival.mean), []).append(index)
    for (_, period), members in groups.items():
        for k, index in enumerate(members):
            queues[index] = replace(queues[index], offset=period * k / len(members))
    return queues


def _missing_keys(context: Context, fields: dict[str, Node]) -> list[str]:
    """A message for each required key that neither the queue, its trace nor its classes give."""
    supplied, trace = set(fields), fields["trace"].value if "trace" in fields else None
    if isinstance(trace, dict) and not trace.keys().isdisjoint(("service", "services")):
        if "service" in fields:
            context.note(fields["service"], "service is given here and by the trace. Keep one.")
        supplied.add("service")
    if not supplied.isdisjoint(MEMBER_KEYS):
        supplied |= {"service", "arrival_rate"}
    return [problem for keys, problem in _REQUIRED.items() if supplied.isdisjoint(keys)]


def _read_queue(context: Context, entry: Entry, has_routing: bool) -> Queue:
    node = Node(entry.fields, entry.location)
    fields = {key: n for key, n in entry.fields.items() if not n.is_null and key != "name"}
    has_no_typos = context.has_only(entry.fields, QUEUE_KEYS)
    if _is_even(fields):
        fields["offset"] = replace(fields["offset"], value="0")
    needs_no_source = has_routing or "backlog" in fields
    if needs_no_source and fields.keys().isdisjoint(SOURCES) and not is_saturated(fields):
        fields["arrival_rate"] = Node("0", entry.location)
    fields, rate_unit = with_plain_rates(context, fields)
    missing = _missing_keys(context, fields)
    if has_no_typos:  # a typo would explain them
        for problem in missing:
            context.note(node, problem)
    context.shared["queue"] = fields  # from which its classes may take their service and batch
    values = read_keys(context, fields, Queue)
    if missing:
        raise Reported
    with context.checking(node):
        return Queue(**values, name=entry.name, rate_unit=rate_unit)
