"""Each measure and its 95% half-width, from the blocks of a run."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from polling_core.measures import derived
from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, PERCENTILES, PROBABILITIES, VISITS
from polling_core.methods.simulation import phases, tallies
from polling_core.methods.simulation.statistics import (
    MIN_CUSTOMERS,
    MIN_VISITS,
    Sample,
    linearized,
    widening_for_skew,
)
from polling_core.model.distributions import rough_scv

_MIN_BEYOND = 10  # customers beyond a percentile
_FEW = 10  # events or clumps, below which their variance has not been seen
_NEGLIGIBLE_LOAD = 1e-4  # the share of unmeasured queues up to which a weighted wait is given

Estimate = tuple[float, float]


class Estimates:
    def __init__(self, sample: Sample) -> None:
        self.sample, self.plan, self.system = sample, sample.plan, sample.plan.system
        plan, customer_classes = self.plan, self.system.customer_classes
        self.sums = sums = np.moveaxis(sample.blocks.groups, 2, 0)  # column, block, group
        self.elapsed = sample.blocks.totals[:, tallies.ELAPSED]
        self.counts = sums[tallies.SERVED].sum(axis=0)
        if sample.has_unfinished_virtual:
            self.counts[list(plan.virtual_groups)] = 0
        # A few huge batches are a few observations, however many customers they hold.
        in_batches = plan.largest_in_groups(
            np.array([customer_class.batch.others for customer_class in customer_classes])
        )
        is_few = (sums[tallies.BUSY_VISITS].sum(axis=0) < MIN_VISITS) & (
            self.counts < MIN_VISITS * in_batches
        )
        is_few[list(plan.virtual_groups)] = False
        self.counts[is_few] = 0
        self.offered = sums[tallies.SERVED] + sums[tallies.LOST] + sums[tallies.ABANDONED]
        self.waits = sample.ratio(sums[tallies.WAIT], sums[tallies.SERVED])
        # A replay with nothing random in it leaves nothing unseen.
        self.is_replay = bool(plan.trace_period) and phases.variability(self.system) == 0
        self.longest_service = (
            0.0
            if self.is_replay
            else max(customer_class.service.mean for customer_class in customer_classes)
        )
        # The time that each group's sums stand for. Little's law gives it where the flow is known,
        # which also holds for a count that includes trials.
        self.rates = np.bincount(
            plan.groups, [customer_class.rate for customer_class in customer_classes]
        )
        by_class = [
            derived.has_known_flow(self.system, index) for index in range(len(customer_classes))
        ]
        is_known = np.bincount(plan.groups, by_class) > 0
        self.spans = np.where(is_known, self.offered, self.elapsed[:, None])
        self.per_span = np.where(is_known, self.rates, 1.0)

    @cached_property
    def missed(self) -> float:
        """The waiting that batches too rare to have come would cause: Pollaczek and Khinchine's."""
        squares = (
            customer_class.rate
            * (
                customer_class.service.moment(2)
                + customer_class.batch.others * customer_class.service.mean**2
            )
            for customer_class, group in zip(self.system.customer_classes, self.plan.groups)
            if 0 < self.rates[group] / customer_class.batch.mean * self.elapsed.sum() < _FEW
        )
        return sum(squares) / (2 * (1 - self.plan.utilization) ** 2)

    def of(self, key: Key) -> Estimate | None:
        index = key.queue
        estimate = self._of_system(key.name) if index is None else self._of_class(key, index)
        if estimate is None or not math.isfinite(estimate[1]):
            return None
        value, error = map(float, estimate)
        error += self._unseen_effect(key, value) + self.sample.imbalance * value
        if index is not None and self.plan.groups[index] in self.plan.virtual_groups:
            customer_class = self.system.customer_classes[index]
            overlap = max(
                self.plan.overlap(customer_class),
                customer_class.rate * self.plan.scale * self.sample.virtual_customers_never_meet,
            )
            error += overlap * (1 if key.name in PROBABILITIES else value)
        return value, error

    def _unseen_effect(self, key: Key, value: float) -> float:
        """Of the draws that the run missed. Deviations and percentiles have it already."""
        unseen, system = self.sample.unseen, self.system
        if key.name in PROBABILITIES:
            return unseen.probability
        if key.name in VISITS and key.name != "mean_work":
            return unseen.probability * value
        rate = system.rate if key.queue is None else system.customer_classes[key.queue].rate
        per_unit_of_wait = {
            "mean_wait": 1.0,
            "mean_sojourn": 1.0,
            "mean_waiting": rate,
            "mean_queue_length": rate,
            "weighted_wait": system.load,
            "mean_work": 1.0,
            "mean_time_in_system": rate
            / (
                sum(
                    customer_class.rate - customer_class.routed_rate
                    for customer_class in system.customer_classes
                )
                or 1.0
            ),
        }
        return unseen.wait * per_unit_of_wait.get(key.name, 0.0) if unseen.wait else 0.0

    def _per_time(self, sums: np.ndarray) -> tuple[Any, np.ndarray]:
        """Over all groups, as a mean at a random moment; and each block's effect on it."""
        values, effects = linearized(sums, self.spans)
        return values @ self.per_span, effects @ self.per_span

    def _of_system(self, name: str) -> Any:
        totals, ratio, sums = self.sample.blocks.totals, self.sample.ratio, self.sums
        if name == "empty_at_switch":
            return ratio(totals[:, tallies.EMPTY_SWITCHES], totals[:, tallies.SWITCHES])
        if self.counts[self.rates > 0].sum() < MIN_CUSTOMERS:
            return None if self.rates.any() else (0.0, 0.0)
        unseen = self._unseen(self.counts.sum())
        if name == "mean_time_in_system":
            value, error = ratio(totals[:, tallies.TIME_IN_SYSTEM], totals[:, tallies.EXITS])
            return value, error + unseen
        if name == "mean_work":
            value, error = self.sample.interval(*self._per_time(sums[tallies.WORK]))
            return value, error + unseen
        if name == "mean_wait":
            waiting, waiting_effects = self._per_time(sums[tallies.WAIT])
            flow, flow_effects = self._per_time(sums[tallies.SERVED])
            effects = (waiting_effects - waiting / flow * flow_effects) / flow
            value, error = self.sample.interval(waiting / flow, effects)
            return value, error + unseen
        loads = np.bincount(
            self.plan.groups,
            [customer_class.load for customer_class in self.system.customer_classes],
        )
        unmeasured = loads[self.counts < MIN_CUSTOMERS].sum()
        if name != "weighted_wait" or unmeasured > _NEGLIGIBLE_LOAD * loads.sum():
            return None
        values, effects = linearized(sums[tallies.WAIT], sums[tallies.SERVED])
        value, error = self.sample.interval(values @ loads, effects @ loads)
        return value, error + unmeasured * 3 * values.max() + loads.sum() * unseen

    def _unseen(self, count: float) -> float:
        """What waits too rare to have been seen could add to a mean."""
        return 3 * self.longest_service / count + self.missed

    def _of_class(self, key: Key, index: int) -> Any:
        group, customer_class = self.plan.groups[index], self.system.customer_classes[index]
        sums, count, ratio = self.sums[:, :, group], self.counts[group], self.sample.ratio
        if key.name in VISITS:
            return self._of_visits(key.name, index, sums)
        is_share = key.name in ("loss_probability", "abandon_probability")
        if (self.offered[:, group].sum() if is_share else count) < MIN_CUSTOMERS:
            return None
        if is_share:
            gone = sums[tallies.LOST if key.name == "loss_probability" else tallies.ABANDONED]
            value, error = ratio(gone, self.offered[:, group])
            return min(value, 1.0), error + self.unseen_probability(index, value)
        if key.name == "mean_wait":
            return self.waits[0][group], self.waits[1][group] + self._unseen(count)
        if key.name == "std_wait":
            return self._deviation(sums)
        if key.name in PERCENTILES:
            return self._percentile(group, PERCENTILES.index(key.name), float(key.at or 0))
        if key.name in EXCEEDS:
            value, error = self.exceeds(index, EXCEEDS.index(key.name))
            position = list(self.plan.recording.thresholds).index(float(key.at or 0))
            return value[position], error[position]
        service = sums[tallies.SERVICE]
        if derived.keeps_mean_service(self.system, index):
            service = sums[tallies.SERVED] * customer_class.service.mean
        if key.name == "mean_sojourn":
            return ratio(sums[tallies.WAIT] + service, sums[tallies.SERVED])
        time = sums[tallies.WAIT] + sums[tallies.ABANDONED_WAIT]
        if key.name == "mean_queue_length":
            time = time + service
        return ratio(time * self.per_span[group] / self.plan.members[group], self.spans[:, group])

    def unseen_probability(self, index: int, probability: Any) -> Any:
        """The rule of three, for clumps of events in place of single ones.

        A clump holds those who are there when it starts, the rest of a batch, and those who come
        during one long time, and it lasts the longer the heavier the traffic. The allowance fades
        once enough clumps have been seen for their variance to show.
        """
        customer_class, group = self.system.customer_classes[index], self.plan.groups[index]
        if self.is_replay and self.system.rests:
            return 0.0 * probability
        there = min(
            customer_class.rate * self.waits[0][group] + 1, customer_class.capacity or math.inf
        )
        during = customer_class.rate * self._longest_time + customer_class.batch.others
        if not customer_class.is_poisson:
            during += customer_class.batch.mean * customer_class.arrivals.dispersion
        clump = (there + during) / self.plan.slack
        if self.plan.replicates and not self.plan.trace_period:
            clump += self.rates[group] * self.plan.window
        count = max(self.offered[:, group].sum(), 1)
        return (
            3
            * clump
            / count
            * np.exp(-np.minimum(probability, 1 - probability) * count / (_FEW * clump))
        )

    @cached_property
    def _longest_time(self) -> float:
        """The scale of the rare long services and switchovers: E[X^3] / E[X^2]."""
        distributions = [
            distribution
            for customer_class in self.system.customer_classes
            for distribution in (customer_class.service, customer_class.setup)
        ]
        distributions += [distribution for _, distribution in self.system.moves]
        scales = (
            distribution.moment(3) / distribution.moment(2)
            if distribution.moment(3) < math.inf
            else distribution.mean * (1 + rough_scv(distribution)) ** 2
            for distribution in distributions
            if distribution.mean
        )
        return max(scales, default=0.0)

    def exceeds(self, index: int, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """The probability that the wait (kind 0) or the sojourn passes each threshold."""
        between = self.sample.blocks.between[:, self.plan.slots[self.plan.groups[index]], kind]
        total = between.sum(axis=1, keepdims=True)
        value, error = self.sample.ratio(total - between.cumsum(axis=1)[:, :-1], total)
        value = np.minimum(value, 1)
        return value, error + self.unseen_probability(index, value)

    def _of_visits(self, name: str, index: int, sums: np.ndarray) -> Any:
        visits, customer_class = sums[tallies.VISITS], self.system.customer_classes[index]
        if visits.sum() < MIN_CUSTOMERS or (name == "nominal_cycle" and customer_class.rate == 0):
            return None
        tops = {
            "mean_found": sums[tallies.NUMBER_FOUND],
            "mean_visit": sums[tallies.VISIT_TIME],
            "mean_served": sums[tallies.VISIT_SERVED],
            "mean_cycle": self.elapsed * self.plan.members[self.plan.groups[index]],
            "nominal_cycle": sums[tallies.VISIT_SERVED] / (customer_class.rate or 1.0),
        }
        if customer_class.rate and not sums[tallies.VISIT_SERVED].any() and not tops[name].any():
            return None if len(self.system.customer_classes) > 1 else (0.0, 0.0)
        value, error = self.sample.ratio(tops[name], visits)
        return value, error + 2 * value / visits.sum()

    def _deviation(self, sums: np.ndarray) -> Any:
        mean, first = linearized(sums[tallies.WAIT], sums[tallies.SERVED])
        square, second = linearized(sums[tallies.WAIT_SQUARE], sums[tallies.SERVED])
        effects = second - 2 * mean * first
        variance, error = self.sample.interval(square - mean**2, effects)
        error *= widening_for_skew(effects)  # a few long waits carry a sum of squares
        error += 1e-14 * square + self.longest_service * self._unseen(sums[tallies.SERVED].sum())
        unseen = self.sample.unseen
        error += unseen.square + 2 * unseen.wait * (mean + unseen.wait)
        value = math.sqrt(variance)
        return value, max(
            math.sqrt(variance + error) - value, value - math.sqrt(max(variance - error, 0))
        )

    def _percentile(self, group: int, kind: int, percent: float) -> Estimate | None:
        """The interval is that of the share below the percentile, carried over to the time."""
        share, count = percent / 100, self.counts[group]
        if min(share, 1 - share) * count < _MIN_BEYOND:
            return None
        bins = self.sample.blocks.histograms[:, self.plan.slots[group], kind]
        cdf, edges = bins.sum(axis=0).cumsum() / count, self.plan.bin_edges()
        index = int(np.searchsorted(cdf, share))
        before, everyone = bins[:, :index].sum(axis=1), bins.sum(axis=1)
        adjusted, error_estimate = self.sample.ratio(before + bins[:, index], everyone)
        if index:  # the spread at both ends of the bin, as the upper one may hold everything
            error_estimate = max(error_estimate, self.sample.ratio(before, everyone)[1])
        share -= adjusted - cdf[index]
        error_estimate += self.sample.unseen.probability

        def time(level: float, step: int = 1) -> float:
            shares, ends = cdf[::step], edges[::step]
            k = min(int(np.searchsorted(shares, level)), len(shares) - 1)
            if k == 0 or ends[k] == math.inf or level > shares[k]:
                return 0.0 if k == 0 else math.inf
            part = (level - shares[k - 1]) / (shares[k] - shares[k - 1])
            return float(ends[k - 1] + part * (ends[k] - ends[k - 1]))

        value, high = time(share), time(share + error_estimate)
        if high == math.inf:
            return None
        masses = np.diff(cdf, prepend=0, append=1)
        has_atom = index == 1 or masses[index] > 2 * min(masses[index - 1], masses[index + 1])
        width = edges[index] - edges[index - 1] if index else 0.0
        binning = (
            width
            if has_atom
            else min(abs(time(share, 2) - value) + width**2 / max(value, width, 1e-300), width)
        )
        return value, max(high - value, value - time(share - error_estimate)) + binning
