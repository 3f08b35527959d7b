"""How long to run: until the precision is met, the customers are spent, or growth is plain."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from threading import Event

import numpy as np

from polling_core.errors import UnstableError
from polling_core.methods.base import fit_notes
from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.plan import Plan, Probes
from polling_core.methods.simulation.spread import phase_notes
from polling_core.methods.simulation.statistics import CORRELATED, Sample
from polling_core.methods.simulation.stream import Overflow, Stream, kernel_for
from polling_core.model.laws import Pareto, rough_scv
from polling_core.numerics.compiling import announcing
from polling_core.phrases import queues_named
from polling_core.request import Request
from polling_core.stability import instability, is_proven_stable, mend_for, traffic_limit

STREAMS = 4  # fixed, so that the output does not depend on the number of cores
_BATCHES = 24  # a stream holds this many to twice as many; then neighbours are merged
_FEWEST_BATCHES = 6
_STRIDE = 2**23  # the effort of a stream between two meetings of the threads
_FEWEST_REPLICATIONS = 100
_HEAVY_SHAPE = 4  # up to it, the waits' own variance settles slowly or never
_FIRST_LOOK = 2e6  # the effort of a stream, past which few replications will do for a first look
_LONGER = 4  # the factor on a warm-up that proved too short


@dataclass(frozen=True)
class Outcome:
    sample: Sample
    is_settled: bool
    notes: list[str]


def run(plan: Plan, request: Request, precision_of: Callable[[Sample], float]) -> Outcome:
    """`precision_of` gives the worst relative half-width among the measures wanted."""
    if plan.replicates and not is_proven_stable(plan.system):
        # Only one long run can show growth.
        run(Plan(plan.system, Probes(), warm_up_factor=0), request, lambda _: 0.0)
    runner = _Runner(plan, request)
    ending = None
    try:
        reached = runner.run_to_precision(precision_of)
        while runner.sample().is_cold(request.precision) and (left := runner.customers_left):
            plan = Plan(plan.system, plan.probes, _LONGER * plan.warm_up_factor)
            runner = _Runner(plan, replace(request, max_customers=left))
            reached = runner.run_to_precision(precision_of)
    except KeyboardInterrupt:
        if runner.complete_batches < _FEWEST_BATCHES or not request.keep_on_interrupt:
            raise
        reached, ending = precision_of(runner.sample()), "Interrupted"
    sample = runner.sample()
    notes = fit_notes(plan.system)
    if ending or reached > request.precision:
        state = f"±{100 * reached:.2g}% at worst" if reached < 10 else "no useful precision"
        stop = f"{ending} after {sample.customers:,} customers"
        if not ending:
            stop = f"Stopped at --max-customers {int(request.max_customers):,}"
            if abs(sample.customers / request.max_customers - 1) > 0.05:
                stop += f" ({sample.customers:,} customers, as moves, trials and whole laps count)"
        notes.append(f"{stop}, with {state} where ±{100 * request.precision:g}% was asked.")
    laws = (law for row in plan.system.rows for part, law in row.laws.items() if part != "patience")
    if any(isinstance(law, Pareto) and law.shape <= _HEAVY_SHAPE for law in laws):
        notes.append(
            f"With a Pareto shape of {_HEAVY_SHAPE} or less, rare long times sway the results. "
            "Simulated means then tend to be low, and their intervals too narrow."
        )
    is_correlated = sample.correlation > CORRELATED
    if is_correlated and sample.is_rising and not runner.is_proven_stable:
        raise runner.growth("grew throughout the simulation, so it is unstable or very nearly so")
    is_short = runner.effort * runner.complete_batches < runner.relaxation
    is_settled = not (is_correlated and (is_short or sample.is_rising))
    if plan.replicates:
        is_warm = not sample.is_cold(request.precision)
        is_settled = is_warm and (bool(plan.lap) or sample.replications >= _FEWEST_REPLICATIONS)
    if not ending and request.needs_notes:
        notes += phase_notes(plan, request.seed, runner.effort_for_one_phase)
    if not is_settled:
        notes.append(
            "The run ended before the queues had filled to their steady state, so it gives no "
            "interval and its figures are probably too low. Raise --max-customers."
        )
    return Outcome(sample, is_settled, notes)


class _Runner:
    def __init__(self, plan: Plan, request: Request) -> None:
        self.plan, self.request = plan, request
        self.is_proven_stable = is_proven_stable(plan.system)
        seeds = np.random.SeedSequence(request.seed).spawn(STREAMS)
        kind = kernel_for(plan)
        model = kind.prepare(plan)
        self.streams = [kind(plan, model, seed) for seed in seeds]
        self.variability = max(
            (1 + queue.batch.others)
            * (1 + max(queue.arrivals.dispersion, *map(rough_scv, queue.laws.values())) / 2)
            for queue in plan.system.rows
        )
        # About how many customers the system takes to forget its state.
        self.relaxation = 4 * self.variability / (1 - plan.utilization) ** 2
        rates = sum(queue.rate for queue in plan.system.rows)
        per_cycle = rates * plan.system.total_switchover / (1 - plan.utilization) ** 2
        wanted = max(2000, 20 * len(plan.system.rows), 8 * self.relaxation, 8 * per_cycle)
        # A batch spans several rounds of a source's bursts.
        rounds = (sum(row.bursts.durations) for row in plan.system.rows if row.bursts)
        wanted = max(wanted, 8 * rates * max(rounds, default=0.0))
        replication = (
            rates * (plan.discarded + plan.checked + plan.window) if plan.replicates else 0
        )
        if not self.is_proven_stable:
            wanted = min(wanted, 50_000)
        wanted = max(wanted, rates * plan.lap)
        if plan.replicates:
            wanted = max(wanted, replication)
        self.effort_for_one_phase = min(wanted, 1e5, max(request.max_customers / 1000, 100))
        self.budget = request.max_customers / STREAMS
        # A power of 2 below the budget, so that doubling ends exactly on it.
        halvings = max(math.floor(math.log2(self.budget / _BATCHES / wanted)), 0)
        self.effort = self.budget / _BATCHES / 2**halvings
        self.first_batches = _BATCHES
        if replication:
            self.effort = max(self.effort, replication)
            most = min(self.budget, _FIRST_LOOK if plan.lap else math.inf)
            self.first_batches = min(max(int(most / self.effort), 2), _BATCHES)
        self.reached = math.inf
        self._samples: dict[tuple[int, float], Sample] = {}
        self.expected = self.budget  # the effort that the precision seems to need

    @property
    def complete_batches(self) -> int:
        return min(len(stream.tallies) for stream in self.streams)

    @property
    def customers_left(self) -> int:
        """Of the budget; 0 if too few are left for a run that is longer than this one."""
        spent = STREAMS * self.effort * self.complete_batches
        left = int(self.request.max_customers - spent)
        return left if left > spent else 0

    def sample(self) -> Sample:
        """Of the run so far; kept, as adding up the histograms takes long."""
        if (length := (self.complete_batches, self.effort)) not in self._samples:
            batches = [stream.tallies[: self.complete_batches] for stream in self.streams]
            self._samples = {length: Sample(self.plan, batches, self.streams[0].has_phantoms)}
        return self._samples[length]

    def run_to_precision(self, precision_of: Callable[[Sample], float]) -> float:
        with announcing(self.request.report, self.streams[0].compiling):
            self.streams[0].advance(self.plan.new_tally(), 0.0)
        goal = self.effort * self.first_batches
        while True:
            self._run_until(goal)
            sample, spent = self.sample(), self.effort * self.complete_batches
            reached = self.reached = precision_of(sample)
            shortfall = min(reached / self.request.precision, 1e3) ** 2
            is_steady = sample.correlation <= CORRELATED or spent > 2000 * self.relaxation
            if not self.is_proven_stable:
                is_steady = sample.correlation <= CORRELATED and not sample.is_rising
            if self.plan.replicates:
                is_steady = True
                if sample.is_cold(self.request.precision) and self.customers_left:
                    return reached
            if (shortfall <= 1 and is_steady) or spent >= self.budget * (1 - 1e-9):
                return reached
            # Few, long steps: stopping at the first lucky look would make the intervals too narrow.
            self.expected = min(spent * max(1.25 * shortfall, 1.5), self.budget)
            goal = min(self.expected, 8 * spent)

    def _run_until(self, goal: float) -> None:
        while (count := self.complete_batches) * self.effort < goal * (1 - 1e-9):
            if count == 2 * _BATCHES:
                for stream in self.streams:
                    stream.merge_pairs()
                self.effort *= 2
                continue
            try:
                self._fill(min(math.ceil(goal / self.effort - 1e-6), 2 * _BATCHES))
            except Overflow:
                if self.is_proven_stable or not self.complete_batches:
                    raise
                raise self.growth("grew without bound in the simulation") from None
            if not (self.is_proven_stable or self.plan.replicates) and self._is_growing():
                raise self.growth("grew steadily in the simulation")

    def _fill(self, count: int) -> None:
        stop = Event()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        # One batch of every stream at a time, so that Ctrl-C finds the streams level.
        stride = max(int(_STRIDE / self.effort), 1)

        def add(stream: Stream, total: int) -> None:
            while len(stream.tallies) < total and not stop.is_set():
                stream.add_batch(self.effort, stop)

        with ThreadPoolExecutor(min(self.request.jobs or cores or 1, STREAMS)) as pool:
            try:
                while (done := self.complete_batches) < count:
                    customers = sum(
                        t.totals[tallies.CUSTOMERS] for s in self.streams for t in s.tallies
                    )
                    so_far = f", to ±{100 * self.reached:.2g}% so far" if self.reached < 10 else ""
                    share = min(done * self.effort / self.expected, 1.0)
                    self.request.report(f"simulated {customers:,.0f}{so_far}", share)
                    list(pool.map(add, self.streams, [min(done + stride, count)] * STREAMS))
            finally:
                stop.set()

    def _is_growing(self) -> bool:
        """Whether every stream's backlog is rising, and beyond what chance alone could build."""
        backlogs = np.array([[b.sum() for b in stream.backlogs] for stream in self.streams])
        end, middle = backlogs[:, -1], backlogs[:, backlogs.shape[1] // 2 - 1]
        chance = 6 * math.sqrt(self.effort * backlogs.shape[1] * self.variability)
        return bool(np.all(end > 1.5 * middle) and np.all(end > max(chance, 1000)))

    def growth(self, how: str) -> UnstableError:
        system = self.plan.system
        backlog = sum(stream.backlogs[-1] for stream in self.streams if stream.backlogs)
        is_long = np.asarray(backlog) >= 0.2 * np.max(backlog)
        names = [q.name for q, group in zip(system.rows, self.plan.groups) if is_long[group]]
        factor = traffic_limit(system, proven=True)
        longest = system.queue_of_row[self.plan.groups.index(int(np.argmax(backlog)))]
        cause = f"the backlog of {queues_named(names)} {how}.{mend_for(system, longest)}"
        return instability(system, cause, factor)
