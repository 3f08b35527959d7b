"""A file's list of queues, with its defaults, counts and changes worked in, but not yet read."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from polling_core.basics import limits
from polling_core.basics.phrases import shortened, suggestion
from polling_core.model.checks import check_whole
from polling_core.reading.context import Context, Reported
from polling_core.reading.forms import QUEUE_KEYS
from polling_core.reading.overrides import Override
from polling_core.reading.tree import Node, is_saturated, overlaid


@dataclass
class Entry:
    """One queue."""

    name: str
    group: str
    location: str
    fields: dict[str, Node]
    item: int = 0  # its index in the file's list


def entries_of(context: Context, top: dict[str, Node], changes: list[Override]) -> list[Entry]:
    defaults = _defaults(context, top, changes)
    table = top["order"].value if "order" in top else ""
    referred_to = {str(node.value) for node in table} if isinstance(table, list) else set()
    referred_to |= {change.target or "" for change in changes}
    listed = top["queues"]
    if isinstance(listed.value, dict) and "file" in listed.value:
        from polling_core.reading.tables.queue_tables import queue_rows

        listed = Node(queue_rows(context.inside("queues"), listed, defaults), listed.location)
    entries: list[Entry] = []
    for item, node in enumerate(context.inside("queues").items(listed)):
        with suppress(Reported):
            fields = _over_defaults(defaults, context.inside("queues").mapping(node))
            name = _given_name(context, fields, referred_to)
            group = Entry(name, name, node.location, fields, item)
            entries += _members(context, group, changes, before=len(entries))
    for change in changes:
        if change.target != "defaults":
            _apply(context, change, entries)
    return entries


def _defaults(context: Context, top: dict[str, Node], changes: list[Override]) -> dict[str, Node]:
    defaults: dict[str, Node] = {}
    if "defaults" in top:
        defaults = context.inside("defaults").mapping(top["defaults"])
        context.inside("defaults").has_only(defaults, QUEUE_KEYS)
    for change in changes:
        if change.target == "defaults":
            defaults = change.applied_to(defaults)
    return {key: node for key, node in defaults.items() if key in QUEUE_KEYS}


def _over_defaults(defaults: dict[str, Node], own: dict[str, Node]) -> dict[str, Node]:
    """A default that a queue's own kind of arrivals cannot use does not reach it."""
    fields = overlaid(defaults, own)
    unused = [] if "interarrival" in fields else ["offset", "jitter"]
    trace = fields["trace"].value if "trace" in fields else None
    if isinstance(trace, dict) and not trace.keys().isdisjoint(("service", "services")):
        unused += ["service", "service_rate"]
    if is_saturated(fields):
        unused += ["batch", "capacity", "patience", "base_stock"]
    return {key: node for key, node in fields.items() if key in own or key not in unused}


def _given_name(context: Context, fields: dict[str, Node], referred_to: set[str]) -> str:
    if "name" not in fields:
        return ""
    name = context.inside("name").text(fields["name"])
    is_none = fields["name"].is_null and not any(other.startswith(name) for other in referred_to)
    return "" if is_none else name


def _members(context: Context, group: Entry, changes: list[Override], before: int) -> list[Entry]:
    """The queues of one item of the list, which is several if it has a `count`."""
    given, fields = group.name, group.fields
    label = given or f"Q{before + 1}"
    context = context.inside(f'queue "{shortened(label)}"')
    for change in changes:
        if change.path == ("count",) and change.target in ("*", label):
            fields = change.applied_to(fields)
    count = 1.0
    if "count" in fields:
        count = context.inside("count").number(fields["count"])
        with context.checking(fields["count"]):
            check_whole("count", count, limits.QUEUES)
    if before + count > limits.QUEUES:
        problem = f"the count of queues passes {limits.QUEUES:,}. Model fewer."
        context.note(Node("", group.location), problem)
        context.raise_problems()
    names = [f"{given}-{k}" if given else f"Q{before + k}" for k in range(1, int(count) + 1)]
    return [
        Entry(n, given, group.location, fields, group.item)
        for n in ([label] if count == 1 else names)
    ]


def _chosen(target: str | None, entries: list[Entry]) -> list[Entry]:
    named = [entry for entry in entries if target == entry.name]
    group = named or [entry for entry in entries if target in ("*", entry.group)]
    numbered = re.compile(rf"{re.escape(target or '')}-\d+")  # as a written system has a group
    return group or [entry for entry in entries if numbered.fullmatch(entry.name)]


def chosen_by(change: Override, entries: list[Entry]) -> tuple[list[Entry], Override]:
    """The queues that a change is for. A change to a class is returned as one to its queue."""
    chosen = _chosen(change.target, entries)
    queue, _, member = (change.target or "").rpartition("/")
    if not chosen and queue and (chosen := _chosen(queue, entries)):
        key = "lanes" if "lanes" in chosen[0].fields else "classes"
        change = replace(change, target=queue, path=(key, member, *change.path))
    return chosen, change


def _apply(context: Context, change: Override, entries: list[Entry]) -> None:
    chosen, change = chosen_by(change, entries)
    if not chosen:
        names = dict.fromkeys(entry.group or entry.name for entry in entries)
        hint = suggestion(change.target or "", names)
        context.note(change.value, f'there is no queue "{change.target}".{hint}')
    elif change.path == ("count",):
        if change.target != "*" and chosen[0].group not in ("", change.target):
            context.note(change.value, f'set the count of the whole group "{chosen[0].group}".')
        return
    _change_entries(context, change, chosen)


def _change_entries(context: Context, change: Override, chosen: list[Entry]) -> None:
    """Entries that shared their fields before the change share them after it."""
    if change.target == "*":
        chosen = [entry for entry in chosen if change.fits(entry.fields)] or chosen
    changed: dict[int, tuple[object, dict[str, Node]]] = {}
    for entry in chosen:
        if id(entry.fields) not in changed:
            changed[id(entry.fields)] = (entry.fields, change.applied_to(entry.fields))
        entry.fields = changed[id(entry.fields)][1]
        if change.path == ("name",):
            entry.name = context.text(change.value)
