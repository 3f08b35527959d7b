"""The measures of `solve`, from a simulation."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from polling_core.methods.base import TO_SETTLE, Answer
from polling_core.methods.simulation import layout
from polling_core.methods.simulation.plan import Plan, Probes
from polling_core.methods.simulation.running import run
from polling_core.methods.simulation.statistics import Sample, linearized
from polling_core.model.laws import squared_variation
from polling_core.model.system import System
from polling_core.phrases import queues_named
from polling_core.request import EXCEEDS, MEANS, PERCENTILES, VISITS, Request
from polling_core.results import Key, Measure

NAME = "simulation"
FEWEST = 50  # customers of a queue, below which it is too rare to be measured
_FEWEST_BEYOND = 10  # customers beyond a percentile
# Probabilities below these are wanted to the precision of these.
_FLOORS = {"loss_probability": 0.01, "wait_exceeds": 0.001, "sojourn_exceeds": 0.001}
_NEAR = 0.5  # a chance within this share of its threshold is not worth telling from it
_HEAVIEST = 0.95  # the load taken for a clump where losses keep a heavier system stable
_FEW = 10  # events or clumps, below which their variance has not been seen

Estimate = tuple[float, float]


def simulate(system: System, wanted: list[Key], request: Request) -> Answer:
    tails = [key for key in wanted if key.at is not None]
    probes = Probes(
        waits_of=sorted({k.queue for k in wanted if k.queue is not None and k.name not in VISITS}),
        tails_of=sorted({key.queue or 0 for key in tails}),
        percentiles=any(key.name in PERCENTILES for key in tails),
        thresholds=sorted({float(key.at or 0) for key in tails if key.name in EXCEEDS}),
        visits=any(key.name in VISITS for key in wanted),
    )
    plan = Plan(system, probes)
    keys = [key for key in wanted if _is_measured(system, key)]
    thresholds = request.thresholds(system)

    def precision_of(sample: Sample) -> float:
        estimates, worst = Estimates(sample), 0.0
        for key in keys:
            value, error = estimates.of(key) or (0.0, math.inf)
            scale = max(value, _FLOORS.get(key.name, 0.0))
            if scale or error == math.inf:
                worst = max(worst, error / (scale or 1.0))
            if key.name in _FLOORS and thresholds.get(key):
                # The run goes on until the chance is told from its threshold, if it can be.
                gap = max(abs(value - thresholds[key]), _NEAR * thresholds[key])
                if value or error * sample.customers < gap * request.max_customers:
                    shortfall = error / gap if value else math.sqrt(error / gap)
                    worst = max(worst, request.precision * shortfall)
        return worst

    outcome = run(plan, request, precision_of)
    estimates = Estimates(outcome.sample)
    answer = Answer(notes=outcome.notes, detail=f"{outcome.sample.customers:,} customers")
    for key in keys:
        if (estimate := estimates.of(key)) and outcome.is_settled:
            answer.measures[key] = Measure(estimate[0], "simulation", NAME, estimate[1])
        elif estimate:
            answer.measures[key] = Measure(estimate[0], "approximation", NAME)
    for key in keys:
        if thresholds.get(key) and (measure := answer.measures.get(key)) and measure.error:
            answer.notes += _how_to_settle(key, measure, thresholds[key], outcome.sample.customers)
    lacking = [key for key in wanted if key not in answer.measures and key.queue is not None]
    rare = {key.queue or 0 for key in lacking if key.name == "mean_wait"}
    if rare:
        names = (q.name for q, twin in zip(system.queues, system.twins) if twin in rare)
        answer.gaps.append(f"customers are too rare to be measured at {queues_named(names)}")
        answer.notes.append(f"In the simulation, {answer.gaps[0]}.")
    if any(key.queue not in rare and key.name not in MEANS for key in lacking):
        answer.gaps.append("the events behind them were too rare to be measured")
    return answer


def _how_to_settle(key: Key, measure: Measure, threshold: float, customers: int) -> list[str]:
    error, gap = measure.error or 0.0, abs(measure.value - threshold)
    if error <= gap:
        return []
    # An interval shrinks with the root of the run, and the limit for an unseen event with the run.
    shrinking = 2 * error / max(gap, error / 100)
    needed = customers * (shrinking**2 if measure.value else 2 * error / gap)
    options = f"--max-customers {needed:.0e}".replace("e+0", "e").replace("e+", "e")
    if measure.value:
        options += (
            f" --precision {error / shrinking / max(measure.value, _FLOORS.get(key.name, 0)):.1g}"
        )
    return [f"{TO_SETTLE} whether {key.path} passes {threshold:g}, try {options}."]


def _is_measured(system: System, key: Key) -> bool:
    """False for what follows from the mean wait."""
    if key.queue is None or key.name not in MEANS[1:]:
        return True
    return system.queues[key.queue].capacity is not None and key.name != "mean_sojourn"


class Estimates:
    def __init__(self, sample: Sample) -> None:
        self.sample, self.plan = sample, sample.plan
        self.system = system = sample.plan.system
        self.sums = np.moveaxis(sample.blocks.groups, 2, 0)  # column, block, group
        self.elapsed = sample.blocks.totals[:, layout.ELAPSED]
        self.counts = self.sums[layout.SERVED].sum(axis=0)
        self.members = self.plan.members
        self.waits = sample.ratio(self.sums[layout.WAIT], self.sums[layout.SERVED])
        self.longest_service = max(queue.service.mean for queue in system.queues)
        self.offered = self.sums[layout.SERVED] + self.sums[layout.LOST]
        # The waiting that batches too rare to have come would cause: Pollaczek and Khinchine's.
        self.missed = sum(
            queue.rate * queue.service.moment(2)
            + queue.batch_rate * queue.batch.pairs * queue.service.mean**2
            for queue, group in zip(system.queues, self.plan.groups)
            if queue.batch_rate * self.members[group] * self.elapsed.sum() < _FEW
        ) / (2 * (1 - self.plan.utilization) ** 2)
        if sample.has_abandoned_trials:
            self.counts[list(self.plan.trial_groups)] = 0

    def of(self, key: Key) -> Estimate | None:
        estimate = (
            self._of_system(key.name) if key.queue is None else self._of_queue(key, key.queue)
        )
        if estimate is None:
            return None
        value, error = map(float, estimate)
        if key.queue is not None and self.plan.groups[key.queue] in self.plan.trial_groups:
            overlap = self.plan.overlap(self.system.queues[key.queue])
            error += overlap * (1 if key.name in _FLOORS else value)
        return value, error

    def _of_system(self, name: str) -> Any:
        totals, queues = self.sample.blocks.totals, self.system.queues
        if name == "empty_at_switch":
            return self.sample.ratio(totals[:, layout.EMPTY_SWITCHES], totals[:, layout.SWITCHES])
        loads = np.bincount(self.plan.groups, [queue.load for queue in queues])
        if name not in ("mean_wait", "weighted_wait") or self.counts[loads > 0].sum() < FEWEST:
            return None if loads.any() else (0.0, 0.0)
        waits, served = self.sums[layout.WAIT], self.sums[layout.SERVED]
        if name == "mean_wait":
            # Each group weighs by its own rate, as its count may hold trials.
            rates = np.bincount(self.plan.groups, [queue.rate for queue in queues])
            waiting, waiting_effects = (x @ rates for x in linearized(waits, self.offered))
            flow, flow_effects = (x @ rates for x in linearized(served, self.offered))
            effects = (waiting_effects - waiting / flow * flow_effects) / flow
            value, error = self.sample.interval(waiting / flow, effects)
            return value, error + self._unseen(self.counts.sum())
        if loads[self.counts < FEWEST].sum() > 1e-4 * loads.sum():
            return None
        values, residuals = linearized(waits, served)
        value, error = self.sample.interval(values @ loads, residuals @ loads)
        unseen = loads[self.counts < FEWEST].sum() * 3 * values.max()
        return value, error + unseen + loads.sum() * self._unseen(self.counts.sum())

    def _unseen(self, count: float) -> float:
        """What waits too rare to have been seen could add to a mean."""
        return 3 * self.longest_service / count + self.missed

    def _of_queue(self, key: Key, index: int) -> Any:
        group, queue = self.plan.groups[index], self.system.queues[index]
        sums, count, ratio = self.sums[:, :, group], self.counts[group], self.sample.ratio
        if key.name in VISITS:
            return self._of_visits(key.name, index, sums)
        if count < FEWEST:
            return None
        wait, served = self.waits[0][group], sums[layout.SERVED]
        if key.name == "mean_wait":
            return wait, self.waits[1][group] + self._unseen(count)
        if key.name == "std_wait":
            return self._deviation(sums)
        if key.name in PERCENTILES:
            return self._percentile(group, PERCENTILES.index(key.name), float(key.at or 0))
        if key.name in EXCEEDS:
            value, error = self.exceeds(index, EXCEEDS.index(key.name))
            place = list(self.plan.probes.thresholds).index(float(key.at or 0))
            return value[place], error[place]
        if key.name == "loss_probability":
            value, error = ratio(sums[layout.LOST], self.offered[:, group])
            return min(value, 1.0), error + self.unseen_chance(index, value)
        time = sums[layout.WAIT]
        if key.name == "mean_queue_length":
            time = time + served * queue.service.mean
        return ratio(queue.rate * time, self.offered[:, group])  # Little's law

    def unseen_chance(self, index: int, chance: Any) -> Any:
        """The rule of three, for clumps of events in place of single ones.

        A clump holds those who are there when it starts, the rest of a batch, and those who come
        during one long time, and it lasts the longer the heavier the traffic. The allowance fades
        once enough clumps have been seen for their variance to show.
        """
        queue, group = self.system.queues[index], self.plan.groups[index]
        there = min(queue.rate * self.waits[0][group] + 1, queue.capacity or math.inf)
        during = queue.rate * self.longest_time + queue.batch.pairs / queue.batch.mean
        if queue.interarrival is not None:
            during += queue.batch.mean * squared_variation(queue.interarrival)
        load = min(self.system.load / self.system.servers, _HEAVIEST)
        clump = (there + during) / (1 - max(self.plan.utilization, load))
        if self.plan.replicates:
            clump += queue.rate * self.members[group] * self.plan.window
        count = max(self.counts[group], 1)
        return 3 * clump / count * np.exp(-np.minimum(chance, 1 - chance) * count / (_FEW * clump))

    @cached_property
    def longest_time(self) -> float:
        """The scale of the rare long services and switchovers: E[X^3] / E[X^2]."""
        laws = (law for q in self.system.queues for law in (q.service, q.switchover) if law.mean)
        return max((law.moment(3) / law.moment(2) for law in laws), default=0.0)

    def exceeds(self, index: int, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """The chance that the wait (kind 0) or the sojourn passes each threshold."""
        group = self.plan.groups[index]
        between = self.sample.blocks.between[:, self.plan.slots[group], kind]
        total = between.sum(axis=1, keepdims=True)
        value, error = self.sample.ratio(total - between.cumsum(axis=1)[:, :-1], total)
        return np.minimum(value, 1), error + self.unseen_chance(index, value)

    def _of_visits(self, name: str, index: int, sums: np.ndarray) -> Any:
        visits, queue = sums[layout.VISITS], self.system.queues[index]
        if visits.sum() < FEWEST or (name == "nominal_cycle" and queue.rate == 0):
            return None
        tops = {
            "mean_found": sums[layout.NUMBER_FOUND],
            "mean_visit": sums[layout.VISIT_TIME],
            "mean_cycle": self.elapsed * self.members[self.plan.groups[index]],
            "nominal_cycle": sums[layout.VISIT_SERVED] / (queue.rate or 1.0),
        }
        if queue.rate and not tops[name].any() and len(self.system.queues) > 1:
            return None
        value, error = self.sample.ratio(tops[name], visits)
        return value, error + 2 * value / visits.sum()

    def _deviation(self, sums: np.ndarray) -> Any:
        mean, first = linearized(sums[layout.WAIT], sums[layout.SERVED])
        square, second = linearized(sums[layout.WAIT_SQUARE], sums[layout.SERVED])
        variance, error = self.sample.interval(square - mean**2, second - 2 * mean * first)
        error += 1e-14 * square + self.longest_service * self._unseen(sums[layout.SERVED].sum())
        value = math.sqrt(variance)
        return value, max(
            math.sqrt(variance + error) - value, value - math.sqrt(max(variance - error, 0))
        )

    def _percentile(self, group: int, kind: int, percent: float) -> Estimate | None:
        """The interval is that of the share below the percentile, carried over to the time."""
        share, count = percent / 100, self.counts[group]
        if min(share, 1 - share) * count < _FEWEST_BEYOND:
            return None
        below = self.sample.blocks.histograms[:, self.plan.slots[group], kind].cumsum(axis=1)
        cdf, edges = below.sum(axis=0) / count, self.plan.bin_edges()
        place = int(np.searchsorted(cdf, share))
        adjusted, doubt = self.sample.ratio(below[:, place], below[:, -1])
        if place:  # the spread at both ends of the bin, as the upper one may hold everything
            doubt = max(doubt, self.sample.ratio(below[:, place - 1], below[:, -1])[1])
        share -= adjusted - cdf[place]

        def time(level: float, step: int = 1) -> float:
            shares, ends = cdf[::step], edges[::step]
            k = min(int(np.searchsorted(shares, level)), len(shares) - 1)
            if k == 0 or ends[k] == math.inf or level > shares[k]:
                return 0.0 if k == 0 else math.inf
            part = (level - shares[k - 1]) / (shares[k] - shares[k - 1])
            return float(ends[k - 1] + part * (ends[k] - ends[k - 1]))

        value, high = time(share), time(share + doubt)
        if high == math.inf:
            return None
        masses = np.diff(cdf, prepend=0, append=1)
        has_atom = place == 1 or masses[place] > 2 * min(masses[place - 1], masses[place + 1])
        width = edges[place] - edges[place - 1] if place else 0.0
        binning = (
            width
            if has_atom
            else min(abs(time(share, 2) - value) + width**2 / max(value, width, 1e-300), width)
        )
        return value, max(high - value, value - time(share - doubt)) + binning
