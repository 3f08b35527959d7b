"""The state space's moves, tabulated for the power series.

Blanc (1988) writes the generator as x A + S: arrivals, which grow with the load x, and the rest.
His recursion (3.3) needs, for each vector of queue lengths, three kinds of entry:

- `holding`: the inverse of minus the part of S that keeps the lengths,
- `departures`: the part of S that shortens a queue,
- `arrivals`: A.

Beyond a small length, the *depth*, these no longer depend on a queue's length. So the vectors fall
into a few *classes*, and the moves of a small box of states give them all. The rest of a state
(where the server is, and all phases) is his supplementary variable, here called its *control*.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.markov.series.sizing import FAR, depths_of, is_ranked, space_for
from polling_core.methods.markov.states.rates import generator_of, rates_of
from polling_core.methods.markov.states.space import MODE, RESTING
from polling_core.model.arrivals import Renewal
from polling_core.model.system import System

_ROUNDING = 1e-17  # an entry of an inverse that is this small beside its row stands for 0
ORDERS = 4  # of the moments that are summed
UNBUFFERED = 2**40
ENTRY = np.dtype([("rate", "f8"), ("queue", "i4"), ("source", "u2"), ("target", "u2")])


class Tables(NamedTuple):
    depths: np.ndarray  # lengths from which each queue's moves are all the same
    is_ranked: bool  # whether the class also holds each queue's distance from the longest
    class_of: np.ndarray
    starts: np.ndarray  # for each class, where its two lists of entries begin and end
    holding: np.ndarray  # entries of the inverse of minus the moves that keep the lengths
    departures: np.ndarray
    arrivals: np.ndarray  # from a state that is not empty; queue -1 keeps the lengths
    first_arrivals: np.ndarray  # from an empty one
    capacities: np.ndarray
    rates: np.ndarray
    is_poisson: bool


class Origin(NamedTuple):
    """The empty states, whose equations need the law of total probability, Blanc's eq. 3.4."""

    first: np.ndarray  # their probabilities at load 0
    from_inflow: np.ndarray
    from_rest: np.ndarray  # applied to the sum over all other states, for each control


