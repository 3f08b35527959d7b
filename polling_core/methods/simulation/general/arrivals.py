"""How customers come: Poisson, renewal, periodic and bursty sources, profiles, traces, and batches.

Arrivals do not depend on the server, so they are drawn ahead, a block at a time. Each class that is
neither Poisson nor traced has a source of its own. One more source stands for all Poisson arrivals,
and one for all traces. A heap keeps the sources in the order of their next arrivals.
"""

import math

from polling_core.methods.simulation.general import horizon, model, state
from polling_core.methods.simulation.general.devices import statistics
from polling_core.methods.simulation.general.state import Simulation, Source
from polling_core.methods.simulation.random_numbers import exponential, uniform
from polling_core.methods.simulation.records import to_index, to_signed
from polling_core.methods.simulation.sampling import draw
from polling_core.numerics.compiling import helper, subroutine

_MANY_PERIODS = 1000  # a shift of up to so many is uniform on every period, to one part in that


@helper
def take_next(sim: Simulation) -> None:
    """Move on to the next arrival, and put its time in the clock."""
    process = sim.process
    sim.totals.customers += 1.0
    process.next_in_block += 1
    if process.next_in_block == len(sim.block):
        _draw_block(sim)
    sim.clock.next_arrival += sim.block[process.next_in_block].gap


@subroutine
def _draw_block(sim: Simulation) -> None:
    process, now = sim.process, 0.0
    for index in range(len(sim.block)):
        arrival, gap, is_first = sim.block[index], 0.0, process.left_in_batch == 0
        has_backlog = False
        if sim.has_options and is_first:
            has_backlog = horizon.takes_backlog(sim)
        if is_first and not has_backlog:
            if sim.sources[0].time >= process.until_horizon - sim.settings.instant:
                arrival.gap, arrival.role = process.until_horizon - now, state.HORIZON
                break
            if sim.sources[0].time > now + sim.settings.instant:
                gap, now = sim.sources[0].time - now, sim.sources[0].time
            _start_batch(sim, now)
        process.left_in_batch -= 1
        arrival.gap, arrival.service = gap, _service_time(sim, process.customer_class)
        arrival.customer_class = process.customer_class
        arrival.left_in_batch = process.left_in_batch
        arrival.role = state.REAL
        if process.is_virtual:
            arrival.role = state.FIRST_VIRTUAL if is_first else state.OTHER_VIRTUAL
        statistics.feed_control_queue(sim, index, is_first)
    for source in sim.sources:
        source.time -= now
    process.until_horizon -= now
    process.next_in_block = 0


@helper
def _start_batch(sim: Simulation, now: float) -> None:
    """Take a batch from the first source, and give that source its next time."""
    process, source = sim.process, sim.sources[0].customer_class
    process.is_virtual = False
    if source == state.POISSON:
        process.customer_class = _draw_poisson_class(sim)
        virtual_share = sim.class_specs[process.customer_class].virtual_share
        if virtual_share:
            process.is_virtual = uniform(sim.rng) < virtual_share
        gap = sim.settings.poisson_gap * exponential(sim.rng)
    elif source == state.TRACES:
        process.traced = process.traced + 1 if process.traced + 1 < len(sim.traced) else 0
        process.customer_class = sim.traced[process.traced].customer_class
        gap = sim.traced[process.traced].gap
    else:
        process.customer_class = source
        gap = _next_gap(sim, source)
    _reschedule(sim, to_signed(0), now + gap)
    process.left_in_batch = int(draw(sim, sim.class_specs[process.customer_class].batch))


@helper
def _draw_poisson_class(sim: Simulation) -> int:
    """Walker's alias table picks it with one uniform number and no search."""
    spot = uniform(sim.rng) * len(sim.class_specs)
    column = to_index(spot)
    if spot - column < sim.class_specs[column].alias_probability:
        return column
    return sim.class_specs[column].alias


@helper
def _service_time(sim: Simulation, customer_class: int) -> float:
    if len(sim.traced) and sim.process.traced >= 0:
        traced = sim.traced[sim.process.traced]
        if traced.customer_class == customer_class and traced.service >= 0:
            return traced.service
    return draw(sim, sim.class_specs[customer_class].service)


@subroutine
def _next_gap(sim: Simulation, customer_class: int) -> float:
    """Until the next batch of a class that has a source of its own."""
    spec, own = sim.class_specs[customer_class], sim.classes[customer_class]
    if spec.source == model.RENEWAL:
        return draw(sim, spec.interarrival)
    if spec.source == model.PERIODIC:
        before, own.lateness = own.lateness, spec.jitter * uniform(sim.rng)
        return max(spec.period - before + own.lateness, 0.0)
    if sim.has_options and spec.source == model.PROFILE:
        return _gap_in_profile(sim, customer_class)
    gap = 0.0
    while True:  # an arrival races with the end of the burst
        rate = sim.data[spec.first_burst + own.burst]
        total = rate + sim.data[spec.first_burst + spec.burst_count + own.burst]
        gap += exponential(sim.rng) / total
        if uniform(sim.rng) * total < rate:
            return gap
        own.burst = (own.burst + 1) % spec.burst_count


