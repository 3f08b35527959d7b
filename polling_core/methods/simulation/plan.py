"""What is to be measured in a system, and on what scales."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.conservation import LIMITED_LAW_SUPPORTS
from polling_core.methods.simulation import phases, tallies
from polling_core.methods.simulation.distribution_table import DistributionTable
from polling_core.methods.simulation.tallies import OCTAVES, Tally
from polling_core.methods.simulation.ties import instant_of
from polling_core.model.checks import ROUNDING
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.numerics.compiling import isolated
from polling_core.numerics.transforms import one_minus_lst
from polling_core.stability import utilizations
from polling_core.stability.saturated import with_longest_visits

_HISTOGRAM_CELLS = 2**16  # for each batch and each of wait and sojourn
_MAX_BITS = 8  # an octave has at most 256 bins
_OCTAVES_BELOW = 22  # the time scale
_MAX_BUFFER_SLOTS = 100  # that count towards the time scale
_MAX_CLOCK = 1e5  # in finest times; past it, a clock is set back to keep its digits
_HEAVIEST = 0.95  # the load that is taken where losses keep a heavier system stable
_VIRTUAL_SHARE = 0.25  # virtual customers, for each real arrival
_MAX_VIRTUAL_EFFORT = 2.0**22  # of following one; past it, its wait is beyond any run
_VIRTUAL_AT_ONCE = 2  # if they overlapped in time; this bounds their cost in heavy traffic
_VIRTUAL_GAIN = 8  # a queue gets virtual customers if they come this many times as often
_MAX_OVERLAP = 3e-3  # of a renewal source's batches with each other, for virtual ones to stand in
_MIN_WINDOW = 64  # arrivals that a replication measures, to be worth its start
_WORTH_WARMING, _MAX_WINDOW = 6, 2e4  # warm-ups in a short trace's window, and its arrivals
_HORIZON_SHARE = 10  # under a horizon, the bins reach a hundred times its length
WARM_UP = 4.0  # in times that the system takes to forget its state


@dataclass(frozen=True)
class Windows:
    """Of one `length`, but for a shorter last one, which together fill a `period`."""

    length: float
    period: float

    @property
    def count(self) -> int:
        return math.ceil(self.period / self.length * (1 - 1e-9))

    def ends(self, index: int) -> tuple[float, float]:
        is_last = index == self.count - 1
        return index * self.length, self.period if is_last else (index + 1) * self.length


@dataclass(frozen=True)
class Recording:
    """What to record beside the means. Indices are those of the system's customer classes."""

    waits_of: Sequence[int] = ()  # these get virtual customers if their own are rare
    tails_of: Sequence[int] = ()
    percentiles: bool = False
    thresholds: Sequence[float] = ()
    visits: bool = False
    rare_of: Sequence[int] = ()  # whose lengths set the levels of splitting
    stocks_of: Sequence[int] = ()
    stock_levels: Sequence[int] = ()  # in rising order
    histogram: int = tallies.NO_HISTOGRAM  # what it is of
    observed: int = -1  # the class that it is taken at
    edges: Sequence[float] = ()  # of its bins
    joint_points: Sequence[Sequence[int]] = ()
    windows: Windows | None = None
    may_use_the_law: bool = True  # the pseudo-conservation law, as a control variate

    @property
    def measures_visits(self) -> bool:
        return self.visits or self.histogram not in (tallies.NO_HISTOGRAM, tallies.QUEUE_LENGTH)


