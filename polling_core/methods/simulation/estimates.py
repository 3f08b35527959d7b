"""Each measure and its 95% half-width, from the blocks of a run.

`Sample` gives a ratio of two sums its interval, from how the blocks differ. That is too narrow for
whatever the run never saw, since every block then agrees. So this module adds four margins:

- for waits too rare to have occurred. By the *rule of three*, an event that was not seen in n tries
  has a probability below 3 / n, with 95% confidence;
- for a class whose batches are too rare to have come, by Pollaczek and Khinchine's formula;
- for the rare long times that were not drawn (`unseen.py`);
- for virtual customers, who do not meet the real ones of their queue quite as a real one would.

Means at a random moment come from Little's law: the total wait, over the time that it stands for.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from polling_core.measures import derived
from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, FLOWS, PERCENTILES, PROBABILITIES, STOCK, VISITS
from polling_core.methods.simulation import phases
from polling_core.methods.simulation.percentiles import percentile_of
from polling_core.methods.simulation.regression import linearized
from polling_core.methods.simulation.statistics import (
    MIN_CUSTOMERS,
    MIN_VISITS,
    Sample,
    widening_for_skew,
)
from polling_core.methods.simulation.stock_sums import StockLevels
from polling_core.model.distributions import TimeDistribution, rough_scv

_RULE_OF_THREE = 3
_FEW = 10  # events or clumps, below which their variance has not been seen
_NEGLIGIBLE_LOAD = 1e-4  # the share of unmeasured queues up to which a weighted wait is given

Estimate = tuple[Any, Any]  # a value and its half-width


class Estimates:
    def __init__(self, sample: Sample) -> None:
        self.sample, self.plan, self.system = sample, sample.plan, sample.plan.system
        plan, classes = self.plan, self.system.customer_classes
        self.sums, self.elapsed = sample.groups, sample.totals.elapsed
        self.rates = plan.in_groups([c.rate for c in classes])
        self.is_saturated = plan.in_groups([c.saturated for c in classes]) > 0
        self.counts = self._usable_counts()
        self.waits = sample.ratio(self.sums.wait, self.sums.served)[0]
        # A replay with nothing random in it leaves nothing unseen.
        self.is_replay = bool(plan.trace_period) and phases.variability(self.system) == 0
        self.longest_service = 0.0 if self.is_replay else max(c.service.mean for c in classes)
        # A group's sums stand for a time of spans / per_span. Where its rate is known, that is
        # its customers over the rate, which also holds if some of them are virtual.
        has_flow = [derived.has_known_flow(self.system, index) for index in range(len(classes))]
        is_known = plan.in_groups(has_flow) > 0
        self.spans = np.where(is_known, sample.left, self.elapsed[:, None])
        self.per_span = np.where(is_known, self.rates, 1.0)
        self._stocks: dict[int, StockLevels] = {}

    def _usable_counts(self) -> np.ndarray:
        """The customers served in each group; 0 where their waits would mislead."""
        counts, is_real = self.sums.served.sum(axis=0), self.sample.is_real
        if self.sample.has_unfinished_virtual:  # the longest waits are missing
            counts[~is_real] = 0
        # A few huge batches are a few observations, however many customers they hold.
        sizes = np.array([c.batch.others for c in self.system.customer_classes])
        has_few_batches = counts < MIN_VISITS * self.plan.largest_in_groups(sizes)
        counts[has_few_batches & is_real & (self.sums.busy_visits.sum(axis=0) < MIN_VISITS)] = 0
        return counts

    def of(self, key: Key) -> tuple[float, float] | None:
        """None if the run cannot give this measure."""
        index = key.queue
        estimate = self._of_system(key.name) if index is None else self._of_class(key, index)
        if estimate is None or not math.isfinite(estimate[1]):
            return None
        value, error = map(float, estimate)
        error += self._margin_for_missing_draws(key, value) + self.sample.imbalance * value
        is_real = index is None or self.sample.is_real[self.plan.groups[index]]
        if index is not None and not is_real and key.name not in STOCK:
            error += self._virtual_bias(index) * (1 if key.name in PROBABILITIES else value)
        return value, error

    def _of_system(self, name: str) -> Estimate | None:
        totals, sample = self.sample.totals, self.sample
        if name == "empty_at_switch":
            return sample.ratio(totals.empty_switches, totals.switches)
        if name == "utilization":
            serving = self.sums.service - self.sums.shared_service
            serving = serving[:, sample.is_real].sum(axis=1) / self.system.servers
            value, error = sample.ratio(serving, self.elapsed)
            return min(value, 1.0), error + self._load_of_virtual_groups()
        if self.counts[self.rates > 0].sum() < MIN_CUSTOMERS:
            return None if self.rates.any() else (0.0, 0.0)
        margin = self._margin_for_rare_waits(self.counts[~self.is_saturated].sum())
        if name == "mean_time_in_system":
            value, error = sample.ratio(totals.time_in_system, totals.exits)
        elif name == "mean_work":
            value, error = sample.interval(*self._per_time(self.sums.work))
        elif name == "mean_wait":  # the number waiting over the flow, by Little's law
            waiting, waiting_effects = self._per_time(self.sums.wait)
            flow, flow_effects = self._per_time(self.sums.served)
            effects = (waiting_effects - waiting / flow * flow_effects) / flow
            value, error = sample.interval(waiting / flow, effects)
        else:
            return self._weighted_wait(margin) if name == "weighted_wait" else None
        return value, error + margin

    def _load_of_virtual_groups(self) -> float:
        """Their sums hold customers who never were, so they are left out of the time spent."""
        loads = self.plan.in_groups([c.load for c in self.system.customer_classes])
        return float(loads[~self.sample.is_real].sum() / self.system.servers)

    def _throughput(self, group: int) -> Estimate:
        served, members = self.sums.served[:, group], self.plan.members[group]
        value, error = self.sample.ratio(served / members, self.elapsed)
        return value, error + _RULE_OF_THREE * len(self.elapsed) / self.elapsed.sum() / members

    def _per_time(self, sums: np.ndarray) -> tuple[Any, np.ndarray]:
        """Over all groups, as a mean at a random moment; and each block's effect on it."""
        values, effects = linearized(sums, self.spans)
        return values @ self.per_span, effects @ self.per_span

    def _weighted_wait(self, margin: float) -> Estimate | None:
        loads = self.plan.in_groups([c.load for c in self.system.customer_classes])
        unmeasured = loads[self.counts < MIN_CUSTOMERS].sum()
        if unmeasured > _NEGLIGIBLE_LOAD * loads.sum():
            return None
        waits, effects = linearized(self.sums.wait, self.sums.served)
        value, error = self.sample.interval(waits @ loads, effects @ loads)
        # A queue that was not measured is taken to wait at most three times as long as any other.
        return value, error + unmeasured * 3 * waits.max() + loads.sum() * margin

    def _of_class(self, key: Key, index: int) -> Estimate | None:
        group = self.plan.groups[index]
        if key.name == "throughput":
            return self._throughput(group)
        if key.name in VISITS:
            return self._of_visits(key.name, index)
        if key.name in STOCK:
            return self._of_stock(key, index)
        if key.name in ("loss_probability", "abandon_probability"):
            return self._share_gone(key.name, index)
        if self.counts[group] < MIN_CUSTOMERS:
            return None
        if key.name == "mean_wait":
            sums = self.sums[:, group]
            value, error = self.sample.regression_for(group).ratio(sums.wait, sums.served)
            return value, error + self._margin_for_rare_waits(self.counts[group])
        if key.name == "std_wait":
            return self._deviation(group)
        if key.name in PERCENTILES:
            kind = PERCENTILES.index(key.name)
            bins = self.sample.blocks.time_bins[:, self.plan.slots[group], kind]
            return percentile_of(self.sample, group, bins, float(key.at or 0))
        if key.name in EXCEEDS:
            values, errors = self._tails(index, EXCEEDS.index(key.name))
            which = list(self.plan.recording.thresholds).index(float(key.at or 0))
            return values[which], errors[which]
        return self._other_mean(key.name, index)

    def _share_gone(self, name: str, index: int) -> Estimate | None:
        group = self.plan.groups[index]
        sums, offered = self.sums[:, group], self.sample.left[:, group]
        if offered.sum() < MIN_CUSTOMERS:
            return None
        gone = sums.lost if name == "loss_probability" else sums.abandoned
        value, error = self.sample.ratio(gone, offered)
        return min(value, 1.0), error + self.margin_for_rare_events(index, value)

    def _of_stock(self, key: Key, index: int) -> Estimate | None:
        own, group = self.system.customer_classes[index], self.plan.groups[index]
        if group not in self._stocks:
            self._stocks[group] = StockLevels(self.sample, group)
        sums = self._stocks[group]
        level = int(key.at or 0)
        column = int(np.searchsorted(sums.levels, level))
        in_stock, error = self.sample.ratio(sums.time_in_stock[:, column], sums.time[:, 0])
        # Single Poisson arrivals see time averages, which also serves where they are rare.
        if key.name == "fill_rate" and (own.has_batches or own.routed_rate or not own.is_poisson):
            if sums.demands.sum() < MIN_CUSTOMERS:
                return None
            in_stock, error = self.sample.ratio(sums.demands_met[:, column], sums.demands[:, 0])
        in_stock = min(in_stock, 1.0)
        unseen = self.margin_for_rare_events(index, in_stock) * (own.rate > 0)
        if key.name == "fill_rate":
            return in_stock, (error + unseen) * (level > 0)
        area = sums.stock if key.name == "mean_stock" else sums.backorders
        value, error = self.sample.ratio(area[:, column], sums.time[:, 0])
        return value, error + unseen * self._clump_size(index)

    def _other_mean(self, name: str, index: int) -> Estimate:
        """The sojourn, or the number waiting or present, where the mean wait does not give it."""
        group = self.plan.groups[index]
        sums, service = self.sums[:, group], self.sums.service[:, group]
        if derived.keeps_mean_service(self.system, index):
            service = sums.served * self.system.customer_classes[index].service.mean
        regression = self.sample.regression_for(group)
        if name == "mean_sojourn":
            return regression.ratio(sums.wait + service, sums.served)
        time = sums.wait + sums.abandoned_wait
        if name == "mean_queue_length":
            time = time + service
        per_member = self.per_span[group] / self.plan.members[group]
        return regression.ratio(time * per_member, self.spans[:, group])

    def _tails(self, index: int, kind: int) -> Estimate:
        """The probability that the wait (kind 0) or the sojourn passes each threshold."""
        group = self.plan.groups[index]
        between = self.sample.blocks.between[:, self.plan.slots[group], kind]
        regression = self.sample.regression_for(group, of_tails=True)
        total = between.sum(axis=1, keepdims=True)
        values, errors = regression.ratio(total - between.cumsum(axis=1)[:, :-1], total)
        values = np.minimum(values, 1)
        return values, errors + self.margin_for_rare_events(index, values)

    def _of_visits(self, name: str, index: int) -> Estimate | None:
        group, rate = self.plan.groups[index], self.system.customer_classes[index].rate
        sums = self.sums[:, group]
        if sums.visits.sum() < MIN_CUSTOMERS or (name == "nominal_cycle" and rate == 0):
            return None
        totals = {
            "mean_found": sums.found,
            "mean_visit": sums.visit_time,
            "mean_served": sums.served_by_visits,
            "mean_cycle": self.elapsed * self.plan.members[group],
            "nominal_cycle": sums.served_by_visits / (rate or 1.0),
        }
        if rate and not sums.served_by_visits.any() and not totals[name].any():
            # Beside other queues, that means too rare. Alone, no visit that is counted finds any.
            return None if len(self.system.customer_classes) > 1 else (0.0, 0.0)
        value, error = self.sample.ratio(totals[name], sums.visits)
        return value, error + 2 * value / sums.visits.sum()  # the run cuts a visit at either end

    def _deviation(self, group: int) -> Estimate:
        """The root of E[W^2] - E[W]^2, and the further end of the roots of that interval."""
        sums, unseen = self.sums[:, group], self.sample.unseen
        mean, mean_effects = linearized(sums.wait, sums.served)
        square, square_effects = linearized(sums.wait_square, sums.served)
        effects = square_effects - 2 * mean * mean_effects
        regression = self.sample.regression_for(group, of_tails=True)
        variance, error = regression.interval(square - mean**2, effects)
        error *= widening_for_skew(effects)  # a few long waits carry a sum of squares
        error += 1e-14 * square  # the rounding of that difference
        error += self.longest_service * self._margin_for_rare_waits(sums.served.sum())
        error += unseen.square + 2 * unseen.wait * (mean + unseen.wait)
        value, low = math.sqrt(variance), math.sqrt(max(variance - error, 0))
        return value, max(math.sqrt(variance + error) - value, value - low)

    def _margin_for_rare_waits(self, count: float) -> float:
        """On a mean over so many customers: three waits of a service that none of them met."""
        return _RULE_OF_THREE * self.longest_service / count + self._wait_from_rare_classes

    @cached_property
    def _wait_from_rare_classes(self) -> float:
        """rate E[work^2] / (2 (1 - u)^2), over the classes whose batches have hardly come."""
        total = 0.0
        for customer_class, group in zip(self.system.customer_classes, self.plan.groups):
            if 0 < self.rates[group] / customer_class.batch.mean * self.elapsed.sum() < _FEW:
                total += customer_class.second_moment_of_work
        return total / (2 * (1 - self.plan.utilization) ** 2)

    def margin_for_rare_events(self, index: int, probability: Any) -> Any:
        """On a probability: the rule of three, for *clumps* of events in place of single ones.

        Losses and long waits come together. A clump holds those who are there when it starts, the
        rest of a batch, and those who come during one long time, and it lasts the longer the
        heavier the traffic. The margin fades once enough clumps were seen to show their variance.
        """
        if self.is_replay and self.system.rests:
            return 0.0 * probability
        group, clump = self.plan.groups[index], self._clump_size(index)
        if self.plan.replicates and not self.plan.trace_period:  # a bad phase lasts a whole one
            clump += self.rates[group] * self.plan.window
        count = max(self.sample.left[:, group].sum(), 1)
        clumps_seen = np.minimum(probability, 1 - probability) * count / clump
        return _RULE_OF_THREE * clump / count * np.exp(-clumps_seen / _FEW)

    def _clump_size(self, index: int) -> float:
        own, group = self.system.customer_classes[index], self.plan.groups[index]
        there = min(own.rate * self.waits[group] + 1, own.capacity or math.inf)
        during = own.rate * self._longest_time + own.batch.others
        if not own.is_poisson:
            during += own.batch.mean * own.arrivals.dispersion
        return float(there + during) / self.plan.slack

    @cached_property
    def _longest_time(self) -> float:
        """The scale of the rare long times that the server spends."""
        times = [move for _, move in self.system.moves]
        for customer_class in self.system.customer_classes:
            times += [customer_class.service, *customer_class.overheads.values()]
        return max((_scale_of_tail(time) for time in times if time.mean), default=0.0)

    def _margin_for_missing_draws(self, key: Key, value: float) -> float:
        """In the unit of this measure. Deviations and percentiles have it already."""
        unseen, system = self.sample.unseen, self.system
        if key.name in PROBABILITIES:
            return unseen.probability
        if key.name in ("mean_wait", "mean_sojourn", "mean_work"):
            return unseen.wait
        if key.name in (*VISITS, *FLOWS):
            return unseen.probability * value
        if key.name == "weighted_wait":
            return unseen.wait * system.load
        if key.name == "mean_time_in_system":
            from_outside = sum(c.rate - c.routed_rate for c in system.customer_classes)
            return unseen.wait * system.rate / from_outside
        if key.queue is not None and key.name in ("mean_waiting", "mean_queue_length", *STOCK):
            return unseen.wait * system.customer_classes[key.queue].rate
        return 0.0

    def _virtual_bias(self, index: int) -> float:
        """Relative: the share of real customers who meet others of their queue differently."""
        customer_class = self.system.customer_classes[index]
        bias = self.plan.overlap(customer_class)
        if self.sample.virtual_customers_never_meet:
            return max(bias, customer_class.rate * self.plan.scale)
        return bias


def _scale_of_tail(time: TimeDistribution) -> float:
    """E[X^3] / E[X^2], the mean of the times that cause the waiting; or a stand-in if infinite."""
    if time.moment(3) < math.inf:
        return time.moment(3) / time.moment(2)
    return time.mean * (1 + rough_scv(time)) ** 2
