"""Sums with a mean of 0 that move with the waits, and so serve as control variates.

The *level* of the system is the sum over its queues of the head's age times a weight, which is
about the queue's load. So it is about the work that waits, and is below 0 in an empty system. Each
draw moves the level by its mean and by an *innovation*, whose mean is 0 whatever went before. The
innovations, each times any function of the level before it, are therefore a martingale (Henderson
and Glynn 2002). That holds for any arrivals, order and capacities, and however poorly the level
describes the system.

In heavy traffic a long wait is the sum of the innovations that built its backlog. The mean wait is
then explained by the innovations times the level, and a far tail by those times its square.

Where visits leave customers behind, each queue also has a backlog of its own, which the level does
not show. So from the end of one of its visits to the end of the next, three more innovations are
weighted by the age of the head that was left: that of its own arrivals, that of the level, and in
random order the number of moves, whose mean is the number of queues. For a tail the age is capped,
since a wait that is past the threshold counts no more for being longer.
"""

from polling_core.methods.simulation.ring.state import RANDOM_ORDER, Ring, RingQueue
from polling_core.numerics.compiling import helper


@helper
def add_innovation(ring: Ring, now: float) -> None:
    """That of all the draws since the level was last taken; and then take the level anew."""
    server, totals = ring.server, ring.totals
    level = server.level * ring.settings.per_scale if server.level > 0 else 0.0
    totals.innovation += server.innovation
    totals.innovation_by_level += server.innovation * level
    totals.innovation_by_square += server.innovation * level * level
    server.all_innovation += server.innovation
    server.innovation, server.level = 0.0, ring.settings.total_weight * now - server.weighted_heads


@helper
def add_own_innovations(ring: Ring, queue: RingQueue, now: float) -> None:
    """At the end of a visit, when the queue's head is up to date."""
    server, sums, age = ring.server, ring.groups[queue.group], queue.age_left
    all_innovation = server.all_innovation + server.innovation
    innovation = all_innovation - queue.innovation_before
    capped = age if age < queue.max_age else queue.max_age
    sums.arrivals_by_age += queue.arrival_innovation * age
    sums.arrivals_by_square += queue.arrival_innovation * capped * capped
    sums.innovation_by_age += innovation * age
    sums.innovation_by_square += innovation * capped * capped
    if ring.has_extras and ring.settings.order == RANDOM_ORDER:
        sums.moves_by_age += (server.moves - queue.moves_before - len(ring.route)) * age
        queue.moves_before = server.moves
    queue.arrival_innovation, queue.innovation_before = 0.0, all_innovation
    queue.age_left = now - queue.head if now > queue.head else 0.0
