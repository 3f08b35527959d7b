"""The measures under a horizon, and those of each window of time."""

import math
from dataclasses import replace

from polling_core.basics.phrases import queues_named
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import PERCENTILES, WORST_CASE, Request
from polling_core.methods.base import Answer, fit_notes
from polling_core.methods.simulation.horizon_runner import HorizonRunner
from polling_core.methods.simulation.measures import NAME, recording_for, scale_of
from polling_core.methods.simulation.plan import Plan, Windows
from polling_core.methods.simulation.runner import Precision
from polling_core.methods.simulation.running import (
    MIN_BATCHES,
    Outcome,
    note_on_stopping,
    notes_on_the_system,
    run,
)
from polling_core.methods.simulation.statistics import Sample
from polling_core.methods.simulation.time_estimates import TimeEstimates
from polling_core.model.system import System

_FINE_BINS = 6  # bits; with coarser ones, no length of run makes a percentile precise
# Fewer left than the first are wanted to its precision, or where that is costly to the second's.
_FEW_LEFT, _EFFORT_FOR_FEW = (1, 10), 4e7


def simulate_over_time(
    system: System, wanted: list[Key], request: Request, windows: Windows | None = None
) -> list[Answer]:
    """An answer for each window; with none, one for the whole horizon."""
    keys = [key for key in wanted if key.name not in WORST_CASE]
    plan = Plan(system, replace(recording_for(keys, request), windows=windows, visits=False))
    spans = [None] if windows is None else list(range(windows.count))

    def precision_of(sample: Sample) -> float:
        return max(_precision(keys, request, TimeEstimates(sample, span)) for span in spans)

    outcome = (_run_to_horizon if plan.has_horizon else run)(plan, request, precision_of)
    return [_answer(keys, outcome, TimeEstimates(outcome.sample, span)) for span in spans]


def _precision(keys: list[Key], request: Request, estimates: TimeEstimates) -> float:
    """The worst relative half-width so far, as far as the request cares about it."""
    system, found, usual = estimates.system, {}, {}
    for key in keys:
        if estimate := estimates.of(key):
            found[key] = Measure(estimate[0], "simulation", NAME, estimate[1])
            usual[key] = _shortfall(key, estimate, request.precision, estimates.sample)
        elif _may_yet_be_seen(key, estimates):
            usual[key] = math.inf
    more = request.max_customers / max(estimates.sample.effort, 1)
    return request.precision * request.shortfall(system, found, usual, more)


def _shortfall(key: Key, estimate: tuple[float, float], precision: float, sample: Sample) -> float:
    """The factor by which one interval must still shrink."""
    value, error = estimate
    if key.name in PERCENTILES and sample.plan.bits < _FINE_BINS:
        return 0.0
    if key.name == "mean_left":
        # A whole run gives only one count, so a small one is not worth a long simulation.
        closely = error / max(value, _FEW_LEFT[0]) / precision
        if not sample.plan.window_count and sample.effort * closely**2 < _EFFORT_FOR_FEW:
            return closely
        return error / max(value, _FEW_LEFT[1]) / precision
    scale = scale_of(sample.plan.system, key, value)
    return error / scale / precision if scale else 0.0


def _may_yet_be_seen(key: Key, estimates: TimeEstimates) -> bool:
    """A window in which a queue has had no one may be one in which it never has."""
    served = estimates.sums.served
    return bool(
        (served if key.queue is None else served[:, estimates.plan.groups[key.queue]]).any()
    )


def _run_to_horizon(plan: Plan, request: Request, precision_of: Precision) -> Outcome:
    runner, was_interrupted = HorizonRunner(plan, request), False
    try:
        runner.run_to_precision(precision_of)
    except KeyboardInterrupt:
        if runner.complete_batches < MIN_BATCHES or not request.keep_on_interrupt:
            raise
        runner.reached, was_interrupted = precision_of(runner.sample()), True
    sample, notes = runner.sample(), fit_notes(plan.system)
    if runner.is_one_run:
        notes.append("Nothing in this system is random, so it was run once.")
    elif was_interrupted or runner.reached > request.precision:
        notes.append(note_on_stopping(sample, request, runner.reached, was_interrupted))
    none = plan.members == 0
    return Outcome(sample, True, notes + notes_on_the_system(plan), none, none * 0.0)


def _answer(keys: list[Key], outcome: Outcome, estimates: TimeEstimates) -> Answer:
    sample, classes = outcome.sample, estimates.system.customer_classes
    answer = Answer(notes=list(outcome.notes), detail=f"{sample.customers:,} customers")
    if sample.plan.has_horizon:
        answer.detail += f" in {sample.replications:,} runs"
    for key in keys:
        if (estimate := estimates.of(key)) is None:
            continue
        if outcome.is_steady_state:
            answer.measures[key] = Measure(estimate[0], "simulation", NAME, estimate[1])
        else:
            answer.measures[key] = Measure(estimate[0], "approximation", NAME)
    rare = {k.queue: None for k in keys if k not in answer.measures and k.queue is not None}
    if rare:
        names = queues_named(classes[index].name for index in rare)
        answer.gaps.append(f"too few customers came at {names}")
    return answer
