"""The arrays that the kernel reads and writes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike


def _record(floats: str, integers: str = "", indices: str = "") -> np.dtype:
    """Indices are unsigned, which spares each lookup the test for a negative one."""
    kinds = {"f8": floats, "i8": integers, "u4": indices}
    fields = [(name, kind) for kind, names in kinds.items() for name in names.split()]
    return np.dtype(fields, align=True)


CONSTANT, EXPONENTIAL, GAMMA, LOGNORMAL, UNIFORM, PHASES, SAMPLES, GEOMETRIC, TABLE = range(9)
LAW = _record("first second", "kind start count")

QUEUE = _record(
    "present arrivals stay alias_chance trial_chance longest_gap",
    "first_is_sure limit capacity is_plain slot visits",
    "service switchover gap batch group",
)

NO_PROBE, QUEUE_LENGTH, FOUND, JOINT_FOUND, CYCLE = range(5)
FIXED_ROUTE, RANDOM, LONGEST = range(3)
SETTINGS = _record(
    "poisson_gap idle_cycle idle_variance least_skip horizon drain mean_workload load visit_work "
    "warm_up window",
    "servers order rests probe probed bin_shift first_bin",
)

SWITCHING, SERVING, RESTING = range(3)
NOT_STARTED, DISCARDED, CHECKED, MEASURED = range(4)  # the stages of a replication
# A trial is DUE when the event loop hands over to the driver: to open it, or to close it.
NO_TRIAL, DUE, PASSING, JOINING, WAITING = range(5)
CLOCK = _record(
    "now until arrival visit_start probe_time stop tagged_wait tagged_service trial_effort",
    "mode admitted started busy is_counted total free_count stage trial tagged tagged_place "
    "has_given_up",
    "position queue free coming",
)
LINE = _record("", "waiting", "head tail")
CUSTOMER = _record("arrival service", "", "next")
REAL, OPENS_TRIAL, IN_TRIAL = range(3)
COMING = _record("gap service", "", "queue left_in_batch role")
SUPPLY = _record("workload", "left_in_batch is_trial", "queue")
POISSON = -1  # in place of a queue: the source that merges all Poisson arrivals
NO_QUEUE = np.uint32(2**32 - 1)
SOURCE = _record("time", "queue")

# Columns of the sums kept for each group of alike queues, and for the whole system.
GROUP_COLUMNS, TOTAL_COLUMNS = 10, 9
SERVED, WAIT, WAIT_SQUARE, LOST, VISITS, NUMBER_FOUND, VISIT_TIME, VISIT_SERVED = range(8)
EARLY_WAIT, EARLY_SERVED = 8, 9  # in the stage CHECKED
ELAPSED, WORKLOAD_EXCESS, WORK_EXCESS, SWITCHES, EMPTY_SWITCHES, CUSTOMERS, MOVING = range(7)
REPLICATIONS, ABANDONED_TRIALS = 7, 8
OCTAVES = 32


def isolated(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Zeros that share no cache line with another thread's, which would slow both down."""
    count, margin = int(np.prod(shape)), -(-128 // np.dtype(dtype).itemsize)
    return np.zeros(count + 2 * margin, dtype)[margin : margin + count].reshape(shape)


class Model(NamedTuple):
    settings: np.ndarray
    queues: np.ndarray
    aliases: np.ndarray  # each queue, and the one that shares its column of Walker's table
    laws: np.ndarray
    data: np.ndarray  # the lists that some laws need
    route: np.ndarray
    per_scale: np.ndarray  # for each slot, 1 / the time at the middle of its histogram
    thresholds: np.ndarray
    probe_edges: np.ndarray
    joint_points: np.ndarray


class State(NamedTuple):
    clock: np.ndarray
    lines: np.ndarray
    customers: np.ndarray  # linked lists: one for each queue, and one of free entries
    coming: np.ndarray  # the next customers, in order
    supply: np.ndarray
    sources: np.ndarray  # a heap of the arrivals after those
    ends: np.ndarray  # a heap of the ends of the services in progress


class Tally(NamedTuple):
    """Sums over one batch of a run. Slots are the groups whose tails are wanted."""

    groups: np.ndarray
    totals: np.ndarray
    histograms: np.ndarray  # slot, wait or sojourn, logarithmic bin
    between: np.ndarray  # slot, wait or sojourn, gap between thresholds
    probe: np.ndarray