def _entries(rate: np.ndarray, queue: Any, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    entries = np.zeros(len(rate), ENTRY)
    for name, column in {"rate": rate, "queue": queue, "source": source, "target": target}.items():
        entries[name] = column
    return entries


class _Box:
    """The box's states, each with its lengths, its control and its class."""

    def __init__(self, system: System) -> None:
        self.space, self.depths = space_for(system), np.array(depths_of(system))
        self.rates = rates_of(self.space)
        self.lengths = self.rates.states[:, self.space.counts]
        self.is_empty = self.lengths.sum(axis=1) == 0
        self.control = self._controls()
        self.width = self.control.max() + 1
        digits, radices = np.minimum(self.lengths, self.depths), self.depths + 1
        if is_ranked(system):
            behind = np.minimum(self.lengths.max(axis=1, keepdims=True) - self.lengths, FAR)
            digits, radices = (FAR + 1) * digits + behind, (FAR + 1) * radices
        keys = np.ravel_multi_index(digits.T, radices)
        keys, first, self.classes = np.unique(keys, return_index=True, return_inverse=True)
        self.class_count, self.class_of = len(keys), np.zeros(math.prod(radices), np.int32)
        self.class_of[keys] = np.arange(len(keys))
        # One vector of lengths speaks for each class.
        self.is_sample = (self.lengths == self.lengths[first[self.classes]]).all(axis=1)

    def _controls(self) -> np.ndarray:
        """A resting control, found only when empty, reuses a serving one's number."""
        states = self.rates.states
        rest = np.delete(states, self.space.counts, axis=1)
        numbers = np.zeros(len(states), int)
        for rows in (states[:, MODE] == RESTING, states[:, MODE] != RESTING):
            keys = np.ravel_multi_index(rest[rows].T, rest.max(axis=0) + 1)
            numbers[rows] = np.unique(keys, return_inverse=True)[1]
        return numbers

    def starts(self, classes: np.ndarray) -> np.ndarray:
        return np.searchsorted(classes, np.arange(self.class_count + 1))


def tabulate(system: System) -> tuple[Tables, Origin]:
    box = _Box(system)
    classes, control, lengths = box.classes, box.control, box.lengths
    moves = generator_of(box.rates.others).tocoo()
    rate, source, target = (a[box.is_sample[moves.row]] for a in (moves.data, moves.row, moves.col))
    shortened = lengths[source] - lengths[target]
    stays = ~shortened.any(axis=1)

    within = np.zeros((box.class_count, box.width, box.width))
    within[classes[source[stays]], control[source[stays]], control[target[stays]]] = -rate[stays]
    empty = classes[box.is_empty][0]
    origin = _origin(box, within[empty].copy())
    within[empty] = 0
    holding, holding_starts = _holding(box, within)

    leaving = np.flatnonzero(~stays)[np.argsort(classes[source[~stays]], kind="stable")]
    queues = shortened[leaving].argmax(axis=1)
    departures = _entries(rate[leaving], queues, control[source[leaving]], control[target[leaving]])
    starts = np.column_stack([holding_starts, box.starts(classes[source[leaving]])]).astype(
        np.uint32
    )
    class_of = _first_alike(starts, holding, departures)[box.class_of]
    parts = (class_of, starts, holding, departures, *_arrivals(box))
    capacities = np.array([queue.capacity or UNBUFFERED for queue in system.queues], np.int64)
    rates = np.array([float(queue.rate) for queue in system.queues])
    is_poisson = all(queue.is_poisson for queue in system.queues)
    return Tables(box.depths, is_ranked(system), *parts, capacities, rates, is_poisson), origin


def _first_alike(starts: np.ndarray, holding: np.ndarray, departures: np.ndarray) -> np.ndarray:
    """For each class, the first that has the same entries, so that the two are advanced at once."""
    firsts: dict[tuple[bytes, bytes], int] = {}
    contents = (
        (holding[a:b].tobytes(), departures[c:d].tobytes())
        for (a, c), (b, d) in itertools.pairwise(starts.tolist())
    )
    return np.array([firsts.setdefault(entries, k) for k, entries in enumerate(contents)], np.int32)


def _holding(box: _Box, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean time in each control before the lengths change, by class."""
    is_used = np.zeros((box.class_count, box.width, 1), bool)
    is_used[box.classes[~box.is_empty], box.control[~box.is_empty]] = True
    # A control that a class never has gets a 1 on the diagonal, to keep the matrix regular.
    inverse = np.where(is_used, np.linalg.inv(within + ~is_used * np.eye(box.width)), 0.0)
    classes, source, target = np.nonzero(inverse > _ROUNDING * inverse.max(axis=2, keepdims=True))
    return _entries(inverse[classes, source, target], -1, source, target), box.starts(classes)


def _arrivals(box: _Box) -> tuple[np.ndarray, np.ndarray]:
    """From the states that are not empty, which all have the same; and from the empty ones."""
    moves = generator_of(box.rates.arrivals).tocoo()
    lengthened = box.lengths[moves.col] - box.lengths[moves.row]
    queues = np.where(lengthened.any(axis=1), lengthened.argmax(axis=1), -1)
    entries = _entries(moves.data, queues, box.control[moves.row], box.control[moves.col])
    has_room = (box.lengths < box.space.caps).all(axis=1)
    usual = entries[(has_room & ~box.is_empty)[moves.row]]
    indices = (usual["queue"] + 1, usual["source"], usual["target"])
    keys = np.ravel_multi_index(indices, (len(box.depths) + 1, box.width, box.width))
    return usual[np.unique(keys, return_index=True)[1]], entries[box.is_empty[moves.row]]


def _origin(box: _Box, within: np.ndarray) -> Origin:
    """The empty states' equations are singular. Eq. 3.4 closes them, once for each phase.

    That works because the phases of the arrivals have the same distribution at every load.
    """
    space, is_empty, control, width = box.space, box.is_empty, box.control, box.width
    phases = np.ravel_multi_index(box.rates.states[:, space.counts.stop :].T, space.arrival_phases)
    distribution: np.ndarray = np.ones(1)
    for arrivals in (queue.arrivals for queue in space.system.queues):
        if isinstance(arrivals, Renewal):
            initial, generator = arrivals.gap.phase_type()
            distribution = np.kron(
                distribution, np.linalg.solve(-generator.T, initial) * arrivals.rate
            )
    used = control[is_empty]
    empty_phase, other_phase = np.zeros((2, width, len(distribution)))
    empty_phase[used, phases[is_empty]] = 1
    other_phase[control[~is_empty], phases[~is_empty]] = 1
    scale = np.abs(within).max() or 1.0
    solver = np.zeros((width + len(distribution), width))
    solver[:, used] = np.linalg.pinv(np.hstack([within[used] / scale, empty_phase[used]]))
    return Origin(
        distribution @ solver[width:], solver[:width] / scale, -other_phase @ solver[width:]
    )
