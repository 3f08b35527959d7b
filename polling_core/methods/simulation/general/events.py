"""The event loop. An event is an arrival, the end of a service or of patience, or a crew's timer.

At one moment, services end first, then customers come, and then the crews decide.
"""

import math
from typing import Any

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.general import customers, layout, moves, visits
from polling_core.methods.simulation.general.arrivals import draw_block
from polling_core.methods.simulation.general.calendar import (
    cancel,
    decision_offset,
    schedule_decision,
)
from polling_core.methods.simulation.general.layout import NONE, Model, State
from polling_core.methods.simulation.general.recording import record_visit, set_mode
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import Tally
from polling_core.numerics.compiling import helper

_MAX_MOVES = 4096  # without the calendar, so that the caller can stop on time
STALLED = 2**23  # visits in a row that serve no one and take no time


@helper
def arrival_is_next(model: Model, state: State) -> bool:
    clock, first = state.clock[0], state.calendar[0]
    if clock.events == 0 or clock.arrival < first.time:
        return True
    return clock.arrival == first.time and first.entry < model.settings[0].crews


@helper
def _poll(rng: Any, model: Model, state: State, tally: Tally, number: int) -> float:
    """A crew has reached its station. Returns when it can go on, in the mode that it then has."""
    settings, clock, crew = model.settings[0], state.clock[0], state.crews[number]
    station, stop = model.stations[crew.station], state.stops[crew.station]
    if stop.ready > clock.now + settings.instant:
        return stop.ready
    if clock.total == 0 and crew.position == 0 and number == 0 and settings.idle_samples:
        moves.pass_idle_time(rng, model, state, tally)
    if crew.station == model.route[0]:
        clock.cycle_gate = clock.sequence
    if settings.measures_visits and crew.is_counted:
        record_visit(model, state, tally, crew.station, 1.0)
    crew.polled = clock.now
    set_mode(state, number, layout.SETTING_UP)
    if station.setup != NONE and stop.unclaimed:
        return clock.now + draw(rng, model.distributions[station.setup], model.data)
    return clock.now


@helper
def _leave(rng: Any, model: Model, state: State, tally: Tally, number: int) -> float:
    """Set off for the next station. Returns the time of getting there; infinity to rest."""
    settings, clock, crew = model.settings[0], state.clock[0], state.crews[number]
    left, position, mode = crew.station, crew.position, layout.MOVING
    was_resting, crew.is_counted = crew.mode == layout.RESTING, True
    tally.totals[tallies.SWITCHES] += not was_resting
    if (settings.rests or settings.skip_empty) and clock.unclaimed == 0:
        if not was_resting:
            tally.totals[tallies.EMPTY_SWITCHES] += 1.0
            if settings.measures_visits and not settings.skip_empty:
                record_visit(
                    model, state, tally, model.route[moves.following(rng, model, position)], 1.0
                )
            set_mode(state, number, layout.RESTING)
        if clock.total == 0 and abs(clock.arrival) > settings.horizon:
            moves.set_back(state, tally, clock.arrival, 0)
        return math.inf
    if settings.skip_empty:
        if state.stops[left].unclaimed == clock.unclaimed:
            clock.cycle_gate = clock.sequence
            set_mode(state, number, mode)
            return clock.now
        position = moves.next_with_work(rng, model, state, position, left)
    elif was_resting:
        # Cooper and Murray count the visit that found the system empty, and not this one.
        position, crew.is_counted = moves.next_with_work(rng, model, state, position, NONE), False
    elif settings.order != layout.LONGEST:
        position = moves.following(rng, model, position)
    elif settings.has_pairs:
        position = moves.longest(rng, state, NONE)
    else:
        mode = layout.CHOOSING
    crew.position, crew.station = position, model.route[position]
    set_mode(state, number, mode)
    distribution = (
        model.moves[left, crew.station] if settings.has_pairs else model.stations[left].switchover
    )
    return clock.now + draw(rng, model.distributions[distribution], model.data)


