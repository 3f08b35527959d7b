"""Service of several customers at once: an oven, a shuttle, or a server that batches requests."""

import math
from dataclasses import dataclass

from polling_core.model.checks import require
from polling_core.model.keys import BASIC, Kind, check_keys, key, short_repr


@dataclass(frozen=True, kw_only=True, repr=False)
class BulkService:
    """One service takes a group of up to `max`, and lasts `per_customer` longer for each.

    It starts only with `min` customers, or when the oldest has waited `max_delay`.

    >>> BulkService(max=8, per_customer=0.15).time_a_customer(2.0)
    0.4
    """

    max: int | None = key(None, Kind.CAPACITY, "the most that one service takes", BASIC)
    min: int = key(1, Kind.COUNT, "the fewest that a service starts with", BASIC)
    max_delay: float | None = key(
        None, Kind.DURATION, "it starts with fewer once the oldest has waited this long", BASIC
    )
    per_customer: float = key(0.0, Kind.DURATION, "added to the service for each customer", BASIC)

    def __post_init__(self) -> None:
        check_keys(self)
        require(self.min <= self.largest, "min", f"must be at most the max, {self.max}.")

    def __repr__(self) -> str:
        return short_repr(self)

    @property
    def largest(self) -> float:
        return math.inf if self.max is None else self.max

    @property
    def smallest(self) -> int:
        """The fewest that a group can have, in the steady state."""
        return self.min if self.max_delay is None else 1

    def time_a_customer(self, service: float) -> float:
        """The server's time for each member of a full group, given the mean `service`."""
        return service / self.largest + self.per_customer
