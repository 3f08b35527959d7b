"""A table of switchovers by pair of queues, which may have millions of entries."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

from polling_core.basics import limits
from polling_core.model.checks import require
from polling_core.model.distributions import TimeDistribution
from polling_core.model.frozen import FrozenMap
from polling_core.model.keys import as_distribution
from polling_core.model.orders import index_in

ANY_QUEUE = "*"


class Switchovers(FrozenMap):
    """By the queue left and the queue entered. Its times are checked once, when it is made."""

    @cached_property
    def names(self) -> set[str]:
        """Of the queues that it mentions."""
        return (set(self) - {ANY_QUEUE}).union(*(row.keys() for row in self.values()))

    @cached_property
    def times(self) -> Collection[TimeDistribution]:
        """Each that is in it, once."""
        return {id(time): time for row in self.values() for time in row.values()}.values()


def checked_switchovers(written: Any, indices: Mapping[str, int]) -> Switchovers | None:
    if not written:
        return None
    is_sized = len(indices) <= limits.MARKOV_QUEUES
    require(is_sized, "switchovers", f"takes at most {limits.MARKOV_QUEUES:,} queues.")
    table = written
    if not isinstance(written, Switchovers):
        table = Switchovers({left: _row_of_times(row) for left, row in written.items()})
    for name in sorted(table.names - indices.keys(), key=str):
        index_in(indices, name, "switchovers")
    return table


def _row_of_times(row: Any) -> Mapping[str, TimeDistribution]:
    require(isinstance(row, Mapping), "switchovers", "is written {a: {b: TIME}}.")
    if all(issubclass(kind, TimeDistribution) for kind in set(map(type, row.values()))):
        return row
    return {name: as_distribution("switchovers", time) for name, time in row.items()}
