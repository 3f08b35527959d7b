"""The wait of a tagged customer, as the time until a chain is absorbed.

A state is one of the system's, with the number of customers who wait behind the tagged one.
Where later arrivals cannot change the wait, they are left out, which keeps that number small.
"""

import math

import numpy as np
from scipy import sparse, special

from polling_core.basics.roots import bisect
from polling_core.methods.base import Declined
from polling_core.methods.markov.chain.linear import solver_for
from polling_core.methods.markov.chain.solved import Chain
from polling_core.methods.markov.states.rates import generator_of
from polling_core.model.distributions import TimeDistribution
from polling_core.model.features import Feature

_NEGLIGIBLE = 1e-13
TOO_LONG = "following a customer would take too long"


class Budget:
    """The work left for following customers, over all the chains of one answer."""

    def __init__(self, work: float, max_moves: float) -> None:
        self.left, self.max_moves = work, max_moves

    def check(self, work: float) -> None:
        if work > self.left:
            raise Declined(TOO_LONG)

    def spend(self, work: float) -> None:
        self.check(work)
        self.left -= work


class Absorption:
    """The time until a chain leaves its states. What `start` lacks of 1 is an atom at zero."""

    def __init__(self, start: np.ndarray, generator: sparse.csr_array, budget: Budget) -> None:
        self.start, self.generator, self.budget = start, generator, budget
        self._rate = float(-generator.diagonal().min(initial=-1e-300))
        self._step = (sparse.eye_array(len(start)) + generator.T / self._rate).tocsr()
        self._step_work = 1.2 * self._step.nnz + 15_000
        self._state, self._survival = start, [float(start.sum())]

    def followed_by(self, distribution: TimeDistribution) -> "Absorption":
        initial, phases = distribution.phase_type()
        exits = sparse.csr_array(np.maximum(-self.generator.sum(axis=1), 0)[:, None])
        blocks = [[self.generator, exits @ sparse.csr_array(initial[None, :])], [None, phases]]
        start = np.concatenate([self.start, max(1 - self.start.sum(), 0) * initial])
        return Absorption(start, sparse.block_array(blocks, format="csr"), self.budget)

    def deviation(self, stages: np.ndarray | None) -> float:
        if not len(self.start):
            return 0.0
        self.budget.spend(1500 * self.generator.nnz)
        solve = solver_for(-self.generator, stages)
        first = solve(np.ones(len(self.start)))
        second = 2 * solve(first)
        return math.sqrt(max(self.start @ second - (self.start @ first) ** 2, 0))

    def tail(self, time: float) -> float:
        """P(T > time), by uniformization."""
        mean = self._rate * time
        last = int(min(mean + 9 * math.sqrt(mean) + 20, 1e15))
        while len(self._survival) <= last and self._survival[-1] > _NEGLIGIBLE:
            self.budget.spend(self._step_work)
            self._state = self._step @ self._state
            self._survival.append(float(self._state.sum()))
        steps = np.arange(min(last + 1, len(self._survival)))
        weights = np.exp(special.xlogy(steps, mean) - mean - special.gammaln(steps + 1))
        return min(float(weights @ self._survival[: len(steps)]), 1.0)

    def percentile(self, percent: float, scale: float) -> float:
        probability = (100 - percent) / 100
        if probability < 1e4 * _NEGLIGIBLE:
            raise Declined("the percentile is too far out to resolve")
        if self.tail(0) <= probability:
            return 0.0
        # An error takes at least one more chain, and a larger one.
        steps = self._rate * scale * -math.log(probability) - len(self._survival)
        self.budget.check(2 * steps * self._step_work)
        low, high = 0.0, scale
        while self.tail(high) > probability:
            low, high = high, 1.25 * high
        return bisect(lambda time: self.tail(time) > probability, low, high, 1e-12)[1]


def _is_blind(chain: Chain, index: int) -> bool:
    system = chain.system
    return (
        system.queues[index].rule.ignores_later_arrivals
        and Feature.LONGEST_QUEUE not in system.features
    )


def _depths(chain: Chain, index: int) -> np.ndarray:
    """For each state of the system, how many numbers of customers can be behind the tagged one."""
    waiting = chain.waiting(index)
    return np.minimum(waiting, chain.joining(index).max()) if _is_blind(chain, index) else waiting


def wait_of(chain: Chain, index: int, budget: Budget) -> Absorption:
    moves, waiting, joining = chain.moves, chain.waiting(index), chain.joining(index)
    is_blind, depth = _is_blind(chain, index), _depths(chain, index)
    first = np.concatenate([[0], np.cumsum(depth)])  # the state with no one behind
    used = np.flatnonzero((joining == 0) | (not is_blind))
    repeats = depth[moves.row[used]]
    if repeats.sum() > budget.max_moves:
        raise Declined(f"following a customer would need {first[-1]:,} states")
    budget.spend(200 * float(repeats.sum()))

    def spread(chosen: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each move as often as its count, with 0, 1, ... for the customers behind."""
        return np.repeat(chosen, counts), np.arange(counts.sum()) - np.repeat(
            np.cumsum(counts) - counts, counts
        )

    def state_of(move: np.ndarray, behind: np.ndarray) -> np.ndarray:
        """The last state, one past the others, is that of having entered service."""
        target = moves.col[move]
        return np.where(behind < waiting[target], first[target] + behind, first[-1])

    move, behind = spread(used, repeats)
    entries = (first[moves.row[move]] + behind, state_of(move, behind + joining[move]))
    rates = sparse.csr_array((moves.data[move], entries), shape=(first[-1] + 1,) * 2)
    move, behind = spread(np.arange(len(joining)), joining)
    start = np.bincount(state_of(move, behind), chain.flows[move], first[-1] + 1)
    return Absorption(start[:-1] / start.sum(), generator_of(rates)[:-1, :-1], budget)


def deviation_of(chain: Chain, index: int, wait: Absorption) -> float:
    is_direct = chain.is_direct and len(wait.start) <= 2 * len(chain.states)
    return wait.deviation(None if is_direct else np.repeat(chain.stages, _depths(chain, index)))
