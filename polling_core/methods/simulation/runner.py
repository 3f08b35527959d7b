"""Runs the streams of one plan until the precision is met, the budget is spent, or growth is plain.

Each stream keeps 24 to 48 batches. When it has 48, neighbours are merged, so batches grow with the
run and memory does not.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.simulation import growth
from polling_core.methods.simulation.checks import Findings, findings_of
from polling_core.methods.simulation.growth import Backlogs
from polling_core.methods.simulation.kernels import kernel_for
from polling_core.methods.simulation.plan import WARM_UP, Plan
from polling_core.methods.simulation.statistics import CORRELATED, Sample
from polling_core.methods.simulation.stream import Overflow, Stream
from polling_core.methods.simulation.tallies import MAX_BATCH
from polling_core.methods.simulation.unseen import DeclaredMoments
from polling_core.model.distributions import rough_scv
from polling_core.numerics.compiling import announcing
from polling_core.stability import is_proven_stable

STREAMS = 4  # fixed, so that the output does not depend on the number of cores
LONGER = 4  # the factor on a warm-up that proved too short
_BATCHES = 24
_MIN_BATCH = 2000  # customers
_BATCH_A_CLASS = 20  # customers
_MEMORIES_A_BATCH = 8  # times that the system takes to forget its state
_MAX_WATCHED_BATCH = 50_000  # customers, at first, so that growth shows early
_LONG_RUN = 2000  # such times, after which correlated batches are taken as they are
_MIN_RELAXATIONS = 4  # such times in each stream, past which a run is never too short
_MIN_DRAINS = 200  # times in which a mean backlog drains, in all streams together
_MIN_REPLICATIONS = 100
_FIRST_LOOK = 2e6  # the effort of a stream, past which few replications will do for a first look
_WORTH_A_LOOK = 2e6  # the effort of a stream, past which a look costs little beside the run
_STRIDE = 2**23  # the effort of a stream between two meetings of the threads
_LONG_WARM_UP = LONGER**2 * WARM_UP
_SLACK = 1 - 1e-9  # efforts are sums of floats

Precision = Callable[[Sample], float]  # the worst relative half-width among the measures wanted


def cores_for(request: Request) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(request.jobs or cores or 1, STREAMS)


class Runner:
    def __init__(self, plan: Plan, request: Request) -> None:
        self.plan, self.request, classes = plan, request, plan.system.customer_classes
        self.is_proven_stable = is_proven_stable(plan.system)
        self.budget = request.max_customers / STREAMS
        if plan.recording.percentiles:
            self.budget = min(self.budget, _BATCHES * MAX_BATCH)
        plan.max_virtual_effort = min(plan.max_virtual_effort, self.budget / 4)
        kind = kernel_for(plan)
        model = kind.prepare(plan)
        seeds = np.random.SeedSequence(request.seed).spawn(STREAMS)
        self.streams = [kind(plan, model, seed) for seed in seeds]
        self.declared = DeclaredMoments(plan)
        self.can_grow = plan.in_groups([not (c.can_lose or c.saturated) for c in classes]) > 0
        # Roughly the variance that one customer adds to a backlog.
        self.variability = max(
            (1 + c.batch.others)
            * (1 + max(c.arrivals.dispersion, *map(rough_scv, c.distributions.values())) / 2)
            for c in classes
        )
        # About how many customers the system takes to forget its state, as in heavy traffic.
        self.relaxation = 4 * self.variability / (1 - plan.utilization) ** 2
        self._size_batches()
        self.reached = math.inf
        self.expected = self.budget  # the effort that the precision seems to need
        self._samples: dict[tuple[int, float], Sample] = {}

    def _size_batches(self) -> None:
        plan, system, rate = self.plan, self.plan.system, self.plan.customer_rate
        in_cycles = rate * system.total_switchover / (1 - plan.utilization) ** 2
        bursts = (sum(c.bursts.durations) for c in system.customer_classes if c.bursts)
        longest = max(plan.profile_period, max(bursts, default=0.0))
        memory = max(self.relaxation, in_cycles, rate * longest)
        wanted = max(_MIN_BATCH, _BATCH_A_CLASS * len(plan.groups), _MEMORIES_A_BATCH * memory)
        if not self.is_proven_stable:
            wanted = min(wanted, _MAX_WATCHED_BATCH)
        replication = rate * (plan.discarded + plan.checked + plan.window) if plan.replicates else 0
        wanted = max(wanted, rate * plan.trace_period, replication)
        self.effort_for_one_phase = min(wanted, 1e5, max(self.request.max_customers / 1000, 100))
        # A power of 2 below the budget, so that doubling ends exactly on it.
        halvings = max(math.floor(math.log2(self.budget / _BATCHES / wanted)), 0)
        self.effort = max(self.budget / _BATCHES / 2**halvings, replication)  # of a batch
        self.first_batches = _BATCHES
        if replication:
            most = min(self.budget, _FIRST_LOOK if plan.trace_period else math.inf)
            self.first_batches = min(max(int(most / self.effort), 2), _BATCHES)

    @property
    def complete_batches(self) -> int:
        return min(len(stream.tallies) for stream in self.streams)

    @property
    def spent(self) -> float:
        """The effort of each stream."""
        return self.effort * self.complete_batches

    @property
    def customers_left(self) -> int:
        """Of the budget; 0 if too few are left for a run that is longer than this one."""
        left = int(self.request.max_customers - STREAMS * self.spent)
        return left if left > STREAMS * self.spent else 0

    def sample(self) -> Sample:
        """Of the run so far; kept, as adding up the histograms takes long."""
        if (length := (self.complete_batches, self.effort)) not in self._samples:
            unseen = self.declared.unseen_in([stream.samplers for stream in self.streams])
            self._samples.clear()  # before the next takes its own memory
            self._samples = {length: Sample(self.plan, self.streams, length[0], unseen)}
        return self._samples[length]

    def backlogs(self) -> Backlogs:
        return Backlogs(self.plan, self.streams)

    def findings(self) -> Findings:
        return findings_of(self.sample(), self.backlogs().oldest_shares)

    @property
    def _is_cold(self) -> bool:
        """Whether the warm-up of the replications is too short for the precision asked."""
        if not self.plan.replicates:
            return False
        is_filling = bool(self.findings().is_lagging.any())
        return is_filling or self.sample().is_cold(self.request.precision)

    @property
    def needs_longer_warm_up(self) -> bool:
        """At first any sign of the start counts, as the intervals may be far finer than asked."""
        if self._is_cold:
            return True
        shows_its_start = self.sample().is_cold(0.0) or self.sample().imbalance > 0
        return shows_its_start and self.plan.warm_up_factor < _LONG_WARM_UP

    @property
    def is_warm(self) -> bool:
        """Whether the run is long enough to have forgotten its empty start."""
        sample = self.sample()
        if self.plan.replicates:
            is_enough = bool(self.plan.trace_period) or sample.replications >= _MIN_REPLICATIONS
            return is_enough and not self._is_cold
        if self._has_few_excursions:
            return False
        is_short = self.spent < self.relaxation
        return sample.correlation <= CORRELATED or not (is_short or sample.is_rising)

    @property
    def _has_few_excursions(self) -> bool:
        """Whether a run in heavy traffic is too short to have seen its queues at their longest.

        A backlog of the mean wait W drains in a time W / (1 - u). Over n such times, the mean has a
        relative variance of about 4 / n (Whitt 1989). For a small n most runs are too low, and look
        precise. A long cycle also makes W large, so the run must be short in theory too.
        """
        sample = self.sample()
        if sample.customers >= _MIN_RELAXATIONS * STREAMS * self.relaxation:
            return False
        real = sample.groups[:, sample.is_real]
        wait = real.wait.sum() / max(real.served.sum(), 1)
        return bool(sample.totals.elapsed.sum() < _MIN_DRAINS * wait / (1 - self.plan.utilization))

    @property
    def _has_independent_batches(self) -> bool:
        sample = self.sample()
        if self.plan.replicates:
            return True
        if self._has_few_excursions:
            return False
        if self.is_proven_stable:
            return sample.correlation <= CORRELATED or self.spent > _LONG_RUN * self.relaxation
        return sample.correlation <= CORRELATED and not sample.is_rising

    def run_to_precision(self, precision_of: Precision) -> None:
        """Or until it is plain that the replications need a longer warm-up."""
        self._first_look()
        while True:
            self.reached = precision_of(self.sample())
            if self.needs_longer_warm_up and self.customers_left:
                return
            # An interval shrinks with the root of the run.
            shortfall = min(self.reached / self.request.precision, 1e3) ** 2
            if not self.findings().is_clear:
                shortfall = max(shortfall, LONGER)
            if (shortfall <= 1 and self._has_independent_batches) or not self._go_on(shortfall):
                return

    def watch_for_growth(self) -> bool:
        """Run until it is plain whether a backlog grows, and raise `UnstableError` if one does.

        Returns whether the backlogs were seen to level off before the budget was spent.
        """
        self._first_look()
        while not self._has_levelled_off and self._go_on(0.0):
            pass
        self.check_for_growth()
        return self._has_levelled_off

    @property
    def _has_levelled_off(self) -> bool:
        is_level = self._has_independent_batches or self.backlogs().have_levelled_off()
        return is_level and not (self.findings().is_lagging & self.can_grow).any()

    def check_for_growth(self) -> None:
        """At the end of a run: raise `UnstableError` if it shows no sign of levelling off."""
        if self.is_proven_stable:
            return
        sample, backlogs = self.sample(), self.backlogs()
        if self.plan.replicates:
            is_growing = self.findings().is_lagging & self.can_grow
            if is_growing.any() and self.plan.warm_up_factor >= _LONG_WARM_UP:
                how = "grew at some phases of the sources, however long it ran"
                raise backlogs.error(how, is_growing)
            return
        how = "grew throughout the simulation, so it is unstable or very nearly so"
        if (is_growing := backlogs.falling_behind(growth.FEW_WAITING)).any():
            raise backlogs.error(how, is_growing)
        if sample.correlation > CORRELATED and sample.is_rising:
            if backlogs.total_grows(growth.LIKELY, self.spent * self.variability):
                raise backlogs.error(how)

    def _stop_at_plain_growth(self) -> None:
        backlogs, how = self.backlogs(), "grew steadily in the simulation"
        if backlogs.total_grows(growth.SURE, self.spent * self.variability):
            raise backlogs.error(how)
        if (is_growing := backlogs.falling_behind(growth.MANY_WAITING)).any():
            raise backlogs.error(how, is_growing)

    def _first_look(self) -> None:
        with announcing(self.request.report, self.streams[0].compiling):
            self.streams[0].advance(self.plan.new_tally(), 0.0)
        self._run_until(self.effort * self.first_batches)

    def _go_on(self, shortfall: float) -> bool:
        """Make the run about so many times as long. Returns False if the budget is spent.

        A short run takes few, long steps, as stopping at the first lucky look would narrow its
        intervals. Those of a long run are steadier, and its time counts. Its shortfall is that of
        the worst of many noisy intervals, and so too high: it looks again before the expected end.
        """
        if self.spent >= self.budget * _SLACK:
            return False
        factor = max(1.25 * shortfall, 1.5)
        if shortfall > 1 and self.spent * factor > _WORTH_A_LOOK:
            factor = max(0.6 * shortfall, min(1.05 * shortfall, 1.5), 1.2)
        self.expected = min(self.spent * max(factor, shortfall), self.budget)
        self._run_until(min(self.spent * min(factor, 8), self.budget))
        return True

    def _run_until(self, goal: float) -> None:
        while self.spent < goal * _SLACK:
            if self.complete_batches == 2 * _BATCHES:
                for stream in self.streams:
                    stream.merge_pairs()
                self.effort *= 2
                continue
            try:
                self._fill(min(math.ceil(goal / self.effort - 1e-6), 2 * _BATCHES))
            except Overflow:
                if self.is_proven_stable:
                    raise
                backlog = np.sum([stream.backlog() for stream in self.streams], axis=0)
                how = "grew without bound in the simulation"
                raise growth.error_for(self.plan, backlog, how) from None
            if not (self.is_proven_stable or self.plan.replicates):
                self._stop_at_plain_growth()

    def _fill(self, count: int) -> None:
        """Bring every stream to so many batches, on as many threads as there are cores."""
        stop = Event()
        # A few batches of every stream at a time, so that Ctrl-C finds the streams level.
        stride = max(int(_STRIDE / self.effort), 1)

        def add(stream: Stream, total: int) -> None:
            while len(stream.tallies) < total and not stop.is_set():
                stream.add_batch(self.effort, stop)

        with ThreadPoolExecutor(cores_for(self.request)) as pool:
            try:
                while (done := self.complete_batches) < count:
                    self._report_progress()
                    list(pool.map(add, self.streams, [min(done + stride, count)] * STREAMS))
            finally:
                stop.set()

    def _report_progress(self) -> None:
        customers = sum(t.totals["customers"][0] for s in self.streams for t in s.tallies)
        so_far = f", to ±{100 * self.reached:.2g}% so far" if self.reached < 10 else ""
        share = min(self.spent / self.expected, 1.0)
        self.request.report(f"simulated {customers:,.0f}{so_far}", share)
