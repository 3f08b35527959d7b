"""The moves of a state space as sparse matrices, with the states that last no time removed."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from polling_core.methods.markov.states.space import LEAVING, MODE, POLLING, Space


@dataclass(frozen=True)
class Rates:
    """Rates between `states`, without diagonals. Blanc's series scales `arrivals` alone."""

    space: Space
    states: np.ndarray
    arrivals: sparse.csr_array
    others: sparse.csr_array
    polls: np.ndarray  # the states in which a visit begins
    into_polls: sparse.csr_array  # the rate at which each state leads, by no arrival, through them


def rates_of(space: Space) -> Rates:
    states = space.states()
    radices = states.max(axis=0).astype(np.int64) + 1
    # Queue lengths are the leading digits, so neighbours in number are neighbours in space.
    digits = [*range(space.counts.start, states.shape[1]), *range(space.counts.start)][::-1]
    weights = np.zeros(states.shape[1], np.int64)
    weights[digits] = np.cumprod([1, *radices[digits][:-1]], dtype=np.int64)
    keys = states @ weights
    order = np.argsort(keys)
    states, keys = states[order], keys[order]
    arrival_moves: list[tuple[np.ndarray, ...]] = []
    other_moves: list[tuple[np.ndarray, ...]] = []
    for move in space.moves(states):
        target = np.searchsorted(keys, move.target @ weights).astype(np.int32)
        moves = arrival_moves if move.is_arrival else other_moves
        moves.append((move.rate, move.source.astype(np.int32), target))
    arrivals, others = _matrix(arrival_moves, len(states)), _matrix(other_moves, len(states))
    arrival_moves.clear()  # to free the memory
    other_moves.clear()
    lasting = np.flatnonzero(states[:, MODE] < LEAVING)
    passing = np.flatnonzero(states[:, MODE] >= LEAVING)
    onward = others[passing]
    through = _visits(onward[:, passing])
    landing = through @ onward[:, lasting]
    arrivals, others = arrivals[lasting], others[lasting]
    is_poll = np.flatnonzero(states[passing, MODE] == POLLING)
    return Rates(
        space,
        states[lasting],
        arrivals[:, lasting] + arrivals[:, passing] @ landing,
        others[:, lasting] + others[:, passing] @ landing,
        states[passing[is_poll]],
        others[:, passing] @ through[:, is_poll],
    )


def _matrix(parts: list[tuple[np.ndarray, ...]], size: int) -> sparse.csr_array:
    rate, source, target = map(np.concatenate, zip(*parts))
    return sparse.csr_array((rate, (source, target)), shape=(size, size))


def _visits(probabilities: sparse.csr_array) -> sparse.csr_array:
    """(I - P)^-1 = (I + P)(I + P^2)(I + P^4)..., which stays sparse as P keeps the lengths."""
    total = sparse.eye_array(probabilities.shape[0], format="csr")
    for _ in range(60):
        if probabilities.nnz == 0 or probabilities.max() < 1e-18:
            return total
        total, probabilities = total + total @ probabilities, probabilities @ probabilities
    raise ArithmeticError("the server can circle for ever in no time")


def generator_of(rates: sparse.csr_array) -> sparse.csr_array:
    rates = rates - sparse.diags_array(rates.diagonal())
    return (rates - sparse.diags_array(rates.sum(axis=1))).tocsr()
