"""The events to come, as a binary heap. Each entry knows its place, so that it can be taken out."""

from polling_core.methods.simulation.general.layout import NONE, State
from polling_core.numerics.compiling import helper


@helper
def _settle(state: State, place: int, time: float, entry: int) -> None:
    """Put an event in the heap, starting from a free place."""
    calendar, entries, count = state.calendar, state.entries, state.clock[0].events
    while True:
        other = (place - 1) >> 1
        if place == 0 or calendar[other].time <= time:
            other = 2 * place + 1
            if other + 1 < count and calendar[other + 1].time < calendar[other].time:
                other += 1
            if other >= count or calendar[other].time >= time:
                break
        calendar[place].time, calendar[place].entry = calendar[other].time, calendar[other].entry
        entries[calendar[place].entry].place = place
        place = other
    calendar[place].time, calendar[place].entry, entries[entry].place = time, entry, place


@helper
def schedule(state: State, entry: int, time: float) -> None:
    """An entry has one event at most, so this replaces any earlier one."""
    place = state.entries[entry].place
    if place == NONE:
        place = state.clock[0].events
        state.clock[0].events += 1
    _settle(state, place, time, entry)


@helper
def cancel(state: State, entry: int) -> None:
    clock, place = state.clock[0], state.entries[entry].place
    if place != NONE:
        state.entries[entry].place = NONE
        clock.events -= 1
        if place < clock.events:
            last = state.calendar[clock.events]
            _settle(state, place, last.time, last.entry)
