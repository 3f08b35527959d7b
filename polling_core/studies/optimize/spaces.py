"""What can be changed in a system, as vectors of numbers."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polling_core.errors import InputError
from polling_core.model.disciplines import Discipline
from polling_core.model.queues import Queue
from polling_core.model.symmetry import may_rotate
from polling_core.model.system import System
from polling_core.studies.optimize.tours import Tours

Choice = tuple[int, ...]
MIN_BINOMIAL = 0.01
_MIN_FOR_TOURS = 6  # queues; with fewer, every order is tried


class Discrete(ABC):
    start: Choice
    size: float  # at least the number of choices

    @abstractmethod
    def build(self, choice: Choice) -> System: ...

    @abstractmethod
    def choice_of(self, system: System) -> Choice: ...

    @abstractmethod
    def everything(self) -> Iterator[Choice]: ...

    @abstractmethod
    def neighbours(self, choice: Choice) -> Iterator[Choice]: ...


class Orders(Discrete):
    """The cyclic orders. Where rotations are the same system, those that keep the first queue."""

    def __init__(self, system: System) -> None:
        if not system.in_visiting_order().is_cyclic:
            raise InputError("--over order needs a cyclic system. Add --set order=cyclic.")
        self.system = replace(
            system, queues=[system.queues[k] for k in system.route], order="cyclic"
        )
        self.given = tuple(range(len(system.queues)))
        self.fixed = 1 if may_rotate(self.system.queues, self.system.features) else 0
        self.size = math.factorial(min(len(system.queues) - self.fixed, 20))
        has_tours = system.switchovers is not None and len(system.queues) >= _MIN_FOR_TOURS
        self.tours = Tours(self.system, self.fixed) if has_tours else None
        self.start = tuple(self.tours.shortest().tolist()) if self.tours else self.given

    def build(self, choice: Choice) -> System:
        return replace(self.system, queues=[self.system.queues[k] for k in choice])

    def choice_of(self, system: System) -> Choice:
        names = [queue.name for queue in self.system.queues]
        return tuple(names.index(queue.name) for queue in system.queues)

    def everything(self) -> Iterator[Choice]:
        first, rest = self.given[: self.fixed], self.given[self.fixed :]
        return ((*first, *order) for order in itertools.permutations(rest))

    def neighbours(self, choice: Choice) -> Iterator[Choice]:
        if self.tours is not None:
            yield from map(tuple, self.tours.worth_solving(np.array(choice)).tolist())
            return
        for i, j in itertools.permutations(range(self.fixed, len(choice)), 2):
            moved = list(choice)
            moved.insert(j, moved.pop(i))
            yield tuple(moved)
            if i < j:
                yield (*choice[:i], *choice[i : j + 1][::-1], *choice[j + 1 :])


def _with_disciplines(system: System, changes: dict[int, Discipline]) -> System:
    queues = list(system.queues)
    for index, discipline in changes.items():
        queues[index] = replace(queues[index], discipline=discipline)
    return replace(system, queues=queues)


def has_limit(queue: Queue) -> bool:
    return queue.discipline.limit is not None or queue.discipline.type == "1-limited"


def _with_limit(queue: Queue, limit: int) -> Queue:
    own = queue.discipline
    if own.type == "1-limited" and limit == 1:
        return queue
    kind = "e-limited" if own.type == "1-limited" else own.type
    return replace(queue, discipline=replace(own, type=kind, limit=limit))


class Limits(Discrete):
    """A limit from 1 to `most` for each limited queue, adding up to at most `total`."""

    def __init__(self, system: System, most: int, total: int | None) -> None:
        self._built: dict[tuple[int, int], Queue] = {}  # the candidates share these
        self.system = system
        self.limited = [k for k, queue in enumerate(system.queues) if has_limit(queue)]
        if not (count := len(self.limited)):
            raise InputError("--over limits needs an e-limited, g-limited or 1-limited queue.")
        if total is not None and total < count:
            raise InputError(f"--max-total must be at least {count}: 1 for each limited queue.")
        self.total = total or most * count
        self.most = min(most, self.total - count + 1)
        self.size = min(self.most ** min(count, 60), math.comb(self.total, min(count, 60)))
        start = list(self.choice_of(system))
        while sum(start) > self.total:
            start[start.index(max(start))] -= 1
        self.start = tuple(start)

    def build(self, choice: Choice) -> System:
        queues = list(self.system.queues)
        for index, limit in zip(self.limited, choice):
            if (index, limit) not in self._built:
                self._built[index, limit] = _with_limit(queues[index], limit)
            queues[index] = self._built[index, limit]
        return replace(self.system, queues=queues)

    def choice_of(self, system: System) -> Choice:
        return tuple(
            int(min(system.queues[k].discipline.limit or 1, self.most)) for k in self.limited
        )

    def everything(self) -> Iterator[Choice]:
        choices: list[Choice] = [()]
        for left in range(len(self.limited) - 1, -1, -1):
            choices = [
                (*c, k)
                for c in choices
                for k in range(1, min(self.most, self.total - sum(c) - left) + 1)
            ]
        return iter(choices)

    def neighbours(self, choice: Choice) -> Iterator[Choice]:
        indices = range(len(choice))
        moves = [
            {i: k}
            for i in indices
            for k in (self.most, 2 * choice[i], choice[i] + 1, choice[i] - 1, 1)
        ]
        swaps = (
            {i: choice[i] + 1, j: choice[j] - 1} for i, j in itertools.permutations(indices, 2)
        )
        for move in itertools.chain(moves, swaps):
            changed = tuple(move.get(i, k) for i, k in enumerate(choice))
            if min(changed) >= 1 and max(changed) <= self.most and sum(changed) <= self.total:
                yield changed


class Probabilities:
    """The parameter of each Bernoulli or binomial queue."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.keys = {
            k: key
            for k, queue in enumerate(system.queues)
            for key in queue.discipline.parameters
            if key.endswith("probability")
        }
        if not self.keys:
            raise InputError("--over probabilities needs a bernoulli or binomial queue.")
        self.bounds = [
            (MIN_BINOMIAL if key == "probability" else 0.0, 1.0) for key in self.keys.values()
        ]

    def build(self, values: Sequence[float]) -> System:
        changes = {}
        for (k, key), value, (low, high) in zip(self.keys.items(), values, self.bounds):
            change: dict[str, Any] = {key: round(min(max(float(value), low), high), 4)}
            changes[k] = replace(self.system.queues[k].discipline, **change)
        return _with_disciplines(self.system, changes)

    def values_of(self, system: System) -> list[float]:
        return [system.queues[k].discipline.parameters[key] for k, key in self.keys.items()]
