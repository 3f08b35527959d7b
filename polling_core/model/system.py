"""A queue, and the system that serves several of them in turn."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from polling_core import limits
from polling_core.errors import InputError
from polling_core.model.batches import SINGLE, Batch
from polling_core.model.checks import check_size, check_whole, require
from polling_core.model.disciplines import Discipline, Rule
from polling_core.model.laws import Deterministic, Law
from polling_core.phrases import suggestion

ORDERS = ("cyclic", "random", "longest-queue")
NO_TIME = Deterministic(0.0)


def _check_name(key: str, name: str) -> None:
    is_text = isinstance(name, str) and len(name) <= limits.NAME_LENGTH
    require(is_text, key, f"must be text of at most {limits.NAME_LENGTH} characters.")


@dataclass(frozen=True, kw_only=True)
class Queue:
    """One queue. Give `arrival_rate` (Poisson) or `interarrival` (renewal); both count batches."""

    service: Law
    discipline: Discipline
    arrival_rate: float | None = None
    interarrival: Law | None = None
    switchover: Law = NO_TIME
    batch: Batch = SINGLE
    capacity: int | None = None
    name: str = ""

    def __post_init__(self) -> None:
        _check_name("name", self.name)
        kinds = {"service": Law, "switchover": Law, "discipline": Discipline, "batch": Batch}
        for key, kind in kinds.items():
            require(isinstance(getattr(self, key), kind), key, f"must be a {kind.__name__}.")
        require(self.service.mean > 0, "service", "must have a mean above 0.")
        if self.interarrival is None:
            require(self.arrival_rate is not None, "arrival_rate", "or interarrival is needed.")
            check_size("arrival_rate", self.batch_rate, zero=True)
        else:
            require(self.arrival_rate is None, "interarrival", "replaces arrival_rate. Keep one.")
            require(isinstance(self.interarrival, Law), "interarrival", "must be a Law.")
            require(self.interarrival.mean > 0, "interarrival", "must have a mean above 0.")
        if self.capacity is not None:
            check_whole("capacity", self.capacity, limits.COUNT)
            object.__setattr__(self, "capacity", int(self.capacity))

    @property
    def rule(self) -> Rule:
        return self.discipline.rule

    @property
    def batch_rate(self) -> float:
        if self.interarrival is not None:
            return 1 / self.interarrival.mean
        return 0.0 if self.arrival_rate is None else self.arrival_rate

    @property
    def rate(self) -> float:
        """Customers offered per unit of time."""
        return self.batch_rate * self.batch.mean

    @property
    def load(self) -> float:
        return self.rate * self.service.mean

    @property
    def is_poisson(self) -> bool:
        return self.interarrival is None or self.interarrival.phase_count == 1

    @property
    def has_batches(self) -> bool:
        return self.batch.pairs > 0

    @property
    def laws(self) -> dict[str, Law]:
        laws = {"service": self.service, "switchover": self.switchover}
        return laws if self.interarrival is None else {**laws, "interarrival": self.interarrival}

    @cached_property
    def behaviour(self) -> tuple[object, ...]:
        """Equal for two queues that differ in name alone."""
        arrivals = self.batch_rate if self.is_poisson else self.interarrival
        return (arrivals, self.batch, self.capacity, self.service, self.switchover, self.rule)

    def with_traffic(self, factor: float) -> "Queue":
        if self.interarrival is None or factor == 0:
            return replace(self, arrival_rate=self.batch_rate * factor, interarrival=None)
        return replace(self, interarrival=self.interarrival.scaled(1 / factor))


@dataclass(frozen=True)
class System:
    """Queues, a pool of `servers` (`math.inf` is allowed), and the `order` of their visits."""

    queues: Sequence[Queue]
    servers: float = 1
    order: str | Sequence[str] = "cyclic"
    name: str = ""
    time_unit: str = ""
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)  # from reading its file

    def __post_init__(self) -> None:
        _check_name("name", self.name)
        _check_name("time_unit", self.time_unit)
        is_sized = 1 <= len(self.queues) <= limits.QUEUES
        require(is_sized, "queues", f"must list 1 to {limits.QUEUES:,} queues.")
        require(all(isinstance(q, Queue) for q in self.queues), "queues", "must all be a Queue.")
        named = (q if q.name else replace(q, name=f"Q{i + 1}") for i, q in enumerate(self.queues))
        object.__setattr__(self, "queues", tuple(named))
        name, uses = Counter(queue.name for queue in self.queues).most_common(1)[0]
        require(uses == 1, "queues", f'has {uses} queues named "{name}". Rename all but one.')
        if self.servers != math.inf:
            check_whole("servers", self.servers, limits.SERVERS)
            object.__setattr__(self, "servers", int(self.servers))
        for queue in self.queues:
            require(
                self.servers == 1 or queue.discipline.type != "bernoulli",
                "servers",
                f'must be 1, as queue "{queue.name}" is bernoulli. For a pool, use selective.',
            )
        self._check_order()

    def _check_order(self) -> None:
        if isinstance(self.order, str):
            mend = suggestion(self.order, ORDERS) + " A list of queue names is a visit table."
            require(self.order in ORDERS, "order", f'"{self.order}" is not known.{mend}')
            return
        object.__setattr__(self, "order", tuple(self.order))
        require(len(self.order) <= limits.VISITS, "order", f"has over {limits.VISITS:,} visits.")
        for name in self.order:
            if name not in self._indices:
                mend = suggestion(name, self._indices)
                require(False, "order", f'visits "{name}", which is not a queue.{mend}')
        visited = set(self.order)
        for queue in self.queues:
            require(queue.name in visited, "order", f'never visits "{queue.name}". Add it.')

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {queue.name: index for index, queue in enumerate(self.queues)}

    def index_of(self, name: str) -> int:
        if name not in self._indices:
            raise InputError(f'There is no queue "{name}".{suggestion(name, self._indices)}')
        return self._indices[name]

    def members(self, name: str) -> list[int]:
        """The queue of that name; or those made by its `count`; or all, for `*`."""
        numbered = re.compile(".*" if name == "*" else re.escape(name) + r"-\d+", re.DOTALL)
        group = [index for own, index in self._indices.items() if numbered.fullmatch(own)]
        return group if group and name not in self._indices else [self.index_of(name)]

    @cached_property
    def route(self) -> tuple[int, ...]:
        """The queue at each position of one cycle; each queue once if the order is not fixed."""
        if isinstance(self.order, str):
            return tuple(range(len(self.queues)))
        return tuple(self._indices[name] for name in self.order)

    @property
    def has_fixed_route(self) -> bool:
        return self.order not in ("random", "longest-queue")

    @property
    def is_cyclic(self) -> bool:
        """Whether the queues are visited once a cycle, in the order listed."""
        return self.has_fixed_route and self.route == tuple(range(len(self.queues)))

    @cached_property
    def load(self) -> float:
        return math.fsum(queue.load for queue in self.queues)

    @cached_property
    def total_switchover(self) -> float:
        return math.fsum(self.queues[index].switchover.mean for index in self.route)

    @property
    def rests(self) -> bool:
        """Whether the server stands still in an empty system, as it does with no switchover."""
        return self.total_switchover == 0

    @cached_property
    def twins(self) -> tuple[int, ...]:
        """For each queue, the first one that symmetry gives the same results."""
        first: dict[object, int] = {}
        kinds = [first.setdefault(queue.behaviour, i) for i, queue in enumerate(self.queues)]
        count = len(kinds)
        if not self.has_fixed_route:
            return tuple(kinds)
        if not self.is_cyclic:
            return tuple(range(count))
        periods = (p for p in range(1, count + 1) if count % p == 0 and kinds[p:] == kinds[:-p])
        period = next(periods)
        return tuple(index % period for index in range(count))

    @property
    def is_symmetric(self) -> bool:
        return max(self.twins) == 0

    def with_queues(self, change: Callable[[Queue], Queue]) -> "System":
        return replace(self, queues=tuple(change(queue) for queue in self.queues))

    def with_traffic(self, factor: float) -> "System":
        """The same system with all arrivals `factor` times as frequent."""
        return self.with_queues(lambda queue: queue.with_traffic(factor))

    def with_load(self, load: float) -> "System":
        check_size("load", load, zero=True)
        require(self.load > 0, "load", "cannot be set, as there are no arrivals to scale.")
        return self.with_traffic(load / self.load)

    def with_time_scaled(self, factor: float) -> "System":
        """The same system with every time `factor` times as long."""
        return self.with_queues(
            lambda queue: replace(
                queue.with_traffic(1 / factor),
                service=queue.service.scaled(factor),
                switchover=queue.switchover.scaled(factor),
            )
        )

    def in_visiting_order(self) -> "System":
        """If a table visits each queue once, the cyclic system that it amounts to."""
        if isinstance(self.order, str) or len(self.route) > len(self.queues):
            return self
        return replace(self, queues=tuple(self.queues[i] for i in self.route), order="cyclic")
