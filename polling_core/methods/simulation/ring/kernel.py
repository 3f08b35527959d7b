"""The fast kernel's loop: one server on a fixed route, with visits that end by a count.

A queue is served in order, so only its first customer matters, and the next can be drawn when that
one leaves. A queue is then one number: the arrival time of its *head*, which lies in the future if
it is empty. The loops keep their counts in local variables, for speed.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.simulation import idle_draws, stretches
from polling_core.methods.simulation.records import Index, Record, to_index, to_signed
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import GroupSums, Totals, record_tails
from polling_core.numerics.compiling import by_reference, helper, kernel, subroutine


class RingQueue(Record):
    gap: Index  # this and the next three are samplers
    batch: Index
    service: Index
    switchover: Index
    has_batches: bool
    is_gated: bool
    limit: int
    stay: float  # the probability of going on after a service
    capacity: int  # 0 for none
    first_departure: int  # of its part of `departures`
    rate: float
    mean_service: float
    group: Index  # in the tally
    slot: int  # for its tails in the tally; -1 if they are not wanted
    virtual_gap: float  # the mean between virtual customers, who wait but take no time
    # These change.
    head: float
    left_in_batch: int  # with the head
    next_departure: int  # in its part of `departures`, which is used as a ring
    virtual_arrival: float  # the next
    longest_wait: float


class RingSettings(Record):
    idle_cycle: float  # the mean
    idle_scv: float
    least_skip: float  # this and the next three are from `idling.idle_settings`
    least_jump: float
    lead: float
    lattice: float
    max_clock: float  # past this time, the clock is set back to keep its digits
    visit_effort: float  # of one visit, in customers
    load: float  # this and the next two are for the control variates
    law_total: float
    mean_cycle: float
    per_scale: float  # this and the next two are from `Plan.binning`
    bin_shift: int
    first_bin: int


class RingServer(Record):
    now: float
    position: Index
    is_visiting: bool  # whether a call ended in the middle of a visit
    gate: float  # only those who came by this time are admitted
    started: int  # services of this visit
    empty_visits: int  # in a row


class Ring(NamedTuple):
    rng: np.random.Generator
    has_stretches: bool | None  # None has a type of its own, and so gives a smaller kernel
    settings: RingSettings
    sums_of_moves: np.ndarray
    route: np.ndarray
    samplers: np.ndarray
    data: np.ndarray
    thresholds: np.ndarray
    server: RingServer
    queues: Sequence[RingQueue]
    departures: np.ndarray  # for each queue with a capacity, the times of the last so many
    groups: Sequence[GroupSums]
    totals: Totals
    time_bins: np.ndarray
    between: np.ndarray


@kernel
def advance(ring: Ring, effort: float) -> None:
    """Run until customers and moves add up to `effort`."""
    _advance(by_reference(ring), effort)


@helper
def _advance(ring: Ring, effort: float) -> None:
    settings, server, totals = ring.settings, ring.server, ring.totals
    now, position, empty_visits = server.now, to_signed(server.position), server.empty_visits
    start, customers, visits = now, 0, 0
    effort -= totals.customers + totals.other_effort
    while customers + visits * settings.visit_effort < effort:
        queue = ring.queues[ring.route[to_index(position)]]
        if queue.virtual_arrival <= now and not server.is_visiting:
            customers += _record_virtual_waits(ring, queue, now)
            empty_visits = 0
        if queue.head <= now:
            now, arrivals = _visit(ring, queue, now, effort - customers)
            customers, empty_visits = customers + arrivals, 0
            if server.is_visiting:
                break
        reached, time = position + 1, -1.0
        if ring.has_stretches:
            reached, time = _cross_empty_queues(ring, position, now)
            visits += (reached - position) // stretches.LEAST_MOVES
        now += time if time >= 0 else draw(ring, queue.switchover)
        visits += 1
        empty_visits += reached - position
        position = reached if reached < len(ring.route) else 0
        if empty_visits > len(ring.route):
            now, shift = _pass_idle_time(ring, now)
            start, empty_visits = start - shift, 1
    server.now, server.position, server.empty_visits = now, position, empty_visits
    totals.customers += customers
    totals.other_effort += visits * settings.visit_effort
    totals.elapsed += now - start
    totals.work_excess -= settings.load * (now - start)
    totals.law_excess -= settings.law_total * (now - start)


@subroutine
def _cross_empty_queues(ring: Ring, position: Any, now: float) -> tuple[Any, float]:
    """The position that is reached and the time to get there; below 0 if that is just one move."""
    sums, last, first_arrival = ring.sums_of_moves, position + 1, math.inf
    start = now - sums[position, stretches.MEAN]
    while last < len(ring.route):
        queue = ring.queues[ring.route[to_index(last)]]
        arrival = min(queue.head, queue.virtual_arrival, first_arrival)
        if arrival <= start + sums[last, stretches.MEAN]:
            break
        last, first_arrival = last + 1, arrival
    if last - position < stretches.LEAST_MOVES:
        return position + 1, -1.0
    return stretches.cross(ring.rng, sums, position, last, first_arrival - now)


@helper
def _visit(ring: Ring, queue: RingQueue, now: float, room: float) -> tuple[float, int]:
    """Serve a queue that holds someone, pausing after `room` services.

    Returns the new time, and how many customers were served or lost.
    """
    server, start, head, longest = ring.server, now, queue.head, queue.longest_wait
    if not server.is_visiting:
        server.gate, server.started = now if queue.is_gated else math.inf, 0
    gate, allowed, server.is_visiting = server.gate, queue.limit - server.started, False
    served, lost, waits, squares = 0, 0, 0.0, 0.0
    while head <= now and head <= gate and served < allowed:
        if served >= room:
            server.is_visiting = True
            break
        wait, service = now - head, draw(ring, queue.service)
        waits += wait
        squares += wait * wait
        longest = wait if wait > longest else longest
        if queue.slot >= 0:
            record_tails(ring, queue.slot, wait, service)
        now += service
        served += 1
        head = _next_arrival(ring, queue, head)
        if queue.capacity:
            head, turned_away = _next_admitted(ring, queue, head, now)
            lost += turned_away
        if queue.stay < 1 and ring.rng.random() >= queue.stay:
            break
    queue.head, queue.longest_wait = head, longest
    server.started += served
    sums = ring.groups[queue.group]
    sums.served += served
    sums.lost += lost
    sums.wait += waits
    sums.wait_square += squares
    ring.totals.work_excess += now - start
    ring.totals.law_excess += queue.mean_service * waits
    if not server.is_visiting:
        _record_visit_end(ring, queue, now)
    return now, served + lost


@helper
def _record_visit_end(ring: Ring, queue: RingQueue, now: float) -> None:
    """The conservation law counts the work that a visit leaves behind."""
    ring.groups[queue.group].busy_visits += 1.0
    if queue.head <= now:
        # Those behind the head are not drawn yet, so their mean number stands for them.
        behind = queue.left_in_batch + queue.rate * (now - queue.head)
        ring.totals.law_excess -= ring.settings.mean_cycle * queue.mean_service * behind


@helper
def _next_arrival(ring: Ring, queue: RingQueue, last: float) -> float:
    if queue.has_batches:
        queue.left_in_batch -= 1
        if queue.left_in_batch > 0:
            return last
        queue.left_in_batch = int(draw(ring, queue.batch))
    return last + draw(ring, queue.gap)


@helper
def _next_admitted(ring: Ring, queue: RingQueue, arrival: float, now: float) -> tuple[float, int]:
    """After a departure at `now`: the first arrival from this one on that finds room, and the lost.

    An arrival is lost if the one admitted `capacity` before it is still there.
    """
    ring.departures[queue.first_departure + queue.next_departure] = now
    queue.next_departure += 1
    if queue.next_departure == queue.capacity:
        queue.next_departure = 0
    full_until, lost = ring.departures[queue.first_departure + queue.next_departure], 0
    while arrival < full_until:
        arrival, lost = _next_arrival(ring, queue, arrival), lost + 1
    return arrival, lost


@subroutine
def _record_virtual_waits(ring: Ring, queue: RingQueue, now: float) -> int:
    """Of all those who have come since the last visit. Returns their number."""
    sums, count = ring.groups[queue.group], 0
    while queue.virtual_arrival <= now:
        wait = now - queue.virtual_arrival
        sums.served += 1.0
        sums.wait += wait
        sums.wait_square += wait * wait
        if queue.slot >= 0:
            record_tails(ring, queue.slot, wait, draw(ring, queue.service))
        queue.virtual_arrival += queue.virtual_gap * ring.rng.standard_exponential()
        count += 1
    return count


@subroutine
def _pass_idle_time(ring: Ring, now: float) -> tuple[float, float]:
    """After an empty cycle. Returns the new time, and by how much all times were set back."""
    first = math.inf
    for queue in ring.queues:
        first = queue.head if queue.head < first else first
        first = queue.virtual_arrival if queue.virtual_arrival < first else first
    if first <= now:
        return now, 0.0
    shift = first if abs(first) > ring.settings.max_clock else 0.0
    if shift:
        for queue in ring.queues:
            queue.head -= shift
            queue.virtual_arrival -= shift
        for index in range(len(ring.departures)):
            ring.departures[index] = -math.inf
    return _after_idle_cycles(ring.rng, ring.settings, now - shift, first - shift), shift


@helper
def _after_idle_cycles(rng: Any, settings: RingSettings, now: float, arrival: float) -> float:
    """The time to which a skip or a jump takes the server, as `idling.py` describes."""
    cycle, later = settings.idle_cycle, now
    if cycle == 0:
        return arrival
    if arrival - now > settings.least_jump * cycle:
        later = arrival - cycle * idle_draws.cycles_after_jump(rng, settings.lead)
    else:
        if arrival - now > idle_draws.RESOLVED * cycle:
            later = arrival - cycle * idle_draws.cycles_to_far_arrival(rng)
        if arrival - later > settings.least_skip:
            room = (arrival - later) / cycle
            later += cycle * idle_draws.skipped_cycles(rng, room, settings.idle_scv)[1]
    return later - idle_draws.beyond_lattice(rng, later - now, settings.lattice)
