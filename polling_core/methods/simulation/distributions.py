"""Distributions, from a simulation."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from polling_core.measures.measure import Key, Kind, Measure
from polling_core.measures.request import Query, Request
from polling_core.measures.results import Distribution, Point
from polling_core.methods.base import Declined
from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.estimates import Estimates
from polling_core.methods.simulation.measures import NAME
from polling_core.methods.simulation.over_time import simulate_over_time
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.running import run
from polling_core.methods.simulation.statistics import MIN_CUSTOMERS, Sample
from polling_core.model.system import System

_HISTOGRAMS = {
    "queue-length": tallies.QUEUE_LENGTH,
    "found": tallies.FOUND,
    "joint-found": tallies.JOINT_FOUND,
    "cycle": tallies.CYCLE,
}
_UNSEEN = 30  # customers: three clumps of ten that a run may have missed
_TYPICAL_PROBABILITY = 0.25  # the precision asked is taken relative to this
Reader = Callable[[Sample], list[Point]]


def simulate_distribution(system: System, query: Query, request: Request) -> Distribution:
    queue = system.customer_classes[query.queue]
    if query.of == "cycle" and system.rests:
        raise Declined("with no switchover, it does not measure cycles")
    if queue.saturated or (system.has_saturated and query.of == "joint-found"):
        raise Declined("a saturated queue has an endless line")
    if system.horizon is not None:
        return _under_a_horizon(system, query, request)
    if not query.at and not query.joint_at:
        query = replace(query, at=_grid(system, query, request))
    recording, read = _setup(query)
    plan = Plan(system, recording)
    if queue.rate == 0 and query.of == "queue-length":
        points = tuple(Point(int(at), 1.0, float(at == 0), 0.0) for at in query.at)
        return Distribution(query.of, queue.name, "exact", NAME, points)

    def precision_of(sample: Sample) -> float:
        return (
            max((point.error or 0 for point in read(sample)), default=math.inf)
            / _TYPICAL_PROBABILITY
        )

    outcome = run(plan, request, precision_of)
    if outcome.is_starved[outcome.sample.plan.groups[query.queue]]:
        raise Declined("the queue's customers were not served for most of the run")
    if not (found := read(outcome.sample)):
        raise Declined("the queue's customers are too rare to be measured")
    kind: Kind = "simulation" if outcome.is_steady_state else "approximation"
    points = tuple(p if outcome.is_steady_state else replace(p, error=None) for p in found)
    return Distribution(query.of, queue.name, kind, NAME, points, tuple(outcome.notes))


def _under_a_horizon(system: System, query: Query, request: Request) -> Distribution:
    """From the probabilities of passing each point."""
    if query.of not in ("wait", "sojourn"):
        raise Declined("under a horizon, only the wait and the sojourn have one distribution")
    name, key = system.customer_classes[query.queue].name, Key(query.queue, "")
    if not query.at:
        top = key._replace(name=f"{query.of}_percentiles", at="99.9")
        pilot = simulate_over_time(system, [top], replace(request, precision=0.1))[0].measures
        query = replace(query, at=query.grid(pilot[top].value if pilot else 0.0))
    keys = [key._replace(name=f"{query.of}_exceeds", at=repr(at)) for at in query.at]
    (answer,) = simulate_over_time(system, keys, _ForDistribution(**vars(request)))
    if len(answer.measures) < len(set(keys)):
        raise Declined("the queue's customers are too rare to be measured")
    tails = (answer.measures[key] for key in keys)
    points = tuple(Point(at, 1 - m.value, None, m.error) for at, m in zip(query.at, tails))
    return Distribution(query.of, name, "simulation", NAME, points, tuple(answer.notes))


class _ForDistribution(Request):
    """The precision is taken relative to a typical probability, and not to each small tail."""

    def shortfall(
        self, system: System, found: Mapping[Key, Measure], usual: Mapping[Key, float], more: float
    ) -> float:
        errors = (measure.error or 0.0 for measure in found.values())
        return max(errors, default=math.inf) / _TYPICAL_PROBABILITY / self.precision


def _grid(system: System, query: Query, request: Request) -> tuple[float, ...]:
    """A short run over a wide range of points finds where 99.9% is reached."""
    scale = 1.0 if query.is_count else Plan(system, Recording()).scale
    wide = scale * 2 ** np.arange(0 if query.is_count else -20, 30, 0.25)
    wide = np.unique(np.floor(wide)) if query.is_count else wide
    pilot = replace(request, precision=0.1, max_customers=min(request.max_customers, 10**7))
    points = simulate_distribution(system, replace(query, at=tuple(wide.tolist())), pilot).points
    return query.grid(wide[min(sum(point.cdf < 0.999 for point in points), len(wide) - 1)])


def _setup(query: Query) -> tuple[Recording, Reader]:
    if query.joint_at:
        recording = Recording(
            histogram=tallies.JOINT_FOUND, observed=query.queue, joint_points=query.joint_at
        )
        return recording, lambda sample: _joint_points(sample, query)
    # A count's probability is the step between two edges; a constant cycle must not straddle one.
    edges = sorted({*query.at, *(at - 1 for at in query.at if query.is_count)})
    if query.of in _HISTOGRAMS:
        lifted = [edge * (1 + 1e-7) for edge in edges] if query.of == "cycle" else edges
        recording = Recording(histogram=_HISTOGRAMS[query.of], observed=query.queue, edges=lifted)
    else:
        recording = Recording(waits_of=[query.queue], tails_of=[query.queue], thresholds=edges)
    return recording, lambda sample: _points(sample, query, edges)


def _shares(sample: Sample, parts: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without the controls, so that a distribution function cannot fall."""
    value = parts.sum(axis=0) / max(whole.sum(), 1e-300)
    adjusted, error = sample.ratio(parts, whole)
    unseen = _UNSEEN / max(sample.customers, 1) + sample.unseen.probability
    return value, error + np.abs(adjusted - value) + unseen


def _points(sample: Sample, query: Query, edges: list[float]) -> list[Point]:
    if query.of in _HISTOGRAMS:
        bins = sample.blocks.histogram
    else:
        bins = sample.blocks.between[:, 0, int(query.of == "sojourn")]
        if Estimates(sample).counts[sample.plan.groups[query.queue]] < MIN_CUSTOMERS:
            return []
    if not bins.any():
        return []
    total = bins.sum(axis=1, keepdims=True)
    cdf, error = _shares(sample, bins.cumsum(axis=1), total)
    if query.of not in _HISTOGRAMS:
        estimates, plan = Estimates(sample), sample.plan
        error = error + estimates.margin_for_rare_events(query.queue, np.minimum(cdf, 1))
        if plan.groups[query.queue] in plan.virtual_groups:
            error += plan.overlap(plan.system.customer_classes[query.queue])
    probability, probability_error = _shares(sample, bins, total)
    points = []
    for at in query.at:
        k = edges.index(at)
        if query.is_count:
            worst = float(max(error[k], probability_error[k]))
            points.append(Point(int(at), min(float(cdf[k]), 1.0), float(probability[k]), worst))
        else:
            points.append(Point(at, min(float(cdf[k]), 1.0), None, float(error[k])))
    return points


def _joint_points(sample: Sample, query: Query) -> list[Point]:
    histogram, count = sample.blocks.histogram, len(query.joint_at)
    value, error = (part.tolist() for part in _shares(sample, histogram[:, :-1], histogram[:, -1:]))
    return [
        Point(at, value[k], value[count + k], max(error[k], error[count + k]))
        for k, at in enumerate(query.joint_at)
    ]