@helper
def _gap_in_profile(sim: Simulation, customer_class: int) -> float:
    """The time over which the rate integrates to an exponential number of mean 1."""
    spec, own = sim.class_specs[customer_class], sim.classes[customer_class]
    needed = exponential(sim.rng)
    periods = math.floor(needed / spec.in_a_period) if needed > spec.in_a_period else 0
    gap, needed = periods * spec.period, max(needed - periods * spec.in_a_period, 0.0)
    while True:
        rate = sim.data[spec.first_burst + own.burst]
        if needed < rate * own.left_in_step:
            own.left_in_step -= needed / rate
            return gap + needed / rate
        gap += own.left_in_step
        needed -= rate * own.left_in_step
        own.burst = (own.burst + 1) % spec.burst_count
        own.left_in_step = sim.data[spec.first_burst + spec.burst_count + own.burst]


@helper
def _first_arrival_in_profile(sim: Simulation, customer_class: int, shift: float) -> float:
    """The profile began `shift` ago."""
    spec, own = sim.class_specs[customer_class], sim.classes[customer_class]
    own.burst, own.left_in_step = -1, -(shift % spec.period)
    while own.left_in_step <= 0 and own.burst < spec.burst_count - 1:
        own.burst += 1
        own.left_in_step += sim.data[spec.first_burst + spec.burst_count + own.burst]
    return _next_gap(sim, customer_class)


@helper
def _is_before(sim: Simulation, time: float, customer_class: int, other: Source) -> bool:
    """At one moment the sources take turns by number, so that rounding decides nothing."""
    if abs(time - other.time) <= sim.settings.instant:
        return customer_class < other.customer_class
    return time < other.time


@helper
def _reschedule(sim: Simulation, index: int, time: float) -> None:
    """Give the source at an index of the heap its next arrival, and let it sink."""
    heap, customer_class, child = sim.sources, sim.sources[index].customer_class, 2 * index + 1
    while child < len(heap):
        if child + 1 < len(heap):
            right = heap[child + 1]
            child += _is_before(sim, right.time, right.customer_class, heap[child])
        if _is_before(sim, time, customer_class, heap[child]):
            break
        heap[index].time, heap[index].customer_class = heap[child].time, heap[child].customer_class
        index, child = child, 2 * child + 1
    heap[index].time, heap[index].customer_class = time, customer_class


@helper
def start_sources(sim: Simulation, start: float) -> None:
    """At this time, and as if each had been running for ever; then draw the first block."""
    settings = sim.settings
    shift = uniform(sim.rng) * _MANY_PERIODS * settings.longest_period
    if settings.starts_aligned:
        shift = 0.0
    sim.clock.origin = start - shift
    for index in range(len(sim.sources) - 1, -1, -1):
        source = sim.sources[index].customer_class
        if source == state.POISSON:
            time = settings.poisson_gap * exponential(sim.rng)
        elif source == state.TRACES:
            # Stages are whole repetitions, so they then end well between two arrivals.
            time = 0.0 if settings.starts_aligned else settings.gap_between_repetitions / 2
            sim.process.traced = -1
        elif sim.class_specs[source].source == model.PERIODIC:
            time = _first_periodic_arrival(sim, source, shift)
        elif sim.has_options and sim.class_specs[source].source == model.PROFILE:
            time = _first_arrival_in_profile(sim, source, shift)
        else:
            time = _first_random_arrival(sim, source)
        _reschedule(sim, index, time)
    sim.process.left_in_batch = 0
    horizon.begin(sim)
    _draw_block(sim)
    sim.clock.next_arrival = start + sim.block[0].gap


@helper
def _first_periodic_arrival(sim: Simulation, customer_class: int, shift: float) -> float:
    """All offsets count from `shift` ago, which keeps them in step with each other."""
    spec, own = sim.class_specs[customer_class], sim.classes[customer_class]
    if spec.offset == math.inf:
        due = spec.period * uniform(sim.rng)
    elif sim.settings.starts_aligned:
        due = spec.offset
    else:
        due = (spec.offset - shift) % spec.period
    own.lateness = spec.jitter * uniform(sim.rng)
    if sim.settings.starts_aligned:
        return due + own.lateness
    time = due - spec.period + own.lateness  # the one before may still be on its way
    return time if time >= 0 else time + _next_gap(sim, customer_class)


@helper
def _first_random_arrival(sim: Simulation, customer_class: int) -> float:
    spec, own = sim.class_specs[customer_class], sim.classes[customer_class]
    if spec.source == model.BURSTS:  # start in each burst for its share of the time
        spot, own.burst = uniform(sim.rng) * spec.longest_gap, -1
        while spot >= 0 and own.burst < spec.burst_count - 1:
            own.burst += 1
            spot -= 1 / sim.data[spec.first_burst + spec.burst_count + own.burst]
        return _next_gap(sim, customer_class)
    while True:  # a uniform part of a gap that is drawn in proportion to its length
        gap = _next_gap(sim, customer_class)
        if uniform(sim.rng) * spec.longest_gap <= gap:
            return uniform(sim.rng) * gap
