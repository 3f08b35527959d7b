"""The records that describe a system to the kernel. `tables.py` fills them.

Each key of a queue, a class, a discipline or bulk service becomes a field of the same name, so a
new key needs no line here. A time is the index of its sampler. A key that is not given is `NONE`
for a time, infinity for a duration, `UNLIMITED` for a limit or a capacity, and 0 for a count.
"""

import math
from typing import TYPE_CHECKING, Any

from polling_core.methods.simulation.records import NONE, UNLIMITED, Index, Record
from polling_core.model.bulk import BulkService
from polling_core.model.disciplines import Discipline
from polling_core.model.keys import KeySpec, Kind, keys_of
from polling_core.model.queues import CustomerClass, Queue

# For each kind of key that has a field: its type, and its value if the key is not given.
FIELDS: dict[Kind, tuple[Any, float]] = {
    Kind.TIME: (Index, NONE),
    Kind.GAP: (Index, NONE),
    Kind.BATCH: (Index, NONE),
    Kind.DURATION: (float, math.inf),
    Kind.RATE: (float, 0.0),
    Kind.PROBABILITY: (float, 0.0),
    Kind.FLAG: (bool, False),
    Kind.COUNT: (int, 0),
    Kind.BACKLOG: (int, 0),
    Kind.LIMIT: (int, UNLIMITED),
    Kind.CAPACITY: (int, UNLIMITED),
}


def _with_fields(owner: type) -> dict[str, KeySpec]:
    return {name: spec for name, spec in keys_of(owner).items() if spec.kind in FIELDS}


def _types(keys: dict[str, KeySpec]) -> dict[str, Any]:
    return {name: FIELDS[spec.kind][0] for name, spec in keys.items()}


CLASS_KEYS = _with_fields(CustomerClass)
QUEUE_KEYS = {name: spec for name, spec in _with_fields(Queue).items() if name not in CLASS_KEYS}
DISCIPLINE_KEYS = _with_fields(Discipline)
BULK_KEYS = _with_fields(BulkService)

RENEWAL, PERIODIC, BURSTS, PROFILE = range(4)  # the kinds of source that a class has to itself
FIXED_ROUTE, DRAWN_ORDER, LONGEST_QUEUE, OLDEST_FIRST, BY_PRIORITY = range(5)


class ClassSpec(Record, more_fields=_types(CLASS_KEYS)):
    queue: Index
    source: int  # one of the kinds above; not read for Poisson arrivals or a trace
    period: float  # of a periodic source, or a profile
    longest_gap: float  # that a renewal source all but never passes; one round of a source's bursts
    in_a_period: float  # the mean number of a profile's batches
    burst_count: int  # or of a profile's steps
    first_burst: int  # in `data`: the rate in each; then the rate of its end, or a step's duration
    route_count: int  # of the classes that a customer may join after its service
    first_route: int  # in `data`: the list of that choice
    alias_probability: float  # with `alias`, this column of Walker's table for Poisson arrivals
    alias: Index
    virtual_share: float  # of its Poisson arrivals, that are virtual
    group: Index  # in the tally
    slot: int  # for its tails in the tally; -1 if they are not wanted
    stock_slot: int  # likewise, for the levels of its stock
    rare_slot: int  # likewise, for splitting

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...


class QueueSpec(Record, more_fields=_types(QUEUE_KEYS | DISCIPLINE_KEYS | BULK_KEYS)):
    first_class: Index  # its classes are neighbours, the highest first
    end_class: Index  # one past its last
    admit_present: float  # this and the next four are the discipline's `Rule`
    admit_arrivals: float
    first_is_sure: bool
    stay: float
    gate: int
    counts_admitted: bool  # whether the rule admits a number of customers, and not certain ones
    has_saturated: bool  # whether any of its classes is
    ignores_empty_visits: bool  # whether such a visit takes no time, and changes nothing
    has_lanes: bool
    is_bulk: bool
    next_count: int  # of the queues that a drawn order may go to from here
    first_next: int  # in `data`: the list of that choice
    visits_a_cycle: float  # for each visit to the first position of the order

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...


class TracedArrival(Record):
    gap: float  # until the next of any trace
    service: float  # below 0 if it is to be drawn
    customer_class: Index


class Settings(Record):
    # The system.
    server_count: int  # that move on their own
    pool_size: int  # services that one of those can give at once
    order: int
    rests: bool  # whether an empty cycle takes no time
    skip_empty: bool  # by that key, or by the order
    hides_queues: bool  # whether a queue that holds customers can count as empty
    has_pair_switchovers: bool
    passes_empty_queues: bool  # without visiting them, where nothing records those visits
    poisson_gap: float  # the mean, of all Poisson arrivals together
    instant: float  # times that are closer than this are one moment
    kept_entries: int  # of `customers`, for those of the saturated classes
    # horizon.py.
    duration: float  # until arrivals stop; infinite in the steady state
    has_backlog: bool
    # devices/windows.py.
    window_count: int  # 0 if no windows are wanted
    window_length: float
    windows_period: float  # the horizon, or the period of the profiles
    slot_count: int  # in the tally, for the whole run and again for each window
    # The start of a run.
    starts_aligned: bool  # at time 0 and the first queue, as a log does; else at random phases
    longest_period: float  # of the profiles, and the sources that have an offset
    gap_between_repetitions: float  # of the traces
    empty_cycle: float  # about how long a cycle takes in an empty system
    lone_cycles: float  # of those, over which the first arrival is spread
    # devices/replications.py: the length of each stage.
    discarded: float
    varies_warm_up: bool
    checked: float
    window: float
    # devices/idle_time.py.
    known_cycle: float  # the mean idle cycle; 0 if it must be measured
    idle_samples: int  # cycles to measure before the first skip; 0 never to skip
    least_skip: float  # this and the next three are from `idling.idle_settings`
    least_jump: float
    lead: float
    lattice: float
    max_clock: float  # past this time, the clock is set back to keep its digits
    # devices/statistics.py.
    visit_effort: float  # of one visit, in customers
    max_virtual_effort: float  # of following one virtual customer
    measures_visits: bool
    histogram: int  # what that is of
    observed: int  # and at which class
    per_scale: float  # this and the next two are from `Plan.binning`
    bin_shift: int
    first_bin: int
    load: float  # that comes from outside
    drain: float  # the speed of the plain queue that serves as a control variate
    mean_workload: float  # of that queue
