"""Which queues share a row of a table, and whose figure stands for the row."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from polling_core.measures.measure import Key
from polling_core.measures.results import Result
from polling_core.model.system import System

_BETTER_IF_HIGHER = ("fill_rate", "throughput")
_NUMBER_IN_A_COUNT = re.compile(r"-\d+(?=/|$)")


class Group(NamedTuple):
    label: str
    members: list[int]  # classes


def stem_of(name: str) -> str:
    """Without the number that a `count` adds: `onu/voice` for `onu-3/voice`."""
    return _NUMBER_IN_A_COUNT.sub("", name, count=1)


def groups_by_stem(system: System) -> list[Group]:
    """With labels that stay the same when a count changes, so that two systems can be compared."""
    groups: dict[str, list[int]] = {}
    for index, each in enumerate(system.customer_classes):
        groups.setdefault(stem_of(each.name), []).append(index)
    return [Group(*pair) for pair in groups.items()]


def _label(names: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    first, last = (re.fullmatch(r"(.*?)(\d+)(/.*)?", name) for name in (names[0], names[-1]))
    if not first or not last or (first[1], first[3]) != (last[1], last[3]):
        return f"{names[0]} … {names[-1]}"
    if int(last[2]) - int(first[2]) == len(names) - 1:
        return f"{first[1]}{first[2]}…{last[2]}{first[3] or ''}"
    return f"{len(names)} of {stem_of(names[0])}"


def groups_of(system: System, looks: Mapping[int, Hashable], by_count: bool = False) -> list[Group]:
    """Alike classes that look the same, if they are neighbours or members of one `count`.

    With `by_count`, the members of a count need not look the same, nor have the same offset.
    """
    classes = system.customer_classes
    groups: dict[Hashable, list[int]] = {}
    last: tuple[object, ...] = ()
    run = 0
    for index, look in looks.items():
        own = classes[index]
        stem = stem_of(own.name)
        if by_count and stem != own.name:
            look, own = None, own if own.offset is None else replace(own, offset=None)
        if stem != own.name:
            groups.setdefault((stem, own.behaviour, look), []).append(index)
            continue
        if last != (index - 1, own.behaviour, look):
            run = index
        last = (index, own.behaviour, look)
        groups.setdefault(run, []).append(index)
    return [Group(_label([classes[k].name for k in each]), each) for each in groups.values()]


def worst_of(result: Result, members: Iterable[int], name: str, at: str | None = None) -> Key:
    """The key of the member with the worst figure; or of one that has none."""
    sign = -1 if name in _BETTER_IF_HIGHER else 1

    def badness(key: Key) -> tuple[bool, float]:
        measure = result.measures.get(key)
        return (True, 0.0) if measure is None else (False, sign * measure.value)

    return max((Key(index, name, at) for index in members), key=badness)
