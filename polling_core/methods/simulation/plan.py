"""A system, and what is to be measured in it, as the kernel's arrays."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation import layout, phases
from polling_core.methods.simulation.layout import Model, Tally, isolated
from polling_core.model import batches, laws
from polling_core.model.stability import utilizations
from polling_core.model.system import Queue, System
from polling_core.numerics.transforms import complement

_UNLIMITED = 2**62
_HISTOGRAM_CELLS = 2**16  # for each batch and each of wait and sojourn
_TRIAL_SHARE = 0.25  # trials, for each real arrival
_TRIALS_AT_ONCE = 2  # if they overlapped in time; this bounds their cost in heavy traffic
_TRIAL_GAIN = 8  # a queue gets trials if they are this many times as frequent as its arrivals
_MOST_OVERLAP = 3e-3  # of a renewal source's batches with each other, for trials to stand in
_LEAST_WINDOW = 64  # arrivals that a replication measures, to be worth its start


@dataclass(frozen=True)
class Probes:
    """What to record beside the means."""

    waits_of: Sequence[int] = ()  # queues, which get trials if their arrivals are rare
    tails_of: Sequence[int] = ()  # queues
    percentiles: bool = False
    thresholds: Sequence[float] = ()
    visits: bool = False
    probe: int = layout.NO_PROBE
    probed: int = -1
    edges: Sequence[float] = ()
    joint_points: Sequence[Sequence[int]] = ()


class _LawTable:
    def __init__(self) -> None:
        self.rows: list[tuple[float, float, int, int, int]] = []
        self.data: list[float] = []
        self._places: dict[int, int] = {}

    def place(self, law: laws.Law | batches.Batch) -> int:
        if id(law) not in self._places:
            self._places[id(law)] = len(self.rows)
            kind, first, second, count, data = _encoded(law.completed())
            self.rows.append((first, second, kind, len(self.data), count))
            self.data += data
        return self._places[id(law)]


def _encoded(law: laws.Law | batches.Batch) -> tuple[int, float, float, int, list[float]]:
    if isinstance(law, laws.GammaFamily):
        if law.shape == 1:
            return layout.EXPONENTIAL, law.mean, 0, 0, []
        return layout.GAMMA, law.shape, law.mean / law.shape, 0, []
    if isinstance(law, laws.Lognormal):
        return layout.LOGNORMAL, law.median, law.sigma, 0, []
    if isinstance(law, laws.Uniform):
        return layout.UNIFORM, law.low, law.high - law.low, 0, []
    if isinstance(law, laws.Empirical):
        return layout.SAMPLES, 0, 0, len(law.samples), list(law.samples)
    if isinstance(law, laws.PhaseType | laws.Hyperexponential):
        initial, generator = law.phase_type()
        means = -1 / np.diag(generator)
        onward = np.cumsum((generator - np.diag(np.diag(generator))) * means[:, None], axis=1)
        rows = np.column_stack([means, onward]).ravel()
        return layout.PHASES, 0, 0, len(initial), [*np.cumsum(initial), *rows]
    if isinstance(law, batches.GeometricBatch) and law.mean > 1:
        return layout.GEOMETRIC, -1 / math.log1p(-1 / law.mean), 0, 0, []
    if isinstance(law, batches.TabulatedBatch):
        return layout.TABLE, 0, 0, len(law.probabilities), list(np.cumsum(law.probabilities))
    return layout.CONSTANT, law.mean, 0, 0, []


def _alias_table(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Walker's table, which picks a queue with one uniform number and no search."""
    chance = weights * len(weights) / (weights.sum() or 1.0)
    alias = np.full(len(weights), weights.argmax())
    small, large = list(np.flatnonzero(chance < 1)), list(np.flatnonzero(chance >= 1))
    while small and large:
        short = small.pop()
        alias[short] = large[-1]
        chance[large[-1]] -= 1 - chance[short]
        if chance[large[-1]] < 1:
            small.append(large.pop())
    return chance, alias


