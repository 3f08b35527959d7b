"""When a visit ends. Each name is defined here once, as a `Rule` that the methods read."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

from polling_core.basics.phrases import suggestion
from polling_core.model.checks import require
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.model.features import Feature
from polling_core.model.keys import BASIC, Kind, check_keys, features_of, given, key, short_repr


class Gate(IntEnum):
    """The moment at which a customer must have been there, to count as present."""

    THIS_VISIT = 0
    CYCLE_START = 1
    LAST_START = 2
    LAST_END = 3


@dataclass(frozen=True)
class Rule:
    """Whom a visit admits, and when a count ends it before they are all served."""

    present: float = 1.0  # the probability that one of those found is admitted
    first_is_sure: bool = True  # whether one of those found is admitted in any case
    arrivals: float = 1.0  # the probability that an arrival during the visit is admitted
    limit: float = math.inf  # the most that a visit serves
    stay: float = 1.0  # the probability of going on after a service
    gate: Gate = Gate.THIS_VISIT

    @property
    def is_open_ended(self) -> bool:
        """Whether everyone admitted is served."""
        return self.limit == math.inf and self.stay == 1

    @property
    def is_branching(self) -> bool:
        """Whether each customer found is treated alike, and independently of the others."""
        return self.is_open_ended and (self.present == 1 or not self.first_is_sure)

    @property
    def admits_everyone(self) -> bool:
        return self.present == 1 and self.arrivals == 1

    @property
    def ignores_later_arrivals(self) -> bool:
        """Whether a customer's wait is independent of those who join the queue behind it.

        Where the rule fixes how many go and the oldest go first, a later arrival can raise that
        number and so shorten the wait. Little's law then holds for means only.
        """
        return self == ONE_LIMITED or (self.present == 1 and self.arrivals in (0, 1))

    @property
    def limit_share(self) -> float:
        """The share of a visit that one service uses up: 1 over the mean number it may serve."""
        if self.stay == 1:
            return 1 / self.limit
        return (1 - self.stay) / (1 - self.stay**self.limit)

    def features(self) -> Iterator[Feature]:
        is_plain = self.present == 1 and self.arrivals in (0, 1) and self.stay == 1
        if self.gate != Gate.THIS_VISIT:
            yield Feature.LATE_GATES
        if self == ONE_LIMITED:
            yield Feature.ONE_LIMITED
        elif self.limit < math.inf:
            yield Feature.LIMITED if is_plain else Feature.MIXED_LIMIT
        elif self.stay < 1:
            yield Feature.BERNOULLI
        elif not self.is_branching:
            yield Feature.SELECTIVE if self.present else Feature.SEMI_EXHAUSTIVE
        elif not is_plain:
            yield Feature.BINOMIAL
        elif self.arrivals == 0:
            yield Feature.GATED


EXHAUSTIVE = Rule()
GATED = Rule(arrivals=0.0)
ONE_LIMITED = Rule(present=0.0, arrivals=0.0)

_RULES: dict[str, tuple[tuple[str, ...], Callable[..., Rule]]] = {
    "exhaustive": ((), lambda: EXHAUSTIVE),
    "gated": ((), lambda: GATED),
    "e-limited": (("limit",), lambda k: Rule(limit=k)),
    "g-limited": (("limit",), lambda k: Rule(arrivals=0.0, limit=k)),
    "1-limited": ((), lambda: ONE_LIMITED),
    "bernoulli": (("continue_probability",), lambda q: Rule(stay=q)),
    "semi-exhaustive": ((), lambda: Rule(present=0.0)),
    "binomial-gated": (("probability",), lambda p: Rule(p, p == 1, arrivals=0.0)),
    "binomial-exhaustive": (("probability",), lambda p: Rule(p, p == 1)),
    "selective": (("serve_present", "serve_arrivals"), lambda q, p: Rule(q, arrivals=p)),
    "globally-gated": ((), lambda: replace(GATED, gate=Gate.CYCLE_START)),
    "two-stage-gated": ((), lambda: replace(GATED, gate=Gate.LAST_START)),
    "report-gated": ((), lambda: replace(GATED, gate=Gate.LAST_END)),
    "time-limited": ((), lambda: EXHAUSTIVE),
    "deficit": (("quantum",), lambda _: EXHAUSTIVE),
}
PARAMETERS = {name: parameters for name, (parameters, _) in _RULES.items()}
# Any discipline takes these beside its own parameters.
OPTIONS = ("limit", "max_time", "target_rotation", "overrun", "guaranteed", "min_time", "linger")
ALIASES = {"k-limited": "e-limited", "decrementing": "semi-exhaustive"}


@dataclass(frozen=True, repr=False)
class Discipline:
    """A discipline by its `type` in a system file, with the keys that it takes there.

    `limit`, `continue_probability`, `probability`, `serve_present` and `serve_arrivals` say whom a
    visit admits. `max_time`, `target_rotation`, `overrun`, `guaranteed`, `min_time` and `linger`
    end it by the clock, and the `quantum` of deficit round robin by the work done.

    >>> str(Discipline("g-limited", limit=4))
    'g-limited 4'
    """

    type: str = key("", Kind.NAME, "the name of the discipline", BASIC)
    limit: float | None = key(None, Kind.LIMIT, "at most so many services a visit", BASIC)
    continue_probability: float | None = key(
        None, Kind.PROBABILITY, "Bernoulli's probability of going on after a service", BASIC
    )
    probability: float | None = key(
        None,
        Kind.PROBABILITY,
        "the probability that a binomial visit takes one of those found",
        BASIC,
    )
    serve_present: float | None = key(
        None,
        Kind.PROBABILITY,
        "the probability that a selective visit takes each further one found",
        BASIC,
    )
    serve_arrivals: float | None = key(
        None, Kind.PROBABILITY, "the probability that a selective visit takes an arrival", BASIC
    )
    quantum: float | None = key(
        None, Kind.DURATION, "the service time that each visit adds to the credit", Feature.DEFICIT
    )
    max_time: TimeDistribution | None = key(
        None, Kind.TIME, "no service starts once the visit has lasted this", Feature.TIME_LIMITS
    )
    target_rotation: float | None = key(
        None,
        Kind.DURATION,
        "the time limit is at most this, less the time since the previous visit began",
        Feature.TIME_LIMITS,
    )
    overrun: bool = key(
        True, Kind.FLAG, "if false, a service must end within the time limit", Feature.TIME_LIMITS
    )
    guaranteed: int | None = key(
        None,
        Kind.COUNT,
        "until so many are served, the first class goes whatever the time limit",
        Feature.TIME_LIMITS,
    )
    min_time: float = key(0.0, Kind.DURATION, "the server stays this long", Feature.HOLDING)
    linger: float = key(
        0.0, Kind.DURATION, "with no one there, the server stays this long", Feature.HOLDING
    )

    def __post_init__(self) -> None:
        check_keys(self)
        object.__setattr__(self, "type", ALIASES.get(self.type, self.type))
        if self.type not in _RULES:
            require(False, "type", f'"{self.type}" is not known.{suggestion(self.type, _RULES)}')
        own = PARAMETERS[self.type]
        for name in {name for names in PARAMETERS.values() for name in names} - {*own, *OPTIONS}:
            require(
                getattr(self, name) is None, name, f"does not belong to {self.type}. Remove it."
            )
        for name in own:
            hint = f"is missing: write {{type: {self.type}, {name}: ...}}."
            require(getattr(self, name) is not None, name, hint)
        require(self.probability != 0, "probability", "must be above 0, or no one is ever served.")
        require(self.quantum != 0, "quantum", "must be above 0, or no one is ever served.")
        self._check_clock()

    def _check_clock(self) -> None:
        if not self.has_time_limit:
            needs = "needs max_time or target_rotation. Add one."
            require(self.type != "time-limited", "type", f"time-limited {needs}")
            require(self.overrun, "overrun", needs)
            require(self.guaranteed is None, "guaranteed", needs)
        hint = "must be above 0, or no time can pass in a visit and no one is served."
        is_closed = self.max_time is not None and self.max_time.mean == 0
        require(not is_closed or self.guaranteed is not None, "max_time", hint)
        require(self.target_rotation != 0 or self.guaranteed is not None, "target_rotation", hint)
        for name in ("min_time", "linger"):
            hint = f"needs a discipline that admits all arrivals, unlike {self.type}. Remove it."
            require(not getattr(self, name) or self._base.arrivals == 1, name, hint)

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARAMETERS[self.type]}

    @property
    def options(self) -> dict[str, Any]:
        return {k: v for k, v in given(self).items() if k != "type" and k not in self.parameters}

    @property
    def has_time_limit(self) -> bool:
        return self.max_time is not None or self.target_rotation is not None

    @property
    def holds(self) -> bool:
        """Whether the server may stay with no one to serve."""
        return self.min_time > 0 or self.linger > 0

    @property
    def has_gate(self) -> bool:
        """Whether it admits no one who comes during a visit, whatever its limit."""
        return self._base.arrivals == 0

    @property
    def is_fixed_slot(self) -> bool:
        return self.min_time > 0 and self.max_time == Deterministic(self.min_time)

    @property
    def _base(self) -> Rule:
        return _RULES[self.type][1](*self.parameters.values())

    @property
    def rule_by_services(self) -> Rule:
        """Where one service need not be one customer, 1-limited is a limit like any other."""
        if self._base == ONE_LIMITED:
            return Rule(limit=1)
        return replace(self._base, limit=min(self._base.limit, self.limit or math.inf))

    @cached_property
    def rule(self) -> Rule:
        rule = self.rule_by_services
        serves_one = rule.limit == 1 or rule.stay == 0
        is_simple = rule.first_is_sure and rule.gate == Gate.THIS_VISIT and not self.holds
        return ONE_LIMITED if serves_one and is_simple else rule

    @cached_property
    def behaviour(self) -> tuple[object, ...]:
        """Equal for two ways of writing one discipline."""
        options = ((name, value) for name, value in self.options.items() if name != "limit")
        return self.rule, self.quantum, *options

    @cached_property
    def features(self) -> tuple[str, ...]:
        return (*self.rule.features(), *features_of(self))

    def __repr__(self) -> str:
        return short_repr(self)

    def __str__(self) -> str:
        values = ", ".join(f"{value:.4g}" for value in self.parameters.values())
        return f"{self.type} {values}".strip()
