"""The measures of `solve`, from a simulation."""

import math
from functools import partial

from polling_core.basics.phrases import queues_named
from polling_core.measures import derived
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import (
    EXCEEDS,
    FLOWS,
    MEANS,
    PERCENTILES,
    STOCK,
    VISITS,
    WORST_CASE,
    Request,
)
from polling_core.methods.base import TO_DECIDE, Answer
from polling_core.methods.simulation.estimates import Estimates
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.running import run
from polling_core.methods.simulation.statistics import Sample
from polling_core.methods.simulation.when_to_split import (
    keys_for_splitting,
    offer_of_splitting,
    refine_by_splitting,
)
from polling_core.model.system import System

NAME = "simulation"
# Probabilities below these are wanted to the precision of these.
_FLOORS = {"loss_probability": 0.01, "abandon_probability": 0.01}
_FLOORS |= {"wait_exceeds": 0.001, "sojourn_exceeds": 0.001}
_FLOORS |= {"mean_stock": 0.5, "mean_backorders": 0.5}
_LEAST_SHORT = (
    0.1  # a fill rate is wanted to the precision of the share that is not met, or of this
)
_LEAST_SHARE = 0.01  # of a server's time
_SHARES = ("loss_probability", "abandon_probability", *FLOWS)  # which do not rest on the waits


def simulate(system: System, wanted: list[Key], request: Request) -> Answer:
    keys = [key for key in wanted if _is_measured(system, key)]
    plan = Plan(system, recording_for(wanted, request))
    rare = keys_for_splitting(plan, keys, request)
    usual = [key for key in keys if key not in rare]
    outcome = run(plan, request, partial(_precision, usual, request))
    plan = outcome.sample.plan
    answer = Answer(notes=outcome.notes, detail=f"{outcome.sample.customers:,} customers")
    answer.longest_waits = outcome.longest_waits[plan.groups].tolist()
    starved = {index for index, group in enumerate(plan.groups) if outcome.is_starved[group]}
    estimates = Estimates(outcome.sample)
    for key in keys:
        if _rests_on(starved, key) or (estimate := estimates.of(key)) is None:
            continue
        if outcome.is_steady_state:
            answer.measures[key] = Measure(estimate[0], "simulation", NAME, estimate[1])
        else:
            answer.measures[key] = Measure(estimate[0], "approximation", NAME)
    if outcome.is_steady_state:
        refine_by_splitting(answer, system, rare, request)
        answer.notes += offer_of_splitting(answer, plan, request)
    answer.notes += _advice(answer, request.thresholds(system), outcome.sample.effort)
    _explain_gaps(answer, system, wanted, starved)
    return answer


def recording_for(wanted: list[Key], request: Request) -> Recording:
    tails = [key for key in wanted if key.name in (*PERCENTILES, *EXCEEDS)]
    stocks = [key for key in wanted if key.name in STOCK]
    return Recording(
        waits_of=sorted(
            {k.queue for k in wanted if k.queue is not None and k.name not in (*VISITS, *FLOWS)}
        ),
        tails_of=sorted({key.queue or 0 for key in tails}),
        percentiles=any(key.name in PERCENTILES for key in tails),
        thresholds=sorted({float(key.at or 0) for key in tails if key.name in EXCEEDS}),
        visits=any(key.name in VISITS for key in wanted),
        stocks_of=sorted({key.queue or 0 for key in stocks}),
        stock_levels=sorted({int(key.at or 0) for key in stocks}),
        may_use_the_law=not request.is_a_check,
    )


def _precision(keys: list[Key], request: Request, sample: Sample) -> float:
    """The worst relative half-width so far, as far as the request cares about it."""
    estimates, found, usual = Estimates(sample), {}, dict.fromkeys(keys, math.inf)
    for key in keys:
        if estimate := estimates.of(key):
            found[key] = Measure(estimate[0], "simulation", NAME, estimate[1])
            scale = scale_of(sample.plan.system, key, estimate[0])
            usual[key] = estimate[1] / scale / request.precision if scale else 0.0
    more = request.max_customers / max(sample.effort, 1)
    return request.precision * request.shortfall(sample.plan.system, found, usual, more)


def scale_of(system: System, key: Key, value: float) -> float:
    """What the precision of a measure is relative to: its value, unless that is very small."""
    if key.name == "fill_rate":
        return max(1 - value, _LEAST_SHORT)
    if key.name == "throughput" and key.queue is not None:  # which may be 0, if it is starved
        time = system.customer_classes[key.queue].time_a_customer
        return max(value, _LEAST_SHARE / (time or math.inf))
    return max(value, _FLOORS.get(key.name, 0.0))


def _rests_on(starved: set[int], key: Key) -> bool:
    """Whether a measure needs the waits of any of these classes."""
    if key.name in _SHARES:
        return False
    return bool(starved) if key.queue is None else key.queue in starved


def _advice(answer: Answer, thresholds: dict[Key, float], effort: float) -> list[str]:
    """On the measure that would take the longest run to tell from its threshold."""
    advice = []
    for key, threshold in thresholds.items():
        measure = answer.measures.get(key)
        if measure and threshold and abs(measure.value - threshold) < (measure.error or 0):
            advice.append(_how_to_decide(key, measure, threshold, effort))
    return [max(advice)[1]] if advice else []


def _explain_gaps(answer: Answer, system: System, wanted: list[Key], starved: set[int]) -> None:
    classes = system.customer_classes
    unmeasured = set(wanted) - answer.measures.keys()
    lacking = [
        k for k in unmeasured if k.name not in WORST_CASE and k.queue not in (None, *starved)
    ]
    rare = {key.queue for key in lacking if key.name == "mean_wait"}
    if rare:
        names = queues_named(c.name for c, k in zip(classes, system.representatives) if k in rare)
        answer.gaps.append(f"customers are too rare to be measured at {names}")
        answer.notes.append(f"In the simulation, {answer.gaps[0]}.")
    if starved:
        names = queues_named(classes[index].name for index in sorted(starved))
        answer.gaps.append(f"the waits at {names} are longer than the run, or endless")
    if any(key.queue not in rare and key.name not in MEANS for key in lacking):
        answer.gaps.append("the events behind them were too rare to be measured")


def _how_to_decide(
    key: Key, measure: Measure, threshold: float, effort: float
) -> tuple[float, str]:
    """The length of run that it would take, and a note that says so."""
    error, gap = measure.error or 0.0, abs(measure.value - threshold)
    # An interval shrinks with the root of the run, and the limit for an unseen event with the run.
    shrinking = 2 * error / max(gap, error / 100)
    needed = 2 * effort * (shrinking**2 if measure.value else 2 * error / gap)
    options = f"--max-customers {needed:.0e}".replace("e+0", "e").replace("e+", "e")
    if measure.value:
        options += (
            f" --precision {error / shrinking / max(measure.value, _FLOORS.get(key.name, 0)):.1g}"
        )
    return needed, f"{TO_DECIDE} whether {key.path} passes {threshold:g}, try {options}."


def _is_measured(system: System, key: Key) -> bool:
    """False for what follows from the mean wait."""
    if key.name in WORST_CASE:
        return False
    if key.queue is None or key.name not in MEANS[1:]:
        return True
    return key.name not in derived.following_from_wait(system, key.queue)
