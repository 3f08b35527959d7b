"""The ring kernel's loop over the visits. It keeps its counts in local variables, for speed."""

import math
from typing import Any

from polling_core.methods.simulation import stretches
from polling_core.methods.simulation.random_numbers import exponential, uniform
from polling_core.methods.simulation.records import to_index, to_signed
from polling_core.methods.simulation.ring import idle_time, lines, visits
from polling_core.methods.simulation.ring.state import (
    FIXED_ROUTE,
    LONGEST_QUEUE,
    Ring,
    RingQueue,
)
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import record_tails
from polling_core.numerics.compiling import by_reference, helper, kernel, subroutine


@kernel
def advance(ring: Ring, effort: float) -> None:
    """Run until customers and moves add up to `effort`, or a line is full.

    Between two calls the time is 0.
    """
    _advance(by_reference(ring), effort)


@helper
def _advance(ring: Ring, effort: float) -> None:
    settings, server, totals = ring.settings, ring.server, ring.totals
    position, moves_to_look = to_signed(server.position), server.moves_to_look
    start, now, customers, moves = 0.0, 0.0, 0.0, 0.0
    effort -= totals.customers + totals.other_effort
    while customers + moves * settings.visit_effort < effort:
        if ring.has_extras and settings.order == LONGEST_QUEUE and not server.is_visiting:
            position, lost = lines.longest_queue(ring, now)
            customers += lost
            if server.needs_room:
                break
        queue = ring.queues[ring.route[to_index(position)]]
        if queue.virtual_arrival <= now and not server.is_visiting:
            customers += _record_virtual_waits(ring, queue, now)
        if queue.head <= now:
            if ring.has_extras and queue.keeps_line:
                now, arrivals = lines.visit(ring, queue, now, effort - customers)
            else:
                now, arrivals = visits.visit(ring, queue, now, effort - customers)
            customers += arrivals
            if server.is_visiting or (ring.has_extras and server.needs_room):
                break
            may_be_empty = settings.looks_early and server.level < 0
            moves_to_look = 1 if may_be_empty else settings.moves_a_look
        now, position, passed, made = _move_on(ring, position, now, moves_to_look)
        moves, moves_to_look = moves + made, moves_to_look - passed
        if moves_to_look <= 0:
            now, shift, moved_from = idle_time.pass_idle_time(ring, now)
            if moved_from >= 0:
                position = _position_entered(ring, moved_from + 1)
            start, moves_to_look = start - shift, settings.moves_a_look
    server.position, server.moves_to_look = position, moves_to_look
    idle_time.set_clock_back(ring, now)
    if ring.has_extras:
        for index in range(len(ring.lines)):
            ring.lines[index] -= now
    totals.customers += customers
    totals.other_effort += moves * settings.visit_effort
    totals.elapsed += now - start
    totals.work_excess -= settings.load * (now - start)
    totals.law_excess -= settings.law_total * (now - start)


@helper
def _move_on(ring: Ring, position: Any, now: float, most: int) -> tuple[float, Any, int, int]:
    """To the next queue that holds anyone, or until it has passed the `most` positions.

    Returns the time and the position, how many positions it passed, and the moves that this is
    worth in effort.
    """
    if ring.has_extras and len(ring.sums_of_moves):
        reached, time = _cross_empty_queues(ring, position, now)
        if time >= 0:
            passed = reached - position
            made = 1 + passed // stretches.LEAST_MOVES
            return now + time, _position_entered(ring, reached), passed, made
    if ring.has_extras and (len(ring.sums_of_moves) or ring.settings.order == LONGEST_QUEUE):
        most = 1
    queue, passed, innovation = ring.queues[ring.route[to_index(position)]], 0, 0.0
    while True:
        time = draw(ring, queue.switchover)
        now, passed, innovation = (
            now + time,
            passed + 1,
            innovation + (time - queue.mean_switchover),
        )
        position = _position_entered(ring, position + 1)
        queue = ring.queues[ring.route[to_index(position)]]
        if passed >= most or queue.head <= now or queue.virtual_arrival <= now:
            break
    ring.server.innovation += ring.settings.total_weight * innovation
    ring.server.moves += passed
    return now, position, passed, passed


@helper
def _position_entered(ring: Ring, reached: Any) -> Any:
    if ring.has_extras and ring.settings.order != FIXED_ROUTE:
        return int(uniform(ring.rng) * len(ring.route))
    return reached if reached < len(ring.route) else 0


@subroutine
def _cross_empty_queues(ring: Ring, position: Any, now: float) -> tuple[Any, float]:
    """The position that is reached and the time to get there; below 0 if that is just one move."""
    sums, last, first_arrival = ring.sums_of_moves, position + 1, math.inf
    start = now - sums[position, stretches.MEAN]
    while last < len(ring.route):
        queue = ring.queues[ring.route[to_index(last)]]
        own = queue.head if queue.head < queue.virtual_arrival else queue.virtual_arrival
        arrival = own if own < first_arrival else first_arrival
        if arrival <= start + sums[to_index(last), stretches.MEAN]:
            break
        last, first_arrival = last + 1, arrival
    if last - position < stretches.LEAST_MOVES:
        return position + 1, -1.0
    return stretches.cross(ring.rng, sums, position, last, first_arrival - now)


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
        queue.virtual_arrival += queue.virtual_gap * exponential(ring.rng)
        count += 1
    return count
