"""A changed system as its own file, with its units, its groups and its references to data."""

import math
import os
import re
from pathlib import Path
from typing import Any

import yaml

from polling_core.model.keys import given
from polling_core.model.system import System
from polling_core.reading.overrides import parse_override, with_value
from polling_core.reading.systems import Source
from polling_core.reading.tree import Node, tidy_key
from polling_core.reading.writing import Unquoted, as_yaml

Change = tuple[str, str]
_PLAIN = re.compile(r"[\w.][\w .%/+^µ²³*-]*(?<! )|-?[\d.]+(e-?\d+)?")


def changes_between(before: System, after: System) -> list[Change]:
    """In the order of visits, the disciplines, the stocks and the load."""
    changes = []
    names = [queue.name for queue in after.in_visiting_order().queues]
    if names != [queue.name for queue in before.in_visiting_order().queues]:
        changes.append(("order", yaml.safe_dump(names, default_flow_style=True)))
    old = {queue.name: given(queue.discipline) for queue in before.queues}
    for queue in after.queues:
        for key, value in given(queue.discipline).items():
            if old[queue.name].get(key) != value:
                changes.append((f"{queue.name}.discipline.{key}", str(value)))
    stocks = {each.name: each.base_stock for each in before.customer_classes}
    for each in after.customer_classes:
        if each.base_stock != stocks[each.name]:
            changes.append((f"{each.name}.base_stock", str(each.base_stock)))
    if not math.isclose(before.load, after.load, rel_tol=1e-13):
        changes.append(("load", f"{after.load:.12g}"))
    return changes


def rewritten(source: Source, changes: list[Change], folder: Path) -> str:
    """The file with the changes, to be written in `folder`.

    A change to one item of the list of queues is made there. One to a single member of a group,
    or to a row of a table, goes under `set`.
    """
    fields = source.document.root.value
    assert isinstance(fields, dict)
    for key, text in _for_whole_groups(source, changes):
        change = parse_override(key, text)
        items = fields["queues"].value
        location = _item_of(change.target, items) if "set" not in fields else None
        if change.target is None or change.target == "defaults":
            path = change.path if change.target is None else ("defaults", *change.path)
            fields = with_value(fields, path, change.value)
        elif isinstance(items, list) and location is not None and change.path != ("name",):
            own, defaults = items[location].value, fields.get("defaults", Node({}, "")).value
            assert isinstance(own, dict) and isinstance(defaults, dict)
            if len(change.path) > 1 and change.path[0] in defaults:
                own = (
                    own
                    if change.path[0] in own
                    else {**own, change.path[0]: defaults[change.path[0]]}
                )
            items = [*items[:location], Node(change.applied_to(own), ""), *items[location + 1 :]]
            fields = {**fields, "queues": Node(items, "", "queues")}
        else:
            fields = with_value(fields, ("set", key), change.value)
    return as_yaml(_plain(Node(fields, ""), source.folder, folder, is_reference=False))


def _for_whole_groups(source: Source, changes: list[Change]) -> list[Change]:
    """A change that every member of a group gets, as one change to the group."""
    system, merged = source.build(changes), dict(changes)
    for key, text in changes:
        if member := re.fullmatch(r"(.*)-1(\.discipline\..*|\.base_stock)", key):
            names = [
                queue.name
                for queue in system.queues
                if re.fullmatch(rf"{re.escape(member[1])}-\d+", queue.name)
            ]
            if len(names) > 1 and all(merged.get(name + member[2]) == text for name in names):
                merged = {
                    k: v for k, v in merged.items() if k not in [name + member[2] for name in names]
                }
                merged[member[1] + member[2]] = text
    try:
        is_same = source.build(merged.items()) == system
    except ValueError:
        is_same = False
    return list(merged.items()) if is_same else changes


def _item_of(target: str | None, items: Any) -> int | None:
    before = 0
    for location, item in enumerate(items if isinstance(items, list) else ()):
        own = item.value
        is_counted = "count" in own or before < 0
        name = None if is_counted else f"Q{before + 1}"
        if "name" in own:
            name = own["name"].value
        if name == target:
            return location
        before = -len(items) if is_counted else before + 1  # later numbers need reading
    return None


def _plain(node: Node, old: Path, new: Path, is_reference: bool) -> Any:
    if isinstance(node.value, list):
        return [_plain(item, old, new, False) for item in node.value]
    if isinstance(node.value, dict):
        return {
            _text(item.typed_key or key, False): _plain(item, old, new, tidy_key(key) == "file")
            for key, item in node.value.items()
        }
    if is_reference and not Path(node.value).is_absolute():
        try:
            return Path(os.path.relpath(old / node.value, new)).as_posix()
        except ValueError:  # on another drive
            return str((old / node.value).absolute())
    return _text(node.value, node.is_quoted)


def _text(text: str, is_quoted: bool) -> str:
    return text if is_quoted or not (text == "~" or _PLAIN.fullmatch(text)) else Unquoted(text)
