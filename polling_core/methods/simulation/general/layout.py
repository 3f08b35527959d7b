"""The arrays that the kernel reads and writes.

A *row* is a class, or a queue that has none. A *station* is a queue. A *crew* moves as one: the
whole of a coupled pool, or one independent server.
"""

from typing import NamedTuple

import numpy as np

from polling_core.methods.simulation.tallies import record_type

NONE = 2**32 - 1  # in place of an index; those are unsigned, which makes lookups faster

RENEWAL, PERIODIC, BURSTS = range(3)
ROW = record_type(
    "alias_probability trial_probability longest_gap period offset jitter",
    "capacity slot patience source phases first_phase first_route routes",
    "station service gap batch group alias",
)
STATION = record_type(
    "present arrivals stay target min_time linger round_trip visits",
    "first_is_sure limit is_counted gate max_time overrun guaranteed setup first_next nexts",
    "first_row end_row switchover",
)
FIXED_ROUTE, DRAWN, LONGEST = range(3)
SETTINGS = record_type(
    "poisson_gap longest_period lap_gap empty_cycle known_lap least_skip horizon instant drain "
    "mean_workload load visit_work discarded checked window per_scale lead least_jump lattice "
    "lone_cycles max_virtual_effort",
    "crews servers order rests skip_empty has_pairs is_aligned idle_samples measures_visits "
    "histogram observed bin_shift first_bin",
)
TRACED = record_type("gap service", "", "row")  # a service below 0 is to be drawn

NOT_STARTED, DISCARDED, CHECKED, MEASURED = range(4)  # the stages of a replication
# A trial is DUE when the event loop hands over to the driver: to open it, or to close it.
NO_TRIAL, DUE, PASSING, JOINING, WAITING = range(5)
SERVED, LOST, ABANDONED, ROUTED = range(1, 5)  # fates
CLOCK = record_type(
    "now arrival epoch observed_at stop tagged_wait tagged_service trial_effort workload "
    "idle_since idle_sum idle_square",
    "total unclaimed free_count sequence cycle_gate stalled "
    "stage trial tagged tagged_place tagged_fate has_given_up idle_laps idle_count "
    "left_in_batch is_trial traced moments logged",
    "coming row events free last_station",
)
LINE = record_type("lateness longest_wait", "waiting present phase", "head tail")
STOP = record_type("ready last_start idle_visit", "waiting unclaimed gate")  # a station's state
MOVING, CHOOSING, SETTING_UP, VISITING, RESTING = range(5)
CREW = record_type(
    "polled start allowance max_time last_end",
    "mode admitted started busy gate claimed is_closed is_counted",
    "position station",
)
# A customer, or the timer of a crew: the first entries are those. `crew` has claimed or serves it.
ENTRY = record_type(
    "arrival service origin due", "sequence", "next previous place crew row is_in_service"
)
EVENT = record_type("time", "", "entry")
REAL, OPENS_TRIAL, IN_TRIAL = range(3)
COMING = record_type("gap service", "", "row left_in_batch role")
POISSON, TRACES = -1, -2  # in place of a row: the sources that merge all of their kind
SOURCE = record_type("time", "row")
LOGGED = record_type("arrival start end", "row fate")
MOMENT = record_type("time", "crew mode station")


class Model(NamedTuple):
    settings: np.ndarray
    rows: np.ndarray
    stations: np.ndarray
    distributions: np.ndarray
    data: (
        np.ndarray
    )  # lists for some distributions, for bursts, and for the choice of what comes next
    route: np.ndarray
    moves: np.ndarray  # the distribution of each switchover, by the stations left and entered
    traced: np.ndarray
    thresholds: np.ndarray
    histogram_edges: np.ndarray
    joint_points: np.ndarray


class State(NamedTuple):
    clock: np.ndarray
    lines: np.ndarray
    stops: np.ndarray
    crews: np.ndarray
    entries: np.ndarray  # linked lists: one for each row, and one of free entries
    calendar: np.ndarray  # a heap of timers, ends of services and ends of patience
    coming: np.ndarray  # the next customers, in order
    sources: np.ndarray  # a heap of the arrivals after those
    log: np.ndarray  # the first customers; empty unless they are wanted
    timeline: np.ndarray  # likewise, what the crews did
