"""What both kernels add up, and how they record a wait."""

from typing import Any, NamedTuple

import numpy as np

from polling_core.numerics.compiling import helper, isolated

# Columns of the sums kept for each group of alike rows.
GROUP_COLUMNS = 16
SERVED, WAIT, WAIT_SQUARE, LOST, ABANDONED, ABANDONED_WAIT, SERVICE, WORK = range(8)
VISITS, NUMBER_FOUND, VISIT_TIME, VISIT_SERVED = range(8, 12)
EARLY_WAIT, EARLY_SERVED = 12, 13  # in the second half of a replication's warm-up
ARRIVED, BUSY_VISITS = 14, 15  # the latter are the visits that served anyone, and have ended
# And for the whole system. The three excesses have mean 0, and serve as control variates.
TOTAL_COLUMNS = 12
ELAPSED, CUSTOMERS, MOVING, WORKLOAD_EXCESS, WORK_EXCESS, LAW_EXCESS = range(6)
SWITCHES, EMPTY_SWITCHES, REPLICATIONS, UNFINISHED_VIRTUAL, EXITS, TIME_IN_SYSTEM = range(6, 12)

NO_HISTOGRAM, QUEUE_LENGTH, FOUND, JOINT_FOUND, CYCLE = range(5)
OCTAVES = 32
UNLIMITED = 2**62


def record_type(floats: str, integers: str = "", indices: str = "") -> np.dtype:
    """Indices are unsigned, which spares each lookup the test for a negative one."""
    kinds = {"f8": floats, "i8": integers, "u4": indices}
    fields = [(name, kind) for kind, names in kinds.items() for name in names.split()]
    return np.dtype(fields, align=True)


def records(kind: np.dtype, rows: list[dict[str, Any]]) -> np.ndarray:
    """A field that a row leaves out is 0."""
    array = isolated(len(rows), kind)
    for name in rows[0] if rows else ():
        array[name] = [row[name] for row in rows]
    return array


class Tally(NamedTuple):
    """Sums over one batch of a run. Slots are the groups whose tails are wanted."""

    groups: np.ndarray
    totals: np.ndarray
    histograms: np.ndarray  # slot, wait or sojourn, logarithmic bin
    between: np.ndarray  # slot, wait or sojourn, gap between thresholds
    histogram: np.ndarray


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
def record_tails(
    tally: Tally, settings: Any, thresholds: np.ndarray, slot: int, wait: float, service: float
) -> None:
    bins, time = tally.histograms.shape[2], wait
    for kind in range(2):
        if bins:
            # The leading bits of a float are a logarithmic bin. Bin 0 is kept for 0 itself.
            bits = np.float64(time * settings.per_scale).view(np.int64)
            index = (bits >> settings.bin_shift) - settings.first_bin
            index = bins - 1 if index >= bins else index if index >= 1 else 1
            tally.histograms[slot, kind, index if time > 0 else 0] += 1
        if len(thresholds):
            tally.between[slot, kind, first_at_least(thresholds, 0, len(thresholds), time)] += 1
        time += service
