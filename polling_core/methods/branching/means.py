"""Exact mean waits of branching systems, by descendant sets.

Let X_i be the number that a visit to queue i finds, C the cycle and rho_i the load. Then

    E[W_i] = (1 + l_i) / 2 * E[X_i (X_i - 1)] / (rate_i E[X_i]) + the wait within the visit,

where l_i is the share of those found that a visit leaves behind: 0 if exhaustive, and rho_i if
gated, which gives Takagi's (1986) two formulas. Each of those found descends from a customer who
came during an earlier switchover (Konheim, Levy and Srinivasan, 1994). Going back in time from
the visit, let u_j be the mean number found that descend from one unit of time's arrivals at queue
j, over rate_i. A visit to j replaces its u_j by

    u_j' = (1 - q_j) u_j + q_j rho_j (sum of u - p_j u_j) / (1 - p_j rho_j),

where it takes each of those found with probability q_j and each arrival with probability p_j.
The second factorial cumulant of X_i adds, for each service, switchover and batch on the way, its
second moment times the square of the weight that it carries. `descendants.py` takes that sum.
"""

from dataclasses import dataclass, replace

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.branching.descendants import Descendants
from polling_core.methods.columns import VANISHING, Columns

_EPSILON = 2.0**-52
_LEAST_PROBABILITY = 1e-100  # the square of its inverse must not overflow
_ROUNDINGS = 16  # in the closing formula, each magnified by 1 / (1 - load)


@dataclass(frozen=True)
class Means:
    wait: np.ndarray
    error: np.ndarray
    decay: float  # the factor by which the past fades in one cycle


def found_per_rate(columns: Columns) -> np.ndarray:
    """The mean number found by a visit, over the arrival rate and the mean cycle."""
    return (1 - columns.arrivals * columns.load) / columns.present


def share_left(columns: Columns) -> np.ndarray:
    """The mean number left by a visit, over the mean number found."""
    return 1 - columns.present + columns.present * columns.replaced


def mean_waits(columns: Columns, targets: np.ndarray) -> Means:
    if columns.present.min() < _LEAST_PROBABILITY:
        raise Declined("a binomial probability is too small for its arithmetic")
    # The term for batches is 0/0 at rate 0, so it is taken at a rate just above.
    is_lifted = (columns.others_in_batch > 0) & (columns.rate < columns.vanishing_rate)
    columns = replace(columns, rate=np.where(is_lifted, columns.vanishing_rate, columns.rate))
    descendants = Descendants(columns)
    cumulant, error_estimate = (values[targets] for values in descendants.cumulants())

    found, factor = found_per_rate(columns)[targets], (1 + share_left(columns)[targets]) / 2
    gross = factor * (cumulant / found + found * columns.cycle)
    gross += columns.wait_within_visit[targets]
    wait = gross - columns.batch_weight[targets] / 2
    rounding = _ROUNDINGS * _EPSILON / columns.spare_capacity * gross
    lift = 4 * VANISHING * is_lifted.sum() * (np.abs(wait) + columns.service.max())
    return Means(wait, factor * error_estimate / found + rounding + lift, descendants.decay)
