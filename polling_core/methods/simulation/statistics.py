"""From the batches of several streams to estimates with 95% confidence intervals.

The batches after the warm-up are joined into a few *blocks*, long enough to be independent. This
module chooses the warm-up, the blocks and the control variates, and `regression.py` does the rest.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.regression import Regression, linearized
from polling_core.methods.simulation.stream import Stream
from polling_core.methods.simulation.tallies import Tally, stacked
from polling_core.methods.simulation.unseen import Unseen
from polling_core.model.features import Feature
from polling_core.numerics.student import critical_value

_BLOCKS = 8  # for each stream
_WORTH_DROPPING = 0.6  # the squared error that a longer warm-up must reach, relatively
_MIN_EARLY = 200  # customers, to check a warm-up by
_RISE = 1.4  # of the last third of a run over the first
_MIN_FOR_CONTROLS = 50_000  # customers
# Such a run can afford twice the blocks, which steadies its intervals, and more controls.
_VERY_LONG, _UNCORRELATED = 3e6, 0.2  # customers, and the correlation of its batches
_INNOVATIONS = ("innovation", "innovation_by_level", "innovation_by_square")
_OWN_FOR_MEANS = ("arrivals_by_age", "innovation_by_age", "moves_by_age")
_OWN_FOR_TAILS = ("arrivals_by_square", "innovation_by_square", "moves_by_age")
MIN_CUSTOMERS = 50  # of a queue, below which it is too rare to be measured
MIN_VISITS = 30  # that served them
CORRELATED = 0.35
STRONGLY_CORRELATED = 0.65


def _warm_up(waits: np.ndarray) -> int:
    """The batches to drop: at least one, and as many as minimize the standard error (MSER)."""
    series, most = waits.mean(axis=0), waits.shape[1] // 2
    if _correlation(waits[:, 1:]) < _UNCORRELATED:
        # A longer warm-up would have made neighbours alike. A lone high batch is part of the mean.
        most = min(most, 2)
    scores = [series[k:].var() / (len(series) - k) for k in range(1, most + 1)]
    # Dropping batches for a slight gain would only select quiet stretches of the run.
    return 1 + (int(np.argmin(scores)) if min(scores) < _WORTH_DROPPING * scores[0] else 0)


def _correlation(waits: np.ndarray) -> float:
    """Between neighbouring batches, about the mean of all streams."""
    deviations = waits - waits.mean()
    power = (deviations**2).mean()
    if power <= (1e-6 * waits.mean()) ** 2:
        return 0.0
    return float((deviations[:, 1:] * deviations[:, :-1]).mean() / power)


def _blocks_a_stream(correlation: float, customers: int) -> int:
    """Where neighbouring batches move together, only long blocks are independent of each other."""
    if correlation > STRONGLY_CORRELATED:
        return 1
    if correlation > CORRELATED:
        return 2
    is_very_long = customers > _VERY_LONG and correlation < _UNCORRELATED
    return 2 * _BLOCKS if is_very_long else _BLOCKS


class Sample:
    """The run after its warm-up, as a few blocks that are long enough to be independent."""

    def __init__(self, plan: Plan, streams: Sequence[Stream], batches: int, unseen: Unseen) -> None:
        """From the first so many `batches` of each stream."""
        self.plan, self.unseen = plan, unseen
        self.virtual_customers_never_meet = streams[0].virtual_customers_never_meet
        runs = [stream.tallies[:batches] for stream in streams]
        self.dropped, self.correlation, self.is_rising = 0, 0.0, False
        if not plan.replicates:  # else each batch is independent, and has its own warm-up
            self._examine_batches(runs)
        everything = stacked([tally.totals for run in runs for tally in run])
        self.customers = int(everything["customers"].sum())
        blocks_a_stream = _blocks_a_stream(self.correlation, self.customers)
        kept = np.arange(self.dropped, batches)
        spans = np.array_split(kept, min(blocks_a_stream, len(kept)))
        self.blocks = Tally.of_blocks(
            [run[span[0] : span[-1] + 1] for run in runs for span in spans]
        )
        self.groups: Any = self.blocks.groups.view(np.recarray)  # of GroupSums, by block and group
        self.totals: Any = self.blocks.totals[:, 0].view(np.recarray)  # of Totals, by block

        self.effort = self.customers + everything["other_effort"].sum()
        self.has_unfinished_virtual = bool(everything["unfinished_virtual"].any())
        self.replications = int(self.totals.replications.sum())
        is_long = blocks_a_stream >= _BLOCKS and self.customers > _MIN_FOR_CONTROLS
        has_controls, is_very_long = is_long and not plan.replicates, blocks_a_stream > _BLOCKS
        self._shared_controls = self._controls(is_very_long) if has_controls else []
        self.regression = Regression(len(self.totals), self._shared_controls)
        has_heavy_tails = Feature.HEAVY_TAILS in plan.system.features
        self._has_own_controls = has_controls and is_very_long and not has_heavy_tails
        self._own_regressions: dict[tuple[int, bool], Regression] = {}

    def _examine_batches(self, runs: list[list[Tally]]) -> None:
        """Find the warm-up, the correlation and any rise, in the group that waits the most."""
        sums = stacked([stacked([tally.groups for tally in run]) for run in runs])
        is_saturated = self.plan.in_groups([c.saturated for c in self.plan.system.customer_classes])
        total_waits = np.where(is_saturated, -1.0, sums["wait"].sum(axis=(0, 1)))
        slowest = sums[..., total_waits.argmax()]
        waits = slowest["wait"] / np.maximum(slowest["served"], 1)
        self.dropped = _warm_up(waits)
        self.correlation = _correlation(waits[:, self.dropped :])
        third = waits.shape[1] // 3
        self.is_rising = bool(waits[:, -third:].mean() > _RISE * waits[:, :third].mean())

    @cached_property
    def left(self) -> np.ndarray:
        """By block and group: the customers who were served, were lost or gave up."""
        return self.groups.served + self.groups.lost + self.groups.abandoned

    @cached_property
    def is_real(self) -> np.ndarray:
        """For each group, whether its sums hold no virtual customers."""
        return ~np.isin(np.arange(len(self.plan.members)), list(self.plan.virtual_groups))

    def is_cold(self, precision: float) -> bool:
        """Whether the replications' waits still move after the first half of the warm-up."""
        if not self.plan.replicates:
            return False
        real = self.groups[:, self.is_real]
        early_served = real.early_served.sum(axis=1)
        if early_served.sum() < _MIN_EARLY:
            return False
        late, late_effects = linearized(real.wait.sum(axis=1), real.served.sum(axis=1))
        change, effects = linearized(
            real.early_wait.sum(axis=1) - late * early_served, early_served
        )
        half_width = self.interval(0.0, effects - late_effects)[1]
        return bool(abs(change) > 2 * half_width + precision * late / 4)

    @cached_property
    def imbalance(self) -> float:
        """In replications: the largest share by which customers in and out differ beyond chance."""
        if not self.plan.replicates:
            return 0.0
        arrived = self.groups.arrived[:, self.is_real]
        excess = arrived - self.left[:, self.is_real]
        mean = np.abs(excess.mean(axis=0))
        shares = mean / np.maximum(arrived.mean(axis=0), 1)
        return float(shares[mean > 2 * self.plain_half_width(excess)].max(initial=0))

    def _controls(self, is_very_long: bool) -> list[np.ndarray]:
        """The sums whose mean is known to be 0 in this system, by block."""
        controls = [self.totals.workload_excess] if self.plan.has_workload else []
        has_losses = self.groups.lost.any() or self.groups.abandoned.any()
        if not has_losses and Feature.INFINITE_VARIANCE not in self.plan.system.features:
            controls.append(self.totals.work_excess)
            if self.plan.obeys_the_law:
                controls.append(self.totals.law_excess)
        if Feature.HEAVY_TAILS not in self.plan.system.features:
            controls += [self.totals[name] for name in _INNOVATIONS[: 3 if is_very_long else 2]]
        return controls

    def regression_for(self, group: int, of_tails: bool = False) -> Regression:
        """With the controls of one group too, where the run is long enough to afford them."""
        if not self._has_own_controls:
            return self.regression
        if (group, of_tails) not in self._own_regressions:
            names = _OWN_FOR_TAILS if of_tails else _OWN_FOR_MEANS
            controls = [*self._shared_controls, *(self.groups[name][:, group] for name in names)]
            self._own_regressions[group, of_tails] = Regression(len(self.totals), controls)
        return self._own_regressions[group, of_tails]

    def interval(self, value: Any, residuals: np.ndarray) -> tuple[Any, Any]:
        return self.regression.interval(value, residuals)

    def plain_half_width(self, by_block: np.ndarray) -> np.ndarray:
        """Of the mean over the blocks, without the controls."""
        count = len(by_block)
        return critical_value(count - 1) * by_block.std(axis=0) / (count - 1) ** 0.5

    def ratio(self, top: np.ndarray, bottom: np.ndarray) -> tuple[Any, Any]:
        return self.regression.ratio(top, bottom)


def widening_for_skew(effects: np.ndarray) -> float:
    """The longer side of an interval over the usual half-width, by Cornish and Fisher's expansion.

    Skewed blocks move both critical values by skewness (2 t^2 + 1) / (6 sqrt(n)).
    """
    if not (spread := effects.std()):
        return 1.0
    skewness, t = np.mean((effects / spread) ** 3), critical_value(len(effects) - 1)
    return float(1 + abs(skewness) * (2 * t**2 + 1) / (6 * t * len(effects) ** 0.5))
