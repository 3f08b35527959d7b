"""A first estimate of each queue's mean wait, and the traits that describe how far off it is.

Lift every limit, and the system is a branching one with exact waits W*_i. Then let each queue
bear the further work M_i - M*_i that its own limit leaves behind, by Baba's (1991) Theorem 2:

    (1 - u_i) W_i = W*_i + (M_i - M*_i) / rho_i,

where u_i is the share of its limit that the queue uses. The left side is the *scaled wait*. That
obeys the conservation law, is right in light traffic, and has its pole at the true limit of
stability. M_i needs E[N(N - 1)] for the number N that a visit serves, which is placed between its
two bounds. What is left out is that a queue which is cut short gives way to the others.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from polling_core.methods.branching.means import mean_waits
from polling_core.methods.columns import Columns
from polling_core.methods.conservation import left_behind, limit_utilization

# The weights in `weights.json` were fitted with these, so a change needs a new fit.
_MIN_WAIT = 0.01  # of a typical time; smooth arrivals could make the unlimited wait negative
_MIN_SCALED = 0.01  # of that least wait
_BATCH_OFFSET = 1.1  # keeps the logarithm of a batch finite for periodic arrivals, which give -1
_STRONG_STRAIN = 8  # limits' worth of customers, at which that trait levels off
_MIN_SCV = 0.1
_TINY = 1e-300


@dataclass(frozen=True)
class Baseline:
    """The scaled wait is `highest - span * position`, where the position is that of E[N(N - 1)]."""

    load: np.ndarray
    limit_utilization: np.ndarray
    highest: np.ndarray
    span: np.ndarray
    moment_odds: np.ndarray  # position / (1 - position)
    cut: np.ndarray  # from 0 where no limit is felt by or near the queue, to 1
    clumping: np.ndarray  # 0 for Poisson arrivals
    traits: np.ndarray

    def waits(self, corrections: np.ndarray | None = None) -> np.ndarray:
        """`corrections` has three columns: for the queue's share, the position, the arrivals."""
        if corrections is None:
            corrections = np.zeros((len(self.load), 3))
        share, position, arrivals = corrections.T
        odds = self.moment_odds * np.exp(position)
        scaled = self.highest - self.span * odds / (1 + odds)
        shared = scaled * np.exp(share * self.cut)
        shared *= (self.load @ scaled) / max(self.load @ shared, _TINY)  # conserves the work
        return shared * np.exp(arrivals * self.clumping) / (1 - self.limit_utilization)


def _unlimited(columns: Columns) -> Columns:
    """A selective queue that serves more than one becomes the binomial queue nearest to it."""
    is_selective = ~columns.is_branching & (columns.present > 0) & (columns.present < 1)
    present = np.where(columns.present == 0, 1.0, columns.present)
    beyond_the_first = (columns.others_in_batch + columns.rate * columns.cycle) / present
    present = np.where(is_selective, present + (1 - present) / (1 + beyond_the_first / 2), present)
    ones = np.ones_like(present)
    lifted = {"limit": ones * np.inf, "stay": ones, "limit_share": ones * 0}
    return replace(columns, present=present, is_branching=ones > 0, **lifted)


@lru_cache(maxsize=1)
def _unlimited_waits(columns: tuple[bytes, ...]) -> np.ndarray:
    """From the bytes of each column. In a search over limits, all candidates have the same."""
    arrays = [*map(np.frombuffer, columns[:-1]), np.frombuffer(columns[-1], bool)]
    free = Columns(*arrays)
    return mean_waits(free, np.arange(len(free.rate))).wait


def _served_alongside(columns: Columns, wait: np.ndarray) -> np.ndarray:
    """E[N(N - 1)] / E[N] with no limit: the others that a customer's own visit serves.

    It follows from the wait by Theorem 2, since with no limit nothing more is left behind.
    """
    behind, load = columns.rate * wait + columns.others_in_batch / 2, columns.load
    gated, exhaustive = behind / (1 + load), (behind + load) / (1 - load)
    return np.maximum(2 * np.where(columns.arrivals == 0, gated, exhaustive), 0)


