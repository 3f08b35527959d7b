"""One visit: whom its gate admits, whom it serves, and when it ends."""

import math
from typing import Any

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.general import layout
from polling_core.methods.simulation.general.calendar import schedule
from polling_core.methods.simulation.general.customers import leave_line
from polling_core.methods.simulation.general.layout import NONE, Model, State
from polling_core.methods.simulation.general.recording import record_visit_time, record_wait
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import UNLIMITED, Tally
from polling_core.model.disciplines import Gate
from polling_core.numerics.compiling import helper

_CYCLE_START, _LAST_START, _LAST_END = map(int, (Gate.CYCLE_START, Gate.LAST_START, Gate.LAST_END))
_LOOKS_A_CUSTOMER = 16  # customers who are looked at in the time that it takes to simulate one


@helper
def open_visit(rng: Any, model: Model, state: State, number: int) -> None:
    """Close the gate, and start the clock. Customers are numbered in the order of their coming."""
    clock, crew = state.clock[0], state.crews[number]
    station, stop = model.stations[crew.station], state.stops[crew.station]
    crew.gate = UNLIMITED if station.arrivals else clock.sequence
    if station.gate == _CYCLE_START:
        crew.gate = clock.cycle_gate
    elif station.gate == _LAST_START:
        crew.gate, stop.gate = stop.gate, clock.sequence
    elif station.gate == _LAST_END:
        crew.gate = stop.gate
    crew.admitted = UNLIMITED
    if station.is_counted:
        crew.admitted = station.first_is_sure if stop.unclaimed else 0
        if station.present == 1:
            crew.admitted = stop.unclaimed
        elif station.present:
            for _ in range(stop.unclaimed - crew.admitted):
                crew.admitted += rng.random() < station.present
    crew.max_time = math.inf
    if station.max_time != NONE:
        crew.max_time = draw(rng, model.distributions[station.max_time], model.data)
    crew.allowance = min(crew.max_time, station.target - (clock.now - stop.last_start))
    crew.start = crew.last_end = stop.last_start = clock.now
    crew.started, crew.is_closed = 0, False
    if model.settings[0].crews > 1 and not station.arrivals:
        change_claims(model, state, number, NONE, min(crew.admitted, station.limit))


def _change_claims(model: Model, state: State, number: int, owner: int, count: int) -> None:
    """Claim up to `count` that have no owner; or with this crew as the owner, release them."""
    crew = state.crews[number]
    station, change = model.stations[crew.station], 1 if owner == NONE else -1
    for index in range(station.first_row, station.end_row):
        place = state.lines[index].head
        while count and place != NONE and state.entries[place].sequence < crew.gate:
            if state.entries[place].crew == owner:
                state.entries[place].crew = number if owner == NONE else NONE
                crew.claimed += change
                state.stops[crew.station].unclaimed -= change
                state.clock[0].unclaimed -= change
                count -= 1
            place = state.entries[place].next


change_claims = helper(_change_claims, inline=False)


@helper
def _next_in_line(model: Model, state: State, number: int) -> int:
    """The oldest of the highest class that the gate has admitted."""
    crew = state.crews[number]
    station = model.stations[crew.station]
    has_claims = model.settings[0].crews > 1 and not station.arrivals
    for index in range(station.first_row, station.end_row):
        place = state.lines[index].head
        while place != NONE and state.entries[place].sequence < crew.gate:
            if not has_claims or state.entries[place].crew == number:
                return place
            place = state.entries[place].next
    return NONE


@helper
def _is_in_time(model: Model, state: State, number: int, place: int) -> bool:
    crew, entry, instant = state.crews[number], state.entries[place], model.settings[0].instant
    station, elapsed = model.stations[crew.station], state.clock[0].now - crew.start
    if crew.started < station.guaranteed and entry.row == station.first_row:
        return True
    if station.overrun:
        return elapsed < crew.allowance - instant
    is_at_very_start = elapsed == 0 and crew.started == 0
    fits = elapsed + entry.service <= crew.allowance + instant
    return fits or (is_at_very_start and entry.service > crew.max_time + instant)


@helper
def start_services(model: Model, state: State, tally: Tally, number: int) -> None:
    clock, crew = state.clock[0], state.crews[number]
    limit, servers = model.stations[crew.station].limit, model.settings[0].servers
    while crew.busy < servers and crew.admitted and crew.started < limit and not crew.is_closed:
        place = _next_in_line(model, state, number)
        if place == NONE or not _is_in_time(model, state, number, place):
            return
        leave_line(model, state, place)
        entry = state.entries[place]
        entry.crew, entry.is_in_service, wait = number, True, clock.now - entry.arrival
        crew.admitted -= 1
        crew.started += 1
        crew.busy += 1
        clock.stalled = 0
        line = state.lines[entry.row]
        line.longest_wait = wait if wait > line.longest_wait else line.longest_wait
        record_wait(model, tally, entry.row, wait, entry.service)
        tally.groups[model.rows[entry.row].group, tallies.VISIT_SERVED] += crew.is_counted
        if entry.sequence < len(state.log):
            state.log[entry.sequence].start = clock.epoch + clock.now
        if place == clock.tagged:
            clock.tagged_wait, clock.tagged_service = wait, entry.service
            clock.tagged_fate, clock.trial = layout.SERVED, layout.DUE
        schedule(state, place, clock.now + entry.service, -model.settings[0].instant)


@helper
def stays_until(model: Model, state: State, number: int) -> float:
    """For a crew that serves no one: when it leaves, unless someone comes."""
    crew = state.crews[number]
    station = model.stations[crew.station]
    until = crew.start + station.min_time
    if station.linger and crew.started < station.limit and not crew.is_closed:
        if state.stops[crew.station].waiting == 0:
            until = max(until, min(crew.last_end + station.linger, crew.start + crew.allowance))
    return until


@helper
def close_visit(model: Model, state: State, tally: Tally, number: int) -> None:
    clock, crew = state.clock[0], state.crews[number]
    station, stop = model.stations[crew.station], state.stops[crew.station]
    if crew.claimed or 0 < station.present < 1:  # the visit looked at each of those that it leaves
        tally.totals[tallies.MOVING] += stop.waiting / _LOOKS_A_CUSTOMER
    if crew.claimed:
        change_claims(model, state, number, number, crew.claimed)
    if station.gate == _LAST_END:
        stop.gate = clock.sequence
    stop.ready = clock.now + station.round_trip
    if crew.started:
        for index in range(station.first_row, station.end_row):
            tally.groups[model.rows[index].group, tallies.BUSY_VISITS] += 1.0
    if model.settings[0].measures_visits and crew.is_counted:
        record_visit_time(model, tally, crew.station, clock.now - crew.polled)
        if clock.idle_laps:
            stop.idle_visit = clock.now - crew.polled
