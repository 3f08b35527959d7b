"""How a server moves: which queue comes next, and what it waits for when it gets there."""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation.general import calendar, choosing, model, state
from polling_core.methods.simulation.general.devices import idle_time, logs, statistics
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.records import NONE, to_index
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import first_at_least
from polling_core.numerics.compiling import helper, subroutine

_LONGEST_WALK = 2**20  # steps of a drawn order, in search of a queue that holds anyone


@helper
def reach_queue(sim: Simulation, number: int) -> float:
    """A switchover has ended. Returns when the visit can begin, after a round trip or a set-up."""
    clock, server = sim.clock, sim.servers[number]
    if server.mode == state.CHOOSING:
        server.position = server.queue = _longest_queue(sim, number, NONE)
        server.mode = state.MOVING
    if sim.has_schedulers and choosing.is_full(sim, server.queue, number):
        if server.queue == sim.route[0]:
            clock.cycle_gate = clock.arrivals
        return clock.now  # and it is still moving
    queue = sim.queues[server.queue]
    if calendar.is_later(sim, queue.ready_at):
        return queue.ready_at
    if clock.present == 0 and server.position == 0 and number == 0:
        idle_time.at_start_of_idle_cycle(sim)
    if server.queue == sim.route[0]:
        clock.cycle_gate = clock.arrivals
    if sim.settings.measures_visits and server.is_counted:
        statistics.record_visits(sim, server.queue, 1.0)
    server.reached_at = clock.now
    logs.set_mode(sim, number, state.SETTING_UP)
    if choosing.has_work(sim, server.queue):
        return clock.now + draw(sim, sim.queue_specs[server.queue].setup)
    return clock.now


@helper
def leave(sim: Simulation, number: int) -> float:
    """Set off after a visit or a rest. Returns the time of getting there, or of ending a rest."""
    settings, clock, server = sim.settings, sim.clock, sim.servers[number]
    sim.totals.other_effort += settings.visit_effort
    was_there = server.mode != state.RESTING
    sim.totals.switches += was_there
    waiting = 0
    if settings.rests or settings.skip_empty:
        waiting = choosing.waiting_anywhere(sim, number)
        if waiting == 0:
            _rest(sim, number)
            if sim.has_schedulers and settings.hides_queues:
                return choosing.end_of_rest(sim, number)
            return math.inf
    left, until, server.is_counted = server.queue, clock.now, True
    if sim.has_schedulers and settings.order >= model.OLDEST_FIRST:
        server.position = server.queue = choosing.queue_on_demand(sim, number)
        mode, stays = state.MOVING, server.queue == left
    elif settings.skip_empty and choosing.waiting_at(sim, left, number) == waiting:
        clock.cycle_gate = clock.arrivals  # no other queue holds anyone
        mode, stays = state.MOVING, True
    else:
        mode, stays = _choose_next_queue(sim, number), False
    logs.set_mode(sim, number, mode)
    if not stays:
        until += draw(sim, _switchover(sim, left, server.queue))
    if sim.has_schedulers and settings.hides_queues:
        choosing.on_setting_off(sim, number, left, was_there)
    clock.stalled = 0 if calendar.is_later(sim, until) else clock.stalled + 1
    return until


@helper
def _switchover(sim: Simulation, left: int, entered: int) -> int:
    if sim.settings.has_pair_switchovers:
        return sim.pair_switchovers[left, entered]
    return sim.queue_specs[left].switchover


@subroutine
def _rest(sim: Simulation, number: int) -> None:
    server = sim.servers[number]
    if server.mode != state.RESTING:
        sim.totals.empty_switches += 1.0
        if sim.settings.measures_visits and not sim.settings.skip_empty:
            # Cooper and Murray count the visit that finds the system empty.
            statistics.record_visits(sim, sim.route[_following(sim, server.position)], 1.0)
        logs.set_mode(sim, number, state.RESTING)
    idle_time.on_rest(sim)


@helper
def _choose_next_queue(sim: Simulation, number: int) -> int:
    """Sets the server's position and queue, and returns the mode in which it goes there."""
    settings, server, mode = sim.settings, sim.servers[number], state.MOVING
    if settings.skip_empty:
        server.position = _next_with_work(sim, number, np.int64(server.queue))
    elif server.mode == state.RESTING:
        server.position = _next_with_work(sim, number, np.int64(NONE))
        server.is_counted = False  # the visit that found the system empty stands for this one
    elif settings.order != model.LONGEST_QUEUE:
        server.position = _following(sim, server.position)
    elif settings.has_pair_switchovers:  # the switchover depends on the choice
        server.position = _longest_queue(sim, number, NONE)
    else:
        mode = state.CHOOSING
    server.queue = sim.route[server.position]
    return mode


@helper
def _following(sim: Simulation, position: int) -> int:
    """The next position, by a fixed route or by a draw."""
    if sim.settings.order == model.FIXED_ROUTE:
        return position + 1 if position + 1 < len(sim.route) else 0
    spec = sim.queue_specs[position]
    choice = first_at_least(sim.data, spec.first_next, spec.next_count - 1, sim.rng.random())
    return int(sim.data[spec.first_next + spec.next_count + choice])


@subroutine
def _longest_queue(sim: Simulation, number: int, passed_over: Any) -> int:
    """Of all but one. Each of those that tie is taken with the same probability."""
    best, most, ties = 0, -1, 0
    for index in range(len(sim.queues)):
        waiting = choosing.waiting_at(sim, to_index(index), number)
        if index == passed_over or waiting < most:
            continue
        ties = ties + 1 if waiting == most else 1
        most = waiting
        if ties == 1 or sim.rng.random() * ties < 1:
            best = index
    return best


@subroutine
def _next_with_work(sim: Simulation, number: int, passed_over: Any) -> int:
    """The next position in the order at which anyone waits, but not at the queue `passed_over`."""
    clock, route, position = sim.clock, sim.route, sim.servers[number].position
    if sim.settings.order == model.LONGEST_QUEUE:
        return _longest_queue(sim, number, passed_over)
    # After a rest, mostly one customer is there. In a plain ring, no search is then needed.
    if passed_over == NONE and sim.queues[clock.last_joined].unclaimed == clock.unclaimed:
        if len(route) == len(sim.queues) and route[clock.last_joined] == clock.last_joined:
            clock.cycle_gate = clock.arrivals
            return clock.last_joined
    for step in range(2 * _LONGEST_WALK):
        position = _following(sim, position)
        if step >= _LONGEST_WALK:  # only weights that are far apart get here
            position = step % len(route)
        if route[position] == route[0]:
            clock.cycle_gate = clock.arrivals
        if route[position] != passed_over and choosing.waiting_at(sim, route[position], number):
            break
    return position
