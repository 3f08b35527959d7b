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

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.columns import VANISHING, Columns

_EPSILON = 2.0**-52
_BLOCK = 2**15  # entries worked on at once, to stay in the processor's cache
_MIN_WIDTH = 16  # targets in a block, for NumPy's loops to pay
WORTH_COMPILING = 4e6  # queues times targets, past which loading Numba pays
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
    is_large = len(columns.rate) * len(targets) > WORTH_COMPILING
    sweep = (_CompiledSweep if is_large else _Sweep)(columns)
    width = max(_BLOCK // len(columns.rate), _MIN_WIDTH)
    pieces = [targets[k : k + width] for k in range(0, len(targets), width)]
    if len(pieces) < _WORTH_THREADS:
        blocks = list(map(sweep.cumulants, pieces))
    else:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(_THREADS) as pool:
            blocks = list(pool.map(sweep.cumulants, pieces))
    cumulant, error_estimate, decay = (np.concatenate(parts) for parts in zip(*blocks))

    found, factor = found_per_rate(columns)[targets], (1 + share_left(columns)[targets]) / 2
    gross = factor * (cumulant / found + found * columns.cycle)
    gross += columns.wait_within_visit[targets]
    wait = gross - sweep.batch_weight[targets] / 2
    rounding = _ROUNDINGS * _EPSILON / columns.spare_capacity * gross
    lift = 4 * VANISHING * is_lifted.sum() * (np.abs(wait) + columns.service.max())
    return Means(wait, factor * error_estimate / found + rounding + lift, float(decay.max()))


class _Sweep:
    """One cycle back in time, for a block of targets. Rows are the queues, last first."""

    def __init__(self, columns: Columns) -> None:
        def backward(values: np.ndarray) -> np.ndarray:
            return values[::-1, None].copy()

        load, count = columns.load, len(columns.rate)
        self.batch_weight = columns.others_in_batch / np.maximum(columns.rate, 1e-100)
        self.load, self.admitted = backward(load), backward(columns.arrivals)
        # The mean busy period that a service starts, over that service.
        self.stretch = 1 / (1 - self.admitted * self.load)
        self.kept = backward(1 - columns.present)  # 1 - q_j
        self.gain = backward(columns.present) * self.load * self.stretch
        self.growth = np.cumprod(1 + self.gain, axis=0)
        self.service_noise = (columns.rate * columns.service_square)[::-1].copy()
        spread = np.roll(columns.switchover_variance, 1)[::-1]
        self.switchover_noise = spread / (columns.cycle or 1.0)
        self.batch_noise = self.batch_weight[::-1].copy()
        self.rounding = 4 * _EPSILON * (4 + count**0.5)

    def cycle(
        self, old: np.ndarray, starts: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weights a cycle earlier, and what the cycle adds to the cumulant.

        `starts` holds the row of each target's own visit. The total of the new weights obeys
        t_j = (1 + gain_j) t_(j-1) + ..., which `growth` turns into a sum of positive terms.
        """
        ahead = np.zeros_like(old)  # the old weights of the queues not yet reached
        np.cumsum(old[:0:-1], axis=0, out=ahead[-2::-1] if len(old) > 1 else ahead[:0])
        own = (1 - self.admitted) * old
        passed = self.kept * old
        if starts is not None:
            passed[starts, np.arange(len(starts))] += 1
        done = np.cumsum((self.gain * (ahead + own) + passed) / self.growth, axis=0) * self.growth
        rest = ahead + own
        rest[1:] += done[:-1]
        during = rest * self.stretch  # the weight of a unit of service time
        added = self.service_noise @ during**2
        if self.switchover_noise.any():
            added += self.switchover_noise @ (done + ahead) ** 2
        if self.batch_noise.any():
            within = self.admitted * self.load * during + own
            added += self.batch_noise @ ((1 - self.load) * old**2 + self.load * within**2)
        return self.gain * rest + passed, added

    def ratios(self, old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The map is non-negative, so the least and the most bracket the decay of later cycles."""
        is_live = old > _UNDERFLOW
        ratios = np.divide(new, old, out=np.where(new > _UNDERFLOW, 2.0, 0.0), where=is_live)
        high = ratios.max(axis=0)
        return np.minimum(ratios.min(axis=0, where=is_live, initial=1.0), high), high

    def cumulants(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cumulants per unit of mean cycle, their errors, and the decay."""
        count = len(self.load)
        old, total = self.cycle(np.zeros((count, len(targets))), count - 1 - targets)
        for cycles in range(min(_MAX_CYCLES, _MAX_WORK // old.size)):
            new, added = self.cycle(old)
            total += added
            (low, high), old = self.ratios(old, new), new
            if high.max() >= 1:
                continue
            # The later cycles add a geometric series.
            least, most = (added * ratio**2 / (1 - ratio**2) for ratio in (low, high))
            floor = self.rounding * (abs(total) + abs(most) / (1 - high))
            if (abs(most - least) <= floor).all():
                drift = _EPSILON * cycles * total
                return total + (least + most) / 2, 2 * floor + drift, high
        raise Declined("its iteration does not converge, as a binomial probability is too small")


class _CompiledSweep(_Sweep):
    def __init__(self, columns: Columns) -> None:
        from polling_core.methods.branching import compiled

        super().__init__(columns)
        noises = (self.service_noise, self.switchover_noise, self.batch_noise)
        parts = (self.load, self.admitted, self.stretch, self.kept, self.gain, *noises)
        self.compiled, self.by_queue = compiled, np.column_stack(parts)

    def cycle(
        self, old: np.ndarray, starts: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        starts = np.full(old.shape[1], -1) if starts is None else starts
        return tuple(self.compiled.cycle(self.by_queue, old, starts))

    def ratios(self, old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tuple(self.compiled.ratios(old, new, _UNDERFLOW))
