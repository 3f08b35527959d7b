"""The system that serves several queues in turn."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from polling_core.basics import limits
from polling_core.basics.phrases import suggestion
from polling_core.errors import InputError
from polling_core.model import features
from polling_core.model.arrivals import repetition_of
from polling_core.model.checks import check_size, check_whole, require
from polling_core.model.disciplines import Gate
from polling_core.model.distributions import TimeDistribution
from polling_core.model.features import Feature
from polling_core.model.keys import (
    BASIC,
    WHOLE_TRACE,
    Kind,
    check_keys,
    features_of,
    key,
    no_key,
    rescaled,
)
from polling_core.model.orders import FixedRoute, OnDemand, Order, order_of
from polling_core.model.queues import Queue
from polling_core.model.routing import routing_matrix, total_rates
from polling_core.model.saturation import check_saturated_queues
from polling_core.model.switchovers import ANY_QUEUE, Switchovers, checked_switchovers
from polling_core.model.symmetry import representatives_of

POOLS = ("coupled", "independent")


@dataclass(frozen=True, repr=False)
class System:
    """`queues`, a pool of `servers` (`math.inf` is allowed), and the `order` of their visits.

    `name`, `time_unit`, `pool`, `routing`, `switchovers`, `skip_empty` and `horizon` are the keys
    of a system file, with mappings written as there. The reader of a file adds its `notes` and
    `origin`, and the solver its `kept_trace_period`.

    >>> ring = System([Queue(arrival_rate=0.2, service=1, discipline="gated")] * 3)
    >>> ring.with_load(0.9).queues[0].name
    'Q1'
    """

    queues: Sequence[Queue] = key(MISSING, Kind.QUEUES, "in cyclic order", BASIC, is_traffic=True)
    servers: float = key(1, Kind.LIMIT, "a whole number, or infinite", Feature.POOL)
    order: str | Sequence[str] | Mapping[str, Any] = key(
        "cyclic",
        Kind.ORDER,
        "cyclic, random, longest-queue, oldest, priority, a visit table, or a Markov order",
        BASIC,
    )
    name: str = key("", Kind.NAME, "shown in headings and output", BASIC)
    time_unit: str = key("", Kind.NAME, "the unit of plain numbers and of results", BASIC)
    pool: str = key(
        "coupled", Kind.POOL, "whether the servers move as one, or are independent", BASIC
    )
    routing: Mapping[str, Mapping[str, float]] | None = key(
        None,
        Kind.ROUTING,
        "after service at one queue, the probability of each other",
        Feature.ROUTING,
    )
    switchovers: Mapping[str, Mapping[str, TimeDistribution]] | None = key(
        None, Kind.SWITCHOVERS, "by the queue left and the queue entered", Feature.PAIRS
    )
    skip_empty: bool = key(
        False, Kind.FLAG, "move straight to the next queue that holds anyone", Feature.SKIP_EMPTY
    )
    horizon: float | str | None = key(
        None,
        Kind.HORIZON,
        "arrivals stop at this time, and there is no steady state",
        Feature.HORIZON,
    )
    notes: tuple[str, ...] = no_key(())  # from reading its file
    origin: str = no_key("")  # the name of that file
    # Where overload has put a saturated queue in place of a trace: the period that all traces had.
    kept_trace_period: float = no_key(0.0)

    def __post_init__(self) -> None:
        check_keys(self)
        is_sized = 1 <= len(self.queues) <= limits.QUEUES
        require(is_sized, "queues", f"must list 1 to {limits.QUEUES:,} queues.")
        require(all(isinstance(q, Queue) for q in self.queues), "queues", "must all be a Queue.")
        is_sized = sum(len(queue.members) for queue in self.queues) <= limits.ALL_CLASSES
        require(is_sized, "queues", f"may have at most {limits.ALL_CLASSES:,} classes in all.")
        named = (q if q.name else replace(q, name=f"Q{i + 1}") for i, q in enumerate(self.queues))
        object.__setattr__(self, "queues", tuple(named))
        names = Counter(c.name for queue in self.queues for c in queue.customer_classes)
        names.update(queue.name for queue in self.queues if queue.members)
        name, uses = names.most_common(1)[0]
        require(uses == 1, "queues", f'has {uses} queues named "{name}". Rename all but one.')
        if not isinstance(self.order, str | Mapping):
            object.__setattr__(self, "order", tuple(self.order))
        object.__setattr__(self, "routing", self.routing or None)
        if self.order in ("longest-queue", "oldest", "priority"):
            has_global_gate = any(q.rule.gate == Gate.CYCLE_START for q in self.queues)
            hint = f"{self.order} has no cycle for a global gate. Use gated."
            require(not has_global_gate, "order", hint)
        self._check_servers()
        object.__setattr__(
            self, "switchovers", checked_switchovers(self.switchovers, self._indices)
        )
        self.ordering, self.customer_classes  # noqa: B018 (they check themselves)
        self._check_room_for_servers()
        self._check_saturation()
        self._check_horizon()

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<System{name} of {len(self.queues):,} queues at load {self.load:.4g}>"

    def _check_servers(self) -> None:
        require(self.pool in POOLS, "pool", f"is not known.{suggestion(self.pool, POOLS)}")
        if self.pool == "independent":
            check_whole("servers", self.servers, limits.INDEPENDENT_SERVERS)
            return
        if self.servers != math.inf:
            check_whole("servers", self.servers, limits.SERVERS)
        for queue in self.queues:
            require(
                self.servers == 1 or queue.discipline.type != "bernoulli",
                "servers",
                f'must be 1, as queue "{queue.name}" is bernoulli. For a pool, use selective.',
            )

    def _check_room_for_servers(self) -> None:
        for queue in self.queues if self.servers > 1 else ():
            hint = f'must be 1, as queue "{queue.name}" has lanes, which one visit serves together.'
            require(not queue.lanes, "servers", hint)
            if queue.max_servers is None:
                continue
            about = f'queue "{queue.name}" has max_servers'
            require(self.is_independent, "pool", f"must be independent, as {about}.")
            require(
                self.total_switchover > 0 or self.skips_empty or not self.is_delayed,
                "queues",
                f"need a switchover, as {about}: a server that is turned away could go round for "
                "ever in no time. Add one, or skip_empty.",
            )

    def _check_saturation(self) -> None:
        saturated = [k for k, c in enumerate(self.customer_classes) if c.saturated]
        if not saturated:
            return
        check_saturated_queues(self.queues, self.order, self.servers)
        hint = "cannot go with a saturated queue, which never empties. Give that a backlog instead."
        require(self.horizon is None, "horizon", hint)
        if (matrix := self.routing_matrix) is not None:
            is_routed = matrix[saturated].any() or matrix[:, saturated].any()
            require(not is_routed, "routing", "cannot lead to or from a saturated queue.")

    def _check_horizon(self) -> None:
        backlog = sum(c.backlog for c in self.customer_classes)
        hint = 'has a backlog, which needs a horizon. Add, say, "horizon: 100".'
        require(not backlog or self.horizon is not None, "queues", hint)
        hint = f"may have a backlog of at most {limits.BACKLOG:,} in all."
        require(backlog <= limits.BACKLOG, "queues", hint)
        has_trace = any(c.trace is not None for c in self.customer_classes)
        hint = "is the length of the traces, but no queue has one. Give a time."
        require(has_trace or self.horizon != WHOLE_TRACE, "horizon", hint)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {queue.name: index for index, queue in enumerate(self.queues)}

    @cached_property
    def ordering(self) -> Order:
        return order_of(self.order, self._indices)

    @cached_property
    def routing_matrix(self) -> np.ndarray | None:
        return None if self.routing is None else routing_matrix(self.routing, self.queues)

    @cached_property
    def customer_classes(self) -> tuple[Queue, ...]:
        """What results are given for: each queue, or each of its classes.

        A class's rate and load count the passes that routing brings, were no one lost on the way.
        """
        classes = [c for queue in self.queues for c in queue.customer_classes]
        if any(c.trace is not None for c in classes):
            period = self.trace_period
            require(
                period > 0, "queues", "has a trace that spans no time. Give two different times."
            )
            for k, customer_class in enumerate(classes):
                if (
                    customer_class.trace is not None
                    and customer_class.trace.rate != len(customer_class.trace.times) / period
                ):
                    classes[k] = replace(
                        customer_class, trace=replace(customer_class.trace, lap=period)
                    )
        if self.routing_matrix is not None:
            outside = np.array([c.rate - c.routed_rate for c in classes])
            routed = total_rates(outside, self.routing_matrix) - outside
            classes = [replace(c, routed_rate=rate) for c, rate in zip(classes, routed.tolist())]
        return tuple(classes)

    @cached_property
    def trace_period(self) -> float:
        """The time after which the traces repeat, all together; 0 if there are none."""
        traces = [c.trace for queue in self.queues for c in queue.customer_classes if c.trace]
        return (self.kept_trace_period or repetition_of(traces)) if traces else 0.0

    @cached_property
    def queue_of_class(self) -> tuple[int, ...]:
        return tuple(
            index for index, queue in enumerate(self.queues) for _ in queue.customer_classes
        )

    @cached_property
    def _class_indices(self) -> dict[str, int]:
        return {c.name: index for index, c in enumerate(self.customer_classes)}

    def index_of(self, name: str) -> int:
        """The index of a class, which without priority classes is that of a queue."""
        if name not in self._class_indices:
            raise InputError(f'There is no queue "{name}".{suggestion(name, self._class_indices)}')
        return self._class_indices[name]

    def name_of(self, queue: str | int) -> str:
        """The name of a queue or class that is given by name, or by position from 0."""
        if isinstance(queue, str):
            return queue
        is_position = isinstance(queue, Integral) and 0 <= queue < len(self.customer_classes)
        require(
            is_position,
            "queue",
            f"must be a name, or a position from 0 to {len(self.customer_classes) - 1}.",
        )
        return self.customer_classes[queue].name

    def members(self, name: str) -> list[int]:
        """The class of that name; or those made by its `count` or its classes; or all, for `*`."""
        if name in self._class_indices:
            return [self._class_indices[name]]
        queue, _, member = name.rpartition("/")
        forms = [rf"{re.escape(name)}(-\d+)?(/.*)?", rf"{re.escape(queue)}-\d+/{re.escape(member)}"]
        if name in self._indices:
            forms = [rf"{re.escape(name)}/.*"]
        pattern = re.compile(".*" if name == ANY_QUEUE else "|".join(forms), re.DOTALL)
        group = [index for own, index in self._class_indices.items() if pattern.fullmatch(own)]
        return group or [self.index_of(name)]

    @cached_property
    def features(self) -> dict[str, str]:
        """Each feature that it uses, and the first queue that does; "" for the whole system."""
        used: dict[str, str] = dict.fromkeys(features_of(self), "")
        if self.ordering.feature is not None:
            used[self.ordering.feature] = ""
        if self.is_independent:
            used[Feature.INDEPENDENT] = ""
        for time in self.switchovers.times if isinstance(self.switchovers, Switchovers) else ():
            used |= dict.fromkeys(features.of_distribution(time), "")
        for queue in self.queues:
            for feature in queue.features():
                used.setdefault(feature, queue.name)
        return used

    def beyond(self, supported: Iterable[Feature]) -> str | None:
        """A feature that it uses and that is not among those supported, in words; or None."""
        known = set(supported)
        for feature, queue in self.features.items():
            if feature not in known:
                return f"it does not model {feature}" + (f' (queue "{queue}")' if queue else "")
        return None

    @cached_property
    def duration(self) -> float:
        """The time until arrivals stop; infinite without a horizon."""
        if self.horizon == WHOLE_TRACE:
            return self.trace_period
        return math.inf if self.horizon is None else float(self.horizon)

    def offered(self, index: int) -> float:
        """The rate of a class's customers; under a horizon, their mean number in a run."""
        own = self.customer_classes[index]
        if self.horizon is None:
            return own.rate
        batches = own.batch_rate * self.duration
        if own.profile is not None:
            batches = own.profile.expected_by(self.duration)
        elif own.trace is not None:
            batches = min(batches, len(own.trace.times))
        return own.backlog + batches * own.batch.mean + own.routed_rate * self.duration

    @cached_property
    def has_saturated(self) -> bool:
        return any(c.saturated for c in self.customer_classes)

    @cached_property
    def has_customers(self) -> bool:
        return any(c.has_customers for c in self.customer_classes)

    @property
    def is_independent(self) -> bool:
        return self.pool == "independent" and self.servers > 1

    @property
    def route(self) -> tuple[int, ...]:
        return self.ordering.route

    @property
    def has_fixed_route(self) -> bool:
        return isinstance(self.ordering, FixedRoute)

    @property
    def is_cyclic(self) -> bool:
        """Whether the queues are visited once a cycle, in the order listed."""
        return self.ordering.feature is None

    @cached_property
    def load(self) -> float:
        return math.fsum(c.load for c in self.customer_classes)

    @cached_property
    def rate(self) -> float:
        return math.fsum(c.rate for c in self.customer_classes)

    @cached_property
    def can_lose(self) -> bool:
        return any(c.can_lose for c in self.customer_classes)

    def move(self, left: int, entered: int) -> TimeDistribution:
        """The switchover from one queue to another."""
        table, name = self.switchovers or {}, self.queues[entered].name
        for source in (self.queues[left].name, ANY_QUEUE):
            if name in table.get(source, ()):
                return table[source][name]
        return self.queues[left].switchover

    @cached_property
    def moves(self) -> list[tuple[float, TimeDistribution]]:
        """Each switchover of a cycle, after the mean number of times that it is made."""
        route, frequencies = self.route, self.ordering.frequencies.tolist()
        if self.switchovers is None:
            return [(times, self.queues[i].switchover) for times, i in zip(frequencies, route)]
        return [
            (times * probability, self.move(route[position], route[following]))
            for position, times in enumerate(frequencies)
            for following, probability in zip(*self.ordering.following(position))
        ]

    @cached_property
    def known_utilizations(self) -> dict[float, np.ndarray]:
        """Filled by `stability.utilizations`."""
        return {}

    @cached_property
    def visits_a_cycle(self) -> np.ndarray:
        return np.bincount(self.route, self.ordering.frequencies)

    @cached_property
    def total_switchover(self) -> float:
        return math.fsum(times * time.mean for times, time in self.moves)

    @cached_property
    def is_delayed(self) -> bool:
        """Whether holding or a round trip can keep the server at a queue that is empty."""
        return any(queue.discipline.holds or queue.round_trip for queue in self.queues)

    @cached_property
    def rests(self) -> bool:
        """Whether an empty cycle takes no time, so that the server must stand still."""
        return self.total_switchover == 0 and not (self.is_delayed or self.has_saturated)

    @property
    def skips_empty(self) -> bool:
        """Whether the server goes only to queues that hold anyone, by the key or by its order."""
        return self.skip_empty or isinstance(self.ordering, OnDemand)

    @cached_property
    def representatives(self) -> tuple[int, ...]:
        """For each class, the first one that symmetry gives the same results."""
        return representatives_of(self.queues, self.features)

    @property
    def is_symmetric(self) -> bool:
        return max(self.representatives) == 0

    def with_queues(self, change: Callable[[Queue], Queue]) -> "System":
        return replace(self, queues=tuple(change(queue) for queue in self.queues))

    def with_traffic(self, factor: float) -> "System":
        """The same system with all arrivals `factor` times as frequent."""
        return self.with_queues(lambda queue: queue.with_traffic(factor))

    def with_load(self, load: float) -> "System":
        """The same system with all arrivals scaled to give this load."""
        check_size("load", load, zero=True)
        require(self.load > 0, "load", "cannot be set, as there are no arrivals to scale.")
        return self.with_traffic(load / self.load)

    def with_time_scaled(self, factor: float) -> "System":
        """The same system with every time `factor` times as long."""
        return rescaled(self, factor)

    def in_visiting_order(self) -> "System":
        """If each queue is visited once a cycle, the plain ring that this amounts to."""
        route = self.route
        if not self.has_fixed_route or len(route) > len(self.queues):
            return self
        queues, switchovers = [self.queues[index] for index in route], self.switchovers
        if switchovers and not self.skip_empty:
            moves = [time for _, time in self.moves]
            queues, switchovers = [replace(q, switchover=m) for q, m in zip(queues, moves)], None
        if self.order == "cyclic" and switchovers is self.switchovers:
            return self
        return replace(self, queues=queues, order="cyclic", switchovers=switchovers)
