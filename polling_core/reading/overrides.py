"""`KEY=VALUE` changes, made to a file's tree before its values are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from polling_core.basics.phrases import suggestion
from polling_core.errors import InputError
from polling_core.reading.forms import (
    BULK_KEYS,
    DISCIPLINE_KEYS,
    MEMBER_KEYS,
    QUEUE_KEYS,
    SYSTEM_KEYS,
)
from polling_core.reading.tree import Node, overlaid, parse, tidy_key

_SETTABLE = tuple(key for key in SYSTEM_KEYS if key not in ("queues", "defaults", "set"))
_TABLES = ("routing", "switchovers", "order")  # system keys whose entries can be set singly


@dataclass(frozen=True)
class Override:
    """A new value for a key of the system (`target` None), or of one, several or all queues."""

    target: str | None
    path: tuple[str, ...]
    value: Node

    def applied_to(self, fields: dict[str, Node]) -> dict[str, Node]:
        return with_value(fields, self.path, self.value)

    def fits(self, fields: dict[str, Node]) -> bool:
        """Whether the queue already has the parameter that is being set."""
        if len(self.path) == 1:
            return True
        if self.path[0] in MEMBER_KEYS:
            members = fields.get(self.path[0])
            return members is not None and _location_in(members, self.path[1]) is not None
        if self.path[0] == "bulk_service":
            return "bulk_service" in fields
        current = _as_mapping(self.path[0], fields.get(self.path[0]))
        return len(overlaid(current, {tidy_key(self.path[1]): self.value})) <= len(current)


def with_value(fields: dict[str, Node], path: Sequence[str], value: Node) -> dict[str, Node]:
    """A copy of `fields` with `value` at the end of the path."""
    typed, key = path[0], tidy_key(path[0])
    if len(path) > 1:
        value = _changed(key, fields.get(key), path[1:], value)
    return overlaid(fields, {key: replace(value, typed_key=typed)})


def value_at(fields: dict[str, Node], path: Sequence[str]) -> str | None:
    """The single value at the end of the path, if there is one."""
    key = tidy_key(path[0])
    node = fields.get(key)
    for step in path[1:]:
        if node is not None and isinstance(node.value, list):
            location = _location_in(node, step)
            node = None if location is None else node.value[location]
        else:
            inner = _as_mapping(key, node)
            node = inner.get(tidy_key(step))
        key = tidy_key(step)
    return node.value if node is not None and isinstance(node.value, str) else None


def _changed(key: str, node: Node | None, path: Sequence[str], value: Node) -> Node:
    if node is None or not isinstance(node.value, list):
        return Node(with_value(_as_mapping(key, node), path, value), value.location)
    if (location := _location_in(node, path[0])) is None:
        hint = f"Name one, or give its number from 1 to {len(node.value)}."
        raise InputError(f'{value.location}: {key} has no entry "{path[0]}". {hint}')
    items = list(node.value)
    items[location] = _changed("", items[location], path[1:], value) if path[1:] else value
    return Node(items, value.location)


def _location_in(node: Node, name: str) -> int | None:
    """In a list: the entry of that name, or of that number from 1."""
    items = node.value if isinstance(node.value, list) else []
    for location, item in enumerate(items):
        if (
            isinstance(item.value, dict)
            and "name" in item.value
            and item.value["name"].value == name
        ):
            return location
    return int(name) - 1 if name.isdecimal() and 1 <= int(name[:9]) <= len(items) else None


def _as_mapping(key: str, node: Node | None) -> dict[str, Node]:
    if node is None:
        return {}
    if isinstance(node.value, dict):
        return node.value
    if key in ("discipline", "order"):
        return {"type": replace(node, typed_key="type")}
    distribution = replace(node, value="deterministic", typed_key="distribution")
    return {"distribution": distribution, "mean": replace(node, typed_key="mean")}


def parse_override(key: str, value: str) -> Override:
    location = f"{key}={value}"
    documents = parse(value, location, numbered=False)
    if len(documents) != 1:
        raise InputError(f"{location}: give one value after the equals sign.")
    for where, problem in documents[0].problems:
        raise InputError(f"{where}: {problem}")
    return override_of(key, documents[0].root)


def override_of(key: str, node: Node) -> Override:
    parts = key.strip().split(".")
    tidied = list(map(tidy_key, parts))
    if len(parts) == 1:
        if tidied[0] in _SETTABLE:
            return Override(None, (tidied[0],), node)
        hint = suggestion(key, _SETTABLE)
        if tidied[0] in QUEUE_KEYS:
            hint = f" Write *.{tidied[0]} for all queues, or NAME.{tidied[0]} for one."
        raise InputError(f'{node.location}: "{key}" is not a key of the system.{hint}')
    # A queue's name may hold dots, so the key is found from the right.
    for start in range(len(parts) - 1, 0, -1):
        is_inner = tidied[start - 1] == "trace" and start > 1
        is_inner |= start > 2 and tidied[start - 2] in MEMBER_KEYS
        if tidied[start] in QUEUE_KEYS and not is_inner:
            return Override(".".join(parts[:start]), (tidied[start], *parts[start + 1 :]), node)
    if tidied[0] in _TABLES:
        return Override(None, (tidied[0], *parts[1:]), node)
    hint = suggestion(parts[1], QUEUE_KEYS)
    for owner, keys in (("discipline", DISCIPLINE_KEYS), ("bulk_service", BULK_KEYS)):
        if tidied[-1] in keys:
            hint = f" Write {'.'.join(parts[:-1])}.{owner}.{tidied[-1]}."
    raise InputError(f'{node.location}: "{parts[1]}" is not a queue key.{hint}')
