"""Each measure and its 95% half-width, over the runs to a horizon or over one window of time.

A measure of customers is a ratio of two sums over all the runs, so a run with more customers weighs
more. The blocks of runs are independent, and give that ratio its interval. As in `estimates.py`, a
margin is added for what was too rare to be seen; here a bad run is one such event.
"""

import math
from typing import Any

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, PERCENTILES, PROBABILITIES
from polling_core.methods.simulation import phases
from polling_core.methods.simulation.percentiles import percentile_of
from polling_core.methods.simulation.regression import linearized
from polling_core.methods.simulation.statistics import (
    MIN_CUSTOMERS,
    Sample,
    widening_for_skew,
)
from polling_core.methods.simulation.stock_sums import StockLevels

_RULE_OF_THREE = 3
_FEW = 10  # events, below which their variance has not been seen
_MANY = 10**9  # a run with nothing random stands for any number of them

Estimate = tuple[Any, Any]


class TimeEstimates:
    def __init__(self, sample: Sample, window: int | None = None) -> None:
        """With no `window`, of the whole horizon."""
        self.sample, self.plan, self.system = sample, sample.plan, sample.plan.system
        self.is_certain = self.plan.has_horizon and phases.is_deterministic(self.system)
        self.runs = sample.totals.replications  # by block; or periods, in the steady state
        if (windows := self.plan.recording.windows) and not self.plan.has_horizon:
            self.runs = sample.totals.elapsed / windows.period
        if window is None:
            self.sums, self.present, self.first_slot = sample.groups, sample.groups.at_horizon, 0
        else:
            self.sums = sample.blocks.windows[:, window].view(np.recarray)
            self.present = sample.blocks.windows["growth"][:, : window + 1].sum(axis=1)
            self.first_slot = (1 + window) * len(self.plan.slots)
        self.enough = 1 if self.is_certain else MIN_CUSTOMERS
        self.longest_service = max(c.service.mean for c in self.system.customer_classes)

    def of(self, key: Key) -> tuple[float, float] | None:
        """None if too few customers came for this measure."""
        if key.queue is None:
            estimate = self._of_system(key.name)
        else:
            estimate = self._of_group(key, self.plan.groups[key.queue])
        if estimate is None or not math.isfinite(estimate[1]):
            return None
        value, error = map(float, estimate)
        # Rare long times that were never drawn; under a horizon they delay no one beyond their run.
        unseen = self.sample.unseen
        if key.name in PROBABILITIES:
            return min(value, 1.0), error + unseen.probability
        if key.name in ("mean_wait", "mean_sojourn", "mean_time_in_system"):
            return value, error + unseen.wait
        return value, error + unseen.probability * value

    def _ratio(self, top: np.ndarray, bottom: np.ndarray) -> Estimate:
        """A few bad runs can carry a mean, which makes the blocks skewed."""
        value, effects = linearized(top, bottom)
        value, error = self.sample.interval(value, effects)
        return value, error * widening_for_skew(effects)

    def _mean_time(self, total: np.ndarray, count: np.ndarray) -> Estimate | None:
        if count.sum() < self.enough:
            return None
        value, error = self._ratio(total, count)
        margin = 0.0 if self.is_certain else _RULE_OF_THREE * self.longest_service / count.sum()
        return value, error + margin

    def _share(self, part: np.ndarray, whole: np.ndarray) -> Estimate | None:
        if whole.sum() < self.enough:
            return None
        value, error = self._ratio(part, whole)
        if self.is_certain:
            return value, error
        # All the customers of a run may share a fate, up to as many as wait together.
        a_run = whole.sum() / max(self.runs.sum(), 1)
        clump = min(max(a_run, 1.0), _FEW * (1 + self._most_waiting))
        clumps_seen = min(value, abs(1 - value)) * whole.sum() / clump
        return value, error + _RULE_OF_THREE * clump / whole.sum() * math.exp(-clumps_seen / _FEW)

    @property
    def _most_waiting(self) -> float:
        """Roughly: the batch, and the services that fit into the longest mean wait."""
        waits = self.sums.wait.sum(axis=0) / np.maximum(self.sums.served.sum(axis=0), 1)
        batch = max(c.batch.others for c in self.system.customer_classes)
        return float(batch + waits.max() / (self.longest_service or math.inf))

    def _of_system(self, name: str) -> Estimate | None:
        totals = self.sample.totals
        if name == "mean_time_to_empty":
            return self._ratio(totals.time_to_empty, self.runs)
        if name == "mean_time_in_system":
            return self._mean_time(totals.time_in_system, totals.exits)
        is_real = self.plan.in_groups([c.saturated for c in self.system.customer_classes]) == 0
        real = self.sums[:, is_real]
        return self._mean_time(real.wait.sum(axis=1), real.served.sum(axis=1))

    def _of_group(self, key: Key, group: int) -> Estimate | None:
        sums = self.sums[:, group]
        if key.name == "mean_left":
            value, error = self._ratio(self.present[:, group] / self.plan.members[group], self.runs)
            return value, error + (0.0 if self.is_certain else _RULE_OF_THREE / self.runs.sum())
        if key.name in ("loss_probability", "abandon_probability"):
            gone = sums.lost if key.name == "loss_probability" else sums.abandoned
            return self._share(gone, sums.served + sums.lost + sums.abandoned)
        if key.name == "fill_rate":
            stock = StockLevels(self.sample, group)
            column = int(np.searchsorted(stock.levels, int(key.at or 0)))
            return self._share(stock.demands_met[:, column], stock.demands[:, 0])
        if key.name == "mean_wait":
            return self._mean_time(sums.wait, sums.served)
        if key.name == "mean_sojourn":
            return self._mean_time(sums.wait + sums.service, sums.served)
        if sums.served.sum() < self.enough:
            return None
        return self._deviation(sums) if key.name == "std_wait" else self._of_tail(key, group)

    def _deviation(self, sums: Any) -> Estimate:
        mean, mean_effects = linearized(sums.wait, sums.served)
        square, square_effects = linearized(sums.wait_square, sums.served)
        effects = square_effects - 2 * mean * mean_effects
        variance, error = self.sample.interval(square - mean**2, effects)
        error = error * widening_for_skew(effects) + 1e-14 * square + self.sample.unseen.square
        if not self.is_certain:
            error += _RULE_OF_THREE * self.longest_service**2 / sums.served.sum()
        value, low = math.sqrt(variance), math.sqrt(max(variance - error, 0))
        return value, max(math.sqrt(variance + error) - value, value - low)

    def _of_tail(self, key: Key, group: int) -> Estimate | None:
        slot, blocks = self.first_slot + self.plan.slots[group], self.sample.blocks
        if key.name in PERCENTILES:
            bins = blocks.time_bins[:, slot, PERCENTILES.index(key.name)]
            return percentile_of(
                self.sample,
                group,
                bins.astype(np.int64) * _MANY if self.is_certain else bins,
                float(key.at or 0),
            )
        between = blocks.between[:, slot, EXCEEDS.index(key.name)]
        which = list(self.plan.recording.thresholds).index(float(key.at or 0))
        return self._share(between[:, which + 1 :].sum(axis=1), between.sum(axis=1))
