"""A queue, and the priority classes within one."""

from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, replace
from functools import cached_property
from typing import Any

from polling_core.basics import limits
from polling_core.model.arrivals import (
    Arrivals,
    Bursts,
    Periodic,
    Poisson,
    Profile,
    RateUnit,
    Renewal,
    Trace,
)
from polling_core.model.batches import SINGLE, Batch
from polling_core.model.bulk import BulkService
from polling_core.model.checks import require
from polling_core.model.disciplines import Discipline, Rule
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.model.features import Feature
from polling_core.model.keys import (
    BASIC,
    Kind,
    check_keys,
    features_of,
    given,
    key,
    keys_of,
    no_key,
    rescaled,
    short_repr,
)
from polling_core.model.side_by_side import check_side_by_side

NO_TIME = Deterministic(0.0)
_NOT_GIVEN = Deterministic(0.0)  # a service that the classes or a trace must supply
# A queue has one of these, unless it is saturated or has only a backlog.
SOURCES = ("arrival_rate", "interarrival", "bursts", "profile", "trace")
ARRIVAL_KEYS = (*SOURCES, "offset", "jitter", "saturated")
NO_ARRIVALS: dict[str, Any] = dict.fromkeys(ARRIVAL_KEYS) | {"jitter": 0.0, "saturated": False}
NOT_FOR_SATURATED: dict[str, Any] = dict.fromkeys(("capacity", "patience", "base_stock"))


@dataclass(frozen=True, kw_only=True, repr=False)
class _Customers:
    """The keys that a queue and a class share."""

    name: str = key("", Kind.NAME, "Q1, Q2, ... by position if left out", BASIC)
    arrival_rate: float | None = key(
        None,
        Kind.RATE,
        "Poisson arrivals; with batch, batches a unit of time",
        BASIC,
        is_traffic=True,
    )
    interarrival: TimeDistribution | None = key(
        None,
        Kind.GAP,
        "the gap between renewal arrivals; a constant is a period",
        BASIC,
        is_traffic=True,
    )
    offset: float | None = key(
        None, Kind.DURATION, "when a periodic source is first due", Feature.OFFSETS, True
    )
    jitter: float = key(
        0.0, Kind.DURATION, "a periodic arrival is late by up to this", Feature.OFFSETS, True
    )
    bursts: Bursts | None = key(
        None,
        Kind.BURSTS,
        "Poisson at each rate in turn, for exponential times",
        BASIC,
        is_traffic=True,
    )
    profile: Profile | None = key(
        None, Kind.PROFILE, "Poisson at each rate in turn, for fixed times", BASIC, is_traffic=True
    )
    trace: Trace | None = key(
        None, Kind.TRACE, "arrival times, replayed over and over", BASIC, is_traffic=True
    )
    saturated: bool = key(
        False, Kind.FLAG, "in place of arrivals: it always has work", Feature.SATURATED
    )
    backlog: int = key(0, Kind.BACKLOG, "so many arrive at time 0", Feature.BACKLOGS)
    capacity: int | None = key(
        None,
        Kind.CAPACITY,
        "the most present, in service or not; the rest are lost",
        Feature.CAPACITY,
    )
    patience: TimeDistribution | None = key(
        None, Kind.TIME, "a customer leaves if its service has not begun by then", Feature.PATIENCE
    )
    # It changes nothing in the queue, so it needs no feature.
    base_stock: int | None = key(
        None, Kind.STOCK, "each arrival is a demand, met from a stock of this size", BASIC
    )
    rate_unit: RateUnit | None = no_key(None)

    def __repr__(self) -> str:
        return short_repr(self)

    def _check_arrivals(self) -> None:
        sources = [name for name in SOURCES if getattr(self, name) is not None]
        if len(sources) > 1:
            require(False, sources[1], f"replaces {sources[0]}. Keep one.")
        if self.saturated and sources:
            require(False, "saturated", f"replaces {sources[0]}. Keep one.")
        require(isinstance(self.profile, Profile | None), "profile", "must be a Profile.")
        require(isinstance(self.bursts, Bursts | None), "bursts", "must be a Bursts.")
        require(isinstance(self.trace, Trace | None), "trace", "must be a Trace.")
        if not isinstance(self.interarrival, Deterministic):
            hint = "needs a periodic source, such as interarrival: 100."
            require(self.offset is None, "offset", hint)
            require(self.jitter == 0, "jitter", hint)

    @property
    def has_source(self) -> bool:
        return self.saturated or any(getattr(self, name) is not None for name in SOURCES)


@dataclass(frozen=True, kw_only=True, repr=False)
class CustomerClass(_Customers):
    """A priority class, or a lane, with this `name`. What it does not give is its queue's.

    `arrival_rate`, `interarrival`, `offset`, `jitter`, `bursts`, `profile`, `trace`, `saturated`,
    `backlog`, `batch`, `service`, `capacity`, `patience` and `base_stock` are as a `Queue` has
    them, and so is `rate_unit`.

    >>> CustomerClass(name="alarm", arrival_rate=0.01, service=0.5).service.mean
    0.5
    """

    service: TimeDistribution | None = key(
        None, Kind.TIME, "the time that one customer takes", BASIC
    )
    batch: Batch | None = key(None, Kind.BATCH, "how many arrive together", BASIC)

    def __post_init__(self) -> None:
        check_keys(self)
        self._check_arrivals()


