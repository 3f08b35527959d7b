"""The events to come, as a binary heap. Each entry of `customers` has one event at most.

Times that differ by less than an *instant* are one moment. Within it, services end first, then
customers come, then the servers decide by number, and last a patience runs out. So the heap is
ordered by an event's *turn*: its time plus an offset for its kind, where that of an arrival is 0.
The next arrival is not in the heap, but in the clock.
"""

from typing import Any

import numpy as np

from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.records import NONE, to_signed
from polling_core.numerics.compiling import helper, subroutine

_RANKS = 64  # so few that the step between two is far above rounding


@helper
def schedule_service_end(sim: Simulation, entry: int, time: float) -> None:
    """Services that end together take turns by their customers' numbers, and not by rounding."""
    rank = sim.customers[entry].number % _RANKS / _RANKS
    _schedule(sim, to_signed(entry), time, time - sim.settings.instant * (1 - rank / 2))


@helper
def schedule_decision(sim: Simulation, server: int, time: float) -> None:
    _schedule(sim, server, time, _turn_to_decide(sim, server, time))


@helper
def schedule_abandonment(sim: Simulation, entry: int, time: float) -> None:
    _schedule(sim, to_signed(entry), time, time + 3 * sim.settings.instant)


@helper
def _turn_to_decide(sim: Simulation, server: int, time: float) -> float:
    return time + sim.settings.instant * (1 + server / sim.settings.server_count)


@helper
def decides_next(sim: Simulation, server: int, time: float) -> bool:
    """Whether nothing else happens before this server would decide at that time."""
    turn = _turn_to_decide(sim, server, time)
    if turn >= sim.clock.next_arrival:
        return False
    return sim.clock.events == 0 or turn <= sim.calendar[0].turn


@helper
def next_event_time(sim: Simulation) -> float:
    """A server that would decide before this time is sure to be the next to act."""
    clock = sim.clock
    turn = clock.next_arrival
    if clock.events and sim.calendar[0].turn < turn:
        turn = sim.calendar[0].turn
    return turn - 4 * sim.settings.instant


@helper
def arrival_is_next(sim: Simulation) -> bool:
    clock, first = sim.clock, sim.calendar[0]
    if clock.events == 0 or clock.next_arrival < first.turn:
        return True
    return clock.next_arrival == first.turn and first.entry < sim.settings.server_count


@helper
def is_later(sim: Simulation, time: float) -> bool:
    """Whether a time is past the present moment."""
    return time > sim.clock.now + sim.settings.instant


@helper
def is_due_now(sim: Simulation, entry: int) -> bool:
    """Whether an entry has an event at the present moment."""
    return sim.customers[entry].heap_index != NONE and not is_later(sim, sim.customers[entry].due)


@helper
def pop_next_event(sim: Simulation) -> int:
    """Advance the clock to the first event, and return the entry whose event it is."""
    entry = sim.calendar[0].entry
    if is_later(sim, sim.customers[entry].due):
        sim.clock.now = sim.customers[entry].due
    cancel(sim, to_signed(entry))
    return entry


@helper
def cancel(sim: Simulation, entry: int) -> None:
    clock, index = sim.clock, sim.customers[entry].heap_index
    if index == NONE:
        return
    sim.customers[entry].heap_index = NONE
    clock.events -= 1
    if index < clock.events:
        last = sim.calendar[clock.events]
        _sift(sim, np.int64(index), last.turn, np.int64(last.entry))


@helper
def _schedule(sim: Simulation, entry: int, time: float, turn: float) -> None:
    """This replaces any earlier event of the entry."""
    clock, owner = sim.clock, sim.customers[entry]
    owner.due = time
    if clock.events == 0:  # as it mostly is with one server
        clock.events, owner.heap_index = 1, 0
        sim.calendar[0].turn, sim.calendar[0].entry = turn, entry
        return
    if owner.heap_index == NONE:
        owner.heap_index = clock.events
        clock.events += 1
    _sift(sim, np.int64(owner.heap_index), turn, np.int64(entry))


@subroutine
def _sift(sim: Simulation, index: Any, turn: float, entry: Any) -> None:
    """Put an event in the heap, moving up or down from a free index."""
    heap, count = sim.calendar, np.int64(sim.clock.events)
    while True:
        other = (index - 1) >> 1  # the parent
        if index == 0 or heap[other].turn <= turn:
            other = 2 * index + 1  # the earlier child
            if other + 1 < count and heap[other + 1].turn < heap[other].turn:
                other += 1
            if other >= count or heap[other].turn >= turn:
                break
        heap[index].turn, heap[index].entry = heap[other].turn, heap[other].entry
        sim.customers[heap[index].entry].heap_index = index
        index = other
    heap[index].turn, heap[index].entry = turn, entry
    sim.customers[entry].heap_index = index
