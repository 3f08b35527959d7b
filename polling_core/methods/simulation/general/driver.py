"""What runs the event loop: in replications where phases matter, and in trials for rare queues.

A *replication* starts empty, with new phases, and has three stages: the first is discarded, the
second only shows whether the warm-up was long enough, and the third is measured. Without periodic
sources or traces there is one, which never ends.

A *trial* shows what an arrival would see at a queue whose own are rare. At Poisson moments the
state is copied, a batch is added to the copy alone, and the copy runs until one tagged member
starts its service. Poisson arrivals see time averages (Wolff, 1982), so this has no bias.
"""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.general import layout
from polling_core.methods.simulation.general.arrivals import start_sources
from polling_core.methods.simulation.general.calendar import schedule_decision
from polling_core.methods.simulation.general.events import arrival_is_next, loop
from polling_core.methods.simulation.general.layout import NONE, Model, State
from polling_core.methods.simulation.general.moves import set_back
from polling_core.methods.simulation.general.recording import record_queue_length, record_wait
from polling_core.methods.simulation.tallies import Tally
from polling_core.numerics.compiling import helper, kernel

_COPIES_A_CUSTOMER = 16  # entries that are copied in the time that one customer takes


@helper
def _spent(tally: Tally) -> float:
    return tally.totals[tallies.CUSTOMERS] + tally.totals[tallies.MOVING]


def _restart(rng: Any, model: Model, state: State, unused: Tally) -> None:
    settings, clock = model.settings[0], state.clock[0]
    for place in range(len(state.entries)):
        state.entries[place].next, state.entries[place].place = place + 1, NONE
    clock.free, clock.free_count = settings.crews, len(state.entries) - settings.crews
    clock.now = clock.observed_at = clock.epoch = 0.0
    clock.events = clock.total = clock.unclaimed = clock.sequence = clock.cycle_gate = 0
    clock.coming = clock.idle_laps = 0
    clock.tagged, clock.trial = NONE, layout.NO_TRIAL
    for line in state.lines:
        line.waiting, line.present, line.head, line.tail = 0, 0, NONE, NONE
    for stop in state.stops:
        stop.ready, stop.last_start, stop.waiting, stop.unclaimed, stop.gate = 0.0, 0.0, 0, 0, 0
    # The crews run alone for a random time, which makes their phases uniform too.
    spread = 0.0 if settings.is_aligned else settings.empty_cycle
    for number in range(settings.crews):
        crew = state.crews[number]
        crew.position = 0 if settings.is_aligned else int(rng.random() * len(model.route))
        crew.mode, crew.station, crew.is_counted = layout.MOVING, model.route[crew.position], True
        crew.busy = crew.claimed = 0
        schedule_decision(model, state, number, spread * rng.random() if number else 0.0)
    start_sources(rng, model, state, unused)
    start = spread * (1 + settings.lone_cycles * (rng.random() + rng.random()))
    clock.arrival = start + state.coming[0].gap
    clock.stage, clock.stop = layout.DISCARDED, start + settings.discarded
    if settings.window == math.inf:
        clock.stage, clock.stop = layout.MEASURED, math.inf


restart = helper(_restart, inline=False)


@helper
def _end_stage(model: Model, state: State, tally: Tally, unused: Tally) -> None:
    """A stage ends just before the first arrival after its time."""
    settings, clock = model.settings[0], state.clock[0]
    ending = tally if clock.stage == layout.MEASURED else unused
    ending.totals[tallies.ELAPSED] += clock.arrival - clock.now
    clock.now = clock.arrival
    record_queue_length(model, state, ending, settings.observed)
    if clock.stage == layout.MEASURED:
        tally.totals[tallies.REPLICATIONS] += 1
        tally.totals[tallies.MOVING] += len(state.entries) / _COPIES_A_CUSTOMER
        clock.stage = layout.NOT_STARTED
        return
    for group in range(len(tally.groups)):
        if clock.stage == layout.CHECKED:
            tally.groups[group, tallies.EARLY_WAIT] += unused.groups[group, tallies.WAIT]
            tally.groups[group, tallies.EARLY_SERVED] += unused.groups[group, tallies.SERVED]
        unused.groups[group, tallies.WAIT] = unused.groups[group, tallies.SERVED] = 0.0
    clock.stop += settings.window if clock.stage == layout.CHECKED else settings.checked
    clock.stage += 1


