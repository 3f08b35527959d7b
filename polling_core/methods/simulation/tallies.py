"""What both kernels add up, and how they record a wait."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.simulation.records import Record, to_signed
from polling_core.numerics.compiling import helper

# What the one histogram of a run is of.
NO_HISTOGRAM, QUEUE_LENGTH, FOUND, JOINT_FOUND, CYCLE = range(5)
MAX_BATCH = 2e9  # customers, so that 32 bits hold the count in any bin
OCTAVES = 32  # of time, that the bins for percentiles span


class GroupSums(Record):
    """Over the customers of one *group*: a class, and those that are symmetric to it."""

    arrived: float
    served: float  # counted when the service starts
    lost: float
    abandoned: float
    wait: float  # of those served
    wait_square: float
    service: float
    shared_service: float  # the part of that during which the server had another customer too
    abandoned_wait: float  # of those who gave up
    work: float  # the area under the unfinished work
    visits: float
    busy_visits: float  # that served anyone, and have ended
    found: float  # by the visits
    visit_time: float
    served_by_visits: float  # by those that are counted
    early_served: float  # in the second half of a replication's warm-up
    early_wait: float
    at_horizon: float  # customers who were present then
    arrivals_by_age: float  # this and the next four have mean 0; see `ring/controls.py`
    arrivals_by_square: float
    innovation_by_age: float
    innovation_by_square: float
    moves_by_age: float


class WindowSums(Record):
    """Over the customers of one group who came in one window of time."""

    served: float
    lost: float
    abandoned: float
    wait: float
    wait_square: float
    service: float
    growth: float  # of the number present, from the end of the window before to the end of this one


class StockSums(Record):
    """Of one group, while the number at its queue lies between two levels."""

    demands: float
    time: float
    area: float  # under that number


class Totals(Record):
    """Over the whole system. The three excesses have mean 0, and serve as control variates."""

    elapsed: float
    customers: float  # who came from outside
    other_effort: float  # of moves and virtual customers, in the time that as many customers take
    workload_excess: float  # of a plain queue that is fed by the same arrivals
    work_excess: float  # of the work that came
    law_excess: float  # of the waits, over what the pseudo-conservation law says
    innovation: float  # this and the next two also have mean 0; see `ring/controls.py`
    innovation_by_level: float
    innovation_by_square: float
    switches: float  # ends of visits
    empty_switches: float  # at which the system was empty
    exits: float  # of customers who were served, and not routed on
    time_in_system: float  # of those
    replications: float
    time_to_empty: float  # of the replications that start with a backlog
    unfinished_virtual: float  # virtual customers whose wait was too long to follow


class Tally(NamedTuple):
    """Sums over one batch of a run. A *slot* is a group whose tails are wanted."""

    groups: Any  # of GroupSums
    totals: Any  # one Totals
    time_bins: np.ndarray  # by slot, wait or sojourn, and logarithmic bin
    between: np.ndarray  # by slot, wait or sojourn, and gap between thresholds
    histogram: np.ndarray
    stock: Any  # of StockSums, by slot of stock and gap between levels
    windows: Any  # of WindowSums, by window and group

    @property
    def effort(self) -> float:
        return float(self.totals["customers"][0] + self.totals["other_effort"][0])

    def add(self, other: "Tally") -> None:
        for own, more in zip(self, other):
            _as_numbers(own)[...] += _as_numbers(more)

    @staticmethod
    def of_blocks(blocks: Sequence[Sequence["Tally"]]) -> "Tally":
        """The sum of each block, with the blocks as a first axis."""
        kinds = {name: part.dtype for name, part in blocks[0][0]._asdict().items()}
        if max(sum(tally.effort for tally in block) for block in blocks) > MAX_BATCH:
            kinds["time_bins"] = np.dtype(np.uint64)
        parts = []
        for index, kind in enumerate(kinds.values()):
            sums = np.zeros((len(blocks), *blocks[0][0][index].shape), kind)
            for total, block in zip(_as_numbers(sums), blocks) if sums.size else ():
                for tally in block:
                    total += _as_numbers(tally[index])
            parts.append(sums)
        return Tally(*parts)


def stacked(records: Sequence[np.ndarray]) -> np.ndarray:
    """As `np.array`, which would first compare all the fields of each with those of the others."""
    return np.array([each.view(float) for each in records]).view(records[0].dtype)


def _as_numbers(array: np.ndarray) -> np.ndarray:
    return array.view(float) if array.dtype.names else array


@helper
def first_at_least(values: np.ndarray, start: int, count: int, x: float) -> int:
    """The offset of the first of `count` ascending values that is at least x; else `count`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if values[start + middle] < x:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def record_tails(sim: Any, slot: int, wait: float, service: float) -> None:
    """Count a wait and its sojourn in their bins, and between their thresholds."""
    bins, thresholds, time = sim.time_bins.shape[2], sim.thresholds, wait
    for kind in range(2):
        if bins:
            # The leading bits of a float are a logarithmic bin. Bin 0 is kept for 0 itself.
            bits = np.float64(time * sim.settings.per_scale).view(np.int64)
            index = (bits >> sim.settings.bin_shift) - sim.settings.first_bin
            if index < 1:
                index = 1 if time > 0 else 0
            if index >= bins:
                index = bins - 1
            sim.time_bins[slot, kind, index] += 1
        if len(thresholds):
            sim.between[
                slot, kind, first_at_least(thresholds, to_signed(0), len(thresholds), time)
            ] += 1
        time += service
