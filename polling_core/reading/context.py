"""What the readers of single values share: where they are, and the problems found so far."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from polling_core.basics.phrases import shortened, suggestion
from polling_core.errors import InputError
from polling_core.reading.numbers import parse_count, parse_number
from polling_core.reading.tree import Node, tidy_key
from polling_core.reading.units import Units

T = TypeVar("T")
_MAX_PROBLEMS = 50


class Reported(Exception):
    """A value cannot be read, and its problem has been noted."""


@dataclass(slots=True)
class Context:
    folder: Path
    units: Units = field(default_factory=Units)
    path: tuple[str, ...] = ()
    problems: list[tuple[str, str]] = field(default_factory=list)
    remarks: dict[str, None] = field(default_factory=dict)  # on what is read, but looks mistaken
    groups: dict[str, list[str]] = field(default_factory=dict)  # the queues that each name means
    shared: dict[str, Any] = field(default_factory=dict)  # what one value leaves for the next

    def inside(self, label: str) -> "Context":
        path = (*self.path, label)
        return Context(
            self.folder, self.units, path, self.problems, self.remarks, self.groups, self.shared
        )

    def note(self, node: Node, message: str) -> None:
        self.problems.append((node.location, ": ".join((*self.path, message))))
        if len(self.problems) > _MAX_PROBLEMS:
            self.raise_problems()

    def fail(self, node: Node, message: str) -> NoReturn:
        self.note(node, message)
        raise Reported

    def raise_problems(self) -> None:
        """Raise one error that lists every problem, in the order of the file."""
        if not self.problems:
            return

        def line(problem: tuple[str, str]) -> int:
            number = problem[0].rpartition(":")[2]
            return int(number) if number.isdecimal() else 0

        problems = sorted(dict.fromkeys(self.problems), key=line)[:_MAX_PROBLEMS]
        lines = [f"{location}: {message}" for location, message in problems]
        more = ["There may be more; fix these first."] * (len(self.problems) > _MAX_PROBLEMS)
        raise InputError("\n".join(lines + more))

    def each(self, readers: dict[str, Callable[[], T]]) -> dict[str, T]:
        """Run every reader, so that one problem does not hide the next."""
        values = {}
        for key, read in readers.items():
            try:
                values[key] = read()
            except Reported:
                continue
        if len(values) < len(readers):
            raise Reported
        return values

    @contextmanager
    def checking(self, node: Node) -> Iterator[None]:
        """Give the model's own errors the line of the key that they name."""
        try:
            yield
        except InputError as error:
            at_fault = (
                node.value.get(re.split(r"[: ]", error.key or "")[0])
                if isinstance(node.value, dict)
                else None
            )
            self.fail(at_fault or node, str(error))

    def text(self, node: Node) -> str:
        if not isinstance(node.value, str):
            self.fail(node, "must be a single value, not a list or a mapping.")
        return node.value

    def word(self, node: Node, choices: Collection[str]) -> str:
        """One of `choices`, in any letter case, with hyphens, spaces or neither."""
        if (typed := self.text(node)) in choices:
            return typed
        for choice in choices:
            if tidy_key(choice).replace("_", "") == tidy_key(typed).replace("_", ""):
                return choice
        self.fail(node, f'"{shortened(typed)}" is not known.{suggestion(typed, choices)}')

    def number(self, node: Node, power: int = 0) -> float:
        text = self.text(node)
        try:
            return parse_number(text, power, self.units)
        except InputError as error:
            self.fail(node, str(error))

    def count(self, node: Node) -> float:
        text = self.text(node)
        with self.checking(node):
            return parse_count(text)

    def flag(self, node: Node) -> bool:
        return self.word(node, ("true", "false", "yes", "no")) in ("true", "yes")

    def items(self, node: Node) -> list[Node]:
        if not isinstance(node.value, list):
            self.fail(node, 'must be a list: write [a, b], or start each entry with "- ".')
        return node.value

    def numbers(self, node: Node, power: int = 0) -> tuple[float, ...]:
        return tuple(self.number(item, power) for item in self.items(node))

    def mapping(self, node: Node) -> dict[str, Node]:
        if not isinstance(node.value, dict):
            self.fail(node, 'expected keys with values here, written as "key: value".')
        return node.value

    def has_only(self, fields: dict[str, Node], allowed: Collection[str]) -> bool:
        """Note each key that is not allowed."""
        unknown = [node for key, node in fields.items() if key not in allowed]
        for node in unknown:
            self.note(node, _unknown_key(node, allowed))
        return not unknown


def _unknown_key(node: Node, allowed: Collection[str]) -> str:
    key = shortened(node.typed_key)
    if node.value == "" and re.match(r"\d", key):
        return f'a stray "{key}" follows a comma. For a decimal comma, write a point, as in 1.5.'
    if node.value == "" and ":" in key:
        return f'"{key}" needs a space after its colon.'
    return f'unknown key "{key}".{suggestion(key, allowed)}'
