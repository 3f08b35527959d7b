"""Where the ring kernel must count those who wait, it keeps their arrival times in a *line*.

That is so for binomial, selective and semi-exhaustive visits, and for longest-queue order. A line
is brought up to date only when the server looks at it. If it is full, the kernel returns before it
has decided anything, and is called again with more room.
"""

from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.records import to_index
from polling_core.methods.simulation.ring import arrivals, controls, visits
from polling_core.methods.simulation.ring.state import Ring, RingQueue
from polling_core.numerics.compiling import helper, subroutine

_LOOK_EFFORT = 1 / 16  # of drawing whether one customer is admitted, in customers


@subroutine
def visit(ring: Ring, queue: RingQueue, now: float, room: float) -> tuple[float, float]:
    """As `visits.visit`. It also pauses if the line is full."""
    server, customers, has_stopped, has_ended = ring.server, 0.0, False, False
    while True:
        customers += _let_in(ring, queue, now, queue.admit_arrivals if server.is_visiting else 0.0)
        if server.needs_room:
            break
        if queue.in_service:
            queue.in_service = 0
            has_stopped = queue.stay < 1 and uniform(ring.rng) >= queue.stay
        if not server.is_visiting:
            server.is_visiting, server.started = True, 0
            server.admitted = _draw_admitted(ring, queue)
        if has_stopped or not server.admitted or server.started == queue.limit:
            server.is_visiting, has_ended = False, True
            break
        if customers >= room:
            break
        now += visits.serve(ring, queue, now - _first_in_line(ring, queue))
        customers += 1.0
        queue.taken += 1
        queue.in_service = 1
        server.admitted -= 1
        server.started += 1
        server.weighted_heads += queue.weight_a_customer
        controls.add_innovation(ring, now)
    queue.head = _first_in_line(ring, queue) if queue.joined > queue.taken else queue.next_arrival
    if has_ended:
        visits.record_end(ring, queue, now, float(queue.joined - queue.taken))
    return now, customers


@helper
def _first_in_line(ring: Ring, queue: RingQueue) -> float:
    return ring.lines[to_index(queue.line_start + (queue.taken & (queue.line_room - 1)))]


@helper
def _let_in(ring: Ring, queue: RingQueue, now: float, admit: float) -> float:
    """All who have come by now. The visit admits each with this probability. Returns the lost."""
    server, lost = ring.server, 0.0
    while queue.next_arrival <= now:
        arrival, waiting = queue.next_arrival, queue.joined - queue.taken
        if queue.capacity and waiting + queue.in_service >= queue.capacity:
            lost += 1.0
            ring.groups[queue.group].lost += 1.0
        elif waiting == queue.line_room:
            server.needs_room = True
            break
        else:
            ring.lines[to_index(queue.line_start + (queue.joined & (queue.line_room - 1)))] = (
                arrival
            )
            queue.joined += 1
            server.admitted += uniform(ring.rng) < admit
            server.weighted_heads -= queue.weight_a_customer
        queue.next_arrival = arrivals.next_arrival(ring, queue, arrival)
        server.weighted_heads += queue.weight * (queue.next_arrival - arrival)
    return lost


@helper
def _draw_admitted(ring: Ring, queue: RingQueue) -> int:
    """How many of those found the visit serves."""
    found = queue.joined - queue.taken
    if queue.admit_present == 1:
        return found
    admitted = 1 if queue.first_is_sure else 0
    if queue.admit_present:
        ring.totals.other_effort += found * _LOOK_EFFORT
        for _ in range(found - admitted):
            admitted += uniform(ring.rng) < queue.admit_present
    return admitted


@subroutine
def longest_queue(ring: Ring, now: float) -> tuple[int, float]:
    """Each of those that tie is taken with the same probability. Also returns the lost."""
    best, most, ties, lost = 0, 1, 0, 0.0
    for index in range(len(ring.queues)):
        queue = ring.queues[index]
        if queue.head > now:
            continue
        lost += _let_in(ring, queue, now, 0.0)
        waiting = queue.joined - queue.taken
        if waiting >= most:
            ties = ties + 1 if waiting == most else 1
            most = waiting
            if ties == 1 or uniform(ring.rng) * ties < 1:
                best = index
    return (best if ties else int(uniform(ring.rng) * len(ring.queues))), lost