def baseline(columns: Columns, extra_in_batch: np.ndarray | float = 0.0) -> Baseline:
    """`extra_in_batch` stands for renewal arrivals, as a change in the size of batches."""
    given = columns
    rate = np.maximum(columns.rate, columns.vanishing_rate)
    columns = replace(columns, rate=rate, others_in_batch=columns.others_in_batch + extra_in_batch)
    free, load, served = _unlimited(columns), columns.load, rate * columns.cycle
    least_wait = _MIN_WAIT * (load @ columns.service + columns.cycle)
    wait = np.maximum(
        _unlimited_waits(tuple(column.tobytes() for column in vars(free).values())), least_wait
    )
    is_cut_short = ~columns.is_branching & np.isin(columns.present, (0, 1))

    def scaled_wait(alongside: np.ndarray) -> np.ndarray:
        further_work = left_behind(columns, alongside * served) - left_behind(free)
        further_wait = np.where(is_cut_short, further_work / load, 0.0)
        return np.maximum(wait + further_wait, _MIN_SCALED * least_wait)

    # Baba's two bounds on E[N(N - 1)] / E[N]; nor can it pass its value with no limit.
    alongside, has_limit = _served_alongside(columns, wait), np.isfinite(columns.limit)
    least = np.where(has_limit, np.maximum(served - 1, 0), 0.0)
    most = np.maximum(np.where(has_limit, columns.limit - 1, 0), least)
    top = np.clip(alongside, least, most)
    # The position is near 1 where the limit is far off or far passed, and 0.71 where they meet.
    reach = np.maximum(alongside - least, 0) / np.maximum(most - least, 1e-12)
    position = np.maximum(reach, 1) / np.hypot(1, reach)

    middle = scaled_wait((least + top) / 2)
    traits, cut, clumping = _traits(columns, given.others_in_batch, wait, alongside, middle)
    highest, odds = scaled_wait(least), position / np.maximum(1 - position, 1e-14)
    span = highest - scaled_wait(top)
    return Baseline(load, limit_utilization(columns), highest, span, odds, cut, clumping, traits)


def _traits(
    columns: Columns,
    in_real_batch: np.ndarray,
    wait: np.ndarray,
    alongside: np.ndarray,
    scaled: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inputs of the fitted layer, each within about -1 to 1; and `cut` and `clumping`."""
    load, used, is_gated = columns.load, limit_utilization(columns), columns.arrivals == 0
    weights = load / load.sum()
    limit_share = np.where(columns.present == 0, 1.0, columns.limit_share)
    strain = limit_share * (1 + alongside)  # how many limits' worth an unlimited visit would serve
    own_cut = strain**2 / (1 + strain**2)
    clumping = np.log((_BATCH_OFFSET + columns.others_in_batch) / (_BATCH_OFFSET + in_real_batch))
    visits_needed = columns.rate * limit_share
    own = np.column_stack(
        [
            *(load, weights, used, used**4, own_cut, limit_share, np.tanh(strain / _STRONG_STRAIN)),
            *(is_gated, columns.stay < 1, (columns.present == 0) & ~is_gated),
            *(alongside / (2 + alongside), in_real_batch / (2 + in_real_batch), clumping),
            np.tanh(np.log(np.maximum(columns.arrival_scv, _MIN_SCV)) / 2),
            columns.cycle / (columns.cycle + wait + _TINY),
            columns.service / (columns.service + wait),
            np.tanh(np.log(columns.service / (weights @ columns.service))),
            visits_needed / max(visits_needed.max(), _TINY),
            1 - wait / np.maximum(scaled / (1 - used), wait),
        ]
    )
    overall = np.append(weights @ own, [load.sum(), load.sum() ** 4, used.max()])
    traits = np.hstack([own, np.tile(overall, (len(load), 1))])
    cut = 1 - (1 - own_cut) * (1 - weights @ own_cut)
    return traits, cut, np.tanh(np.abs(clumping) + weights @ np.abs(clumping))
