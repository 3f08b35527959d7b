"""One truncated chain, solved."""

from functools import cached_property

import numpy as np
from scipy.sparse import csgraph, csr_array

from polling_core.methods.markov.chain.cost import cost_of
from polling_core.methods.markov.chain.linear import stationary
from polling_core.methods.markov.states.rates import generator_of, rates_of
from polling_core.methods.markov.states.space import COUNTS, LEAVING, MODE, POSITION, Space


class Chain:
    def __init__(self, space: Space) -> None:
        self.space, self.system = space, space.system
        rates = rates_of(space)
        moves = rates.arrivals + rates.others
        kept = _recurrent(moves)
        self.states, self.moves = rates.states[kept], moves[kept][:, kept].tocoo()
        self.is_direct = cost_of(space).is_direct
        self.stages = LEAVING * self.states[:, POSITION] + self.states[:, MODE]
        generator = generator_of(self.moves.tocsr())
        self.probabilities = stationary(generator, None if self.is_direct else self.stages)
        self.polls, self.poll_rates = rates.polls, self.probabilities @ rates.into_polls[kept]

    def lengths(self, index: int) -> np.ndarray:
        return self.states[:, COUNTS + index]

    def waiting(self, index: int) -> np.ndarray:
        return self.lengths(index) - self.space.in_service(self.states, index)

    def length_probabilities(self, index: int) -> np.ndarray:
        return np.bincount(self.lengths(index), self.probabilities, self.space.caps[index] + 1)

    def joining(self, index: int) -> np.ndarray:
        """For each move, how many customers it adds to the queue."""
        lengths = self.lengths(index)
        return np.maximum(lengths[self.moves.col] - lengths[self.moves.row], 0)

    @cached_property
    def flows(self) -> np.ndarray:
        return self.probabilities[self.moves.row] * self.moves.data

    def throughput(self, index: int) -> float:
        return float(self.flows @ self.joining(index))

    def visit_rates(self, index: int) -> np.ndarray:
        """How often a visit to the queue begins in each of the states `polls`."""
        return self.poll_rates * (np.array(self.system.route)[self.polls[:, POSITION]] == index)


def _recurrent(moves: csr_array) -> np.ndarray:
    """The states of the one class that is never left."""
    count, labels = csgraph.connected_components(moves, connection="strong")
    pairs = moves.tocoo()
    is_exit = labels[pairs.row] != labels[pairs.col]
    closed = np.setdiff1d(np.arange(count), labels[pairs.row[is_exit]])
    if len(closed) != 1:
        raise ArithmeticError("the chain's long run depends on where it starts")
    return np.flatnonzero(labels == closed[0])
