"""The events to come, as a binary heap. Each entry knows its place, so that it can be taken out.

Times that differ by less than an *instant* are one moment. Within it, services end first, then
customers come, then the servers decide by number, and last a patience runs out. So the heap is
ordered by an event's time plus an offset for its kind, where that of an arrival is 0.
"""

import numpy as np

from polling_core.methods.simulation.general.layout import NONE, Model, State
from polling_core.numerics.compiling import helper


def _settle(
    calendar: np.ndarray, entries: np.ndarray, count: int, place: int, time: float, entry: int
) -> None:
    """Put an event in the heap, starting from a free place."""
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


settle = helper(_settle, inline=False)


@helper
def decision_offset(model: Model, number: int) -> float:
    return model.settings[0].instant * (1 + number / model.settings[0].crews)


@helper
def schedule_decision(model: Model, state: State, number: int, time: float) -> None:
    schedule(state, number, time, decision_offset(model, number))


@helper
def schedule(state: State, entry: int, due: float, offset: float) -> None:
    """An entry has one event at most, so this replaces any earlier one."""
    clock, place, time = state.clock[0], state.entries[entry].place, due + offset
    state.entries[entry].due = due
    if clock.events == 0:  # as it mostly is with one server
        clock.events, state.entries[entry].place = 1, 0
        state.calendar[0].time, state.calendar[0].entry = time, entry
        return
    if place == NONE:
        place = clock.events
        clock.events += 1
    settle(
        state.calendar,
        state.entries,
        np.int64(clock.events),
        np.int64(place),
        time,
        np.int64(entry),
    )


@helper
def cancel(state: State, entry: int) -> None:
    clock, place = state.clock[0], state.entries[entry].place
    if place != NONE:
        state.entries[entry].place = NONE
        clock.events -= 1
        if place < clock.events:
            last = state.calendar[clock.events]
            settle(
                state.calendar,
                state.entries,
                np.int64(clock.events),
                np.int64(place),
                last.time,
                np.int64(last.entry),
            )
