"""How long to run: until the precision is met, the customers are spent, or growth is plain."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from threading import Event

import numpy as np

from polling_core.basics.phrases import queues_named
from polling_core.errors import UnstableError
from polling_core.measures.request import Request
from polling_core.methods.base import fit_notes
from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.checks import Findings, findings_of
from polling_core.methods.simulation.kernels import kernel_for
from polling_core.methods.simulation.plan import WARM_UP, Plan, Recording
from polling_core.methods.simulation.spread import phase_notes
from polling_core.methods.simulation.statistics import CORRELATED, Sample
from polling_core.methods.simulation.stream import Overflow, Stream
from polling_core.methods.simulation.unseen import DeclaredMoments
from polling_core.model.distributions import Pareto, rough_scv
from polling_core.numerics.compiling import announcing
from polling_core.stability import hint_for, instability, is_proven_stable, traffic_limit

STREAMS = 4  # fixed, so that the output does not depend on the number of cores
_BATCHES = 24  # a stream holds this many to twice as many; then neighbours are merged
_MIN_BATCHES = 6
_STRIDE = 2**23  # the effort of a stream between two meetings of the threads
_MIN_REPLICATIONS = 100
_HEAVY_SHAPE = 4  # up to it, the waits' own variance settles slowly or never
_FIRST_LOOK = 2e6  # the effort of a stream, past which few replications will do for a first look
_FEW_WAITING, _MANY_WAITING = 10, 1000  # a backlog that shows growth at the end, or before it
_LIKELY, _SURE = 2, 6  # the same, in deviations of a backlog that has no drift
_FAR_BEHIND = 0.25  # the age of the oldest who waits, as a share of the run
_LONGER = 4  # the factor on a warm-up that proved too short


@dataclass(frozen=True)
class Outcome:
    sample: Sample
    is_steady_state: bool
    notes: list[str]
    is_starved: np.ndarray  # for each group, whether its waits are beyond the length of the run
    longest_waits: np.ndarray  # that each group was seen to have


def run(plan: Plan, request: Request, precision_of: Callable[[Sample], float]) -> Outcome:
    """`precision_of` gives the worst relative half-width among the measures wanted."""
    if plan.replicates and not is_proven_stable(plan.system):
        # Only one long run can show growth.
        long_run = _Runner(Plan(plan.system, Recording(), warm_up_factor=0), request)
        long_run.run_to_precision(lambda _: 0.0, only_for_growth=True)
        long_run.check_for_growth()
    runner, interruption = _Runner(plan, request), False
    try:
        reached = runner.run_to_precision(precision_of)
        while runner.needs_longer_warm_up and (left := runner.customers_left):
            plan = Plan(plan.system, plan.recording, _LONGER * plan.warm_up_factor)
            runner = _Runner(plan, replace(request, max_customers=left))
            reached = runner.run_to_precision(precision_of)
    except KeyboardInterrupt:
        if runner.complete_batches < _MIN_BATCHES or not request.keep_on_interrupt:
            raise
        reached, interruption = precision_of(runner.sample()), True
    runner.check_for_growth()
    sample, findings, notes = runner.sample(), runner.findings(), fit_notes(plan.system)
    if interruption or (reached > request.precision and findings.is_clear):
        notes.append(_note_on_stopping(sample, request, reached, interruption))
        notes += [sample.unseen.note()] if sample.unseen.worst else []
    notes += _notes_on_the_system(plan)
    if not interruption and request.needs_notes:
        notes += phase_notes(plan, request.seed, runner.effort_for_one_phase)
    if not findings.is_clear:
        notes += findings.notes(sample)
        notes.append(
            "So the run did not show a steady state, and gives no intervals. A larger "
            "--max-customers may."
        )
    elif not runner.is_warm:
        notes.append(
            "The run ended before the queues had filled to their steady state, so it gives no "
            "interval and its figures are probably too low. Raise --max-customers."
        )
    if not (findings.is_clear and runner.is_warm) and not runner.is_proven_stable:
        notes.append("The system is not proven stable, and may have no steady state at all.")
    longest = np.max([stream.longest_waits() for stream in runner.streams], axis=0)
    is_steady_state = findings.is_clear and runner.is_warm
    return Outcome(sample, is_steady_state, notes, findings.is_starved, longest)


def _note_on_stopping(sample: Sample, request: Request, reached: float, interruption: bool) -> str:
    state = f"±{100 * reached:.2g}% at worst" if reached < 10 else "no useful precision"
    stop = f"Interrupted after {sample.customers:,} customers"
    if not interruption:
        stop = f"Stopped at --max-customers {int(request.max_customers):,}"
        if abs(sample.customers / request.max_customers - 1) > 0.05:
            stop += f" ({sample.customers:,} customers, as moves, trials and whole laps count)"
    return f"{stop}, with {state} where ±{100 * request.precision:g}% was asked."


def _notes_on_the_system(plan: Plan) -> list[str]:
    notes = []
    distributions = (
        distribution
        for customer_class in plan.system.customer_classes
        for part, distribution in customer_class.distributions.items()
        if part != "patience"
    )
    if any(
        isinstance(distribution, Pareto) and distribution.shape <= _HEAVY_SHAPE
        for distribution in distributions
    ):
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


class _Runner:
    def __init__(self, plan: Plan, request: Request) -> None:
        self.plan, self.request = plan, request
        self.is_proven_stable = is_proven_stable(plan.system)
        seeds = np.random.SeedSequence(request.seed).spawn(STREAMS)
        plan.max_virtual_effort = min(plan.max_virtual_effort, request.max_customers / STREAMS / 4)
        kind = kernel_for(plan)
        model = kind.prepare(plan)
        self.streams = [kind(plan, model, seed) for seed in seeds]
        self.declared = DeclaredMoments(plan)
        self.can_grow = (
            np.bincount(
                plan.groups,
                [not customer_class.can_lose for customer_class in plan.system.customer_classes],
            )
            > 0
        )
        self.variability = max(
            (1 + queue.batch.others)
            * (
                1
                + max(queue.arrivals.dispersion, *map(rough_scv, queue.distributions.values())) / 2
            )
            for queue in plan.system.customer_classes
        )
        # About how many customers the system takes to forget its state.
        self.relaxation = 4 * self.variability / (1 - plan.utilization) ** 2
        rates = sum(queue.rate for queue in plan.system.customer_classes)
        per_cycle = rates * plan.system.total_switchover / (1 - plan.utilization) ** 2
        wanted = max(
            2000, 20 * len(plan.system.customer_classes), 8 * self.relaxation, 8 * per_cycle
        )
        # A batch spans several rounds of a source's bursts.
        rounds = (
            sum(customer_class.bursts.durations)
            for customer_class in plan.system.customer_classes
            if customer_class.bursts
        )
        wanted = max(wanted, 8 * rates * max(rounds, default=0.0))
        replication = (
            rates * (plan.discarded + plan.checked + plan.window) if plan.replicates else 0
        )
        if not self.is_proven_stable:
            wanted = min(wanted, 50_000)
        wanted = max(wanted, rates * plan.trace_period)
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
            most = min(self.budget, _FIRST_LOOK if plan.trace_period else math.inf)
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
            unseen = self.declared.unseen_in([stream.distributions for stream in self.streams])
            sample = Sample(
                self.plan, batches, self.streams[0].virtual_customers_never_meet, unseen
            )
            self._samples = {length: sample}
        return self._samples[length]

    def _oldest_shares(self) -> np.ndarray:
        """By stream and group: the age of the oldest who waits, over the length of the stream."""
        lengths = [sum(t.totals[tallies.ELAPSED] for t in s.tallies) for s in self.streams]
        ages = np.array([stream.oldest_waits() for stream in self.streams])
        return ages / np.maximum(lengths, 1e-300)[:, None]

    def findings(self) -> Findings:
        return findings_of(self.sample(), self._oldest_shares())

    @property
    def is_cold(self) -> bool:
        """Whether the warm-up of the replications is too short."""
        if not self.plan.replicates:
            return False
        is_filling = bool(self.findings().is_lagging.any())
        return is_filling or self.sample().is_cold(self.request.precision)

    @property
    def needs_longer_warm_up(self) -> bool:
        """At first any sign of the start counts, as the intervals may be far finer than asked."""
        if not self.plan.replicates or self.plan.warm_up_factor >= _LONGER**2 * WARM_UP:
            return self.is_cold
        return self.is_cold or self.sample().is_cold(0.0) or self.sample().imbalance > 0

    @property
    def is_warm(self) -> bool:
        """Whether the run is long enough to have forgotten its empty start."""
        sample = self.sample()
        if self.plan.replicates:
            is_enough = bool(self.plan.trace_period) or sample.replications >= _MIN_REPLICATIONS
            return is_enough and not self.is_cold
        is_short = self.effort * self.complete_batches < self.relaxation
        return sample.correlation <= CORRELATED or not (is_short or sample.is_rising)

    def check_for_growth(self) -> None:
        """At the end of a run: raise `UnstableError` if it shows no sign of settling."""
        if self.is_proven_stable:
            return
        sample = self.sample()
        if self.plan.replicates:
            is_growing = self.findings().is_lagging & self.can_grow
            if is_growing.any() and self.plan.warm_up_factor >= _LONGER**2 * WARM_UP:
                raise self.growth(
                    "grew at some phases of the sources, however long it ran", is_growing
                )
            return
        how = "grew throughout the simulation, so it is unstable or very nearly so"
        if (is_growing := self._rising_backlogs(_FEW_WAITING)).any():
            raise self.growth(how, is_growing)
        if sample.correlation > CORRELATED and sample.is_rising and self._is_growing(_LIKELY):
            raise self.growth(how)

    def run_to_precision(
        self, precision_of: Callable[[Sample], float], only_for_growth: bool = False
    ) -> float:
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
                if self.needs_longer_warm_up and self.customers_left:
                    return reached
            findings = self.findings()
            if only_for_growth:
                is_steady = (is_steady or self._has_levelled_off()) and not (
                    findings.is_lagging & self.can_grow
                ).any()
            elif not findings.is_clear:
                is_steady, shortfall = False, max(shortfall, _LONGER)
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
            if self.is_proven_stable or self.plan.replicates:
                continue
            if self._is_growing(_SURE):
                raise self.growth("grew steadily in the simulation")
            if (is_growing := self._rising_backlogs(_MANY_WAITING)).any():
                raise self.growth("grew steadily in the simulation", is_growing)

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

    def _backlogs(self) -> np.ndarray:
        """By stream, batch and group: those who wait and cannot be lost."""
        return np.array([stream.backlogs[: self.complete_batches] for stream in self.streams])

    def _has_levelled_off(self) -> bool:
        """Whether no stream's backlog rose from the first half of the run to the second."""
        first, second = np.array_split(self._backlogs().sum(axis=2), 2, axis=1)
        return bool(np.all(second.max(axis=1) <= first.max(axis=1) + 1))

    def _is_growing(self, deviations: float) -> bool:
        """Whether every stream's backlog is rising, and beyond what chance alone could build."""
        backlogs = self._backlogs().sum(axis=2)
        end, middle = backlogs[:, -1], backlogs[:, backlogs.shape[1] // 2 - 1]
        probability = deviations * math.sqrt(self.effort * backlogs.shape[1] * self.variability)
        return bool(np.all(end > 1.5 * middle) and np.all(end > max(probability, _MANY_WAITING)))

    def _rising_backlogs(self, least: int) -> np.ndarray:
        """The groups that fall far behind in every stream, though they may be small beside all."""
        backlogs = self._backlogs()
        end, middle = backlogs[:, -1], backlogs[:, backlogs.shape[1] // 2 - 1]
        is_behind = (end > middle) & (end >= least) & (self._oldest_shares() > _FAR_BEHIND)
        return is_behind.all(axis=0) & (end.sum(axis=0) > 1.3 * middle.sum(axis=0))

    def growth(self, how: str, is_growing: np.ndarray | None = None) -> UnstableError:
        """The error for the groups that are growing; by default, for the longest backlogs."""
        system, groups = self.plan.system, self.plan.groups
        backlog = np.sum(
            [stream.backlogs[-1] for stream in self.streams if stream.backlogs], axis=0
        )
        if is_growing is None:
            is_growing = backlog >= 0.2 * backlog.max()
        names = [
            customer_class.name
            for customer_class, group in zip(system.customer_classes, groups)
            if is_growing[group]
        ]
        longest = system.queue_of_class[groups.index(int(np.argmax(is_growing * (1 + backlog))))]
        cause = f"the backlog of {queues_named(names)} {how}.{hint_for(system, longest)}"
        return instability(system, cause, traffic_limit(system, proven=True))
