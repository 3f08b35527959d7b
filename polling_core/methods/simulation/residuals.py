"""What is left of the move that an idle server is making, at a moment that knows nothing of it.

By renewal theory, the moment falls in a move with a probability in proportion to its mean. The move
that it falls in is longer than usual: its density is the usual one times its length, and a uniform
share of it is left.
"""

import math
from typing import NamedTuple

import numpy as np

from polling_core.errors import InputError
from polling_core.model import distributions
from polling_core.model.distributions import TimeDistribution


class Part(NamedTuple):
    """One part of a mixture."""

    probability: float
    time: TimeDistribution
    is_cut: bool = True  # whether only a uniform share of this time is left


def residual_of(move: TimeDistribution) -> list[Part] | None:
    """Of a move with a mean above 0. None if the simulator has no distribution for it."""
    try:
        return _parts_of(move.completed())
    except InputError:  # it would pass a limit on the size of a distribution
        return None


def _parts_of(time: TimeDistribution) -> list[Part] | None:
    if isinstance(time, distributions.Deterministic):
        return [Part(1.0, time)]
    if isinstance(time, distributions.GammaFamily):
        if time.shape == 1:
            return [Part(1.0, time, is_cut=False)]
        longer = distributions.Gamma(time.mean * (1 + 1 / time.shape), 1 / (time.shape + 1))
        return [Part(1.0, longer)]
    if isinstance(time, distributions.Lognormal):
        return [Part(1.0, time.scaled(math.exp(time.sigma**2)))]
    if isinstance(time, distributions.Uniform):  # x is the lowest value, plus what rises from 0
        flat, rising = (
            time.low / time.mean,
            distributions.Triangular(time.low, time.high, time.high),
        )
        return [Part(flat, time), Part(1 - flat, rising)]
    if isinstance(time, distributions.Finite):
        values, probabilities = time.support
        weights = values * probabilities / time.mean
        return [Part(1.0, distributions.Discrete(tuple(values.tolist()), tuple(weights.tolist())))]
    if isinstance(time, distributions.PhaseType | distributions.Hyperexponential):
        initial, generator = time.phase_type()
        # The moment falls in each phase in proportion to the mean time that is spent there.
        spent = np.maximum(np.linalg.solve(-generator.T, initial), 0)
        rows = tuple(map(tuple, generator.tolist()))
        rest = distributions.PhaseType(tuple((spent / spent.sum()).tolist()), rows)
        return [Part(1.0, rest, is_cut=False)]
    return None
