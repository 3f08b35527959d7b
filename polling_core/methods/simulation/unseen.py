"""What a run has missed: the moments that it drew, against those that were declared.

A confidence interval knows only the variation that the run has seen. If one switchover in a hundred
million is very long, the run may see none, and be both precise and wrong. But its draws then fall
short of the declared moments. Let D_k be that shortfall in the k-th moment, times the draws a unit
of time, added over the distributions in which it is more than chance. As in the M/G/1 queue
(Pollaczek and Khinchine; Takacs), with u the utilization,

- the missing times take a share D_1 of all time, and disturb a share D_1 / (1 - u);
- they add D_2 / (2 (1 - u)) to the mean wait;
- and D_3 / (3 (1 - u)) to its second moment, beside what follows from the mean.

Each interval is widened by that, with a safety factor for the disciplines that spread it unevenly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from polling_core.methods.simulation.plan import Plan
from polling_core.model.batches import Batch, TabulatedBatch
from polling_core.model.distributions import Deterministic, TimeDistribution

_SURE = 4.0  # standard errors, at which any difference is more than chance
# A rare long time that is missing makes the standard error too small, and never too large. So a
# shortfall of this share counts from so many standard errors.
_LARGE_SHARE, _LIKELY = 0.1, 2.0
_MIN_DRAWS = 1000  # for that; in fewer, such a shortfall is usual and the interval is wide
_ONE_DRAW = 0.03  # the share of a moment from which a single draw is taken to carry it
_SAFETY = 2.0
_ORDERS = (1, 2, 3)


@dataclass(frozen=True)
class Unseen:
    """The most that the missing draws are taken to add."""

    probability: float = 0.0  # to any
    wait: float = 0.0  # to a mean
    square: float = 0.0  # to the second moment of a wait
    worst: str = ""  # the time that is most to blame, in words

    def note(self) -> str:
        return (
            f"The run drew too few of the rare long values of {self.worst} to match its moments, "
            "and the intervals are widened for that. Raise --max-customers to narrow them."
        )


def _drawn_times(plan: Plan) -> Iterator[tuple[TimeDistribution | Batch, float, float, str]]:
    """Each distribution of the server's time, its most draws a unit of time, its mean, its name."""
    system = plan.system
    cycle_rate = 1 / system.total_switchover if system.total_switchover else 0.0
    if system.skips_empty:
        cycle_rate = min(cycle_rate, system.rate)
    for times, move in system.moves:
        yield move, times * cycle_rate, move.mean, "a switchover"
    for own in system.customer_classes:
        rate = system.servers / own.time_a_customer if own.saturated else own.rate
        yield own.service, rate, own.service.mean, f'the service of "{own.name}"'
        for name, time in own.overheads.items():
            yield time, min(rate, 1 / time.mean), time.mean, f'the {name} of "{own.name}"'
        if isinstance(own.batch.completed(), TabulatedBatch):
            work = own.batch.mean * own.service.mean
            yield own.batch, own.batch_rate, work, f'the batch of "{own.name}"'


def _relative_moments(declared: TimeDistribution | Batch) -> list[float]:
    """E[X^k] / E[X]^k."""
    whole = declared.completed()
    if isinstance(whole, TimeDistribution):
        return [whole.moment(order) / declared.mean**order for order in _ORDERS]
    assert isinstance(whole, TabulatedBatch)
    sizes = np.arange(1, len(whole.probabilities) + 1) / declared.mean
    return [float(sizes**order @ whole.probabilities) for order in _ORDERS]


class DeclaredMoments:
    """Of the distributions in a plan's table, which its kernel must have filled."""

    def __init__(self, plan: Plan) -> None:
        self.slack, self.names = plan.slack, []
        indices, weights, known = [], [], {}
        for distribution, rate, mean, name in _drawn_times(plan):
            if (
                rate
                and mean
                and not isinstance(distribution, Deterministic)
                and distribution in plan.distribution_table
            ):
                index = plan.distribution_table.index_of(distribution)
                if index not in known:
                    known[index] = _relative_moments(distribution)
                indices.append(index)
                weights.append([rate * mean**order for order in _ORDERS])
                self.names.append(name)
        self.indices = np.array(indices, int)
        self.weights = np.array(weights).reshape(-1, len(_ORDERS)).T
        self.moments = np.array([known[k] for k in indices]).reshape(-1, len(_ORDERS)).T

    def unseen_in(self, tables: Sequence[np.ndarray]) -> Unseen:
        """From each stream's copy of the table."""

        def total(name: str) -> np.ndarray:
            return np.sum([table[name][self.indices] for table in tables], axis=0)

        draws = total("draws")
        count = np.maximum(draws, 1)
        drawn = np.array([total(f"sum{order}") for order in _ORDERS]) / count
        squares = np.array([total(f"sum{2 * order}") for order in _ORDERS]) / count
        standard_error = np.sqrt(np.maximum(squares - drawn**2, 0) / count) + 1e-9 * drawn
        # What rests on an infinite moment is never estimated.
        declared = np.where(np.isfinite(self.moments) & (draws > 0), self.moments, drawn)
        shortfall = declared - drawn
        is_large = (shortfall > _LARGE_SHARE * declared) & (draws >= _MIN_DRAWS)
        is_missing = np.abs(shortfall) > np.where(is_large, _LIKELY, _SURE) * standard_error
        is_missing[0] |= is_missing[1]  # the mean of the same draws, which its noise may hide
        # One draw that carries a moment may have fallen in the warm-up, and been left out.
        largest = np.max([table["largest"][self.indices] for table in tables], axis=0)
        by_one = np.array([largest**order for order in _ORDERS]) / count
        by_one *= (by_one > _ONE_DRAW * drawn) & (draws >= _MIN_DRAWS) & np.isfinite(self.moments)
        missing = np.maximum(np.abs(shortfall) * is_missing, by_one) * self.weights
        if not missing.any():
            return Unseen()
        first, second, third = _SAFETY * missing.sum(axis=1) / self.slack
        worst = self.names[int(missing[1 if second else 2].argmax())]
        return Unseen(min(first, 1.0), second / 2, third / 2 / self.slack, worst)
