"""Whether a backlog grows, for the systems whose stability is not proven.

A verdict needs all the streams, which are independent, to show it. A system that merely fills
slowly gets no verdict, but no intervals either (`checks.py`).
"""

import math
from collections.abc import Sequence

import numpy as np

from polling_core.basics.phrases import queues_named
from polling_core.errors import UnstableError
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.stream import Stream
from polling_core.stability import hint_for, instability, traffic_limit
from polling_core.stability.overload import by_need

FEW_WAITING, MANY_WAITING = 10, 1000  # a backlog that shows growth at the end, or before it
LIKELY, SURE = 2, 6  # the same, in deviations of a backlog that has no drift
_FAR_BEHIND = 0.25  # the age of the oldest who waits, as a share of the run
# From the middle of a run to its end, steady growth doubles a backlog. Where a visit's effort grows
# with the backlog, the factor is the root of that.
_GROWTH, _SLOW_GROWTH = 1.5, 1.3
_NAMED = 0.2  # of the longest backlog, from which a queue is named in the message


class Backlogs:
    """Of those who cannot be lost, at the end of each batch."""

    def __init__(self, plan: Plan, streams: Sequence[Stream]) -> None:
        self.plan = plan
        batches = min(len(stream.backlogs) for stream in streams)
        self.counts = np.array([stream.backlogs[:batches] for stream in streams])
        self.end, self.middle = self.counts[:, -1], self.counts[:, batches // 2 - 1]
        lengths = [sum(t.totals["elapsed"][0] for t in stream.tallies) for stream in streams]
        ages = np.array([stream.oldest_waits() for stream in streams])
        # By stream and group: the age of the oldest who waits, over the length of the stream.
        self.oldest_shares = ages / np.maximum(lengths, 1e-300)[:, None]

    def have_levelled_off(self) -> bool:
        """Whether no stream's total rose from the first half of the run to the second."""
        first, second = np.array_split(self.counts.sum(axis=2), 2, axis=1)
        return bool(np.all(second.max(axis=1) <= first.max(axis=1) + 1))

    def total_grows(self, deviations: float, variance: float) -> bool:
        """Whether it is rising, and beyond what a random walk with this variance could build."""
        end, middle = self.end.sum(axis=1), self.middle.sum(axis=1)
        least = max(deviations * math.sqrt(variance), MANY_WAITING)
        return bool(np.all(end > _GROWTH * middle) and np.all(end > least))

    def falling_behind(self, least: int) -> np.ndarray:
        """The groups that fall far behind, though they may be small beside the total."""
        is_rising = (self.end > self.middle) & (self.end >= least)
        is_behind = (is_rising & (self.oldest_shares > _FAR_BEHIND)).all(axis=0)
        return is_behind & (self.end.sum(axis=0) > _SLOW_GROWTH * self.middle.sum(axis=0))

    def error(self, how: str, is_growing: np.ndarray | None = None) -> UnstableError:
        return error_for(self.plan, self.end.sum(axis=0), how, is_growing)


def error_for(
    plan: Plan, backlog: np.ndarray, how: str, is_growing: np.ndarray | None = None
) -> UnstableError:
    """For the groups that are growing; by default, for the longest backlogs."""
    system, groups = plan.system, plan.groups
    if is_growing is None:
        is_growing = backlog >= _NAMED * backlog.max()
    names = [c.name for c, group in zip(system.customer_classes, groups) if is_growing[group]]
    longest = system.queue_of_class[groups.index(int(np.argmax(is_growing * (1 + backlog))))]
    cause = f"the backlog of {queues_named(names)} {how}.{hint_for(system, longest)}"
    neediest = [name for name in by_need(system) if name in names][:1]
    return instability(system, cause, traffic_limit(system, proven=True), neediest)
