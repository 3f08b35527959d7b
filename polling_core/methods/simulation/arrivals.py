"""Arrivals, drawn ahead in blocks.

They do not depend on the server, so they can be made in a tight loop of their own, which also
runs the plain queue that serves as a control variate.
"""

from typing import Any

import numpy as np

from polling_core.methods.simulation import layout
from polling_core.methods.simulation.layout import Model, State, Tally
from polling_core.methods.simulation.sampling import draw, draw_residual
from polling_core.numerics.compiling import helper


@helper
def _reschedule(sources: np.ndarray, place: int, time: float) -> None:
    """Give the source at a place in the heap its next arrival, and let it sink."""
    source, child = sources[place].queue, 2 * place + 1
    while child < len(sources):
        child += child + 1 < len(sources) and sources[child + 1].time < sources[child].time
        if sources[child].time >= time:
            break
        sources[place].time, sources[place].queue = sources[child].time, sources[child].queue
        place, child = child, 2 * child + 1
    sources[place].time, sources[place].queue = time, source


def _draw_block(rng: Any, model: Model, state: State, tally: Tally) -> None:
    settings, supply, sources = model.settings[0], state.supply[0], state.sources
    now, workload, index, left = 0.0, supply.workload, supply.queue, supply.left_in_batch
    is_trial, workload_excess, work = supply.is_trial, 0.0, 0.0
    for k in range(len(state.coming)):
        gap, is_first = 0.0, left == 0
        if is_first:
            gap, now, is_trial = sources[0].time - now, sources[0].time, 0
            if sources[0].queue == layout.POISSON:
                spot = rng.random() * len(model.queues)
                column = np.uint32(spot)
                is_alias = spot - column >= model.queues[column].alias_chance
                index = model.aliases[column, np.uint32(is_alias)]
                if model.queues[index].trial_chance:
                    is_trial = int(rng.random() < model.queues[index].trial_chance)
                _reschedule(sources, 0, now + settings.poisson_gap * rng.standard_exponential())
            else:
                index = np.uint32(sources[0].queue)
                gap_law = model.laws[model.queues[index].gap]
                _reschedule(sources, 0, now + draw(rng, gap_law, model.data))
            left = int(draw(rng, model.laws[model.queues[index].batch], model.data))
            workload = max(workload - gap * settings.drain, 0.0)
        queue, customer = model.queues[index], state.coming[k]
        left -= 1
        service = draw(rng, model.laws[queue.service], model.data)
        customer.gap, customer.service, customer.queue = gap, service, index
        customer.left_in_batch, customer.role = left, layout.REAL
        if is_trial:
            customer.role = layout.OPENS_TRIAL if is_first else layout.IN_TRIAL
        else:
            if is_first:
                workload_excess += workload - settings.mean_workload
            workload += service
            work += service
    supply.workload, supply.queue, supply.left_in_batch = workload, index, left
    supply.is_trial = is_trial
    for source in sources:
        source.time -= now
    tally.totals[layout.WORKLOAD_EXCESS] += workload_excess
    tally.totals[layout.WORK_EXCESS] += work - now * settings.load


draw_block = helper(_draw_block, inline=False)


@helper
def start_sources(rng: Any, model: Model, state: State, tally: Tally) -> None:
    """Start each source at a moment of its own, as if it had been running for ever."""
    sources = state.sources
    for place in range(len(sources) - 1, -1, -1):
        if sources[place].queue == layout.POISSON:
            time = model.settings[0].poisson_gap * rng.standard_exponential()
        else:
            queue = model.queues[sources[place].queue]
            time = draw_residual(rng, model.laws[queue.gap], model.data, queue.longest_gap)
        _reschedule(sources, place, time)
    state.supply[0].left_in_batch = 0
    draw_block(rng, model, state, tally)


@helper
def following_arrival(rng: Any, model: Model, state: State, tally: Tally, place: int) -> Any:
    """The place in `state.coming` of the customer after the one at `place`."""
    if place + 1 < len(state.coming):
        return np.uint32(place + 1)
    draw_block(rng, model, state, tally)
    return np.uint32(0)
