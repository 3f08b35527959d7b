"""The next arrival at a queue of the ring kernel, which is drawn only when it is needed."""

from polling_core.methods.simulation.records import to_index
from polling_core.methods.simulation.ring.state import Ring, RingQueue
from polling_core.methods.simulation.sampling import draw
from polling_core.numerics.compiling import helper


@helper
def next_arrival(ring: Ring, queue: RingQueue, last: float) -> float:
    """The time of the customer after the one who came at `last`."""
    innovation = 0.0  # in customers, and exactly 0 for a constant size and gap
    if queue.has_batches:
        queue.left_in_batch -= 1
        if queue.left_in_batch > 0:
            return last
        size = draw(ring, queue.batch)
        queue.left_in_batch, innovation = int(size), size - queue.mean_batch
    gap = draw(ring, queue.gap)
    innovation -= queue.rate * (gap - queue.mean_gap)
    ring.server.innovation += queue.weight_a_customer * innovation
    queue.arrival_innovation += innovation
    return last + gap


@helper
def next_admitted(ring: Ring, queue: RingQueue, last: float, now: float) -> tuple[float, float]:
    """After a departure at `now`: the first arrival since `last` that finds room, and the lost.

    An arrival is lost if the one admitted `capacity` before it is still there. Poisson arrivals at
    a full queue are not drawn: their mean number stands for them, which has less variance.
    """
    ring.departures[to_index(queue.first_departure + queue.next_departure)] = now
    queue.next_departure += 1
    if queue.next_departure == queue.capacity:
        queue.next_departure = 0
    full_until = ring.departures[to_index(queue.first_departure + queue.next_departure)]
    arrival, lost = last, 0.0
    if queue.is_memoryless:
        arrival = full_until if full_until > last else last
        lost = queue.rate * (arrival - last)
    while True:
        arrival = next_arrival(ring, queue, arrival)
        if arrival >= full_until:
            return arrival, lost
        lost += 1.0
