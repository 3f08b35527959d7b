"""Arrivals, drawn ahead in blocks.

They do not depend on the server, so they can be made in a tight loop of their own, which also
runs the plain queue that serves as a control variate.
"""

from typing import Any

import numpy as np

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.general import layout
from polling_core.methods.simulation.general.layout import Model, State
from polling_core.methods.simulation.sampling import draw
from polling_core.methods.simulation.tallies import Tally
from polling_core.numerics.compiling import helper

_MANY_PERIODS = 1000  # a shift of up to so many is uniform on every period, to one part in that


@helper
def _is_before(time: float, source: int, other: Any, instant: float) -> bool:
    """At one moment the sources take turns by number, so that rounding decides nothing."""
    return time < other.time - instant or (time <= other.time + instant and source < other.row)


@helper
def _reschedule(sources: np.ndarray, place: int, time: float, instant: float) -> None:
    """Give the source at a place in the heap its next arrival, and let it sink."""
    source, child = sources[place].row, 2 * place + 1
    while child < len(sources):
        if child + 1 < len(sources):
            right = sources[child + 1]
            child += _is_before(right.time, right.row, sources[child], instant)
        if _is_before(time, source, sources[child], instant):
            break
        sources[place].time, sources[place].row = sources[child].time, sources[child].row
        place, child = child, 2 * child + 1
    sources[place].time, sources[place].row = time, source


def _own_gap(rng: Any, model: Model, state: State, index: int) -> float:
    """Until the next batch of a row that has a source of its own."""
    row, line = model.rows[index], state.lines[index]
    if row.source == layout.RENEWAL:
        return draw(rng, model.distributions[row.gap], model.data)
    if row.source == layout.PERIODIC:
        before, line.lateness = line.lateness, row.jitter * rng.random()
        return max(row.period - before + line.lateness, 0.0)
    gap = 0.0
    while True:  # the list holds each phase's rate, and then its rate of ending
        rate = model.data[row.first_phase + line.phase]
        total = rate + model.data[row.first_phase + row.phases + line.phase]
        gap += rng.standard_exponential() / total
        if rng.random() * total < rate:
            return gap
        line.phase = (line.phase + 1) % row.phases


own_gap = helper(_own_gap, inline=False)


def _draw_block(rng: Any, model: Model, state: State, tally: Tally) -> None:
    settings, clock, sources = model.settings[0], state.clock[0], state.sources
    now, workload, index, left = 0.0, clock.workload, clock.row, clock.left_in_batch
    is_trial, workload_excess, work = clock.is_trial, 0.0, 0.0
    for k in range(len(state.coming)):
        gap, is_first = 0.0, left == 0
        if is_first:
            is_trial, source = 0, sources[0].row
            if sources[0].time > now + settings.instant:
                gap, now = sources[0].time - now, sources[0].time
            if source == layout.POISSON:
                # Walker's table picks a row with one uniform number and no search.
                spot = rng.random() * len(model.rows)
                column = np.uint32(spot)
                is_own = spot - column < model.rows[column].alias_probability
                index = column if is_own else model.rows[column].alias
                if model.rows[index].trial_probability:
                    is_trial = int(rng.random() < model.rows[index].trial_probability)
                following = settings.poisson_gap * rng.standard_exponential()
            elif source == layout.TRACES:
                clock.traced = (clock.traced + 1) % len(model.traced)
                index, following = model.traced[clock.traced].row, model.traced[clock.traced].gap
            else:
                index = np.uint32(source)
                following = own_gap(rng, model, state, source)
            _reschedule(sources, 0, now + following, settings.instant)
            left = int(draw(rng, model.distributions[model.rows[index].batch], model.data))
            workload = max(workload - gap * settings.drain, 0.0)
        customer, left = state.coming[k], left - 1
        if (
            len(model.traced)
            and model.traced[clock.traced].row == index
            and model.traced[clock.traced].service >= 0
        ):
            service = model.traced[clock.traced].service
        else:
            service = draw(rng, model.distributions[model.rows[index].service], model.data)
        customer.gap, customer.service, customer.row = gap, service, index
        customer.left_in_batch, customer.role = left, layout.REAL
        if is_trial:
            customer.role = layout.OPENS_TRIAL if is_first else layout.IN_TRIAL
        else:
            if is_first:
                workload_excess += workload - settings.mean_workload
            workload += service
            work += service
    clock.workload, clock.row, clock.left_in_batch, clock.is_trial = workload, index, left, is_trial
    for other in sources:
        other.time -= now
    tally.totals[tallies.WORKLOAD_EXCESS] += workload_excess
    tally.totals[tallies.WORK_EXCESS] += work - now * settings.load


draw_block = helper(_draw_block, inline=False)


@helper
def _first_arrival(rng: Any, model: Model, state: State, index: int, shift: float) -> float:
    """As if the source had been running for ever. All offsets count from `shift` ago."""
    row, line = model.rows[index], state.lines[index]
    if row.source == layout.PERIODIC:
        due = (row.offset - shift) % row.period if row.offset >= 0 else row.period * rng.random()
        line.lateness = row.jitter * rng.random()
        if model.settings[0].is_aligned:
            return (row.offset if row.offset >= 0 else due) + line.lateness
        time = due - row.period + line.lateness  # the one before may still be on its way
        return time if time >= 0 else time + own_gap(rng, model, state, index)
    if row.source == layout.BURSTS:
        spot, line.phase = rng.random() * row.longest_gap, -1
        while spot >= 0 and line.phase < row.phases - 1:
            line.phase += 1
            spot -= 1 / model.data[row.first_phase + row.phases + line.phase]
        return own_gap(rng, model, state, index)
    while True:  # a uniform part of a length-biased gap
        gap = own_gap(rng, model, state, index)
        if rng.random() * row.longest_gap <= gap:
            return rng.random() * gap


@helper
def start_sources(rng: Any, model: Model, state: State, tally: Tally) -> None:
    settings, sources = model.settings[0], state.sources
    shift = rng.random() * _MANY_PERIODS * settings.longest_period
    for place in range(len(sources) - 1, -1, -1):
        if sources[place].row == layout.POISSON:
            time = settings.poisson_gap * rng.standard_exponential()
        elif sources[place].row == layout.TRACES:
            # Stages are whole laps, so they then end well between two arrivals.
            time, state.clock[0].traced = 0.0 if settings.is_aligned else settings.lap_gap / 2, -1
        else:
            time = _first_arrival(rng, model, state, sources[place].row, shift)
        _reschedule(sources, place, time, settings.instant)
    state.clock[0].left_in_batch = 0
    draw_block(rng, model, state, tally)
