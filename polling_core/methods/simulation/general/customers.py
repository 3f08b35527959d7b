"""What happens to a customer: it joins a line, and is served, lost, gives up or is routed on."""

from typing import Any

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.general import layout
from polling_core.methods.simulation.general.calendar import schedule, schedule_decision
from polling_core.methods.simulation.general.layout import NONE, Model, State
from polling_core.methods.simulation.general.recording import record_fate, record_queue_length
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import Tally, first_at_least
from polling_core.numerics.compiling import helper


@helper
def join(
    rng: Any, model: Model, state: State, tally: Tally, index: int, service: float, origin: float
) -> int:
    """Returns the customer's entry, or NONE if it is lost."""
    clock, row, line = state.clock[0], model.rows[index], state.lines[index]
    sequence, clock.idle_laps = clock.sequence, 0
    clock.sequence += 1
    if sequence < len(state.log):
        state.log[sequence].arrival, state.log[sequence].row = clock.epoch + clock.now, index
    tally.groups[row.group, tallies.ARRIVED] += 1.0
    if line.present >= row.capacity:
        tally.groups[row.group, tallies.LOST] += 1.0
        record_fate(state, sequence, layout.LOST)
        return NONE
    record_queue_length(model, state, tally, index)
    place = clock.free
    entry = state.entries[place]
    clock.free = entry.next
    entry.arrival, entry.service, entry.origin, entry.row = clock.now, service, origin, index
    entry.sequence, entry.crew, entry.is_in_service = sequence, NONE, False
    entry.next, entry.previous = NONE, line.tail
    if line.tail == NONE:
        line.head = place
    else:
        state.entries[line.tail].next = place
    line.tail, clock.last_station = place, row.station
    line.waiting += 1
    line.present += 1
    state.stops[row.station].waiting += 1
    state.stops[row.station].unclaimed += 1
    clock.free_count -= 1
    clock.total += 1
    clock.unclaimed += 1
    if row.patience != NONE:
        patience = draw(rng, model.distributions[row.patience], model.data)
        # A service that starts at the very end of the patience is in time.
        schedule(state, place, clock.now + patience, 3 * model.settings[0].instant)
    _tell_crews(rng, model, state, row.station)
    return place


@helper
def _tell_crews(rng: Any, model: Model, state: State, here: int) -> None:
    """Those that can act on an arrival do so after all others of the same moment have come."""
    station, settings, has_woken_one = model.stations[here], model.settings[0], False
    for number in range(settings.crews):
        crew, wakes = state.crews[number], False
        if crew.mode == layout.VISITING and crew.station == here:
            if station.is_counted and station.arrivals:
                crew.admitted += rng.random() < station.arrivals
            wakes = crew.busy < settings.servers
        elif crew.mode == layout.RESTING and not has_woken_one:
            wakes = has_woken_one = state.entries[number].place == NONE
        if wakes:
            schedule_decision(model, state, number, state.clock[0].now)


@helper
def leave_line(model: Model, state: State, place: int) -> None:
    entry = state.entries[place]
    line, stop = state.lines[entry.row], state.stops[model.rows[entry.row].station]
    if entry.previous == NONE:
        line.head = entry.next
    else:
        state.entries[entry.previous].next = entry.next
    if entry.next == NONE:
        line.tail = entry.previous
    else:
        state.entries[entry.next].previous = entry.previous
    line.waiting -= 1
    stop.waiting -= 1
    if entry.crew == NONE:
        stop.unclaimed -= 1
        state.clock[0].unclaimed -= 1
    else:
        state.crews[entry.crew].claimed -= 1


@helper
def give_up(model: Model, state: State, tally: Tally, place: int) -> None:
    clock, entry = state.clock[0], state.entries[place]
    row, wait = model.rows[entry.row], clock.now - entry.arrival
    leave_line(model, state, place)
    tally.groups[row.group, tallies.ABANDONED] += 1.0
    tally.groups[row.group, tallies.ABANDONED_WAIT] += wait
    tally.groups[row.group, tallies.WORK] += wait * entry.service
    if place == clock.tagged:
        clock.tagged_wait, clock.tagged_service = wait, entry.service
        clock.tagged_fate, clock.trial = layout.ABANDONED, layout.DUE
    station = model.stations[row.station]
    if station.is_counted and station.arrivals == 1:
        # Such a visit ends when the queue is short enough, by whatever means.
        for crew in state.crews:
            if crew.mode == layout.VISITING and crew.station == row.station and crew.admitted:
                crew.admitted -= 1


@helper
def next_row(rng: Any, model: Model, index: int) -> int:
    """Where a customer goes after its service; NONE if it leaves."""
    row = model.rows[index]
    if row.routes == 0:
        return NONE
    choice = first_at_least(model.data, row.first_route, row.routes, rng.random())
    return int(model.data[row.first_route + row.routes + choice]) if choice < row.routes else NONE


@helper
def depart(model: Model, state: State, tally: Tally, place: int, fate: int) -> None:
    clock, entry = state.clock[0], state.entries[place]
    record_queue_length(model, state, tally, entry.row)
    record_fate(state, entry.sequence, fate)
    if fate == layout.SERVED:
        tally.totals[tallies.EXITS] += 1.0
        tally.totals[tallies.TIME_IN_SYSTEM] += clock.now - entry.origin
    state.lines[entry.row].present -= 1
    entry.next, clock.free = clock.free, place
    clock.free_count += 1
    clock.total -= 1
