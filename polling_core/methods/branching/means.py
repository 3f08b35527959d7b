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
second moment times the square of the weight that it carries.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.branching.descendants import Descendants
from polling_core.methods.columns import VANISHING, Columns

_EPSILON = 2.0**-52
_BLOCK = 2**16  # entries worked on at once, to stay in the processor's cache
_MIN_WIDTH = 16  # targets in a block, for NumPy's loops to pay
_CYCLES_A_LOOK = 3  # at whether the rest is known; a look takes longer than a cycle
_WORTH_THREADS, _THREADS = 8, 2  # blocks; more threads would wait for the interpreter's lock
_MAX_CYCLES = 300_000
_MAX_WORK = 2**30  # entries times cycles
_ROUNDINGS = 16  # in the closing formula, each magnified by 1 / (1 - load)
_UNDERFLOW = 1e-140  # a weight below it has a square that is lost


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
    # The term for batches is 0/0 at rate 0, so it is taken at a rate just above.
    is_lifted = (columns.others_in_batch > 0) & (columns.rate < columns.vanishing_rate)
    columns = replace(columns, rate=np.where(is_lifted, columns.vanishing_rate, columns.rate))
    descendants = Descendants(columns)
    width = max(_BLOCK // len(columns.rate), _MIN_WIDTH)
    pieces = [targets[k : k + width] for k in range(0, len(targets), width)]
    if len(pieces) < _WORTH_THREADS:
        blocks = list(map(partial(_cumulants, descendants), pieces))
    else:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(_THREADS) as pool:
            blocks = list(pool.map(partial(_cumulants, descendants), pieces))
    cumulant, error_estimate, decay = (np.concatenate(parts) for parts in zip(*blocks))

    found, factor = found_per_rate(columns)[targets], (1 + share_left(columns)[targets]) / 2
    gross = factor * (cumulant / found + found * columns.cycle)
    gross += columns.wait_within_visit[targets]
    wait = gross - descendants.batch_weight[targets] / 2
    rounding = _ROUNDINGS * _EPSILON / columns.spare_capacity * gross
    lift = 4 * VANISHING * is_lifted.sum() * (np.abs(wait) + columns.service.max())
    return Means(wait, factor * error_estimate / found + rounding + lift, float(decay.max()))


def _cumulants(
    descendants: Descendants, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cumulants per unit of mean cycle, their errors, and the decay."""
    rounding = 4 * _EPSILON * (4 + descendants.count**0.5)
    new, total = descendants.first_cycle(targets)
    next_look = 0
    for cycles in range(min(_MAX_CYCLES, _MAX_WORK // (descendants.count * len(targets)))):
        old = new
        new, added = descendants.cycle(old)
        total += added
        if cycles < next_look:
            continue
        next_look = cycles + _CYCLES_A_LOOK
        low, high = _ratios(descendants.weights_in(old), descendants.weights_in(new))
        if high.max() >= 1:
            continue
        # The later cycles add a geometric series.
        least, most = (added * ratio**2 / (1 - ratio**2) for ratio in (low, high))
        floor = rounding * (abs(total) + abs(most) / (1 - high))
        if (abs(most - least) <= floor).all():
            drift = _EPSILON * cycles * total
            return total + (least + most) / 2, 2 * floor + drift, high
    raise Declined("its iteration does not converge, as a binomial probability is too small")


def _ratios(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map is non-negative, so the least and the most bracket the decay of later cycles."""
    is_live = old > _UNDERFLOW
    ratios = np.divide(new, old, out=2.0 * (new > _UNDERFLOW), where=is_live)
    high = ratios.max(axis=(0, 1))
    return np.minimum(np.where(is_live, ratios, 1.0).min(axis=(0, 1)), high), high
