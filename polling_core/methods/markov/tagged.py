"""The wait of a tagged customer, as the time until a chain is absorbed.

A state is one of the system's, with the number of customers who wait behind the tagged one.
Where later arrivals cannot change the wait, they are left out, which keeps that number small.
"""

import math

import numpy as np
from scipy import sparse, special

from polling_core.methods.base import Declined
from polling_core.methods.markov.chain import Chain, is_direct
from polling_core.methods.markov.linear import refined, solver_for
from polling_core.methods.markov.rates import generator_of
from polling_core.model.laws import Law

_NEGLIGIBLE = 1e-13


class Absorption:
    """The time until a chain leaves its states. What `start` lacks of 1 is an atom at zero."""

    def __init__(self, start: np.ndarray, generator: sparse.csr_array, most_work: float) -> None:
        self.start, self.generator, self.most_work = start, generator, most_work
        self._rate = float(-generator.diagonal().min(initial=-1e-300))
        self._step = (sparse.eye_array(len(start)) + generator.T / self._rate).tocsr()
        self._state, self._survival = start, [float(start.sum())]

    def followed_by(self, law: Law) -> "Absorption":
        initial, phases = law.phase_type()
        exits = sparse.csr_array(np.maximum(-self.generator.sum(axis=1), 0)[:, None])
        blocks = [[self.generator, exits @ sparse.csr_array(initial[None, :])], [None, phases]]
        start = np.concatenate([self.start, max(1 - self.start.sum(), 0) * initial])
        return Absorption(start, sparse.block_array(blocks, format="csr"), self.most_work)

    def deviation(self, is_direct: bool) -> float:
        if not len(self.start):
            return 0.0
        solve = solver_for(-self.generator, is_direct)
        first = refined(solve, -self.generator, np.ones(len(self.start)))
        second = 2 * refined(solve, -self.generator, first)
        return math.sqrt(max(self.start @ second - (self.start @ first) ** 2, 0))

    def tail(self, time: float) -> float:
        """P(T > time), by uniformization."""
        mean = self._rate * time
        last = int(min(mean + 9 * math.sqrt(mean) + 20, 1e15))
        while len(self._survival) <= last and self._survival[-1] > _NEGLIGIBLE:
            if len(self._survival) * (self._step.nnz + 3000) > self.most_work:
                raise Declined("following a customer would take too long")
            self._state = self._step @ self._state
            self._survival.append(float(self._state.sum()))
        steps = np.arange(min(last + 1, len(self._survival)))
        weights = np.exp(special.xlogy(steps, mean) - mean - special.gammaln(steps + 1))
        return min(float(weights @ self._survival[: len(steps)]), 1.0)

    def percentile(self, percent: float, scale: float) -> float:
        chance = (100 - percent) / 100
        if chance < 1e4 * _NEGLIGIBLE:
            raise Declined("the percentile is too far out to resolve")
        if self.tail(0) <= chance:
            return 0.0
        low, high = 0.0, scale
        while self.tail(high) > chance:
            low, high = high, 1.25 * high
        while high - low > 1e-12 * high:
            middle = (low + high) / 2
            low, high = (middle, high) if self.tail(middle) > chance else (low, middle)
        return high


def wait_of(chain: Chain, index: int, most_work: float) -> Absorption:
    system, moves = chain.system, chain.moves
    waiting, joining = chain.waiting(index), chain.joining(index)
    is_blind = system.queues[index].rule.ignores_later_arrivals and system.order != "longest-queue"
    depth = np.minimum(waiting, joining.max()) if is_blind else waiting
    first = np.concatenate([[0], np.cumsum(depth)])  # the state with no one behind
    used = np.flatnonzero((joining == 0) | (not is_blind))
    repeats = depth[moves.row[used]]
    if repeats.sum() * 200 > most_work:
        raise Declined(f"following a customer would need {first[-1]:,} states")

    def spread(chosen: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each move as often as its count, with 0, 1, ... for the customers behind."""
        return np.repeat(chosen, counts), np.arange(counts.sum()) - np.repeat(
            np.cumsum(counts) - counts, counts
        )

    def place(move: np.ndarray, behind: np.ndarray) -> np.ndarray:
        """The last state, one past the others, is that of having entered service."""
        target = moves.col[move]
        return np.where(behind < waiting[target], first[target] + behind, first[-1])

    move, behind = spread(used, repeats)
    entries = (first[moves.row[move]] + behind, place(move, behind + joining[move]))
    rates = sparse.csr_array((moves.data[move], entries), shape=(first[-1] + 1,) * 2)
    move, behind = spread(np.arange(len(joining)), joining)
    start = np.bincount(place(move, behind), chain.flows[move], first[-1] + 1)
    return Absorption(start[:-1] / start.sum(), generator_of(rates)[:-1, :-1], most_work)


def deviation_of(chain: Chain, wait: Absorption) -> float:
    return wait.deviation(is_direct(chain.space) and len(wait.start) <= 2 * len(chain.states))
