"""Compiled bookkeeping: what the kernel adds to a tally."""

from typing import Any

import numpy as np

from polling_core.methods.simulation import layout
from polling_core.methods.simulation.layout import Model, State, Tally
from polling_core.methods.simulation.sampling import first_at_least
from polling_core.numerics.compiling import helper


@helper
def queue_length(state: State, index: int) -> int:
    clock = state.clock[0]
    return state.lines[index].waiting + (clock.busy if clock.queue == index else 0)


@helper
def record_wait(model: Model, tally: Tally, queue: Any, wait: float, service: float) -> None:
    tally.groups[queue.group, layout.SERVED] += 1.0
    tally.groups[queue.group, layout.WAIT] += wait
    tally.groups[queue.group, layout.WAIT_SQUARE] += wait * wait
    if queue.slot < 0:
        return
    settings, bins = model.settings[0], tally.histograms.shape[2]
    for kind in range(2):
        time = wait + kind * service
        if bins:
            # The leading bits of a float are a logarithmic bin. Bin 0 is kept for 0 itself.
            bits = np.float64(time * model.per_scale[queue.slot]).view(np.int64)
            place = min(max((bits >> settings.bin_shift) - settings.first_bin, 1), bins - 1)
            tally.histograms[queue.slot, kind, place * (time > 0)] += 1
        if len(model.thresholds):
            gap = first_at_least(model.thresholds, 0, len(model.thresholds), time)
            tally.between[queue.slot, kind, gap] += 1


@helper
def _record_probe(model: Model, tally: Tally, value: float, weight: float) -> None:
    tally.probe[first_at_least(model.probe_edges, 0, len(model.probe_edges), value)] += weight


@helper
def record_queue_length(model: Model, state: State, tally: Tally, index: int) -> None:
    """To be called just before the length of a queue changes."""
    settings, clock = model.settings[0], state.clock[0]
    if settings.probe == layout.QUEUE_LENGTH and settings.probed == index:
        _record_probe(model, tally, queue_length(state, index), clock.now - clock.probe_time)
        clock.probe_time = clock.now


@helper
def record_visit(model: Model, state: State, tally: Tally, index: int, times: float) -> None:
    settings, clock, group = model.settings[0], state.clock[0], model.queues[index].group
    found = state.lines[index].waiting
    tally.groups[group, layout.VISITS] += times
    tally.groups[group, layout.NUMBER_FOUND] += found
    if settings.probed != index:
        return
    if settings.probe == layout.FOUND:
        _record_probe(model, tally, found, times)
    elif settings.probe == layout.CYCLE:
        _record_probe(model, tally, clock.now - clock.probe_time, times)
        clock.probe_time = clock.now
    elif settings.probe == layout.JOINT_FOUND:
        points = len(model.joint_points)
        tally.probe[2 * points] += times
        for point in range(points):
            is_equal = is_below = True
            for other in range(len(state.lines)):
                is_equal &= state.lines[other].waiting == model.joint_points[point, other]
                is_below &= state.lines[other].waiting <= model.joint_points[point, other]
            tally.probe[point] += times * is_below
            tally.probe[points + point] += times * is_equal
