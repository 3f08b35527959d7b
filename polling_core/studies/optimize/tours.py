"""Cyclic orders where the switchovers go by pair: a short tour to start from, and a cheap screen.

By the pseudo-conservation law, the order changes the sum of load times mean wait only through the
total switchover S of a cycle. For exhaustive queues and constant switchovers that sum is A + B S,
with

    A = load * sum of rate E[service^2] / (2 (1 - load)),
    B = load / 2 + (load^2 - sum of each queue's load^2) / (2 (1 - load)).

Apart from S, the order only moves a little waiting from one queue to another. So an order that
raises that sum by much need not be solved. Neither step is a proof, and the search is called
heuristic.
"""

import itertools

import numpy as np

from polling_core.model.system import System

MAX_QUEUES = 100  # for which all the neighbours of a tour fit into memory
_WORTH_SOLVING = 0.01  # the most by which a neighbour may raise the law's sum
_KICKS, _MAX_WORK = 60, 3e8  # new starts of the search for a tour; and all its additions


class Tours:
    """A tour is an array of the queues' indices. Its first `fixed` ones stay where they are."""

    def __init__(self, system: System, fixed: int) -> None:
        each = range(len(system.queues))
        self.times = np.array([[system.move(left, to).mean for to in each] for left in each])
        self.fixed, self.system = fixed, system
        self.moves = _all_moves(len(each), fixed) if len(each) <= MAX_QUEUES else None

    def lengths(self, tours: np.ndarray) -> np.ndarray:
        return np.sum(self.times[tours, np.roll(tours, -1, axis=-1)], axis=-1)

    def shortest(self) -> np.ndarray:
        """By the nearest neighbour, then local search from several starts near the best so far."""
        best = min(np.arange(len(self.times)), self._by_nearest_neighbour(), key=self.lengths)
        if self.moves is None:
            return best
        best, rng = self._improved(best), np.random.default_rng(0)
        kicks = min(_KICKS, int(_MAX_WORK / self.moves.size / len(best) * 3))
        for _ in range(kicks if len(best) > self.fixed + 4 else 0):
            cuts = np.sort(rng.choice(np.arange(self.fixed + 1, len(best)), 3, replace=False))
            first, second, third, fourth = np.split(best, cuts)
            other = self._improved(np.concatenate([first, fourth, third, second]))
            best = min(best, other, key=self.lengths)
        return best

    def _by_nearest_neighbour(self) -> np.ndarray:
        tour, is_left = [0], np.arange(len(self.times)) > 0
        while is_left.any():
            tour.append(int(np.where(is_left, self.times[tour[-1]], np.inf).argmin()))
            is_left[tour[-1]] = False
        return np.array(tour)

    def _improved(self, tour: np.ndarray) -> np.ndarray:
        while True:
            others = tour[self.moves]
            nearest = others[self.lengths(others).argmin()]
            if self.lengths(nearest) >= self.lengths(tour) * (1 - 1e-12):
                return tour
            tour = nearest

    def worth_solving(self, tour: np.ndarray) -> np.ndarray:
        """The neighbours that pass the screen, the shortest first."""
        if self.moves is None:
            return np.zeros((0, len(tour)), int)
        others = tour[self.moves]
        lengths = self.lengths(others)
        longest = self.lengths(tour) * (1 + _WORTH_SOLVING) + _WORTH_SOLVING * self._a_over_b()
        order = np.argsort(lengths, kind="stable")
        return others[order[lengths[order] <= longest]]

    def _a_over_b(self) -> float:
        system, load = self.system, self.system.load
        if not 0 < load < 1:
            return 0.0
        work = load * sum(each.second_moment_of_work for each in system.customer_classes)
        squares = sum(queue.load**2 for queue in system.queues)
        return work / (load * (1 - load) + load**2 - squares)


def _all_moves(count: int, fixed: int) -> np.ndarray:
    """As rearrangements of the positions: one to three queues moved, or a stretch reversed."""
    same, moves = list(range(count)), set()
    for first, last in itertools.combinations(range(fixed, count), 2):
        before, inner, after = same[:first], same[first : last + 1], same[last + 1 :]
        turns = (inner[k:] + inner[:k] for k in (1, 2, 3, -1, -2, -3) if abs(k) < len(inner))
        moves |= {tuple(before + changed + after) for changed in (inner[::-1], *turns)}
    return np.array(sorted(moves), np.int16).reshape(-1, count)
