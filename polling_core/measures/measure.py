"""One number, with how far it can be trusted; and the key that names it."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from polling_core.measures import digits

Kind = Literal["exact", "simulation", "approximation", "upper-bound"]


@dataclass(frozen=True, repr=False)
class Measure:
    """A `value`, how it was got, its `error` if one is known, and any proven `lower` and `upper`.

    The error of an exact value is a cautious estimate of its numerical error; that of a simulated
    one is the half-width of its 95% confidence interval. `kind` is exact, simulation,
    approximation or upper-bound, and `method` names what gave it.

    >>> float(Measure(2.5, "simulation", "simulation", error=0.02))
    2.5
    """

    value: float
    kind: Kind
    method: str
    error: float | None = None
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for name in ("value", "error", "lower", "upper"):
            if (number := getattr(self, name)) is not None and type(number) is not float:
                object.__setattr__(self, name, float(number))

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"<Measure {digits.shown(self)}: {self.kind}, by {self.method}>"

    def to_dict(self) -> dict[str, Any]:
        if self.value == math.inf:  # which JSON cannot hold
            known = {"kind": self.kind, "method": self.method, "error": None}
            return {"value": None, **known, "infinite": True}
        bounds = {"lower": self.lower, "upper": self.upper}
        return {
            "value": self.value,
            "kind": self.kind,
            "method": self.method,
            "error": self.error,
            **{name: bound for name, bound in bounds.items() if bound is not None},
        }


class Key(NamedTuple):
    """Names a measure: of which queue (None for the system), and at which percentile or time."""

    queue: int | None
    name: str
    at: str | None = None

    @property
    def path(self) -> str:
        return self.name if self.at is None else f"{self.name}.{self.at}"
