"""The measures of `solve`, from a simulation."""

import math

from polling_core import derived
from polling_core.methods.base import TO_SETTLE, Answer
from polling_core.methods.simulation.estimates import Estimates
from polling_core.methods.simulation.plan import Plan, Probes
from polling_core.methods.simulation.running import run
from polling_core.methods.simulation.statistics import Sample
from polling_core.model.system import System
from polling_core.phrases import queues_named
from polling_core.request import EXCEEDS, MEANS, PERCENTILES, VISITS, WORST_CASE, Request
from polling_core.results import Key, Measure

NAME = "simulation"
# Probabilities below these are wanted to the precision of these.
_FLOORS = {"loss_probability": 0.01, "abandon_probability": 0.01}
_FLOORS |= {"wait_exceeds": 0.001, "sojourn_exceeds": 0.001}
_NEAR = 0.5  # a chance within this share of its threshold is not worth telling from it


def simulate(system: System, wanted: list[Key], request: Request) -> Answer:
    tails = [key for key in wanted if key.at is not None]
    probes = Probes(
        waits_of=sorted({k.queue for k in wanted if k.queue is not None and k.name not in VISITS}),
        tails_of=sorted({key.queue or 0 for key in tails}),
        percentiles=any(key.name in PERCENTILES for key in tails),
        thresholds=sorted({float(key.at or 0) for key in tails if key.name in EXCEEDS}),
        visits=any(key.name in VISITS for key in wanted),
        may_use_the_law=not request.is_a_check,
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
    lacking = [key for key in lacking if key.name not in WORST_CASE]
    rare = {key.queue or 0 for key in lacking if key.name == "mean_wait"}
    if rare:
        names = (q.name for q, twin in zip(system.rows, system.twins) if twin in rare)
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
    if key.name in WORST_CASE:
        return False
    if key.queue is None or key.name not in MEANS[1:]:
        return True
    return key.name not in derived.following_from_wait(system, key.queue)