class Plan:
    """Symmetric classes are pooled in one *group*. `groups` holds that of each class.

    A `warm_up_factor` of 0 gives one endless replication even where phases matter.
    """

    def __init__(
        self, system: System, recording: Recording, warm_up_factor: float = WARM_UP
    ) -> None:
        self.system, self.recording, self.warm_up_factor = system, recording, warm_up_factor
        utilization = float(utilizations(system)[0].max())
        self.has_horizon = system.horizon is not None
        # A system at exactly its capacity has nothing random to forget, and settles quickly.
        self.is_at_capacity = abs(utilization - 1) <= ROUNDING
        self.utilization = 0.5 if self.is_at_capacity else min(utilization, 1 - 1e-9)
        self.max_virtual_effort = _MAX_VIRTUAL_EFFORT
        self.max_run_effort = math.inf  # of one run under a horizon
        self.distribution_table = DistributionTable()  # the kernel fills it
        classes = system.customer_classes
        # Symmetry holds on average over the phases, and not for one set of them.
        firsts = system.representatives if warm_up_factor else range(len(classes))
        group_of = {first: group for group, first in enumerate(dict.fromkeys(firsts))}
        self.groups = [group_of[first] for first in firsts]
        self.members = np.bincount(self.groups)
        self.slots = {self.groups[index]: slot for slot, index in enumerate(recording.tails_of)}
        with_stock = dict.fromkeys(self.groups[index] for index in recording.stocks_of)
        self.stock_slots = {group: slot for slot, group in enumerate(with_stock)}
        with_levels = dict.fromkeys(self.groups[index] for index in recording.rare_of)
        self.rare_slots = {group: slot for slot, group in enumerate(with_levels)}
        self.replicates = self.has_horizon or (
            warm_up_factor > 0 and phases.depends_on_phases(system)
        )
        self.window_count = recording.windows.count if recording.windows else 0
        self.all_slots = len(self.slots) * (1 + self.window_count)
        self.trace_period = system.trace_period
        self.bits = self._histogram_bits()
        self.batch_rate = sum(c.batch_rate for c in system.customer_classes)
        self.scale = self._time_scale()
        virtual_rate = min(
            _VIRTUAL_SHARE * self.batch_rate or math.inf, _VIRTUAL_AT_ONCE / self.scale
        )
        self.virtual_groups = self._rare_groups(virtual_rate)
        each = virtual_rate / max(len(self.virtual_groups), 1) / self.members[self.groups]
        self.virtual_rates = np.where(np.isin(self.groups, list(self.virtual_groups)), each, 0.0)
        self.discarded, self.checked, self.window = self._stages()

    @property
    def obeys_the_law(self) -> bool:
        """Whether the pseudo-conservation law holds, as long as no one is lost."""
        system = self.system
        supports = LIMITED_LAW_SUPPORTS | {
            Feature.CAPACITY,
            *([Feature.TABLE] if system.rests else []),
        }
        return self.recording.may_use_the_law and not system.beyond(supports) and system.load < 1

    @property
    def has_workload(self) -> bool:
        """Whether the plain queue that is fed by the same arrivals has a known mean workload."""
        system = self.system
        is_poisson = all(c.is_poisson and not c.can_lose for c in system.customer_classes)
        is_finite = Feature.INFINITE_VARIANCE not in system.features
        is_plain = not system.routing and Feature.BULK_SERVICE not in system.features
        return is_poisson and is_finite and is_plain and system.load > 0

    @property
    def max_clock(self) -> float:
        return _MAX_CLOCK * self.finest

    @property
    def finest(self) -> float:
        times = [
            self.system.total_switchover,
            *(c.service.mean for c in self.system.customer_classes),
        ]
        return min((time for time in times if time), default=self.scale)

    @cached_property
    def instant(self) -> float:
        return instant_of(self.system)

    @property
    def thresholds(self) -> np.ndarray:
        """A wait that passes a threshold only by rounding does not pass it."""
        thresholds = np.array(self.recording.thresholds, float)
        return thresholds + np.minimum(self.instant, 1e-3 * thresholds)

    @property
    def slack(self) -> float:
        """The share of time in which the system can work off a disturbance."""
        return 1 - max(self.utilization, min(self.system.load / self.system.servers, _HEAVIEST))

    def largest_in_groups(self, by_class: np.ndarray) -> np.ndarray:
        largest = np.zeros(len(self.members))
        np.maximum.at(largest, self.groups, by_class)
        return largest

    def overlap(self, customer_class: Queue) -> float:
        """How far, relatively, a virtual customer's wait may be from that of the real ones.

        It can meet the source's last batch when the next real one could not, or the reverse.
        """
        if customer_class.is_poisson:
            return 0.0
        if customer_class.interarrival is None or customer_class.offset is not None:
            return math.inf
        follows_closely = 1 - float(one_minus_lst(customer_class.interarrival, 1 / self.scale))
        return max(customer_class.batch_rate * self.scale, follows_closely)

    def in_groups(self, by_class: Sequence[float]) -> np.ndarray:
        """The sum over each group."""
        return np.bincount(self.groups, by_class)

    def _rare_groups(self, virtual_rate: float) -> set[int]:
        """Those that gain from virtual customers, who come at this rate to all of them together."""
        classes, rates = self.system.customer_classes, {}
        if self.has_horizon or self.window_count:
            return set()
        is_silent = not (self.batch_rate or self.system.has_saturated)
        for index in range(len(classes)) if is_silent else self.recording.waits_of:
            own, group = classes[index], self.groups[index]
            if own.saturated or own.may_wait_for_ever:
                continue
            rate = own.batch_rate * self.members[group]
            if _VIRTUAL_GAIN * rate < virtual_rate and not self._is_routed_to(index):
                if self.overlap(own) <= _MAX_OVERLAP:
                    rates[group] = rate
        return {g for g, rate in rates.items() if _VIRTUAL_GAIN * rate * len(rates) < virtual_rate}

    def _is_routed_to(self, index: int) -> bool:
        """A virtual customer is followed for one pass, so it cannot stand for later ones."""
        routing = self.system.routing_matrix
        return routing is not None and bool(routing[:, index].any())

    def _stages(self) -> tuple[float, float, float]:
        """The times that a replication discards, checks its warm-up by, and measures."""
        if self.has_horizon or not self.replicates:
            return 0.0, 0.0, math.inf
        randomness = phases.variability(self.system) / (1 - self.utilization)
        warm_up = self.warm_up_factor * (self.scale * (1 + randomness) + self.profile_period / 2)
        window = max(
            2 * warm_up, max(_MIN_WINDOW, 2 * len(self.system.customer_classes)) / self.batch_rate
        )
        if not self.trace_period:
            return warm_up / 2, warm_up / 2, window
        return self._stages_of_traces(warm_up, window)

    def _stages_of_traces(self, warm_up: float, window: float) -> tuple[float, float, float]:
        """Each stage is a whole number of repetitions of the traces."""
        period = self.trace_period
        is_short = _WORTH_WARMING * period * self.batch_rate < _MAX_WINDOW
        # A server that keeps its phase can take many repetitions to fall into step with them.
        settles_slowly = is_short and phases.server_keeps_its_phase(self.system)
        discarded = _whole_repetitions(warm_up / 2, period)
        if settles_slowly:
            discarded = max(discarded, period * math.ceil(self.warm_up_factor / WARM_UP))
        checked = discarded if settles_slowly or period < 10 * warm_up else 0.0
        if is_short:
            window = max(window, _WORTH_WARMING * (discarded + checked))
        return discarded, checked, _whole_repetitions(window, period)

    def _histogram_bits(self) -> int:
        """The logarithm of the bins in an octave, as many as memory allows."""
        if not self.recording.percentiles:
            return 0
        if self.all_slots * OCTAVES > _HISTOGRAM_CELLS:
            what = "queues and windows" if self.window_count else "queues"
            raise Declined(f"percentiles of so many {what} need too much memory; use --queue")
        return min(int(math.log2(_HISTOGRAM_CELLS / OCTAVES / self.all_slots)), _MAX_BITS)

    def _time_scale(self) -> float:
        """Roughly the longest mean wait: for a batch or a buffer, and for the server to come."""
        system, classes = self.system, self.system.customer_classes
        ahead = max(max(c.batch.mean, min(c.capacity or 1, _MAX_BUFFER_SLOTS)) for c in classes)
        longest = max(max(c.service.mean, c.time_a_customer, c.switchover.mean) for c in classes)
        cycle = max(self.cycle_without_arrivals, *(queue.round_trip for queue in system.queues))
        cycle /= min(c.rule.present or 1 for c in classes) * min(system.visits_a_cycle.min(), 1)
        cycle *= max(map(_visits_a_service, classes))
        scale = float(longest * ahead + cycle) or 1 / (self.batch_rate or 1.0)
        filling = max(map(_time_to_fill_a_group, classes))
        return scale / (1 - self.utilization) + filling + self._time_to_clear_a_surge()

    @cached_property
    def cycle_without_arrivals(self) -> float:
        """Roughly, with every set-up, and with the visits to saturated queues at their longest."""
        delays = [_delay_of_visit(queue) for queue in with_longest_visits(self.system).queues]
        return float(self.system.total_switchover + self.system.visits_a_cycle @ delays)

    @property
    def customer_rate(self) -> float:
        """With the most that the saturated classes can add."""
        services = [c.time_a_customer for c in self.system.customer_classes if c.saturated]
        return self.system.rate + (self.system.servers / min(services) if services else 0.0)

    @property
    def profile_period(self) -> float:
        """The longest; 0 if there is no profile."""
        return max((c.profile.period for c in self.system.customer_classes if c.profile), default=0)

    def _time_to_clear_a_surge(self) -> float:
        """Roughly: for the backlogs, and the work that a horizon or a rush hour leaves over."""
        system, work = self.system, 0.0
        for own in system.customer_classes:
            work += own.backlog * own.time_a_customer
            if own.profile:
                above = np.maximum(np.array(own.profile.rates) - own.profile.rate, 0)
                surplus = above @ np.minimum(own.profile.durations, system.duration)
                work += surplus * own.batch.mean * own.time_a_customer
        if self.has_horizon:  # no condition for stability tells how near the limit it is
            work += system.duration * system.load / _HORIZON_SHARE
        return work / system.servers

    @property
    def binning(self) -> dict[str, float]:
        """What `record_tails` needs, to take a bin from the bits of a float."""
        first_bin = (1023 - _OCTAVES_BELOW) << self.bits
        return {"per_scale": 1 / self.scale, "bin_shift": 52 - self.bits, "first_bin": first_bin}

    @cached_property
    def bin_edges(self) -> np.ndarray:
        """The upper end of each bin."""
        indices = (
            np.arange(OCTAVES << self.bits, dtype=np.int64) + 1 + int(self.binning["first_bin"])
        )
        edges = (indices << int(self.binning["bin_shift"])).view(np.float64) * self.scale
        edges[0], edges[-1] = 0.0, np.inf
        return edges

    def new_tally(self) -> Tally:
        bins = OCTAVES << self.bits if self.recording.percentiles else 0
        histogram = max(len(self.recording.edges), 2 * len(self.recording.joint_points)) + 1
        stock_gaps = len(self.recording.stock_levels) + 1
        return Tally(
            tallies.GroupSums.zeros(len(self.members)),
            tallies.Totals.zeros(1),
            isolated((self.all_slots, 2, bins), np.uint32),
            isolated((self.all_slots, 2, len(self.recording.thresholds) + 1), np.int64),
            isolated(histogram),
            isolated((len(self.stock_slots), stock_gaps), tallies.StockSums.dtype),
            np.zeros((self.window_count, len(self.members)), tallies.WindowSums.dtype),
        )


def _whole_repetitions(time: float, period: float) -> float:
    return math.ceil(time / period * (1 - ROUNDING)) * period


def _delay_of_visit(queue: Queue) -> float:
    """The mean time that a visit may take beside its services."""
    overhead = sum(time.mean for time in queue.overheads.values())
    return overhead + queue.discipline.min_time + queue.discipline.linger


def _visits_a_service(customers: Queue) -> float:
    return max(customers.service.mean / (customers.discipline.quantum or math.inf), 1.0)


def _time_to_fill_a_group(customers: Queue) -> float:
    bulk = customers.bulk_service
    if bulk is None:
        return 0.0
    by_count = (bulk.min - 1) / customers.rate if customers.rate else math.inf
    time = min(by_count, math.inf if bulk.max_delay is None else bulk.max_delay)
    return time if time < math.inf else 0.0
