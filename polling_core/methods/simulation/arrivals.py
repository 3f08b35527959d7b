"""Arrivals, drawn ahead in blocks.

They do not depend on the server, so they can be made in a tight loop of their own, which also
runs the plain queue that serves as a control variate.
"""

from typing import Any

import numpy as np

from polling_core.methods.simulation import layout
from polling_core.methods.simulation.layout import Model, State, Tally
from polling_core.methods.simulation.sampling import draw
from polling_core.numerics.compiling import helper


@helper
def _reschedule(sources: np.ndarray, time: float) -> None:
    """Give the source at the top of the heap its next arrival."""
    source, place, child = sources[0].queue, 0, 1
    while child < len(sources):
        child += child + 1 < len(sources) and sources[child + 1].time < sources[child].time
        if sources[child].time >= time:
            break
        sources[place].time, sources[place].queue = sources[child].time, sources[child].queue
        place, child = child, 2 * child + 1
    sources[place].time, sources[place].queue = time, source


def _fill(rng: Any, model: Model, state: State, tally: Tally) -> None:
    settings, supply, sources = model.settings[0], state.supply[0], state.sources
    now, workload, index, left = 0.0, supply.workload, supply.queue, supply.left_in_batch
    workload_excess = work = 0.0
    for k in range(len(state.coming)):
        gap, is_first = 0.0, left == 0
        if is_first:
            gap, now = sources[0].time - now, sources[0].time
            if sources[0].queue < 0:
                spot = rng.random() * len(model.queues)
                column = np.uint32(spot)
                is_alias = spot - column >= model.queues[column].alias_chance
                index = model.aliases[column, np.uint32(is_alias)]
                _reschedule(sources, now + settings.poisson_gap * rng.standard_exponential())
            else:
                index = np.uint32(sources[0].queue)
                _reschedule(
                    sources, now + draw(rng, model.laws[model.queues[index].gap], model.data)
                )
            left = int(draw(rng, model.laws[model.queues[index].batch], model.data))
            workload = max(workload - gap * settings.drain, 0.0)
        queue, customer = model.queues[index], state.coming[k]
        left -= 1
        service = draw(rng, model.laws[queue.service], model.data)
        customer.gap, customer.service, customer.queue, customer.mates = gap, service, index, left
        if not queue.is_phantom:
            workload_excess += (workload - settings.mean_workload) * is_first
            workload += service
            work += service
    supply.workload, supply.queue, supply.left_in_batch = workload, index, left
    for source in sources:
        source.time -= now
    tally.totals[layout.WORKLOAD_EXCESS] += workload_excess
    tally.totals[layout.WORK_EXCESS] += work - now * settings.load


fill = helper(_fill, inline=False)
