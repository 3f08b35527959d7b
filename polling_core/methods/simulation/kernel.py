"""The compiled event loop. There are two kinds of event: an arrival, and the server's next step."""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation import layout
from polling_core.methods.simulation.arrivals import following_arrival
from polling_core.methods.simulation.layout import Model, State, Tally
from polling_core.methods.simulation.lines import dequeue, enqueue
from polling_core.methods.simulation.recording import record_queue_length, record_visit, record_wait
from polling_core.methods.simulation.runs import serve_run
from polling_core.methods.simulation.sampling import draw, thinned
from polling_core.numerics.compiling import helper


@helper
def _push_end(state: State, end: float) -> None:
    clock, ends = state.clock[0], state.ends
    place = clock.busy
    while place and ends[(place - 1) // 2] > end:
        ends[place] = ends[(place - 1) // 2]
        place = (place - 1) // 2
    ends[place] = end
    clock.busy += 1


@helper
def _pop_end(state: State) -> None:
    clock, ends = state.clock[0], state.ends
    clock.busy -= 1
    last, place, child = ends[clock.busy], 0, 1
    while child < clock.busy:
        child += child + 1 < clock.busy and ends[child + 1] < ends[child]
        if ends[child] >= last:
            break
        ends[place] = ends[child]
        place, child = child, 2 * child + 1
    ends[place] = last


@helper
def _arrive(rng: Any, model: Model, state: State, tally: Tally) -> None:
    clock = state.clock[0]
    coming = state.coming[clock.coming]
    index, entry = coming.queue, -1
    queue, line = model.queues[index], state.lines[index]
    clock.now = clock.arrival
    # Arithmetic takes the place of branches that the processor could not predict.
    is_here = (clock.mode == layout.SERVING) & (clock.queue == index)
    if line.waiting + clock.busy * is_here < queue.capacity:
        record_queue_length(model, state, tally, index)
        entry = clock.free
        clock.free = enqueue(state.customers, line, clock.free, clock.now, coming.service)
        clock.free_count -= 1
        clock.total += 1
        clock.admitted += thinned(rng, int(is_here), model.queues[clock.queue].arrivals)
    else:
        tally.groups[queue.group, layout.LOST] += 1
    if coming.role != layout.REAL:
        if coming.left_in_batch == clock.tagged_place:
            clock.tagged = entry
        if coming.left_in_batch == 0:
            clock.trial = layout.WAITING if clock.tagged >= 0 else layout.DUE


@helper
def _start_services(model: Model, state: State, tally: Tally) -> None:
    clock, servers = state.clock[0], model.settings[0].servers
    queue, line = model.queues[clock.queue], state.lines[clock.queue]
    while clock.busy < servers and clock.admitted and clock.started < queue.limit:
        clock.free = dequeue(state.customers, line, clock.free)
        customer = state.customers[line.head]
        clock.free_count += 1
        clock.admitted -= 1
        clock.started += 1
        wait = clock.now - customer.arrival
        record_wait(model, tally, queue, wait, customer.service)
        if line.head == clock.tagged:
            clock.tagged_wait, clock.tagged_service, clock.trial = (
                wait,
                customer.service,
                layout.DUE,
            )
        _push_end(state, clock.now + customer.service)


@helper
def _next_position(rng: Any, model: Model, state: State) -> int:
    order, count = model.settings[0].order, len(model.route)
    if order == layout.FIXED_ROUTE:
        position = state.clock[0].position + 1
        return position * (position < count)
    if order == layout.RANDOM or state.clock[0].total == 0:
        return int(rng.random() * count)
    best, longest, ties = 0, 0, 0
    for index in range(count):
        waiting = state.lines[index].waiting
        if waiting > longest:
            best, longest, ties = index, waiting, 1
        elif waiting == longest and waiting:
            ties += 1
            best = index if rng.random() * ties < 1 else best
    return best


def _idle_time(rng: Any, model: Model, state: State, tally: Tally) -> None:
    """In an empty system: keep the clock small, and take many empty cycles in one step."""
    settings, clock = model.settings[0], state.clock[0]
    if abs(clock.arrival) > settings.horizon:
        tally.totals[layout.ELAPSED] += clock.arrival
        clock.probe_time -= clock.arrival
        clock.stop -= clock.arrival
        clock.now, clock.arrival = clock.now - clock.arrival, 0.0
    while not settings.rests:
        arrival, cycle = clock.arrival, settings.idle_cycle
        if arrival - clock.now < settings.least_skip:
            return
        room = (arrival - clock.now) / cycle
        cycles = math.floor(min(room, 1e15) - 1e-3 - 7 * math.sqrt(room * settings.idle_variance))
        if room > 1e12:  # beyond the digits of a float, only the phase at the arrival matters
            later = arrival - cycle * 1e6 * (1 + rng.random())
            skipped = (later - clock.now) / cycle
        elif cycles < 1:
            return
        else:
            spread, skipped = settings.idle_variance, float(cycles)
            length = spread * rng.standard_gamma(skipped / spread) if spread else skipped
            later = min(clock.now + cycle * length, arrival)
        clock.now = later
        for index in range(len(model.queues)):
            record_visit(model, state, tally, index, skipped * model.queues[index].visits)


_pass_idle_time = helper(_idle_time, inline=False)


@helper
def _pass_empty_queues(rng: Any, model: Model, state: State, tally: Tally) -> bool:
    """The short way along a fixed route. Returns whether an arrival comes before the next poll."""
    clock, route, settings = state.clock[0], model.route, model.settings[0]
    now, position, passed = clock.now, clock.position, 0
    while now <= clock.arrival and passed < 2**16:
        following = np.uint32((position + 1) * (position + 1 < len(route)))
        if state.lines[route[following]].waiting:
            break
        position, queue = following, model.queues[route[following]]
        tally.groups[queue.group, layout.VISITS] += 1
        now += draw(rng, model.laws[queue.switchover], model.data)
        passed += 1
    tally.totals[layout.SWITCHES] += passed
    tally.totals[layout.MOVING] += passed * settings.visit_work
    clock.position, clock.until = position, now
    clock.now = now if now <= clock.arrival else clock.now
    return now > clock.arrival


@helper
def _begin_visit(rng: Any, model: Model, state: State, position: int) -> None:
    clock = state.clock[0]
    clock.position, clock.queue = position, model.route[position]
    queue, found = model.queues[clock.queue], state.lines[clock.queue].waiting
    sure = min(queue.first_is_sure, found)
    clock.admitted = sure + thinned(rng, found - sure, queue.present)
    clock.mode, clock.started, clock.visit_start = layout.SERVING, 0, clock.now


@helper
def _end_visit(rng: Any, model: Model, state: State, tally: Tally) -> None:
    clock = state.clock[0]
    queue = model.queues[clock.queue]
    if clock.is_counted:
        tally.groups[queue.group, layout.VISIT_TIME] += clock.now - clock.visit_start
        tally.groups[queue.group, layout.VISIT_SERVED] += clock.started
    tally.totals[layout.MOVING] += model.settings[0].visit_work
    clock.mode = layout.SWITCHING
    clock.until = clock.now + draw(rng, model.laws[queue.switchover], model.data)


@helper
def _step(rng: Any, model: Model, state: State, tally: Tally) -> None:
    clock = state.clock[0]
    position = -1  # of a visit that begins now
    if clock.arrival < clock.until:
        coming = state.coming[clock.coming]
        index, left_in_batch = coming.queue, coming.left_in_batch
        if coming.role == layout.REAL or clock.trial == layout.JOINING:
            _arrive(rng, model, state, tally)
        elif coming.role == layout.OPENS_TRIAL and clock.trial == layout.NO_TRIAL:
            clock.trial = layout.DUE
            return
        else:
            clock.trial = layout.NO_TRIAL if clock.trial == layout.PASSING else clock.trial
            index = layout.NO_QUEUE
        tally.totals[layout.CUSTOMERS] += 1
        clock.coming = following_arrival(rng, model, state, tally, clock.coming)
        clock.arrival += state.coming[clock.coming].gap
        has_idle_server = (clock.mode == layout.SERVING) & (clock.busy < model.settings[0].servers)
        may_start = has_idle_server | (clock.mode == layout.RESTING)
        if not may_start or left_in_batch or index == layout.NO_QUEUE:
            return
        if clock.mode == layout.RESTING:
            position = index
            if len(model.route) > len(model.queues):
                position = (clock.position + 1) % len(model.route)
                while model.route[position] != index:
                    position = (position + 1) % len(model.route)
            clock.is_counted = False
    elif clock.mode == layout.SERVING:
        clock.now = clock.until
        record_queue_length(model, state, tally, clock.queue)
        _pop_end(state)
        clock.total -= 1
        stay = model.queues[clock.queue].stay
        if stay < 1 and rng.random() >= stay:
            clock.admitted = 0
    else:
        clock.now = clock.until
        settings, arrival = model.settings[0], clock.arrival
        is_far = arrival - clock.now > settings.least_skip or abs(arrival) > settings.horizon
        if is_far and clock.total == 0:
            _pass_idle_time(rng, model, state, tally)
        is_plain = settings.order == layout.FIXED_ROUTE and settings.probe == layout.NO_PROBE
        if (
            is_plain
            and (clock.total or not settings.rests)
            and _pass_empty_queues(rng, model, state, tally)
        ):
            return
        position = _next_position(rng, model, state)
        record_visit(model, state, tally, model.route[position], 1.0)
        tally.totals[layout.SWITCHES] += 1
        clock.is_counted = True
        if clock.total == 0 and model.settings[0].rests:
            tally.totals[layout.EMPTY_SWITCHES] += 1
            clock.mode, clock.until = layout.RESTING, math.inf
            return
    if position >= 0:
        _begin_visit(rng, model, state, position)
    _start_services(model, state, tally)
    if clock.busy:
        clock.until = state.ends[0]
    else:
        _end_visit(rng, model, state, tally)


def _loop(rng: Any, model: Model, state: State, tally: Tally, effort: float) -> None:
    """Run until the effort is spent, the store of customers is full, or the driver is needed."""
    clock, totals = state.clock[0], tally.totals
    totals[layout.ELAPSED] -= clock.now
    while (
        totals[layout.CUSTOMERS] + totals[layout.MOVING] < effort
        and clock.free_count > clock.busy
        and clock.trial != layout.DUE
        and not clock.stop <= clock.arrival < clock.until
    ):
        _step(rng, model, state, tally)
        if clock.admitted and clock.busy and model.queues[clock.queue].is_plain:
            serve_run(rng, model, state, tally)
    totals[layout.ELAPSED] += clock.now


loop = helper(_loop, inline=False)
