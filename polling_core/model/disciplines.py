"""Disciplines. Each name is defined here once, as a `Rule` that the methods read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from polling_core import limits
from polling_core.model.checks import check_probability, check_whole, require


@dataclass(frozen=True)
class Rule:
    """Whom a visit admits, and when it ends before they are all served."""

    present: float = 1.0  # the chance that one of those found is admitted
    first_is_sure: bool = True  # whether one of those found is admitted in any case
    arrivals: float = 1.0  # the chance that an arrival during the visit is admitted
    limit: float = math.inf  # the most that a visit serves
    stay: float = 1.0  # the chance of going on after a service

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
}
PARAMETERS = {name: parameters for name, (parameters, _) in _RULES.items()}
ALIASES = {"k-limited": "e-limited", "decrementing": "semi-exhaustive"}


@dataclass(frozen=True)
class Discipline:
    """A discipline by its name in a system file, with the parameters that it takes there."""

    type: str
    limit: float | None = None
    continue_probability: float | None = None
    probability: float | None = None
    serve_present: float | None = None
    serve_arrivals: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "type", ALIASES.get(self.type, self.type))
        require(self.type in _RULES, "type", f'"{self.type}" is not one of {", ".join(_RULES)}.')
        for key in (field.name for field in fields(self)[1:]):
            value = getattr(self, key)
            if key not in PARAMETERS[self.type]:
                require(value is None, key, f"does not belong to {self.type}. Remove it.")
                continue
            require(value is not None, key, f"is missing: write {{type: {self.type}, {key}: ...}}.")
            if key != "limit":
                check_probability(key, value)
            elif value != math.inf:
                check_whole(key, value, limits.COUNT)
                object.__setattr__(self, key, int(value))
        require(self.probability != 0, "probability", "must be above 0, or no one is ever served.")

    @property
    def parameters(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in PARAMETERS[self.type]}

    @cached_property
    def rule(self) -> Rule:
        rule = _RULES[self.type][1](*self.parameters.values())
        return ONE_LIMITED if rule.limit == 1 or rule.stay == 0 else rule

    def __str__(self) -> str:
        values = ", ".join(f"{value:.4g}" for value in self.parameters.values())
        return f"{self.type} {values}".strip()
