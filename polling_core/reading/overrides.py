"""`KEY=VALUE` changes, made to a file's tree before its values are read."""

from dataclasses import dataclass, replace

from polling_core.errors import InputError
from polling_core.phrases import suggestion
from polling_core.reading.tree import Node, overlaid, parse, tidy_key

SYSTEM_KEYS = ("name", "time_unit", "servers", "order")
QUEUE_KEYS = (
    "name",
    "count",
    "arrival_rate",
    "interarrival",
    "batch",
    "capacity",
    "service",
    "switchover",
    "discipline",
)


@dataclass(frozen=True)
class Override:
    """A new value for a key of the system (`target` None), or of one, several or all queues."""

    target: str | None
    path: tuple[str, ...]
    value: Node

    def applied_to(self, fields: dict[str, Node]) -> dict[str, Node]:
        key, *inner = self.path
        if not inner:
            return overlaid(fields, {key: self.value})
        current = _as_mapping(key, fields.get(key))
        return {**fields, key: Node(overlaid(current, {inner[0]: self.value}), self.value.place)}

    def fits(self, fields: dict[str, Node]) -> bool:
        """Whether the queue already has the parameter that is being set."""
        if len(self.path) == 1:
            return True
        current = _as_mapping(self.path[0], fields.get(self.path[0]))
        return len(overlaid(current, {self.path[1]: self.value})) <= len(current)


def _as_mapping(key: str, node: Node | None) -> dict[str, Node]:
    if node is None:
        return {}
    if isinstance(node.value, dict):
        return node.value
    if key == "discipline":
        return {"type": node}
    return {"distribution": replace(node, value="deterministic"), "mean": node}


def parse_override(key: str, value: str) -> Override:
    place = f"{key}={value}"
    documents = parse(value, place, numbered=False)
    if len(documents) != 1:
        raise InputError(f"{place}: give one value after the equals sign.")
    for where, problem in documents[0].problems:
        raise InputError(f"{where}: {problem}")
    parts = key.strip().split(".")
    node = replace(documents[0].root, typed_key=parts[-1])
    if len(parts) == 1:
        if (name := tidy_key(key)) in (*SYSTEM_KEYS, "load"):
            return Override(None, (name,), node)
        mend = suggestion(key, (*SYSTEM_KEYS, "load"))
        if name in QUEUE_KEYS:
            mend = f" Write *.{name} for all queues, or NAME.{name} for one."
        raise InputError(f'{place}: "{key}" is not a key of the system.{mend}')
    # A queue's name may hold dots, so the key is found from the right.
    for start in (len(parts) - 1, len(parts) - 2):
        if start > 0 and tidy_key(parts[start]) in QUEUE_KEYS:
            return Override(".".join(parts[:start]), tuple(map(tidy_key, parts[start:])), node)
    raise InputError(f'{place}: "{parts[1]}" is not a queue key.{suggestion(parts[1], QUEUE_KEYS)}')
