"""Splitting, for events that are too rare to be seen: RESTART, of the Villén-Altamiranos (1991).

A queue that is watched has an *outlook*: its length, plus those who will come while the server
works off what waits elsewhere. The state has a *level*, which rises with the worst outlook.
Whenever a trial rises to a level, its state is saved, and `COPIES` - 1 retrials start from there. A
retrial ends when it falls below that level, and the trial itself then goes on. So the states of
level l are seen `COPIES` ** l times as often as they would be, and what happens in them counts for
that much less. That has no bias, whatever the levels are; well chosen ones keep about as many
trials at each.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.simulation.general import events
from polling_core.methods.simulation.general.devices import statistics
from polling_core.methods.simulation.general.state import Simulation
from polling_core.methods.simulation.records import NONE, Record
from polling_core.methods.simulation.sampling import draw
from polling_core.numerics.compiling import helper, subroutine

COPIES = 3
_WORDS_A_CUSTOMER = 200  # of the state, that are copied in the time that one customer takes
_LOOKS_A_CUSTOMER = 24  # classes, likewise


class Trial(Record):
    """The one that is running."""

    level: int  # up to which it has been split
    born: int  # the level at which it began; 0 for the main trial
    depth: int  # the number of saved states


class Saved(Record):
    """Beside a saved state."""

    level: int  # that it had just risen to
    born: int  # of the trial that rose
    retrials: int  # that have yet to start


class RareSums(Record):
    """Of one slot, with each event counted at its weight."""

    arrived: float
    arrived_at_top: float  # at its highest level, which a full queue is at
    lost: float


class Splitting(NamedTuple):
    levels: np.ndarray  # by slot and outlook; a worse one has the last. Empty if nothing is split
    trial: Trial
    saved: Any  # of Saved
    states: np.ndarray  # a row of memory for each of those
    outlooks: np.ndarray  # of each class, before the present step
    weights: np.ndarray  # by class: its rate, and the server's time for each who waits there
    groups: np.ndarray  # of each slot
    sums: Any  # of RareSums, by slot
    rises: np.ndarray  # by slot and outlook: the weighted number of rises to that or past it
    counts: np.ndarray  # the same without the weights


@subroutine
def run(sim: Simulation, effort: float, enough: float) -> None:
    """Until the effort is spent, or the store of customers is full.

    Past an effort of `enough`, it stops as soon as no retrial is left.
    """
    trial = sim.splitting.trial
    while sim.clock.free_count:
        spent = statistics.effort_spent(sim)
        if spent >= effort or (spent >= enough and trial.depth == 0):
            break
        level = _level_of(sim, 1.0)
        if level != trial.level:
            _settle(sim)
        if level < trial.born:
            _next_trial(sim)
        elif level > trial.level:
            _split(sim)
        else:
            trial.level = level
            events.single_step(sim)
    _settle(sim)


@helper
def _weight(sim: Simulation) -> float:
    return float(COPIES) ** -sim.splitting.trial.level


@helper
def _time_to_work_off(sim: Simulation, index: int) -> float:
    """Those beyond the limit of one visit count half, as the others are served meanwhile."""
    present, limit = sim.classes[index].present, sim.queue_specs[sim.class_specs[index].queue].limit
    return sim.splitting.weights[index, 1] * (present + min(present, limit)) / 2


@subroutine
def _level_of(sim: Simulation, count: float) -> int:
    """Each rise of an outlook since the last call is counted so many times."""
    splitting, level, whole = sim.splitting, 0, 0.0
    sim.totals.other_effort += len(sim.classes) / _LOOKS_A_CUSTOMER
    for index in range(len(sim.classes)):
        whole += _time_to_work_off(sim, index)
    for index in range(len(sim.classes)):
        spec = sim.class_specs[index]
        if spec.rare_slot < 0:
            continue
        coming = int(splitting.weights[index, 0] * (whole - _time_to_work_off(sim, index)))
        last = min(spec.capacity, splitting.levels.shape[1] - 1)
        outlook = min(sim.classes[index].present + coming, last)
        for passed in range(splitting.outlooks[index] + 1, outlook + 1):
            splitting.rises[spec.rare_slot, passed] += count * _weight(sim)
            splitting.counts[spec.rare_slot, passed] += count
        splitting.outlooks[index] = outlook
        level = max(level, splitting.levels[spec.rare_slot, outlook])
    return level


@subroutine
def _settle(sim: Simulation) -> None:
    """Move all that the tally has counted at the present level to the weighted sums."""
    splitting, weight = sim.splitting, _weight(sim)
    for slot in range(len(splitting.groups)):
        counted = sim.groups[splitting.groups[slot]]
        splitting.sums[slot].arrived += weight * counted.arrived
        if splitting.trial.level >= splitting.levels[slot, splitting.levels.shape[1] - 1]:
            splitting.sums[slot].arrived_at_top += weight * counted.arrived
        splitting.sums[slot].lost += weight * counted.lost
        counted.arrived = counted.lost = 0.0


@helper
def _split(sim: Simulation) -> None:
    """One level up. The first retrial starts from the state as it is."""
    splitting, trial = sim.splitting, sim.splitting.trial
    saved = splitting.saved[trial.depth]
    saved.level, saved.born, saved.retrials = trial.level + 1, trial.born, COPIES - 2
    for word in range(len(sim.memory)):
        splitting.states[trial.depth, word] = sim.memory[word]
    trial.level = trial.born = saved.level
    trial.depth += 1
    sim.totals.other_effort += COPIES * len(sim.memory) / _WORDS_A_CUSTOMER


@helper
def _next_trial(sim: Simulation) -> None:
    """A retrial has ended. Start the next; or after the last, go on with the trial that rose."""
    splitting, trial = sim.splitting, sim.splitting.trial
    saved = splitting.saved[trial.depth - 1]
    for word in range(len(sim.memory)):
        sim.memory[word] = splitting.states[trial.depth - 1, word]
    _level_of(sim, 0.0)
    _draw_services_anew(sim)
    trial.level = saved.level
    if saved.retrials:
        trial.born, saved.retrials = saved.level, saved.retrials - 1
    else:
        trial.born, trial.depth = saved.born, trial.depth - 1


@helper
def _draw_services_anew(sim: Simulation) -> None:
    """Of those who wait, so that the retrials differ. Nothing has depended on those times yet,
    unless a clock or a credit has looked at the first in line."""
    for index in range(len(sim.classes)):
        spec, entry = sim.class_specs[index], sim.classes[index].head
        rule = sim.queue_specs[spec.queue]
        if entry != NONE and (not rule.overrun or rule.quantum < math.inf):
            entry = sim.customers[entry].next
        while entry != NONE:
            sim.customers[entry].service = draw(sim, spec.service)
            entry = sim.customers[entry].next
