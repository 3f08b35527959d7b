"""From the batches of several streams to estimates with 95% confidence intervals."""

from functools import cached_property
from typing import Any

import numpy as np

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.tallies import Tally
from polling_core.methods.simulation.unseen import Unseen
from polling_core.model.features import Feature
from polling_core.numerics.student import critical_value

_BLOCKS = 8  # for each stream
_WORTH_DROPPING = 0.6  # the squared error that a longer warm-up must reach, relatively
_MIN_EARLY = 200  # customers, to judge a warm-up by
_RISE = 1.4  # of the last third of a run over the first
_MIN_FOR_CONTROLS = 50_000  # customers
MIN_CUSTOMERS = 50  # of a queue, below which it is too rare to be measured
MIN_VISITS = 30  # that served them
CORRELATED = 0.35
STRONGLY_CORRELATED = 0.65


def _warm_up(waits: np.ndarray) -> int:
    """The batches to drop: at least one, and as many as minimize the standard error (MSER)."""
    series = waits.mean(axis=0)
    scores = [series[k:].var() / (len(series) - k) for k in range(1, len(series) // 2 + 1)]
    # Dropping batches for a slight gain would only select quiet stretches of the run.
    return 1 + (int(np.argmin(scores)) if min(scores) < _WORTH_DROPPING * scores[0] else 0)


def _correlation(waits: np.ndarray) -> float:
    """Between neighbouring batches, about the mean of all streams."""
    deviations = waits - waits.mean()
    power = (deviations**2).mean()
    if power <= (1e-6 * waits.mean()) ** 2:
        return 0.0
    return float((deviations[:, 1:] * deviations[:, :-1]).mean() / power)


class Sample:
    """The run after its warm-up, as a few blocks that are long enough to be independent."""

    def __init__(
        self,
        plan: Plan,
        streams: list[list[Tally]],
        virtual_customers_never_meet: bool,
        unseen: Unseen,
    ) -> None:
        self.plan, self.virtual_customers_never_meet, self.unseen = (
            plan,
            virtual_customers_never_meet,
            unseen,
        )
        columns = [tallies.WAIT, tallies.SERVED]
        sums = np.array([[tally.groups[:, columns] for tally in run] for run in streams])
        slowest = sums[..., 0].sum(axis=(0, 1)).argmax()
        waits = sums[:, :, slowest, 0] / np.maximum(sums[:, :, slowest, 1], 1)
        self.dropped, self.correlation, self.is_rising, count = 0, 0.0, False, _BLOCKS
        if not plan.replicates:  # else each batch is independent, and has its own warm-up
            self.dropped = _warm_up(waits)
            self.correlation = _correlation(waits[:, self.dropped :])
            third = waits.shape[1] // 3
            self.is_rising = bool(waits[:, -third:].mean() > _RISE * waits[:, :third].mean())
        # Where neighbours move together, only long blocks are independent of each other.
        if self.correlation > CORRELATED:
            count = 1 if self.correlation > STRONGLY_CORRELATED else 2
        kept = np.arange(self.dropped, len(streams[0]))
        spans = [
            run[k[0] : k[-1] + 1]
            for run in streams
            for k in np.array_split(kept, min(count, len(kept)))
        ]
        self.blocks = Tally(*(np.zeros((len(spans), *a.shape), a.dtype) for a in streams[0][0]))
        for block, span in enumerate(spans):
            for tally in span:
                for sums_of_blocks, part in zip(self.blocks, tally):
                    sums_of_blocks[block] += part
        self.customers = int(sum(t.totals[tallies.CUSTOMERS] for run in streams for t in run))
        self.effort = self.customers + sum(t.totals[tallies.MOVING] for run in streams for t in run)
        self.replications = int(self.blocks.totals[:, tallies.REPLICATIONS].sum())
        self.has_unfinished_virtual = any(
            tally.totals[tallies.UNFINISHED_VIRTUAL] for run in streams for tally in run
        )
        self._prepare_regression(use_controls=count == _BLOCKS and not plan.replicates)

    def is_cold(self, precision: float) -> bool:
        """Whether the replications' waits still move after the first half of the warm-up."""
        if not self.plan.replicates:
            return False
        groups = np.delete(self.blocks.groups, list(self.plan.virtual_groups), axis=1).sum(axis=1).T
        late, late_effects = linearized(groups[tallies.WAIT], groups[tallies.SERVED])
        early = groups[tallies.EARLY_WAIT] - late * groups[tallies.EARLY_SERVED]
        if groups[tallies.EARLY_SERVED].sum() < _MIN_EARLY:
            return False
        change, effects = linearized(early, groups[tallies.EARLY_SERVED])
        error_estimate = self.interval(0.0, effects - late_effects)[1]
        return bool(abs(change) > 2 * error_estimate + precision * late / 4)

    @cached_property
    def imbalance(self) -> float:
        """In replications: the largest share by which customers in and out differ beyond chance."""
        if not self.plan.replicates:
            return 0.0
        groups = np.delete(self.blocks.groups, list(self.plan.virtual_groups), axis=1)
        arrived = groups[..., tallies.ARRIVED]
        excess = arrived - groups[..., [tallies.SERVED, tallies.LOST, tallies.ABANDONED]].sum(
            axis=2
        )
        mean = np.abs(excess.mean(axis=0))
        is_real = mean > 2 * self.plain_half_width(excess)
        return float((mean[is_real] / np.maximum(arrived.mean(axis=0)[is_real], 1)).max(initial=0))

    def _prepare_regression(self, use_controls: bool) -> None:
        columns = [tallies.WORKLOAD_EXCESS] if self.plan.has_workload else []
        gone = self.blocks.groups[:, :, [tallies.LOST, tallies.ABANDONED]]
        if not gone.any() and Feature.INFINITE_VARIANCE not in self.plan.system.features:
            columns += [
                tallies.WORK_EXCESS,
                *([tallies.LAW_EXCESS] if self.plan.obeys_the_law else []),
            ]
        totals = self.blocks.totals
        design = [np.ones(len(totals))]
        for control in (
            totals[:, columns].T if use_controls and self.customers > _MIN_FOR_CONTROLS else ()
        ):
            # A control that is far from its mean of 0 has not seen its own tail yet.
            if abs(control.mean()) < 4 * control.std() / len(control) ** 0.5:
                design.append(control / control.std())
        self._design = np.column_stack(design)
        self._solver = np.linalg.pinv(self._design)
        leverages = np.einsum("ij,ji->i", self._design, self._solver)
        # How far leaving a block out moves the intercept, for each unit of that block's misfit.
        self._sway = self._solver[0] / np.maximum(1 - leverages, 1e-9)

    def interval(self, value: Any, residuals: np.ndarray) -> tuple[Any, Any]:
        """`value` corrected by the controls, and its half-width.

        `residuals` holds each block's first-order effect on the value, so its mean is 0. Both come
        from the jackknife: a deviation or a tail is no linear function of the controls, and least
        squares alone would be biased and too sure of itself.
        """
        fit = np.tensordot(self._solver, residuals, axes=1)
        count, misfits = len(residuals), residuals - np.tensordot(self._design, fit, axes=1)
        moves = (misfits.T * self._sway).T
        variance = (count - 1) * moves.var(axis=0)
        half_width = critical_value(count - len(fit)) * np.sqrt(variance)
        corrected = value + fit[0] + (count - 1) * moves.mean(axis=0)
        return np.maximum(corrected, 0), half_width + 1e-9 * np.abs(value)

    def plain_half_width(self, by_block: np.ndarray) -> np.ndarray:
        """Of the mean over the blocks, without the controls."""
        count = len(by_block)
        return critical_value(count - 1) * by_block.std(axis=0) / (count - 1) ** 0.5

    def ratio(self, top: np.ndarray, bottom: np.ndarray) -> tuple[Any, Any]:
        return self.interval(*linearized(top, bottom))


def widening_for_skew(effects: np.ndarray) -> float:
    """The longer side of an interval over the usual half-width, by Cornish and Fisher's expansion.

    Skewed blocks move both critical values by skewness (2 t^2 + 1) / (6 sqrt(n)).
    """
    if not (spread := effects.std()):
        return 1.0
    skewness, t = np.mean((effects / spread) ** 3), critical_value(len(effects) - 1)
    return float(1 + abs(skewness) * (2 * t**2 + 1) / (6 * t * len(effects) ** 0.5))


def linearized(top: np.ndarray, bottom: np.ndarray) -> tuple[Any, np.ndarray]:
    """The ratio of two sums over the blocks, and each block's effect on it."""
    size = np.maximum(bottom.mean(axis=0), 1e-300)
    value = top.mean(axis=0) / size
    return value, (top - value * bottom) / size
