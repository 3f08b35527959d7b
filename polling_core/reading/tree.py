"""YAML text to a tree in which every value is still the text that was typed, with its line.

Only the parser's events are used, so no tag can construct an object and `no` or `010` are not
guessed at.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any

import yaml

from polling_core.basics import limits
from polling_core.basics.phrases import shortened
from polling_core.errors import InputError
from polling_core.reading.text import json_as_yaml, tidied

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq", "merge")
}


@dataclass(slots=True)  # no one changes it, but a frozen one takes three times as long to make
class Node:
    """Text, a list of nodes, or a mapping from tidied keys to nodes."""

    value: "str | list[Node] | dict[str, Node]"
    location: str
    typed_key: str = ""
    size: int = 1  # with aliases expanded
    is_quoted: bool = False

    @property
    def is_null(self) -> bool:
        return self.value in ("null", "Null", "NULL", "~") and not self.is_quoted


@dataclass
class Document:
    root: Node
    problems: list[tuple[str, str]] = field(default_factory=list)  # location, message


@lru_cache(maxsize=1024)
def tidy_key(key: str) -> str:
    return re.sub(r"[\s_\-\u2010-\u2015]+", "_", key.strip().lower())


def parse(text: str, origin: str, *, numbered: bool = True) -> list[Document]:
    """The documents of a file, without the empty ones."""
    text, added_lines = json_as_yaml(tidied(text))
    builder = _Builder(origin, numbered, added_lines)
    try:
        if sum(map(text.count, ",:-[{")) > limits.NODES / 2:
            builder.check_size(yaml.parse(text, Loader=_LOADER))
        return builder.documents(iter(yaml.parse(text, Loader=_LOADER)))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        hint = _syntax_hint(text.split("\n"), line, error)
        problem = f"this is not valid YAML: {error.problem}. {hint}"
        raise InputError(f"{builder.location(line)}: {problem}") from None
    except (yaml.YAMLError, UnicodeError):
        odd = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", text)
        location = builder.location(text.count("\n", 0, odd.start()) if odd else 0)
        raise InputError(f"{location}: there is a control character here. Remove it.") from None


def _syntax_hint(lines: list[str], line: int, error: yaml.MarkedYAMLError) -> str:
    if line < len(lines) and re.match(r" *\t", lines[line]):
        return "Indent with spaces, not tabs."
    if any(text.startswith("```") for text in lines[line : line + 1]):
        return "Remove the ``` lines around the text."
    if any("\xa0" in text for text in lines[max(line - 1, 0) : line + 1]):
        return "There is a no-break space here or on the line above. Type a plain one."
    if "flow" in (error.context or "") and error.context_mark:
        return f"Check the commas and brackets from line {error.context_mark.line + 1} on."
    return "Check the indentation and the colons, and quote text that has special characters."


class _Builder:
    def __init__(self, origin: str, numbered: bool, added_lines: list[int]) -> None:
        self.origin, self.numbered, self.added_lines = origin, numbered, added_lines
        self.anchors: dict[str, Node] = {}
        self.problems: list[tuple[str, str]] = []
        self.count = 0
        self.location = lru_cache(maxsize=1)(self._location)  # most nodes share their line

    def _location(self, line: int) -> str:
        line -= bisect_right(self.added_lines, line)
        return f"{self.origin}:{line + 1}" if self.numbered else self.origin

    def check_size(self, events: Iterator[Any]) -> None:
        """Counting is several times faster than building, so a huge file is refused promptly."""
        nodes: Iterator[Any] = (event for event in events if isinstance(event, yaml.NodeEvent))
        for event in islice(nodes, limits.NODES, limits.NODES + 1):
            self._grow(limits.NODES + 1, self.location(event.start_mark.line))

    def documents(self, events: Iterator[Any]) -> list[Document]:
        found = []
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                self.anchors, self.problems = {}, []
                root = self._node(next(events), events, depth=0)
                if root.value != "":
                    found.append(Document(root, self.problems))
        return found

    def _node(self, event: Any, events: Iterator[Any], depth: int) -> Node:
        location, before = self.location(event.start_mark.line), self.count
        if depth > limits.NESTING:
            raise InputError(
                f"{location}: values are nested over {limits.NESTING} deep. Flatten them."
            )
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                hint = f"Define &{event.anchor} above it, outside the value that uses it."
                raise InputError(f"{location}: the alias *{event.anchor} is not known. {hint}")
            self._grow(self.anchors[event.anchor].size, location)
            return self.anchors[event.anchor]
        if event.tag not in _PLAIN_TAGS:
            raise InputError(f'{location}: the tag "{event.tag}" is not supported. Remove it.')
        self._grow(1, location)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(event.value, location, is_quoted=bool(event.style))
        else:
            is_list = isinstance(event, yaml.SequenceStartEvent)
            children = self._children(events, depth, is_list)
            value = children if is_list else self._mapping(children)
            node = Node(value, location, size=self.count - before)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _children(self, events: Iterator[Any], depth: int, is_list: bool) -> list[Node]:
        children, scalars = [], []
        while not isinstance(event := next(events), yaml.CollectionEndEvent):
            children.append(self._node(event, events, depth + 1))
            if is_list and isinstance(event, yaml.ScalarEvent):
                marks: Any = event
                scalars.append((event.value, marks.start_mark.index, marks.end_mark.index))
        if scalars:
            self._check_for_decimal_commas(scalars, children)
        return children

    def _check_for_decimal_commas(self, scalars: list[Any], children: list[Node]) -> None:
        """`[0,5, 1,5]` would otherwise be read as four numbers; `[1,2,3]` is left alone."""
        pairs = list(pairwise(scalars))
        tight = [(a[0], b[0]) for a, b in pairs if b[1] - a[2] == 1]
        is_ragged = any(b[1] - a[2] == 2 for a, b in pairs)
        digits = [f"{a},{b}" for a, b in tight if a.isdigit() and b.isdigit()]
        if digits and is_ragged:
            hint = "Write a point, or put a space after every comma of the list."
            message = f'"{digits[0]}" looks like a decimal comma. {hint}'
            self.problems.append((children[0].location, message))

    def _grow(self, count: int, location: str) -> None:
        self.count += count
        if self.count > limits.NODES:
            raise InputError(
                f"{location}: the file has over {limits.NODES:,} values, counting each use of an "
                'alias. Use "count" for alike queues and "file" for measured times.'
            )

    def _mapping(self, children: list[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, value in zip(children[::2], children[1::2]):
            if not isinstance(key.value, str):
                self.problems.append(
                    (key.location, "a key must be a word, not a list or a mapping.")
                )
            elif key.value == "<<":
                merged = {**self._merged(value), **merged}
            elif (name := tidy_key(key.value)) in own:
                first = own[name].location.rpartition(":")[2]
                message = f'"{shortened(key.value)}" is given twice, first on line {first}.'
                self.problems.append((key.location, f"{message} Keep one."))
            else:
                own[name] = Node(value.value, key.location, key.value, value.size, value.is_quoted)
        return overlaid(merged, own) if merged else own

    def _merged(self, value: Node) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        for source in value.value if isinstance(value.value, list) else [value]:
            if isinstance(source.value, dict):
                merged = overlaid(source.value, merged)
            else:
                self.problems.append(
                    (source.location, '"<<" takes an alias of a mapping, as *base.')
                )
        return merged


SPREADS = ("scv", "second_moment", "variance", "std")
_ALTERNATIVES = (
    SPREADS,
    ("arrival_rate", "interarrival", "bursts", "profile", "trace", "saturated"),
    ("service", "service_rate"),
    ("mean", "rate"),
    ("samples", "file"),
    ("continue_probability", "leave_probability"),
)


def overlaid(base: dict[str, Node], top: dict[str, Node]) -> dict[str, Node]:
    """`top` over `base`, where a key also replaces the other ways of saying the same thing."""
    said = {key for key in top if key != "saturated" or is_saturated(top)}
    replaced = {key for keys in _ALTERNATIVES if not said.isdisjoint(keys) for key in keys}
    if "slot" in top:
        replaced |= {"min_time", "max_time"}
    return {**{key: node for key, node in base.items() if key not in replaced}, **top}


def is_saturated(fields: dict[str, Node]) -> bool:
    """`saturated: false` says nothing of the arrivals."""
    node = fields.get("saturated")
    if node is None or node.is_null:
        return False
    return str(node.value).lower() not in ("false", "no")
