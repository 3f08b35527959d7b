"""The state space's moves, tabulated for the power series.

Beyond a small length, the moves out of a state no longer depend on the queue's length. So the
vectors of lengths fall into a few classes, and the moves of a small box of states give them all.
The rest of a state (where the server is, and all phases) is its control.
"""

import math
from typing import NamedTuple

import numpy as np

from polling_core.methods.markov.rates import generator_of, rates_of
from polling_core.methods.markov.space import MODE, RESTING, Space
from polling_core.model.system import System

ENTRY = np.dtype([("rate", "f8"), ("queue", "i4"), ("source", "i2"), ("target", "i2")])


class Tables(NamedTuple):
    depths: np.ndarray  # lengths from which each queue's moves are all the same
    is_ranked: bool  # whether the class also holds each queue's distance from the longest
    class_of: np.ndarray
    starts: np.ndarray  # for each class, where its two lists of entries begin and end
    holding: np.ndarray  # entries of the inverse of minus the moves that keep the lengths
    departures: np.ndarray
    arrivals: np.ndarray  # from a state that is not empty; queue -1 keeps the lengths
    first_arrivals: np.ndarray  # from an empty one


class Origin(NamedTuple):
    """The empty states, whose equations need the law of total probability, Blanc's eq. 3.4."""

    first: np.ndarray  # their chances at load 0
    from_inflow: np.ndarray
    from_rest: np.ndarray  # applied to the sum over all other states, for each control


def space_for(system: System) -> Space:
    depths = _depths(system)
    caps = [max(depths) + 2] * len(depths) if system.order == "longest-queue" else depths
    return Space(system, caps)


def _depths(system: System) -> list[int]:
    rules = [queue.rule for queue in system.queues]
    return [int(r.limit) + 1 if r.limit < math.inf and not r.admits_everyone else 2 for r in rules]


def _entries(
    rate: np.ndarray, queue: np.ndarray | int, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    entries = np.zeros(len(rate), ENTRY)
    entries["rate"], entries["queue"], entries["source"], entries["target"] = (
        rate,
        queue,
        source,
        target,
    )
    return entries


def _controls(space: Space, states: np.ndarray) -> np.ndarray:
    """Numbers the controls. A resting one, found only when empty, reuses a serving one's number."""
    rest = np.delete(states, space.counts, axis=1)
    numbers = np.zeros(len(states), int)
    for rows in (states[:, MODE] == RESTING, states[:, MODE] != RESTING):
        keys = np.ravel_multi_index(rest[rows].T, rest.max(axis=0) + 1)
        numbers[rows] = np.unique(keys, return_inverse=True)[1]
    return numbers


def tabulate(system: System) -> tuple[Tables, Origin]:
    space, depths = space_for(system), np.array(_depths(system))
    rates, is_ranked = rates_of(space), system.order == "longest-queue"
    lengths, control = rates.states[:, space.counts], _controls(space, rates.states)
    width, radices = control.max() + 1, (depths + 1) * (3 if is_ranked else 1)
    digits = np.minimum(lengths, depths)
    if is_ranked:
        digits = 3 * digits + np.minimum(lengths.max(axis=1, keepdims=True) - lengths, 2)
    keys, sample, kind = np.unique(np.ravel_multi_index(digits.T, radices), True, True)
    class_of = np.zeros(math.prod(radices), np.int32)
    class_of[keys] = np.arange(len(keys))
    is_sample = (lengths == lengths[sample[kind]]).all(axis=1)
    is_empty = lengths.sum(axis=1) == 0

    moves = generator_of(rates.others).tocoo()
    row, column, rate = (part[is_sample[moves.row]] for part in (moves.row, moves.col, moves.data))
    change = lengths[row] - lengths[column]
    leaves = change.sum(axis=1) > 0
    within = np.zeros((len(keys), width, width))
    within[kind[row[~leaves]], control[row[~leaves]], control[column[~leaves]]] = -rate[~leaves]
    origin = _origin(space, rates.states, control, is_empty, within[kind[is_empty][0]].copy())
    is_used = np.zeros((len(keys), width), bool)
    is_used[kind[~is_empty], control[~is_empty]] = True
    within[kind[is_empty][0]] = 0
    inverse = np.linalg.inv(within + ~is_used[:, :, None] * np.eye(width)) * is_used[:, :, None]
    held_kind, source, target = np.nonzero(inverse > 1e-17 * inverse.max(axis=2, keepdims=True))
    order = np.flatnonzero(leaves)[np.argsort(kind[row[leaves]], kind="stable")]
    bounds = np.arange(len(keys) + 1)
    starts = [np.searchsorted(held_kind, bounds), np.searchsorted(kind[row[order]], bounds)]

    moves = generator_of(rates.arrivals).tocoo()
    change = lengths[moves.col] - lengths[moves.row]
    queue = np.where(change.any(axis=1), change.argmax(axis=1), -1)
    entries = _entries(moves.data, queue, control[moves.row], control[moves.col])
    has_room = (space.caps - lengths).min(axis=1)[moves.row] > 0
    tables = Tables(
        depths,
        is_ranked,
        class_of,
        np.column_stack(starts),
        _entries(inverse[held_kind, source, target], -1, source, target),
        _entries(
            rate[order],
            (lengths[row] - lengths[column])[order].argmax(axis=1),
            control[row[order]],
            control[column[order]],
        ),
        _distinct(entries[has_room & ~is_empty[moves.row]]),
        entries[is_empty[moves.row]],
    )
    return tables, origin


def _distinct(entries: np.ndarray) -> np.ndarray:
    keys = ((entries["queue"].astype(np.int64) + 1) << 32) + (
        entries["source"].astype(np.int64) << 16
    )
    return entries[np.unique(keys + entries["target"], return_index=True)[1]]


def _origin(
    space: Space, states: np.ndarray, control: np.ndarray, is_empty: np.ndarray, within: np.ndarray
) -> Origin:
    """The arrivals' phases have the same law at every load, which gives one equation for each."""
    phases = np.ravel_multi_index(states[:, space.counts.stop :].T, space.arrival_phases)
    law: np.ndarray = np.ones(1)
    for queue in space.system.queues:
        if queue.interarrival is not None:
            initial, generator = queue.interarrival.phase_type()
            law = np.kron(law, np.linalg.solve(-generator.T, initial) / queue.interarrival.mean)
    width, used = len(within), control[is_empty]
    empty_phase, other_phase = np.zeros((2, width, len(law)))
    empty_phase[used, phases[is_empty]] = 1
    other_phase[control[~is_empty], phases[~is_empty]] = 1
    scale = np.abs(within).max() or 1.0
    solver = np.zeros((width + len(law), width))
    solver[:, used] = np.linalg.pinv(np.hstack([within[used] / scale, empty_phase[used]]))
    return Origin(law @ solver[width:], solver[:width] / scale, -other_phase @ solver[width:])
