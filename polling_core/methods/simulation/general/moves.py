"""How a server moves: which queue comes next, and what it waits for when it gets there."""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation import stretches
from polling_core.methods.simulation.general import calendar, choosing, model, state
from polling_core.methods.simulation.general.devices import idle_time, logs, statistics
from polling_core.methods.simulation.general.state import Server, Simulation
from polling_core.methods.simulation.random_numbers import uniform
from polling_core.methods.simulation.records import NONE, to_index, to_signed
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import first_at_least
from polling_core.numerics.compiling import helper, subroutine

_MAX_PASSED = 2**12  # queues in one go, so that the caller can stop on time
_PASSING_EFFORT = 1 / 12  # of passing one, in customers
_LONGEST_WALK = 2**20  # steps of a drawn order, in search of a queue that holds anyone


@helper
def reach_queue(sim: Simulation, number: int) -> float:
    """A switchover has ended. Returns when the visit can begin, after a round trip or a set-up."""
    clock, server = sim.clock, sim.servers[number]
    if sim.has_options and server.mode == state.CHOOSING:
        server.position = server.queue = _longest_queue(sim, number, np.int64(NONE))
        server.mode = state.MOVING
    if sim.has_extras and choosing.is_full(sim, server.queue, number):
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
            if sim.has_extras and settings.hides_queues:
                return choosing.end_of_rest(sim, number)
            return math.inf
    left, until, server.is_counted = server.queue, clock.now, True
    if sim.has_extras and settings.order >= model.OLDEST_FIRST:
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
        if settings.passes_empty_queues and _is_passed(sim, server.position):
            until = _pass_empty_queues(sim, server, until)
    if sim.has_extras and settings.hides_queues:
        choosing.on_setting_off(sim, number, left, was_there)
    clock.stalled = 0 if calendar.is_later(sim, until) else clock.stalled + 1
    return until


@helper
def _is_passed(sim: Simulation, position: int) -> bool:
    """Whether a visit to this position would take no time, and change nothing."""
    queue = sim.route[position]
    if sim.queues[queue].waiting or not sim.queue_specs[queue].ignores_empty_visits:
        return False
    return position != 0 or sim.clock.present > 0  # where idle cycles may be skipped


@subroutine
def _pass_empty_queues(sim: Simulation, server: Server, until: float) -> float:
    """For speed: go on past all that are reached before anything else happens.

    The server reaches its queue at `until`. Returns when it reaches the one that it stops at.
    """
    position, next_event, steps = to_index(server.position), calendar.next_event_time(sim), 0
    while until < next_event and steps < _MAX_PASSED and _is_passed(sim, position):
        left, last = sim.route[position], position
        if left == sim.route[0]:
            sim.clock.cycle_gate = sim.clock.arrivals
        if sim.has_extras and len(sim.sums_of_moves):
            last = _end_of_stretch(sim, position, next_event - until)
        if sim.has_extras and last - position >= stretches.LEAST_MOVES:
            first, room = to_signed(position), next_event - until
            reached, time = stretches.cross(
                sim.rng, sim.sums_of_moves, first, to_signed(last), room
            )
            steps += (reached - first) // stretches.LEAST_MOVES
            position, until = to_index(reached % len(sim.route)), until + time
        else:
            position = to_index(_following(sim, position))
            until += draw(sim, _switchover(sim, left, sim.route[position]))
        steps += 1
    server.position, server.queue = position, sim.route[position]
    sim.totals.other_effort += steps * _PASSING_EFFORT
    return until


@helper
def _end_of_stretch(sim: Simulation, position: int, room: float) -> int:
    """The first position that cannot be passed, or that lies well beyond the next event."""
    sums, last = sim.sums_of_moves, to_index(position + 1)
    furthest = sums[position, stretches.MEAN] + 1.25 * room
    while last < len(sim.route) and sums[last, stretches.MEAN] < furthest:
        if not _is_passed(sim, last) or sim.route[last] == sim.route[0]:
            break
        last = to_index(last + 1)
    return last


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
    elif sim.has_options and settings.order == model.LONGEST_QUEUE:
        if settings.has_pair_switchovers:  # the switchover depends on the choice
            server.position = _longest_queue(sim, number, np.int64(NONE))
        else:
            mode = state.CHOOSING
    else:
        server.position = _following(sim, server.position)
    server.queue = sim.route[server.position]
    return mode


@helper
def _following(sim: Simulation, position: int) -> int:
    """The next position, by a fixed route or by a draw."""
    if sim.settings.order == model.FIXED_ROUTE:
        return position + 1 if position + 1 < len(sim.route) else 0
    spec = sim.queue_specs[position]
    choice = first_at_least(sim.data, spec.first_next, spec.next_count - 1, uniform(sim.rng))
    return int(sim.data[spec.first_next + spec.next_count + choice])


@subroutine
def _longest_queue(sim: Simulation, number: int, passed_over: Any) -> int:
    """Of all but one. Each of those that tie is taken with the same probability."""
    if sim.clock.unclaimed == 0 and passed_over == NONE:
        return int(uniform(sim.rng) * len(sim.queues))
    best, most, ties = 0, 0 if sim.settings.hides_queues else 1, 0
    for index in range(len(sim.queues)):
        waiting = choosing.waiting_at(sim, to_index(index), number)
        if index == passed_over or waiting < most:
            continue
        ties = ties + 1 if waiting == most else 1
        most = waiting
        if ties == 1 or uniform(sim.rng) * ties < 1:
            best = index
    return best


@subroutine
def _next_with_work(sim: Simulation, number: int, passed_over: Any) -> int:
    """The next position in the order at which anyone waits, but not at the queue `passed_over`."""
    clock, route, position = sim.clock, sim.route, sim.servers[number].position
    if sim.has_options and sim.settings.order == model.LONGEST_QUEUE:
        return _longest_queue(sim, number, passed_over)
    # After a rest, mostly one customer is there. In a plain ring, no search is then needed.
    if passed_over == NONE and sim.queues[clock.last_joined].unclaimed == clock.unclaimed:
        if len(route) == len(sim.queues) and route[clock.last_joined] == clock.last_joined:
            clock.cycle_gate = clock.arrivals
            return clock.last_joined
    for step in range(2 * _LONGEST_WALK):
        position = to_index(_following(sim, position))
        if step >= _LONGEST_WALK:  # only weights that are far apart get here
            position = to_index(step % len(route))
        if route[position] == route[0]:
            clock.cycle_gate = clock.arrivals
        if route[position] != passed_over and choosing.waiting_at(sim, route[position], number):
            break
    return position
