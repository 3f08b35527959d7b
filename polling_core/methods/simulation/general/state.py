"""The records that change during a run, and the `Simulation` that holds everything."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.simulation.general.model import (
    ClassSpec,
    QueueSpec,
    Settings,
    TracedArrival,
)
from polling_core.methods.simulation.random_numbers import Generator
from polling_core.methods.simulation.records import Index, Record
from polling_core.methods.simulation.tallies import GroupSums, Totals

# What a server is doing. One that is CHOOSING is on its way to whichever queue is then the longest.
MOVING, CHOOSING, SETTING_UP, VISITING, RESTING = range(5)
SERVED, LOST, ABANDONED, ROUTED = range(1, 5)  # what became of a customer; 0 while it is there
POISSON, TRACES = -1, -2  # in place of a class: the sources that merge all of their kind
# The role of an arrival. The virtual ones form a batch, and the last is no customer but the
# horizon.
REAL, FIRST_VIRTUAL, OTHER_VIRTUAL, HORIZON = range(4)


class Clock(Record):
    """The time, and the counts over the whole system."""

    now: float
    next_arrival: float
    epoch: float  # by how much the clock has been set back
    events: Index  # in the calendar
    present: int  # customers, those in service included
    unclaimed: int  # customers who wait, and whom no server has claimed
    arrivals: int  # so far. Each customer gets this number, which is what a gate compares
    cycle_gate: int  # that number, when the server last came to the first queue of the order
    last_joined: Index  # the queue that the latest customer joined
    first_free: Index  # of the list of unused entries in `customers`
    free_count: int
    origin: float  # the time 0 of profiles and windows, on the clock that is never set back
    is_past_horizon: bool
    awaits_first_emptying: bool  # of a system that started with a backlog
    stalled: int  # visits in a row that served no one and took no time


class ClassState(Record):
    head: Index  # of its line, which is a linked list of those who wait
    tail: Index
    waiting: int
    present: int  # with those in service
    lateness: float  # of a periodic source's last arrival
    burst: int  # the one that its source is in; or the step of its profile
    left_in_step: float  # the time until that step ends
    longest_wait: float
    changed_at: float  # when `present` last changed, if it has a stock
    # Of a lane, in the present visit.
    started: int
    is_busy: bool
    has_stopped: bool


class QueueState(Record):
    waiting: int
    unclaimed: int
    gate: int  # for a late gate: the number of the first customer who is behind it
    last_visit_start: float  # the timed token measures its rotation from here
    ready_at: float  # no visit may begin before this, after a round trip
    credit: float  # of deficit round robin
    idle_visit: float  # the length of its last visit in an idle system


class Server(Record):
    mode: int
    position: Index  # in the route
    queue: Index
    busy: int  # services in progress
    # The present visit.
    reached_at: float  # before any set-up
    visit_start: float  # after it
    last_service_end: float
    busy_until: float  # the end of the last service that has started in any lane
    max_time: float  # as drawn for this visit
    time_limit: float  # that, or less under a timed token
    gate: int  # only customers with a lower number are admitted
    admitted: int  # how many more may start, where the rule admits by count
    started: int
    claimed: int  # customers who wait for this server alone
    has_stopped: bool  # by the draw of a Bernoulli discipline
    is_counted: bool  # in the statistics of visits


class Customer(Record):
    """The first entries are no customers, but stand for the servers in the calendar."""

    customer_class: Index
    number: int
    arrival: float  # at this queue
    entered: float  # the system
    service: float
    server: Index  # that has claimed it, or serves it
    is_in_service: bool
    next: Index  # in its line, in its group in service, or in the list of unused entries
    previous: Index
    due: float  # the time of its event
    heap_index: Index  # of that event in the calendar


class Event(Record):
    turn: float  # its time, plus the offset that orders the events of one moment
    entry: Index  # in `customers`


class Source(Record):
    time: float  # of its next arrival, from the end of the block
    customer_class: int  # or POISSON, or TRACES


class Arrival(Record):
    gap: float  # since the one before
    service: float
    customer_class: Index
    left_in_batch: Index
    role: Index


class ArrivalProcess(Record):
    next_in_block: Index
    customer_class: Index  # this and the next two are of the batch that is being drawn
    left_in_batch: int
    is_virtual: bool
    traced: int  # the index of the last arrival taken from the traces
    next_backlog: int  # the first class whose backlog has not come yet
    until_horizon: float  # from the end of the block
    workload: float  # of the plain queue that serves as a control variate


class Devices(Record):
    # replications.py
    stage: int
    stage_end: float
    # virtual.py
    virtual_stage: int
    tagged: Index  # the virtual customer who is followed
    tagged_in_batch: int
    tagged_fate: int
    tagged_wait: float
    tagged_service: float
    virtual_effort: float
    has_given_up: bool  # on virtual customers, as one took too long
    # idle_time.py
    idle_run: int  # cycles in a row without an arrival
    idle_since: float  # the start of the last of them
    idle_count: int  # this and the next two are over the idle cycles that were measured
    idle_sum: float
    idle_square: float
    # statistics.py
    observed_at: float  # the last time that the histogram was added to
    # logs.py
    customers_logged: int  # whose fate is known
    moments_logged: int


class LoggedCustomer(Record):
    arrival: float
    start: float
    end: float
    customer_class: int
    fate: int


class LoggedMoment(Record):
    time: float
    server: int
    mode: int
    queue: int


class Simulation(NamedTuple):
    """Every function of the kernel takes one pointer to this."""

    rng: Generator
    # None has a type of its own, and so gives a smaller kernel. `tables.py` says what needs each.
    has_options: bool | None
    has_extras: bool | None
    # The model.
    settings: Settings
    class_specs: Sequence[ClassSpec]
    queue_specs: Sequence[QueueSpec]
    route: np.ndarray  # the queue at each position of the order
    pair_switchovers: np.ndarray  # the sampler of each, by the queues left and entered
    sums_of_moves: np.ndarray  # for `stretches.py`
    traced: Sequence[TracedArrival]
    samplers: np.ndarray
    drawn: np.ndarray  # from them, ahead
    data: np.ndarray  # the lists of samplers, bursts and choices
    thresholds: np.ndarray
    histogram_edges: np.ndarray
    stock_levels: np.ndarray
    joint_points: np.ndarray
    # The state. All of it is in `memory`, so that one loop can copy it.
    memory: np.ndarray
    clock: Clock
    classes: Sequence[ClassState]
    queues: Sequence[QueueState]
    servers: Sequence[Server]
    customers: Sequence[Customer]
    calendar: Sequence[Event]  # a heap
    process: ArrivalProcess
    sources: Sequence[Source]  # a heap
    block: Sequence[Arrival]  # the next arrivals, in order
    devices: Devices
    # The output.
    groups: Sequence[GroupSums]
    totals: Totals
    time_bins: np.ndarray
    between: np.ndarray
    histogram: np.ndarray
    stock: Any  # of StockSums, by slot and gap between levels
    windows: Any  # of WindowSums, by window and group
    splitting: Any  # a `Splitting` from splitting.py; or None without the extras
    log: Any  # of LoggedCustomer: the first ones; empty unless they are wanted
    timeline: Any  # of LoggedMoment: likewise, what the servers did