@dataclass(frozen=True, kw_only=True, repr=False)
class Queue(_Customers):
    """One queue with this `name`, and the keys that it has in a system file.

    Customers come by one of `arrival_rate`, `interarrival` (with `offset` and `jitter`), `bursts`,
    `profile` and `trace`, in a `batch`; or they are of `classes`, or in `lanes`; or the queue is
    `saturated`, and always has work. Under a horizon it may start with a `backlog`. Customers need
    a `service`, which may be a `bulk_service`. They may be held to a `capacity` and a `patience`,
    and be demands on a `base_stock`. A visit has a `setup`, a `discipline`, a `round_trip` and then
    a `switchover`, and at most `max_servers` visit at once. The system fills in `routed_rate`, the
    flow from other queues, and the queue marks each of its lanes with `is_lane`. The reader of a
    file adds the `rate_unit` in which the arrivals were typed.

    A plain number is a constant time or a fixed batch, and a name a discipline.

    >>> Queue(arrival_rate=0.2, service=2, switchover=0.1, discipline="gated").load
    0.4
    """

    service: TimeDistribution = key(
        _NOT_GIVEN, Kind.TIME, "the time that one customer takes", BASIC
    )
    batch: Batch = key(SINGLE, Kind.BATCH, "how many arrive together", BASIC)
    classes: Sequence[CustomerClass] = key(
        (), Kind.CLASSES, "priority classes, highest first", Feature.CLASSES, True
    )
    lanes: Sequence[CustomerClass] = key(
        (), Kind.CLASSES, "lines that one visit serves side by side", Feature.LANES, True
    )
    bulk_service: BulkService | None = key(
        None, Kind.BULK_SERVICE, "one service takes a group of customers", Feature.BULK_SERVICE
    )
    max_servers: int | None = key(
        None, Kind.CAPACITY, "the most independent servers that visit at once", Feature.MAX_SERVERS
    )
    switchover: TimeDistribution = key(
        NO_TIME, Kind.TIME, "the time spent on leaving this queue", BASIC
    )
    setup: TimeDistribution = key(
        NO_TIME,
        Kind.TIME,
        "spent only by a visit that finds someone",
        Feature.SETUPS,
        overhead="set-up",
    )
    round_trip: float = key(
        0.0, Kind.DURATION, "the least time between two visits", Feature.ROUND_TRIPS
    )
    discipline: Discipline = key(MISSING, Kind.DISCIPLINE, "whom a visit serves", BASIC)
    routed_rate: float = no_key(0.0)  # of a class in a system: the customers that routing brings
    is_lane: bool = no_key(False)

    def __post_init__(self) -> None:
        check_keys(self)
        self._check_arrivals()
        if isinstance(self.discipline, str):
            object.__setattr__(self, "discipline", Discipline(self.discipline))
        require(isinstance(self.discipline, Discipline), "discipline", "must be a Discipline.")
        object.__setattr__(self, "classes", tuple(self.classes))
        object.__setattr__(self, "lanes", tuple(self.lanes))
        if self.lanes or self.bulk_service is not None:
            check_side_by_side(self)
        if self.trace is not None and self.trace.service_distribution is not None:
            object.__setattr__(self, "service", self.trace.service_distribution)
        if self.members:
            self._check_members()
            return
        require(self.has_source or self.backlog > 0, "arrival_rate", "or interarrival is needed.")
        require(self.service is not _NOT_GIVEN, "service", "is needed.")
        self.arrivals  # noqa: B018 (it checks itself)
        if self.saturated:
            self._check_saturated()

    def _check_saturated(self) -> None:
        for name in ("batch", "capacity", "patience", "backlog"):
            require(
                name not in given(self), name, "has no meaning where it is saturated. Remove it."
            )
        require(self.base_stock is None, "base_stock", "needs arrivals, as demands. Remove it.")
        require(self.time_a_customer > 0, "service", "must take some time where it is saturated.")

    def _check_members(self) -> None:
        name = self.members_key
        require(len(self.members) <= limits.CLASSES, name, f"may list at most {limits.CLASSES}.")
        are_classes = all(isinstance(member, CustomerClass) for member in self.members)
        require(are_classes, name, "must each be a CustomerClass.")
        names = [c.name for c in self.customer_classes]
        require(len(set(names)) == len(names), name, "has two of one name. Rename one.")

    @property
    def members(self) -> Sequence[CustomerClass]:
        """Its classes or its lanes, as they are written."""
        return self.classes or self.lanes

    @property
    def members_key(self) -> str:
        return "lanes" if self.lanes else "classes"

    def with_members(self, members: Sequence[CustomerClass], **changes: Any) -> "Queue":
        """With these in place of its classes or lanes."""
        changes[self.members_key] = members
        return replace(self, **changes)

    @cached_property
    def customer_classes(self) -> tuple["Queue", ...]:
        """A queue for each class or lane, named `queue/class`; or else this queue alone."""
        members = []
        for number, member in enumerate(self.members, 1):
            own: dict[str, Any] = given(member)
            if member.has_source:
                own = {name: getattr(member, name) for name in (*ARRIVAL_KEYS, "rate_unit")} | own
            if member.saturated:  # these keys of the queue are for its other classes
                own = {"batch": SINGLE, "backlog": 0} | NOT_FOR_SATURATED | own
            own["name"] = f"{self.name}/{member.name or number}"
            members.append(replace(self, classes=(), lanes=(), is_lane=bool(self.lanes), **own))
        return tuple(members) or (self,)

    @cached_property
    def arrivals(self) -> Arrivals:
        """Of a queue without classes."""
        gap = self.interarrival
        if gap is None:
            return self.bursts or self.profile or self.trace or Poisson(self.arrival_rate or 0.0)
        if isinstance(gap, Deterministic):
            return Periodic(gap.mean, self.offset, self.jitter)
        return Poisson(1 / gap.mean) if gap.phase_count == 1 else Renewal(gap)

    @property
    def rule(self) -> Rule:
        if self.lanes or self.is_lane or self.bulk_service is not None:
            return self.discipline.rule_by_services
        return self.discipline.rule

    @property
    def batch_rate(self) -> float:
        """From outside the system."""
        if self.members:
            return sum(c.batch_rate for c in self.customer_classes)
        return self.arrivals.rate

    @cached_property
    def rate(self) -> float:
        """Customers offered per unit of time."""
        if self.members:
            return sum(c.rate for c in self.customer_classes)
        return self.batch_rate * self.batch.mean + self.routed_rate

    @property
    def time_a_customer(self) -> float:
        """Of a class: the mean service, or under bulk service one member's share of a full one."""
        if self.bulk_service is None:
            return self.service.mean
        return self.bulk_service.time_a_customer(self.service.mean)

    @cached_property
    def load(self) -> float:
        return sum(c.rate * c.time_a_customer for c in self.customer_classes)

    @property
    def second_moment_of_work(self) -> float:
        """The rate of batches times E[(the work in one)^2], of a queue without classes."""
        return self.rate * (self.service.moment(2) + self.batch.others * self.service.mean**2)

    @property
    def is_poisson(self) -> bool:
        return isinstance(self.arrivals, Poisson)

    @property
    def has_batches(self) -> bool:
        return self.batch.factorial_moment > 0

    @property
    def can_lose(self) -> bool:
        """Whether some customers may go unserved, which keeps the queue from growing."""
        return self.capacity is not None or self.patience is not None

    @property
    def may_wait_for_ever(self) -> bool:
        """Whether a customer is served only if others come too."""
        return self.bulk_service is not None and self.bulk_service.smallest > 1

    @property
    def can_grow(self) -> bool:
        """Of a class: whether its backlog could grow without bound."""
        return self.rate > 0 and not self.can_lose

    @property
    def has_customers(self) -> bool:
        """Of a class: whether it has any customers."""
        return self.rate > 0 or self.saturated or self.backlog > 0

    @property
    def distributions(self) -> dict[str, TimeDistribution]:
        distributions = {"service": self.service, "switchover": self.switchover}
        more = {**given(self), **self.discipline.options}
        return distributions | {
            name: time for name, time in more.items() if isinstance(time, TimeDistribution)
        }

    @property
    def overheads(self) -> dict[str, TimeDistribution]:
        """The times that a visit may spend beside serving, by what messages call them."""
        specs = keys_of(Queue)
        return {
            spec.overhead: time
            for name, spec in specs.items()
            if spec.overhead and (time := getattr(self, name)).mean
        }

    @cached_property
    def behaviour(self) -> tuple[object, ...]:
        """Equal for two queues that differ only in name, or in how a thing is written."""
        if self.members:
            return tuple(c.behaviour for c in self.customer_classes)
        alike = ("name", "discipline", "offset", "jitter", "base_stock", *SOURCES)
        rest = (item for item in given(self).items() if item[0] not in alike)
        return self.arrivals, self.discipline.behaviour, self.rule, self.is_lane, *rest

    def features(self) -> Iterator[str]:
        yield from features_of(self)
        yield from self.discipline.features
        for member, customer_class in zip(self.members, self.customer_classes):
            yield from features_of(member)
            yield from customer_class.features()
        if self.members:
            return
        if self.arrivals.feature is not None:
            yield self.arrivals.feature
        if self.rate == 0 and not self.saturated:
            yield Feature.NO_ARRIVALS
        if self.service.mean == 0:
            yield Feature.ZERO_SERVICE

    def with_traffic(self, factor: float) -> "Queue":
        if factor:
            return rescaled(self, 1 / factor, traffic_only=True)
        silent: dict[str, Any] = NO_ARRIVALS | {"arrival_rate": 0.0}
        members = zip(self.members, self.customer_classes)
        classes = [own if full.saturated else replace(own, **silent) for own, full in members]
        return self.with_members(classes, **({} if self.saturated else silent))