class Plan:
    """A `warm_up_factor` of 0 gives one endless replication even where phases matter."""

    def __init__(self, system: System, probes: Probes, warm_up_factor: float = 4) -> None:
        self.system, self.probes, self.warm_up_factor = system, probes, warm_up_factor
        self.utilization = min(float(utilizations(system)[0].max()), 1 - 1e-9)
        # Symmetry holds on average over the phases, and not for one set of them.
        twins = system.twins if warm_up_factor else range(len(system.queues))
        firsts = {twin: group for group, twin in enumerate(dict.fromkeys(twins))}
        self.groups = [firsts[twin] for twin in twins]
        self.slots = {self.groups[index]: slot for slot, index in enumerate(probes.tails_of)}
        self.members = np.bincount(self.groups)
        self.replicates = warm_up_factor > 0 and phases.depends_on_phases(system)
        self.has_workload = all(q.is_poisson and q.capacity is None for q in system.queues)
        self.bits = self._histogram_bits()
        self.scale = self._time_scale()
        self.batch_rate = sum(queue.batch_rate for queue in system.queues)
        self.trial_rate = min(
            _TRIAL_SHARE * self.batch_rate or math.inf, _TRIALS_AT_ONCE / self.scale
        )
        self.trial_groups = self._rare_groups()
        self.warm_up, self.window = self._stages()
        self.model = self._model()

    def overlap(self, queue: Queue) -> float:
        """How far, relatively, a trial's wait may be from that of the queue's own arrivals.

        A trial can meet the source's last batch when the next real one could not, or the reverse.
        """
        if queue.interarrival is None or queue.is_poisson:
            return 0.0
        follows_closely = 1 - float(complement(queue.interarrival, 1 / self.scale))
        return max(queue.batch_rate * self.scale, follows_closely)

    def _rare_groups(self) -> set[int]:
        queues = self.system.queues
        asked = self.probes.waits_of if self.batch_rate else range(len(queues))
        rates = {
            self.groups[index]: queues[index].batch_rate * self.members[self.groups[index]]
            for index in asked
            if self.overlap(queues[index]) <= _MOST_OVERLAP
        }
        rare = {g: rate for g, rate in rates.items() if _TRIAL_GAIN * rate < self.trial_rate}
        return {g for g, rate in rare.items() if _TRIAL_GAIN * rate * len(rare) < self.trial_rate}

    def _stages(self) -> tuple[float, float]:
        """The times for which a replication warms up and is measured."""
        if not self.replicates:
            return 0.0, math.inf
        randomness = phases.variability(self.system) / (1 - self.utilization)
        warm_up = self.warm_up_factor * self.scale * (1 + randomness)
        arrivals = max(_LEAST_WINDOW, 2 * len(self.system.queues))
        return warm_up, max(2 * warm_up, arrivals / self.batch_rate)

    def _histogram_bits(self) -> int:
        """The logarithm of the bins in an octave, as many as memory allows."""
        if not self.probes.percentiles:
            return 0
        if len(self.slots) * layout.OCTAVES > _HISTOGRAM_CELLS:
            raise Declined("percentiles of so many queues need too much memory; use --queue")
        return min(int(math.log2(_HISTOGRAM_CELLS / layout.OCTAVES / len(self.slots))), 8)

    def _time_scale(self) -> float:
        """Roughly the longest mean wait."""
        queues = self.system.queues
        places = max(max(q.batch.mean, min(q.capacity or 1, 100)) for q in queues)
        longest = max(law.mean for queue in queues for law in (queue.service, queue.switchover))
        slowest = min(queue.rule.present or 1 for queue in queues)
        return (longest * places + self.system.total_switchover / slowest) / (1 - self.utilization)

    def bin_edges(self) -> np.ndarray:
        """The upper end of each bin."""
        settings = self.model.settings[0]
        places = np.arange(layout.OCTAVES << self.bits, dtype=np.int64) + 1 + settings["first_bin"]
        edges = (places << settings["bin_shift"]).view(np.float64) * self.scale
        edges[0], edges[-1] = 0.0, np.inf
        return edges

    def new_tally(self) -> Tally:
        bins = (layout.OCTAVES << self.bits) * self.probes.percentiles
        probe = max(len(self.probes.edges), 2 * len(self.probes.joint_points)) + 1
        return Tally(
            isolated((max(self.groups) + 1, layout.GROUP_COLUMNS)),
            isolated(layout.TOTAL_COLUMNS),
            isolated((len(self.slots), 2, bins), np.int64),
            isolated((len(self.slots), 2, len(self.probes.thresholds) + 1), np.int64),
            isolated(probe),
        )

    def _model(self) -> Model:
        system, table, visits = self.system, _LawTable(), Counter(self.system.route)
        is_tried = np.isin(self.groups, list(self.trial_groups))
        each = self.trial_rate / max(len(self.trial_groups), 1) / self.members[self.groups]
        trial_rates = np.where(is_tried, each, 0.0)
        rates = trial_rates + [q.batch_rate if q.is_poisson else 0.0 for q in system.queues]
        has_no_losses = all(queue.capacity is None for queue in system.queues)
        is_plain = system.servers == 1 and has_no_losses and not self.trial_groups
        is_plain &= self.probes.probe != layout.QUEUE_LENGTH
        chances, aliases = _alias_table(rates)
        rows = []
        for index, queue in enumerate(system.queues):
            rule, group, gap = queue.rule, self.groups[index], queue.interarrival
            row = {
                "present": rule.present,
                "arrivals": rule.arrivals,
                "stay": rule.stay,
                "alias_chance": chances[index],
                "trial_chance": trial_rates[index] / rates[index] if is_tried[index] else 0.0,
                "longest_gap": phases.longest_gap(gap) if gap else 0.0,
                "first_is_sure": rule.first_is_sure,
                "limit": min(rule.limit, _UNLIMITED),
                "capacity": queue.capacity or _UNLIMITED,
                "is_plain": is_plain and rule.stay == 1 and rule.arrivals in (0, 1),
                "slot": self.slots.get(group, -1),
                "visits": visits[index],
                "service": table.place(queue.service),
                "switchover": table.place(queue.switchover),
                "gap": table.place(gap) if gap else 0,
                "batch": table.place(queue.batch),
                "group": group,
            }
            rows.append(tuple(row[name] for name in layout.QUEUE.names or ()))
        return Model(
            self._settings(float(rates.sum())),
            np.array(rows, layout.QUEUE),
            np.column_stack([np.arange(len(rows)), aliases]).astype(np.uint32),
            np.array(table.rows, layout.LAW),
            np.array(table.data, float),
            np.array(system.route, np.uint32),
            np.full(len(self.slots), 1 / self.scale),
            np.array(self.probes.thresholds, float),
            np.array(self.probes.edges, float),
            np.array(self.probes.joint_points, np.int64).reshape(-1, len(system.queues)),
        )

    def _settings(self, poisson_rate: float) -> np.ndarray:
        system, probes = self.system, self.probes
        settings = np.zeros(1, layout.SETTINGS)
        cycle, steps = system.total_switchover, [system.queues[i].switchover for i in system.route]
        variance = sum(law.variance for law in steps)
        if not system.has_fixed_route:
            variance = max(sum(law.moment(2) for law in steps) - cycle**2 / len(steps), 0.0)
        scv = variance / cycle**2 if cycle else 0.0
        # The control queue is as close to its limit of stability as the system is.
        drain = system.load / self.utilization if self.utilization else max(2 * system.load, 1.0)
        squares = sum(
            q.rate * q.service.moment(2) + q.batch_rate * q.batch.pairs * q.service.mean**2
            for q in system.queues
        )
        finest = min(cycle or math.inf, *(queue.service.mean for queue in system.queues))
        may_skip = cycle > 0 and probes.probe != layout.CYCLE
        values = {
            "poisson_gap": 1 / poisson_rate if poisson_rate else math.inf,
            "idle_cycle": cycle,
            "idle_variance": scv if scv > 1e-12 else 0.0,
            # The sum of the skipped cycles must be close to a gamma law.
            "least_skip": 3 * (1 + scv) ** 2 * cycle if may_skip else math.inf,
            "horizon": 1e5 * finest,
            "drain": drain,
            "mean_workload": squares / (2 * (drain - system.load)) if self.has_workload else 0.0,
            "load": system.load,
            "visit_work": (1 + (system.order == "longest-queue") * len(steps) / 16) / 16,
            "warm_up": self.warm_up,
            "window": self.window,
            "servers": min(system.servers, _UNLIMITED),
            "order": {"random": layout.RANDOM, "longest-queue": layout.LONGEST}.get(
                str(system.order), layout.FIXED_ROUTE
            ),
            "rests": system.rests,
            "probe": probes.probe,
            "probed": probes.probed,
            "bin_shift": 52 - self.bits,
            "first_bin": (1023 - 22) << self.bits,
        }
        for name, value in values.items():
            settings[name] = value
        return settings
