"""One whole simulation: its runs, whether they reached a steady state, and the notes on that."""

from dataclasses import dataclass, replace

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.base import fit_notes
from polling_core.methods.simulation.checks import Findings
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.runner import LONGER, Precision, Runner
from polling_core.methods.simulation.spread import phase_notes
from polling_core.methods.simulation.statistics import Sample
from polling_core.model.distributions import Pareto
from polling_core.stability import is_proven_stable

MIN_BATCHES = 6  # for an interrupted run to be of use
_HEAVY_SHAPE = 4  # up to it, the waits' own variance converges slowly or never


@dataclass(frozen=True)
class Outcome:
    sample: Sample
    is_steady_state: bool
    notes: list[str]
    is_starved: np.ndarray  # for each group, whether its waits are beyond the length of the run
    longest_waits: np.ndarray  # that each group was seen to have


def run(plan: Plan, request: Request, precision_of: Precision) -> Outcome:
    """Raises `UnstableError` if a backlog is seen to grow."""
    may_settle = _may_settle(plan, request)
    if not may_settle:  # replications start empty, so they would hide a backlog that keeps growing
        plan = Plan(plan.system, plan.recording, warm_up_factor=0)
    runner, was_interrupted = _run_until_warm(plan, request, precision_of)
    runner.check_for_growth()
    plan, sample, findings = runner.plan, runner.sample(), runner.findings()
    notes = fit_notes(plan.system)
    if was_interrupted or (runner.reached > request.precision and findings.is_clear):
        notes.append(note_on_stopping(sample, request, runner.reached, was_interrupted))
        if sample.unseen.worst:
            notes.append(sample.unseen.note())
    notes += notes_on_the_system(plan)
    if request.needs_notes and may_settle and not was_interrupted:
        notes += phase_notes(plan, request, runner.effort_for_one_phase)
    is_steady_state = may_settle and findings.is_clear and runner.is_warm
    if not is_steady_state:
        notes += _notes_on_no_steady_state(runner, findings)
    longest = np.max([stream.longest_waits() for stream in runner.streams], axis=0)
    return Outcome(sample, is_steady_state, notes, findings.is_starved, longest)


def _may_settle(plan: Plan, request: Request) -> bool:
    """False if replications are planned, but one long run does not level off."""
    if not plan.replicates or is_proven_stable(plan.system):
        return True
    return Runner(Plan(plan.system, Recording(), warm_up_factor=0), request).watch_for_growth()


def _run_until_warm(plan: Plan, request: Request, precision_of: Precision) -> tuple[Runner, bool]:
    """The last of the runs with ever longer warm-ups, and whether Ctrl-C ended it."""
    runner = Runner(plan, request)
    try:
        runner.run_to_precision(precision_of)
        while runner.needs_longer_warm_up and (left := runner.customers_left):
            plan = Plan(plan.system, plan.recording, LONGER * plan.warm_up_factor)
            runner = Runner(plan, replace(request, max_customers=left))
            runner.run_to_precision(precision_of)
    except KeyboardInterrupt:
        if runner.complete_batches < MIN_BATCHES or not request.keep_on_interrupt:
            raise
        runner.reached = precision_of(runner.sample())
        return runner, True
    return runner, False


def _notes_on_no_steady_state(runner: Runner, findings: Findings) -> list[str]:
    notes = findings.notes(runner.sample())
    if notes:
        notes.append(
            "So the run did not show a steady state, and gives no intervals. A larger "
            "--max-customers may."
        )
    else:
        notes.append(
            "The run ended before the queues had filled to their steady state, so it gives no "
            "interval and its figures are probably too low. Raise --max-customers."
        )
    if not runner.is_proven_stable:
        notes.append("The system is not proven stable, and may have no steady state at all.")
    return notes


def note_on_stopping(
    sample: Sample, request: Request, reached: float, was_interrupted: bool
) -> str:
    state = f"±{100 * reached:.2g}% at worst" if reached < 10 else "no useful precision"
    stop = f"Interrupted after {sample.customers:,} customers"
    if not was_interrupted:
        stop = f"Stopped at --max-customers {int(request.max_customers):,}"
        if abs(sample.customers / request.max_customers - 1) > 0.05:
            stop += f" ({sample.customers:,} customers, as moves and virtual ones count too)"
    return f"{stop}, with {state} where ±{100 * request.precision:g}% was asked."


def notes_on_the_system(plan: Plan) -> list[str]:
    notes = []
    distributions = (
        time
        for c in plan.system.customer_classes
        for part, time in c.distributions.items()
        if part != "patience"
    )
    if any(isinstance(time, Pareto) and time.shape <= _HEAVY_SHAPE for time in distributions):
        notes.append(
            f"With a Pareto shape of {_HEAVY_SHAPE} or less, rare long times sway the results. "
            "Simulated means then tend to be low, and their intervals too narrow."
        )
    if plan.is_at_capacity:
        notes.append(
            "A queue needs exactly all that it can get. These results hold from an empty start; "
            "a backlog from any disturbance would never clear."
        )
    return notes