@helper
def _act(rng: Any, model: Model, state: State, tally: Tally, number: int) -> None:
    """Take a crew through its steps, until it must wait for some other event."""
    clock, crew, instant = state.clock[0], state.crews[number], model.settings[0].instant
    for _ in range(_MAX_MOVES):
        if crew.mode == layout.CHOOSING:
            crew.position = crew.station = moves.longest(rng, state, NONE)
            crew.mode = layout.MOVING
        until, moment_end = clock.now, clock.now + instant
        if crew.mode == layout.MOVING:
            until = _poll(rng, model, state, tally, number)
            moment_end = clock.now + instant  # the clock may have been set back
        if crew.mode == layout.SETTING_UP and until <= moment_end:
            visits.open_visit(rng, model, state, number)
            set_mode(state, number, layout.VISITING)
        if crew.mode == layout.VISITING:
            visits.start_services(model, state, tally, number)
            if crew.busy:
                cancel(state, number)
                return
            until = visits.stays_until(model, state, number)
        if crew.mode == layout.RESTING or (crew.mode == layout.VISITING and until <= moment_end):
            if crew.mode == layout.VISITING:
                visits.close_visit(model, state, tally, number)
            tally.totals[tallies.MOVING] += model.settings[0].visit_work
            until = _leave(rng, model, state, tally, number)
            if until == math.inf:
                return
            clock.stalled = clock.stalled + 1 if until <= moment_end else 0
        # If nothing else happens first, the calendar is not needed.
        if until > moment_end:
            if not _decides_next(model, state, number, until):
                break
            clock.now, clock.stalled = until, 0
    else:
        until = clock.now
    schedule_decision(model, state, number, until)


@helper
def _decides_next(model: Model, state: State, number: int, time: float) -> bool:
    clock, turn = state.clock[0], time + decision_offset(model, number)
    return turn < clock.arrival and (clock.events == 0 or turn <= state.calendar[0].time)


@helper
def _take_arrival(rng: Any, model: Model, state: State, tally: Tally) -> None:
    clock = state.clock[0]
    tally.totals[tallies.CUSTOMERS] += 1.0
    clock.coming += 1
    if clock.coming == len(state.coming):
        draw_block(rng, model, state, tally)
        clock.coming = 0
    clock.arrival += state.coming[clock.coming].gap


@helper
def _step(rng: Any, model: Model, state: State, tally: Tally) -> None:
    clock, crews, instant = state.clock[0], model.settings[0].crews, model.settings[0].instant
    row, number, service, origin, place_in_trial = NONE, NONE, 0.0, 0.0, NONE
    if arrival_is_next(model, state):
        coming = state.coming[clock.coming]
        if coming.role == layout.REAL or clock.trial == layout.JOINING:
            if clock.arrival > clock.now + instant:
                clock.now = clock.arrival
            clock.arrival = origin = clock.now  # which keeps rounding from adding up
            row, service = coming.row, coming.service
            if coming.role != layout.REAL:
                place_in_trial = coming.left_in_batch
        elif coming.role == layout.OPENS_TRIAL and clock.trial == layout.NO_TRIAL:
            clock.trial = layout.DUE
            return
        elif clock.trial == layout.PASSING:
            clock.trial = layout.NO_TRIAL
        _take_arrival(rng, model, state, tally)
    else:
        place = state.calendar[0].entry
        if state.entries[place].due > clock.now + instant:
            clock.now = state.entries[place].due
        cancel(state, place)
        if place < crews:
            number = place
        else:
            entry, fate = state.entries[place], layout.ABANDONED
            if entry.is_in_service:
                number, origin = entry.crew, entry.origin
                row = customers.next_row(rng, model, entry.row)
                crew, fate = state.crews[number], layout.SERVED
                crew.busy, crew.last_end = crew.busy - 1, clock.now
                if model.stations[crew.station].stay < 1:
                    crew.is_closed = rng.random() >= model.stations[crew.station].stay
                if row != NONE:
                    service = draw(rng, model.distributions[model.rows[row].service], model.data)
                    fate = layout.ROUTED
                    tally.totals[tallies.MOVING] += 1.0
            else:
                customers.give_up(model, state, tally, place)
            customers.depart(model, state, tally, place, fate)
    if row != NONE:
        place = customers.join(rng, model, state, tally, row, service, origin)
        if place_in_trial != NONE:
            if place_in_trial == clock.tagged_place:
                clock.tagged, clock.tagged_fate = place, layout.LOST
            if place_in_trial == 0:
                clock.trial = layout.DUE if clock.tagged == NONE else layout.WAITING
    if number != NONE:
        cancel(state, number)
        if _decides_next(model, state, number, clock.now):
            _act(rng, model, state, tally, number)
        else:
            schedule_decision(model, state, number, clock.now)


def _loop(rng: Any, model: Model, state: State, tally: Tally, effort: float) -> None:
    """Run until the effort is spent, the store of customers is full, or the driver is needed."""
    clock, totals = state.clock[0], tally.totals
    totals[tallies.ELAPSED] -= clock.now
    while (
        totals[tallies.CUSTOMERS] + totals[tallies.MOVING] < effort
        and clock.free_count
        and clock.trial != layout.DUE
        and not (clock.stop <= clock.arrival and arrival_is_next(model, state))
    ):
        _step(rng, model, state, tally)
    totals[tallies.ELAPSED] += clock.now


loop = helper(_loop, inline=False)
