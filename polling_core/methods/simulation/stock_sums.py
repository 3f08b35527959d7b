"""The sums behind the measures of a base stock S, for each block of a run and each level.

With N at the queue, the stock is max(S - N, 0) and the backorders are max(N - S, 0).
"""

from functools import cached_property

import numpy as np

from polling_core.methods.simulation.statistics import Sample


class StockLevels:
    """Of one group. Each array has a row for each block, and a column for each level."""

    def __init__(self, sample: Sample, group: int) -> None:
        plan = sample.plan
        self.levels = np.array(plan.recording.stock_levels)
        self._sums = sample.blocks.stock[:, plan.stock_slots[group]]
        self.time = sample.totals.elapsed[:, None] * plan.members[group]
        self.demands = self._sums["demands"].sum(axis=1, keepdims=True)

    def _from_each_level_up(self, name: str) -> np.ndarray:
        return np.cumsum(self._sums[name][:, ::-1], axis=1)[:, -2::-1]

    @cached_property
    def demands_met(self) -> np.ndarray:
        return self.demands - self._from_each_level_up("demands")

    @cached_property
    def time_in_stock(self) -> np.ndarray:
        return (self.time - self._from_each_level_up("time")) * (self.levels > 0)

    @cached_property
    def backorders(self) -> np.ndarray:
        return self._from_each_level_up("area") - self.levels * self._from_each_level_up("time")

    @cached_property
    def stock(self) -> np.ndarray:
        area_below = np.cumsum(self._sums["area"], axis=1)[:, :-1]
        return self.levels * self.time_in_stock - area_below
