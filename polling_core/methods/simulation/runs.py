"""The kernel's short way through a visit: one service after another, with its state in registers.

It is for a queue that `is_plain`: one server, no losses, and a rule that draws no random numbers
during the visit. It does exactly what the event loop would, and hands back before the last service
of the visit ends.
"""

from typing import Any

from polling_core.methods.simulation import layout
from polling_core.methods.simulation.arrivals import following_arrival
from polling_core.methods.simulation.layout import Model, State, Tally
from polling_core.methods.simulation.lines import dequeue, enqueue
from polling_core.methods.simulation.recording import record_wait
from polling_core.numerics.compiling import helper

_MOST_ARRIVALS = 1024  # so that the caller can stop on time


@helper
def serve_run(rng: Any, model: Model, state: State, tally: Tally) -> None:
    clock, customers = state.clock[0], state.customers
    here = clock.queue
    queue, own = model.queues[here], state.lines[here]
    now, until, arrival = clock.now, clock.until, clock.arrival
    place, free = clock.coming, clock.free
    admitted, allowed, joins = clock.admitted, queue.limit - clock.started, int(queue.arrivals)
    room, arrived, served = clock.free_count - 1, 0, 0
    while True:
        if arrival < until:
            if arrived - served >= room or arrived == _MOST_ARRIVALS:
                break
            now, coming = arrival, state.coming[place]
            free = enqueue(customers, state.lines[coming.queue], free, now, coming.service)
            admitted += joins * (coming.queue == here)  # a branch here could not be predicted
            arrived += 1
            place = following_arrival(rng, model, state, tally, place)
            arrival += state.coming[place].gap
        elif admitted and served < allowed:
            now, free = until, dequeue(customers, own, free)
            customer = customers[own.head]
            record_wait(model, tally, queue, now - customer.arrival, customer.service)
            until += customer.service
            admitted -= 1
            served += 1
        else:
            break
    clock.now, clock.until, clock.arrival = now, until, arrival
    clock.coming, clock.free, clock.admitted, state.ends[0] = place, free, admitted, until
    clock.started += served
    clock.total += arrived - served
    clock.free_count -= arrived - served
    tally.totals[layout.CUSTOMERS] += arrived
