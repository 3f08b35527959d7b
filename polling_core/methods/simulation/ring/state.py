"""The records of the ring kernel, and the `Ring` that holds them all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polling_core.methods.simulation.random_numbers import Generator
from polling_core.methods.simulation.records import Index, Record
from polling_core.methods.simulation.tallies import GroupSums, Totals

FIXED_ROUTE, RANDOM_ORDER, LONGEST_QUEUE = range(3)


class RingQueue(Record):
    # What a server that only passes by needs comes first, so that it shares a cache line.
    head: float  # the arrival time of the first who waits; that of the next to come, if no one does
    virtual_arrival: float  # the next
    mean_switchover: float
    switchover: Index  # this and the next three are samplers
    gap: Index
    batch: Index
    service: Index
    has_batches: bool
    is_gated: bool
    is_memoryless: bool  # whether its customers come singly, as a Poisson process
    keeps_line: bool
    first_is_sure: bool  # this and the next four are from its `Rule`
    admit_present: float
    admit_arrivals: float
    limit: int
    stay: float
    capacity: int  # 0 for none
    first_departure: int  # of its part of `departures`
    rate: float
    mean_gap: float
    mean_batch: float
    mean_service: float
    weight: float  # of its head's age, in the level of `controls.py`
    weight_a_customer: float  # that over the rate
    group: Index  # in the tally
    slot: int  # for its tails in the tally; -1 if they are not wanted
    virtual_gap: float  # the mean between virtual customers, who wait but take no time
    left_in_batch: int  # with the last who was drawn
    next_departure: int  # in its part of `departures`, which is used as a ring
    longest_wait: float
    # For `controls.py`, at or since the end of the last visit.
    age_left: float  # of the head; 0 if the visit left no one
    max_age: float  # that counts for a tail
    arrival_innovation: float
    innovation_before: float  # the server's `all_innovation`
    moves_before: int
    # Where it keeps a line. Customer k of the line is at `line_start + k % line_room` in `lines`.
    line_start: int
    line_room: int  # a power of 2
    joined: int  # so far
    taken: int  # into service, so far
    in_service: int
    next_arrival: float  # of the first who has not joined yet


class RingSettings(Record):
    order: int
    idle_cycle: float  # the mean
    idle_scv: float
    least_skip: float  # this and the next three are from `idling.idle_settings`
    least_jump: float
    lead: float
    lattice: float
    moves_a_look: int  # without a visit, after which it checks whether the system is empty
    looks_early: bool  # whether it pays to check for an empty system right after a visit
    max_clock: float  # past this time, the clock is set back to keep its digits
    visit_effort: float  # of one visit, in customers
    has_own_controls: bool  # this and the next four are for the control variates
    load: float
    law_total: float
    mean_cycle: float
    total_weight: float
    per_scale: float  # this and the next two are from `Plan.binning`
    bin_shift: int
    first_bin: int


class RingServer(Record):
    position: Index
    moves_to_look: int  # that are left, of `moves_a_look`
    is_visiting: bool  # whether a call ended in the middle of a visit
    gate: float  # only those who came by this time are admitted
    started: int  # services of this visit
    admitted: int  # how many more may start, where the queue keeps a line
    needs_room: bool  # whether a line is full
    # controls.py
    level: float
    weighted_heads: float
    innovation: float  # since the level was last taken
    all_innovation: float  # before that
    moves: int  # so far


class Residual(Record):
    """One way in which an arrival can find an idle server, from `residuals.py`."""

    position: Index  # from which it is moving
    sampler: Index
    is_cut: bool


class Ring(NamedTuple):
    rng: Generator
    has_extras: bool | None  # None has a type of its own, and so gives a smaller kernel
    settings: RingSettings
    sums_of_moves: np.ndarray
    residuals: Sequence[Residual]
    residual_shares: np.ndarray  # the running sums of their probabilities
    route: np.ndarray
    samplers: np.ndarray
    drawn: np.ndarray
    data: np.ndarray
    thresholds: np.ndarray
    server: RingServer
    queues: Sequence[RingQueue]
    departures: np.ndarray  # for each queue with a capacity, the times of the last so many
    lines: np.ndarray  # of arrival times
    groups: Sequence[GroupSums]
    totals: Totals
    time_bins: np.ndarray
    between: np.ndarray
