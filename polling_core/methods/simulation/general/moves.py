"""How a crew moves: which station comes next, and how an idle system is passed quickly."""

from typing import Any

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.general import layout
from polling_core.methods.simulation.general.layout import NONE, Model, State
from polling_core.methods.simulation.general.recording import record_visit, record_visit_time
from polling_core.methods.simulation.sampling import beyond_lattice, cycles_left, skipped_cycles
from polling_core.methods.simulation.tallies import Tally, first_at_least
from polling_core.numerics.compiling import helper

_FURTHEST = 1e12  # cycles; beyond the digits of a float, only the phase at the arrival matters
_SAMPLES = 200  # idle cycles that show a variance that was not foreseen
_LONGEST_WALK = 2**20


@helper
def following(rng: Any, model: Model, position: int) -> int:
    """By the order alone."""
    if model.settings[0].order == layout.FIXED_ROUTE:
        return position + 1 if position + 1 < len(model.route) else 0
    station = model.stations[position]
    choice = first_at_least(model.data, station.first_next, station.nexts - 1, rng.random())
    return int(model.data[station.first_next + station.nexts + choice])


def _longest(rng: Any, state: State, passed_over: int) -> int:
    best, most, ties = 0, -1, 0
    for index in range(len(state.stops)):
        waiting = state.stops[index].unclaimed
        if index != passed_over and waiting >= most:
            ties = ties + 1 if waiting == most else 1
            best, most = index if ties == 1 or rng.random() * ties < 1 else best, waiting
    return best


longest = helper(_longest, inline=False)


def _next_with_work(rng: Any, model: Model, state: State, position: int, passed_over: int) -> int:
    """The next position in the order at which anyone waits, but not at `passed_over`."""
    clock, settings = state.clock[0], model.settings[0]
    if settings.order == layout.LONGEST:
        return longest(rng, state, passed_over)
    is_alone = state.stops[clock.last_station].unclaimed == clock.unclaimed
    if is_alone and passed_over == NONE and len(model.route) == len(state.stops):
        if model.route[clock.last_station] == clock.last_station:
            clock.cycle_gate = clock.sequence
            return clock.last_station
    for step in range(2 * _LONGEST_WALK):
        position = following(rng, model, position)
        if step >= _LONGEST_WALK:  # only weights far apart get here
            position = step % len(model.route)
        if model.route[position] == model.route[0]:
            clock.cycle_gate = clock.sequence
        if model.route[position] != passed_over and state.stops[model.route[position]].unclaimed:
            break
    return position


next_with_work = helper(_next_with_work, inline=False)


def _set_back(state: State, tally: Tally, shift: float, entries: int) -> None:
    """Times are kept near 0, where a float resolves them best."""
    clock = state.clock[0]
    clock.now, clock.arrival, clock.stop = (
        clock.now - shift,
        clock.arrival - shift,
        clock.stop - shift,
    )
    clock.observed_at, clock.idle_since = clock.observed_at - shift, clock.idle_since - shift
    clock.epoch += shift
    tally.totals[tallies.ELAPSED] += shift
    for place in range(clock.events):
        state.calendar[place].time -= shift
        state.entries[state.calendar[place].entry].due -= shift
    for place in range(entries):
        state.entries[place].arrival -= shift
        state.entries[place].origin -= shift
    for stop in state.stops:
        stop.ready, stop.last_start = stop.ready - shift, stop.last_start - shift
    for crew in state.crews:
        crew.polled, crew.start = crew.polled - shift, crew.start - shift
        crew.last_end -= shift


set_back = helper(_set_back, inline=False)


@helper
def _laps_to_skip(rng: Any, model: Model, state: State) -> tuple[float, float]:
    """Whole idle laps, and the time of the next arrival without them.

    Their variance is taken from the idle laps that were run, and so is their mean where holding or
    round trips shape them.
    """
    settings, clock = model.settings[0], state.clock[0]
    if clock.idle_laps >= 2:  # the first may still feel the last customer
        clock.idle_count += 1
        clock.idle_sum += clock.now - clock.idle_since
        clock.idle_square += (clock.now - clock.idle_since) ** 2
    if clock.arrival - clock.now < settings.least_skip:
        # An arrival would cut off the longer of the laps from here, so they are no fair sample.
        clock.idle_laps = 0
        return 0.0, 0.0
    clock.idle_laps += 1
    clock.idle_since = clock.now
    if clock.idle_count < settings.idle_samples or clock.idle_laps < 2 or clock.idle_sum <= 0:
        return 0.0, 0.0
    cycle = clock.idle_sum / clock.idle_count
    scv = clock.idle_square / clock.idle_count / cycle**2 - 1
    cycle = settings.known_lap if settings.known_lap else cycle
    scv, room = scv if scv > 1e-9 else 0.0, (clock.arrival - clock.now) / cycle
    if scv and (clock.idle_count < _SAMPLES or clock.idle_laps < 3):  # so that sampling goes on
        return 0.0, 0.0
    clock.idle_laps = 0
    if room > _FURTHEST:
        return room, clock.now + cycle * 1e6 * (1 + rng.random())
    cycles, length = skipped_cycles(rng, room, scv)
    return cycles, clock.arrival - length * cycle


def _pass_idle_time(rng: Any, model: Model, state: State, tally: Tally) -> None:
    """At the start of a lap in an empty system: bring the next arrival nearer."""
    settings, clock = model.settings[0], state.clock[0]
    if clock.arrival - clock.now > settings.least_jump * settings.known_lap:
        nearer = clock.now + settings.known_lap * cycles_left(rng, settings.lead)
        cycles, clock.idle_laps = (clock.arrival - nearer) / settings.known_lap, 0
    else:
        cycles, nearer = _laps_to_skip(rng, model, state)
    if cycles == 0:
        return
    kept = beyond_lattice(rng, clock.arrival - nearer, settings.lattice)
    if kept:
        cycles *= 1 - kept / (clock.arrival - nearer)
        nearer += kept
    skipped = clock.arrival - nearer
    clock.arrival, clock.stop, clock.epoch = nearer, clock.stop - skipped, clock.epoch + skipped
    clock.observed_at -= skipped
    tally.totals[tallies.ELAPSED] += skipped
    if settings.measures_visits:
        for here in range(len(state.stops)):
            visits = cycles * settings.crews * model.stations[here].visits
            record_visit(model, state, tally, here, visits)
            record_visit_time(model, tally, here, visits * state.stops[here].idle_visit)
    if abs(clock.now) > settings.horizon:
        set_back(state, tally, clock.now, 0)


pass_idle_time = helper(_pass_idle_time, inline=False)