@helper
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@helper
def _open_trial(rng: Any, state: State, copy: State, tally: Tally) -> None:
    _copy(state.clock, copy.clock, 1)
    _copy(state.lines, copy.lines, len(state.lines))
    _copy(state.stops, copy.stops, len(state.stops))
    _copy(state.crews, copy.crews, len(state.crews))
    _copy(state.entries, copy.entries, len(state.entries))
    _copy(state.calendar, copy.calendar, state.clock[0].events)
    _copy(state.coming, copy.coming, len(state.coming))
    _copy(state.sources, copy.sources, len(state.sources))
    tally.totals[tallies.MOVING] += (len(state.lines) + len(state.entries)) / _COPIES_A_CUSTOMER
    clock = copy.clock[0]
    size = state.coming[clock.coming].left_in_batch + 1
    clock.trial, clock.stop, clock.trial_effort = layout.JOINING, math.inf, 0.0
    clock.tagged_place = int(rng.random() * size)


@helper
def _close_trial(model: Model, state: State, copy: State, tally: Tally) -> None:
    """The tagged customer stands for its whole batch."""
    other, first = copy.clock[0], state.coming[state.clock[0].coming]
    group, size = model.rows[first.row].group, first.left_in_batch + 1
    if other.trial != layout.DUE:
        tally.totals[tallies.UNFINISHED_VIRTUAL] += 1
        state.clock[0].has_given_up = True
    elif other.tagged_fate == layout.LOST:
        tally.groups[group, tallies.LOST] += size
    elif other.tagged_fate == layout.ABANDONED:
        tally.groups[group, tallies.ABANDONED] += size
        tally.groups[group, tallies.ABANDONED_WAIT] += size * other.tagged_wait
        tally.groups[group, tallies.WORK] += size * other.tagged_wait * other.tagged_service
    else:
        for _ in range(size):
            record_wait(model, tally, first.row, other.tagged_wait, other.tagged_service)
    state.clock[0].trial, other.trial = layout.PASSING, layout.NO_TRIAL


@kernel
def advance(
    rng: Any,
    model: Model,
    state: State,
    copy: State,
    tally: Tally,
    unused: Tally,
    effort: float,
    enough: float,
) -> None:
    """Run until customers and moves add up to `effort`, or a store of customers is full.

    Past `enough`, no further replication is started. What happens in a warm-up or in the `copy`
    is recorded in `unused`.
    """
    clock, other = state.clock[0], copy.clock[0]
    set_back(state, unused, clock.now, len(state.entries))
    while _spent(tally) < effort:
        if clock.stage == layout.NOT_STARTED:
            if _spent(tally) >= enough:
                return
            restart(rng, model, state, unused)
        is_trial = clock.trial == layout.DUE
        if is_trial and (clock.stage != layout.MEASURED or clock.has_given_up):
            clock.trial, is_trial = layout.PASSING, False
        if is_trial and other.trial == layout.NO_TRIAL:
            _open_trial(rng, state, copy, tally)
        running = copy if is_trial else state
        if running.clock[0].free_count == 0:
            return
        if not is_trial and clock.stop <= clock.arrival and arrival_is_next(model, state):
            _end_stage(model, state, tally, unused)
            continue
        is_measured = clock.stage == layout.MEASURED and not is_trial
        unused.totals[tallies.CUSTOMERS] = unused.totals[tallies.MOVING] = 0.0
        goal = effort if is_measured else effort - _spent(tally)
        loop(rng, model, running, tally if is_measured else unused, goal)
        if not is_trial:
            tally.totals[tallies.CUSTOMERS] += unused.totals[tallies.CUSTOMERS]
            tally.totals[tallies.MOVING] += unused.totals[tallies.MOVING]
            continue
        tally.totals[tallies.MOVING] += _spent(unused)
        other.trial_effort += _spent(unused)
        if other.trial == layout.DUE or other.trial_effort > model.settings[0].max_virtual_effort:
            _close_trial(model, state, copy, tally)
