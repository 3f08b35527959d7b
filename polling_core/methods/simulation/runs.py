"""The kernel's short way through a visit: one service after another, with its state in registers.

It is for a queue that `is_plain`: one server, no losses, and a rule that draws no random numbers
during the visit. It does exactly what the event loop would, and hands back before the last service
of the visit ends.
"""

from typing import Any

from polling_core.methods.simulation import layout
from polling_core.methods.simulation.arrivals import fill
from polling_core.methods.simulation.layout import Model, State, Tally
from polling_core.methods.simulation.recording import record_wait
from polling_core.numerics.compiling import helper

_MOST_ARRIVALS = 1024  # so that the caller can stop on time


@helper
def serve_run(rng: Any, model: Model, state: State, tally: Tally) -> None:
    clock, customers = state.clock[0], state.customers
    here = clock.queue
    queue, own = model.queues[here], state.lines[here]
    now, until, arrival, place, free = (
        clock.now,
        clock.until,
        clock.arrival,
        clock.coming,
        clock.free,
    )
    admitted, allowed, joins = clock.admitted, queue.limit - clock.started, int(queue.arrivals)
    head, spare, arrived, served = own.head, clock.free_count - 1, 0, 0
    while True:
        if arrival < until:
            if arrived - served >= spare or arrived == _MOST_ARRIVALS:
                break
            coming = state.coming[place]
            line, customer, entry = state.lines[coming.queue], customers[free], free
            now, free = arrival, customer.next
            customer.arrival, customer.service = arrival, coming.service
            customers[line.tail].next = entry
            line.tail = entry
            line.waiting += 1
            admitted += joins * (coming.queue == here)
            arrived += 1
            place += 1
            if place == len(state.coming):
                fill(rng, model, state, tally)
                place = 0
            arrival += state.coming[place].gap
        elif admitted and served < allowed:
            following = customers[head].next
            customers[head].next = free
            free, head, now = head, following, until
            customer = customers[head]
            record_wait(model, tally, queue, now - customer.arrival, customer.service)
            until += customer.service
            admitted -= 1
            served += 1
        else:
            break
    clock.now, clock.until, clock.arrival, clock.coming, clock.free = (
        now,
        until,
        arrival,
        place,
        free,
    )
    state.ends[0], own.head, clock.admitted = until, head, admitted
    own.waiting -= served
    clock.started += served
    clock.total += arrived - served
    clock.free_count -= arrived - served
    tally.totals[layout.CUSTOMERS] += arrived
