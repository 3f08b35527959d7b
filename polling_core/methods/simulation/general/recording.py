"""Compiled bookkeeping: what the kernel adds to a tally, to the log and to the timeline."""

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.general.layout import Model, State
from polling_core.methods.simulation.tallies import Tally, first_at_least, record_tails
from polling_core.numerics.compiling import helper


@helper
def record_wait(model: Model, tally: Tally, index: int, wait: float, service: float) -> None:
    row = model.rows[index]
    tally.groups[row.group, tallies.SERVED] += 1.0
    tally.groups[row.group, tallies.WAIT] += wait
    tally.groups[row.group, tallies.WAIT_SQUARE] += wait * wait
    tally.groups[row.group, tallies.SERVICE] += service
    tally.groups[row.group, tallies.WORK] += service * (wait + service / 2)
    if row.slot >= 0:
        record_tails(tally, model.settings[0], model.thresholds, row.slot, wait, service)


@helper
def record_fate(state: State, sequence: int, fate: int) -> None:
    if sequence < len(state.log):
        clock = state.clock[0]
        state.log[sequence].end, state.log[sequence].fate = clock.epoch + clock.now, fate
        clock.logged += 1


@helper
def set_mode(state: State, number: int, mode: int) -> None:
    clock, crew = state.clock[0], state.crews[number]
    crew.mode = mode
    if clock.moments < len(state.timeline):
        moment = state.timeline[clock.moments]
        moment.time, moment.crew = clock.epoch + clock.now, number
        moment.mode, moment.station = mode, crew.station
        clock.moments += 1


@helper
def _add_to_histogram(model: Model, tally: Tally, value: float, weight: float) -> None:
    tally.histogram[
        first_at_least(model.histogram_edges, 0, len(model.histogram_edges), value)
    ] += weight


@helper
def record_queue_length(model: Model, state: State, tally: Tally, index: int) -> None:
    """To be called just before the length of a row changes."""
    settings, clock = model.settings[0], state.clock[0]
    if settings.histogram == tallies.QUEUE_LENGTH and settings.observed == index:
        _add_to_histogram(model, tally, state.lines[index].present, clock.now - clock.observed_at)
        clock.observed_at = clock.now


def _record_visit(model: Model, state: State, tally: Tally, here: int, times: float) -> None:
    settings, clock, station = model.settings[0], state.clock[0], model.stations[here]
    for index in range(station.first_row, station.end_row):
        tally.groups[model.rows[index].group, tallies.VISITS] += times
        tally.groups[model.rows[index].group, tallies.NUMBER_FOUND] += state.lines[index].waiting
    if not station.first_row <= settings.observed < station.end_row:
        return
    if settings.histogram == tallies.FOUND:
        _add_to_histogram(model, tally, state.lines[settings.observed].waiting, times)
    elif settings.histogram == tallies.CYCLE:
        _add_to_histogram(model, tally, clock.now - clock.observed_at, times)
        clock.observed_at = clock.now
    elif settings.histogram == tallies.JOINT_FOUND:
        points = len(model.joint_points)
        tally.histogram[2 * points] += times
        for point in range(points):
            is_equal = is_below = True
            for other in range(len(state.lines)):
                is_equal &= state.lines[other].waiting == model.joint_points[point, other]
                is_below &= state.lines[other].waiting <= model.joint_points[point, other]
            tally.histogram[point] += times * is_below
            tally.histogram[points + point] += times * is_equal


record_visit = helper(_record_visit, inline=False)


@helper
def record_visit_time(model: Model, tally: Tally, here: int, time: float) -> None:
    station = model.stations[here]
    for index in range(station.first_row, station.end_row):
        tally.groups[model.rows[index].group, tallies.VISIT_TIME] += time
