"""The measures of `solve`, from a simulation."""

import math
from typing import Any

import numpy as np

from polling_core.methods.base import Answer
from polling_core.methods.simulation import layout
from polling_core.methods.simulation.plan import Plan, Probes
from polling_core.methods.simulation.running import run
from polling_core.methods.simulation.statistics import Sample, linearized
from polling_core.model.system import System
from polling_core.phrases import queues_named
from polling_core.request import EXCEEDS, MEANS, PERCENTILES, VISITS, Request
from polling_core.results import Key, Measure

NAME = "simulation"
FEWEST = 50  # customers of a queue, below which it is too rare to be measured
_FEWEST_BEYOND = 10  # customers beyond a percentile
# Probabilities below these are wanted to the precision of these.
_FLOORS = {"loss_probability": 0.01, "wait_exceeds": 0.001, "sojourn_exceeds": 0.001}

Estimate = tuple[float, float]


def simulate(system: System, wanted: list[Key], request: Request) -> Answer:
    tails = [key for key in wanted if key.at is not None]
    probes = Probes(
        tails_of=sorted({key.queue or 0 for key in tails}),
        percentiles=any(key.name in PERCENTILES for key in tails),
        thresholds=sorted({float(key.at or 0) for key in tails if key.name in EXCEEDS}),
        visits=any(key.name in VISITS for key in wanted),
    )
    plan = Plan(system, probes)
    keys = [key for key in wanted if _is_measured(plan, key)]

    def precision_of(sample: Sample) -> float:
        estimates, worst = Estimates(sample), 0.0
        for key in keys:
            value, error = estimates.of(key) or (0.0, math.inf)
            scale = max(value, _FLOORS.get(key.name, 0.0))
            if scale or error == math.inf:
                worst = max(worst, error / (scale or 1.0))
        return worst

    outcome = run(plan, request, precision_of)
    estimates = Estimates(outcome.sample)
    answer = Answer(notes=outcome.notes, detail=f"{outcome.sample.customers:,} customers")
    for key in keys:
        if (estimate := estimates.of(key)) and outcome.is_settled:
            answer.measures[key] = Measure(estimate[0], "simulation", NAME, estimate[1])
        elif estimate:
            answer.measures[key] = Measure(estimate[0], "approximation", NAME)
    lacking = [key for key in wanted if key not in answer.measures and key.queue is not None]
    rare = {key.queue or 0 for key in lacking if key.name == "mean_wait"}
    if rare:
        names = (q.name for q, twin in zip(system.queues, system.twins) if twin in rare)
        answer.gaps.append(f"customers are too rare to be measured at {queues_named(names)}")
        answer.notes.append(f"In the simulation, {answer.gaps[0]}.")
    if any(key.queue not in rare and key.name not in MEANS for key in lacking):
        answer.gaps.append("the events behind them were too rare to be measured")
    return answer


def _is_measured(plan: Plan, key: Key) -> bool:
    """False for what follows from the mean wait, and for what a queue of rate 0 cannot show."""
    if key.queue is None or key.name in VISITS:
        return True
    queue = plan.system.queues[key.queue]
    if queue.rate == 0 and not (queue.rule.first_is_sure or key.name in MEANS):
        return False
    if queue.rate == 0 and not plan.phantoms[key.queue]:
        return False
    return key.name not in MEANS[1:] or (queue.capacity is not None and key.name != "mean_sojourn")


class Estimates:
    def __init__(self, sample: Sample) -> None:
        self.sample, self.plan = sample, sample.plan
        self.system = system = sample.plan.system
        self.sums = np.moveaxis(sample.blocks.groups, 2, 0)  # column, block, group
        self.elapsed = sample.blocks.totals[:, layout.ELAPSED]
        self.counts = self.sums[layout.SERVED].sum(axis=0)
        self.members = np.bincount(self.plan.groups)
        self.waits = sample.ratio(self.sums[layout.WAIT], self.sums[layout.SERVED])
        self.longest_service = max(queue.service.mean for queue in system.queues)

    def of(self, key: Key) -> Estimate | None:
        estimate = (
            self._of_system(key.name) if key.queue is None else self._of_queue(key, key.queue)
        )
        return None if estimate is None else (float(estimate[0]), float(estimate[1]))

    def _of_system(self, name: str) -> Any:
        totals, queues = self.sample.blocks.totals, self.system.queues
        if name == "empty_at_switch":
            return self.sample.ratio(totals[:, layout.EMPTY_SWITCHES], totals[:, layout.SWITCHES])
        loads = np.bincount(self.plan.groups, [queue.load for queue in queues])
        if name not in ("mean_wait", "weighted_wait") or self.counts[loads > 0].sum() < FEWEST:
            return None if loads.any() else (0.0, 0.0)
        waits, served = self.sums[layout.WAIT], self.sums[layout.SERVED]
        if name == "mean_wait":
            value, error = self.sample.ratio(waits @ (loads > 0), served @ (loads > 0))
            return value, error + self._unseen(self.counts.sum())
        if loads[self.counts < FEWEST].sum() > 1e-4 * loads.sum():
            return None
        values, residuals = linearized(waits, served)
        value, error = self.sample.interval(values @ loads, residuals @ loads)
        unseen = loads[self.counts < FEWEST].sum() * 3 * values.max()
        return value, error + unseen + loads.sum() * self._unseen(self.counts.sum())

    def _unseen(self, count: float) -> float:
        """What waits too rare to have been seen could add to a mean."""
        return 3 * self.longest_service / count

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
        if queue.rate == 0:
            return 0.0, 0.0
        if key.name == "loss_probability":
            value, error = ratio(sums[layout.LOST], sums[layout.LOST] + served)
            return min(value, 1.0), error + self._clump(index) / count
        present = (
            sums[layout.WAIT] + (key.name == "mean_queue_length") * served * queue.service.mean
        )
        return ratio(present, self.elapsed * self.members[group])

    def _clump(self, index: int) -> float:
        """A rare event comes in clumps, so seeing none says less than the rule of three."""
        queue = self.system.queues[index]
        length = queue.rate * self.waits[0][self.plan.groups[index]] + queue.batch.mean
        return float(3 * min(length, queue.capacity or math.inf) / (1 - self.plan.utilization))

    def exceeds(self, index: int, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """The chance that the wait (kind 0) or the sojourn passes each threshold."""
        group = self.plan.groups[index]
        between = self.sample.blocks.between[:, self.plan.slots[group], kind]
        total = between.sum(axis=1, keepdims=True)
        value, error = self.sample.ratio(total - between.cumsum(axis=1)[:, :-1], total)
        return np.minimum(value, 1), error + self._clump(index) / self.counts[group]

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
