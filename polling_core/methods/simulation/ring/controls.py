"""Sums with a mean of 0 that move with the waits, and so serve as control variates.

The *level* of the system is the sum over its queues of the head's age times a weight, which is
about the queue's load. So it is about the work that waits, and is below 0 in an empty system. Each
draw moves the level by its mean and by an *innovation*, whose mean is 0 whatever went before. The
innovations, each times any function of the level before it, are therefore a martingale (Henderson
and Glynn 2002). That holds for any arrivals, order and capacities, and however poorly the level
describes the system.

In heavy traffic a long wait is the sum of the innovations that built its backlog. The mean wait is
then explained by the innovations times the level, and a far tail by those times its square.
"""

from polling_core.methods.simulation.ring.state import Ring
from polling_core.numerics.compiling import helper


@helper
def add_innovation(ring: Ring, now: float) -> None:
    """That of all the draws since the level was last taken; and then take the level anew."""
    server, totals = ring.server, ring.totals
    level = server.level * ring.settings.per_scale if server.level > 0 else 0.0
    totals.innovation += server.innovation
    totals.innovation_by_level += server.innovation * level
    totals.innovation_by_square += server.innovation * level * level
    server.innovation, server.level = 0.0, ring.settings.total_weight * now - server.weighted_heads
