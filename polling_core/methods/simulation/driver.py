"""What runs the event loop: in replications where phases matter, and in trials for rare queues.

A *replication* starts empty, with new phases, and has three stages: the first is discarded, the
second only shows whether the warm-up was long enough, and the third is measured. Without periodic
sources there is one, which never ends.

A *trial* shows what an arrival would see at a queue whose own are rare. At Poisson moments the
state is copied, a batch is added to the copy alone, and the copy runs until one tagged member
starts its service. Poisson arrivals see time averages (Wolff, 1982), so this has no bias.
"""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation import layout
from polling_core.methods.simulation.arrivals import start_sources
from polling_core.methods.simulation.kernel import loop
from polling_core.methods.simulation.layout import Model, State, Tally
from polling_core.methods.simulation.lines import dequeue
from polling_core.methods.simulation.recording import record_queue_length, record_wait
from polling_core.numerics.compiling import helper, kernel

_LONGEST_TRIAL = 2**22  # in customers; past it the wait is beyond any run, and trials stop
_COPIES_A_CUSTOMER = 32  # entries that are copied in the time that one customer takes


@helper
def _spent(tally: Tally) -> float:
    return tally.totals[layout.CUSTOMERS] + tally.totals[layout.MOVING]


def _restart(rng: Any, model: Model, state: State, unused: Tally) -> None:
    settings, clock = model.settings[0], state.clock[0]
    for line in state.lines:
        while line.waiting:
            clock.free = dequeue(state.customers, line, clock.free)
            clock.free_count += 1
    clock.now = clock.until = clock.probe_time = 0.0
    clock.mode, clock.position = layout.SWITCHING, int(rng.random() * len(model.route))
    clock.busy = clock.admitted = clock.total = clock.coming = 0
    clock.tagged, clock.trial = -1, layout.NO_TRIAL
    start_sources(rng, model, state, unused)
    # The server runs alone for a part of a cycle, which makes its phase uniform too.
    start = rng.random() * settings.idle_cycle
    clock.arrival = start + state.coming[0].gap
    clock.stage, clock.stop = layout.DISCARDED, start + settings.warm_up / 2
    if settings.window == math.inf:
        clock.stage, clock.stop = layout.MEASURED, math.inf


restart = helper(_restart, inline=False)


@helper
def _end_stage(rng: Any, model: Model, state: State, tally: Tally, unused: Tally) -> None:
    """A stage ends just before the first arrival after its time."""
    settings, clock = model.settings[0], state.clock[0]
    ending = tally if clock.stage == layout.MEASURED else unused
    ending.totals[layout.ELAPSED] += clock.arrival - clock.now
    clock.now = clock.arrival
    record_queue_length(model, state, ending, settings.probed)
    if clock.stage == layout.MEASURED:
        tally.totals[layout.REPLICATIONS] += 1
        tally.totals[layout.MOVING] += len(state.lines) / _COPIES_A_CUSTOMER + 1
        restart(rng, model, state, unused)
        return
    for group in range(len(tally.groups)):
        if clock.stage == layout.CHECKED:
            tally.groups[group, layout.EARLY_WAIT] += unused.groups[group, layout.WAIT]
            tally.groups[group, layout.EARLY_SERVED] += unused.groups[group, layout.SERVED]
        unused.groups[group, layout.WAIT] = unused.groups[group, layout.SERVED] = 0.0
    clock.stop += settings.window if clock.stage == layout.CHECKED else settings.warm_up / 2
    clock.stage += 1


@helper
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@helper
def _open_trial(rng: Any, state: State, copy: State, tally: Tally) -> None:
    _copy(state.clock, copy.clock, 1)
    _copy(state.supply, copy.supply, 1)
    _copy(state.lines, copy.lines, len(state.lines))
    _copy(state.customers, copy.customers, len(state.customers))
    _copy(state.coming, copy.coming, len(state.coming))
    _copy(state.sources, copy.sources, len(state.sources))
    _copy(state.ends, copy.ends, state.clock[0].busy)
    tally.totals[layout.MOVING] += (len(state.lines) + len(state.customers)) / _COPIES_A_CUSTOMER
    clock = copy.clock[0]
    size = state.coming[clock.coming].left_in_batch + 1
    clock.trial, clock.stop, clock.trial_effort = layout.JOINING, math.inf, 0.0
    clock.tagged_place = int(rng.random() * size)


@helper
def _run_trial(
    rng: Any, model: Model, state: State, copy: State, tally: Tally, unused: Tally, effort: float
) -> None:
    clock, other = state.clock[0], copy.clock[0]
    if other.trial == layout.NO_TRIAL:
        _open_trial(rng, state, copy, tally)
    unused.totals[layout.CUSTOMERS] = unused.totals[layout.MOVING] = 0.0
    loop(rng, model, copy, unused, effort)
    tally.totals[layout.MOVING] += _spent(unused)
    other.trial_effort += _spent(unused)
    if other.trial == layout.DUE:
        # The tagged customer stands for its whole batch.
        first = state.coming[clock.coming]
        queue = model.queues[first.queue]
        for _ in range(first.left_in_batch + 1):
            if other.tagged < 0:
                tally.groups[queue.group, layout.LOST] += 1
            else:
                record_wait(model, tally, queue, other.tagged_wait, other.tagged_service)
    elif other.trial_effort > _LONGEST_TRIAL:
        tally.totals[layout.ABANDONED_TRIALS] += 1
        clock.has_given_up = True
    else:
        return
    clock.trial, other.trial = layout.PASSING, layout.NO_TRIAL


@kernel
def advance(
    rng: Any, model: Model, state: State, copy: State, tally: Tally, unused: Tally, effort: float
) -> None:
    """Run until customers and moves add up to `effort`, or a store of customers is full.

    What happens in a warm-up or in the `copy` is recorded in `unused`.
    """
    clock, other = state.clock[0], copy.clock[0]
    if clock.stage == layout.NOT_STARTED:
        restart(rng, model, state, unused)
    while _spent(tally) < effort and clock.free_count > clock.busy:
        if clock.trial == layout.DUE:
            if clock.stage != layout.MEASURED or clock.has_given_up:
                clock.trial = layout.PASSING
            elif other.trial != layout.NO_TRIAL and other.free_count <= other.busy:
                return
            else:
                _run_trial(rng, model, state, copy, tally, unused, effort - _spent(tally))
        elif clock.stop <= clock.arrival < clock.until:
            _end_stage(rng, model, state, tally, unused)
        elif clock.stage == layout.MEASURED:
            loop(rng, model, state, tally, effort)
        else:
            unused.totals[layout.CUSTOMERS] = unused.totals[layout.MOVING] = 0.0
            loop(rng, model, state, unused, effort - _spent(tally))
            tally.totals[layout.CUSTOMERS] += unused.totals[layout.CUSTOMERS]
            tally.totals[layout.MOVING] += unused.totals[layout.MOVING]
