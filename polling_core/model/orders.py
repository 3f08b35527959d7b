"""How the server chooses the next queue. Queues are numbered from 0."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from polling_core.basics import limits
from polling_core.basics.phrases import suggestion
from polling_core.model.checks import check_size, normalized, require
from polling_core.model.features import Feature

NAMES = ("cyclic", "random", "longest-queue", "oldest", "priority")
Indices = Mapping[str, int]


@dataclass(frozen=True)
class Order(ABC):
    """`route` holds the queue at each position: each queue once, unless there is a table."""

    route: tuple[int, ...]
    is_drawn: ClassVar[bool] = True  # whether chance has a part in it

    @property
    @abstractmethod
    def feature(self) -> Feature | None: ...

    @property
    @abstractmethod
    def description(self) -> str: ...

    @cached_property
    def frequencies(self) -> np.ndarray:
        """The mean visits to each position in a cycle, which is as many visits as positions."""
        return np.ones(len(self.route))

    def following(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions that may come next, and their probabilities."""
        return np.arange(len(self.route)), self.frequencies / len(self.route)


class FixedRoute(Order):
    is_drawn = False

    @cached_property
    def feature(self) -> Feature | None:
        return None if self.route == tuple(range(len(self.route))) else Feature.TABLE

    @property
    def description(self) -> str:
        if not self.feature:
            return "cyclic order"
        is_cycle = len(set(self.route)) == len(self.route)
        return "a cyclic order of its own" if is_cycle else f"a table of {len(self.route)} visits"

    def following(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        return np.array([(position + 1) % len(self.route)]), np.ones(1)


class LongestQueue(Order):
    """In an empty system, all queues tie."""

    feature = Feature.LONGEST_QUEUE
    description = "longest-queue order"


class OnDemand(Order):
    """The server goes only to a queue that holds anyone. It may stay, which takes no switchover."""

    is_drawn = False

    def following(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        """As a rough guide, the other queues are taken to be equally likely."""
        others = np.delete(np.arange(len(self.route)), position if len(self.route) > 1 else [])
        return others, np.full(len(others), 1 / len(others))


class OldestFirst(OnDemand):
    feature = Feature.OLDEST_FIRST
    description = "oldest first"


class ByPriority(OnDemand):
    feature = Feature.PRIORITY_ORDER
    description = "queues by priority"


@dataclass(frozen=True)
class RandomChoice(Order):
    weights: tuple[float, ...]

    @property
    def feature(self) -> Feature | None:
        return Feature.RANDOM_ORDER if len(set(self.weights)) == 1 else Feature.MARKOV_ORDER

    @property
    def description(self) -> str:
        return "random order" if self.feature is Feature.RANDOM_ORDER else "weighted random order"

    @cached_property
    def frequencies(self) -> np.ndarray:
        return np.array(self.weights) / np.mean(self.weights)


@dataclass(frozen=True)
class MarkovChoice(Order):
    feature = Feature.MARKOV_ORDER
    description = "Markov order"
    successors: tuple[tuple[int, ...], ...]
    probabilities: tuple[tuple[float, ...], ...]

    def following(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.successors[position]), np.array(self.probabilities[position])

    @cached_property
    def frequencies(self) -> np.ndarray:
        count = len(self.route)
        balance = -np.eye(count)
        for position in range(count):
            successors, probabilities = self.following(position)
            balance[successors, position] += probabilities
        balance[0] = 1
        return np.linalg.solve(balance, count * np.eye(count)[0])


_BY_NAME: dict[str, Callable[[tuple[int, ...]], Order]] = {
    "cyclic": FixedRoute,
    "longest-queue": LongestQueue,
    "oldest": OldestFirst,
    "priority": ByPriority,
}


def index_in(indices: Indices, name: str, key: str, verb: str = "names") -> int:
    if name not in indices:
        require(False, key, f'{verb} "{name}", which is not a queue.{suggestion(name, indices)}')
    return indices[name]


def reached_from(start: Sequence[int], successors: Sequence[Sequence[int]]) -> set[int]:
    reached, frontier = set(start), list(start)
    while frontier:
        new = set(successors[frontier.pop()]) - reached
        reached |= new
        frontier += new
    return reached


def reaching(ends: Sequence[int], successors: Sequence[Sequence[int]]) -> set[int]:
    predecessors: list[list[int]] = [[] for _ in successors]
    for left, entered in enumerate(successors):
        for index in entered:
            predecessors[index].append(left)
    return reached_from(ends, predecessors)


def order_of(written: Any, indices: Indices) -> Order:
    """From a name, a table of names, or a mapping with a `type`, as a file has them."""
    each = tuple(range(len(indices)))
    if isinstance(written, str):
        hint = suggestion(written, NAMES) + " A list of queue names is a visit table."
        require(written in NAMES, "order", f'"{written}" is not known.{hint}')
        if written == "random":
            return RandomChoice(each, (1.0,) * len(each))
        return _BY_NAME[written](each)
    if not isinstance(written, Mapping):
        return _table(written, indices)
    if written.get("type") == "random" and set(written) == {"type", "weights"}:
        weights = [1.0] * len(each)
        for name, weight in written["weights"].items():
            check_size(f'order: the weight of "{name}"', weight)
            weights[index_in(indices, name, "order")] = weight
        return RandomChoice(each, tuple(weights))
    is_markov = written.get("type") == "markov" and set(written) == {"type", "transitions"}
    require(is_markov, "order", "takes {type: random, weights} or {type: markov, transitions}.")
    return _markov(written["transitions"], indices)


def _table(names: Sequence[str], indices: Indices) -> Order:
    require(len(names) <= limits.VISITS, "order", f"has over {limits.VISITS:,} visits.")
    route = tuple(index_in(indices, name, "order", "visits") for name in names)
    visited = set(route)
    for name, index in indices.items():
        require(index in visited, "order", f'never visits "{name}". Add it.')
    return FixedRoute(route)


def _markov(transitions: Mapping[str, Mapping[str, float]], indices: Indices) -> Order:
    is_sized = len(indices) <= limits.MARKOV_QUEUES
    require(is_sized, "order", f"of type markov takes at most {limits.MARKOV_QUEUES:,} queues.")
    for name in transitions:
        index_in(indices, name, "order")
    successors, probabilities = [], []
    for name in indices:
        require(name in transitions, "order", f'has no transitions from "{name}". Add them.')
        row = transitions[name]
        shares = normalized(
            f'order: the probabilities from "{name}"', list(row.values()), len(indices)
        )
        entered = [index_in(indices, other, "order") for other in row]
        successors.append(tuple(index for index, share in zip(entered, shares) if share))
        probabilities.append(tuple(share for share in shares if share))
    connected = reached_from([0], successors) & reaching([0], successors)
    for name, index in indices.items():
        hint = f'does not lead both ways between "{next(iter(indices))}" and "{name}". Add a move.'
        require(index in connected, "order", hint)
    return MarkovChoice(tuple(range(len(indices))), tuple(successors), tuple(probabilities))
