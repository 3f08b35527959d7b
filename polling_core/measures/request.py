"""What is asked of a system, and how hard the methods should try."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from polling_core.basics import limits
from polling_core.errors import InputError
from polling_core.measures.measure import Key, Measure
from polling_core.model.checks import check_number, check_whole, require
from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.reading.numbers import parse_number

MEANS = ("mean_wait", "mean_sojourn", "mean_waiting", "mean_queue_length")
PERCENTILES = ("wait_percentiles", "sojourn_percentiles")
EXCEEDS = ("wait_exceeds", "sojourn_exceeds")
VISITS = (
    "mean_found",
    "mean_visit",
    "mean_served",
    "mean_cycle",
    "nominal_cycle",
    "empty_at_switch",
    "mean_work",
)
WORST_CASE = ("max_wait", "max_sojourn")
FLOWS = ("throughput", "utilization")
AT_HORIZON = ("mean_left", "mean_time_to_empty")
# Methods know these with the level of the stock as their `at`.
STOCK = ("fill_rate", "mean_stock", "mean_backorders")
TIMES = ("wait", "sojourn", "cycle")
COUNTS = ("queue-length", "found", "joint-found")
AT_REST = ("nominal_cycle", "empty_at_switch")  # defined only with no switchover
PROBABILITIES = (
    "loss_probability",
    "abandon_probability",
    *EXCEEDS,
    "empty_at_switch",
    "fill_rate",
)
# The name of every measure of the queues themselves, and of every distribution.
EVERYTHING = (
    *(
        *MEANS,
        "weighted_wait",
        "mean_time_in_system",
        "loss_probability",
        "abandon_probability",
        "std_wait",
    ),
    *(*PERCENTILES, *EXCEEDS, *VISITS, *FLOWS, *AT_HORIZON, *TIMES, *COUNTS),
)

Progress = Callable[[str, float | None], None]


def power_of_time(name: str) -> int:
    """In the unit of a measure: 1 for a time, -1 for a rate, and 0 for a count or a share."""
    counts = (*MEANS[2:], "mean_found", "mean_served", "mean_left", *STOCK)
    if name in (*counts, *PROBABILITIES, "utilization"):
        return 0
    return -1 if name == "throughput" else 1


def _without_unit(label: str) -> str:
    return re.sub(r"(?<=[\d.])\s*(?![eE][-+]?\d)[^\W\d_]+$", "", label)


def in_own_unit(key: Key, system: System) -> Key:
    """With a threshold as a plain number in the system's unit, and a stock with its level."""
    if key.name in STOCK and key.queue is not None and key.at is None:
        return key._replace(at=str(system.customer_classes[key.queue].base_stock))
    if key.at is None or key.at == _without_unit(key.at):
        return key
    return key._replace(at=repr(parse_number(key.at, 1, system.time_unit)))


def _is_fed(system: System, index: int) -> bool:
    """Whether routing leads to a class, which then may get the customers of a backlog."""
    return system.routing_matrix is not None and bool(system.routing_matrix[:, index].any())


def _labels(key: str, values: Sequence[float | str], has_units: bool = False) -> tuple[str, ...]:
    """The numbers as typed, since they become keys of the result."""
    require(len(values) <= limits.POINTS, key, f"takes at most {limits.POINTS:,} values.")
    labels = [v.strip() if isinstance(v, str) else f"{v:.15g}" for v in values]
    for label in labels:
        try:
            check_number(key, float(_without_unit(label) if has_units else label))
        except ValueError:
            raise InputError(f'{key} takes numbers such as 5,99.9, not "{label}".', key) from None
    return tuple(dict.fromkeys(labels))


@dataclass(frozen=True, kw_only=True)
class Request:
    """The measures wanted beside the means, and the settings of the methods.

    `tolerance` is the relative error at which a numerical method stops, and `precision` the
    relative half-width at which a simulation does. `progress` is called with a message and the
    fraction done, or with None for a message that should be shown in any case. With
    `keep_on_interrupt`, Ctrl-C ends a simulation with what is known so far.
    """

    std: bool = False
    percentiles: Sequence[float | str] = ()
    exceeds: Sequence[float | str] = ()
    visits: bool = False
    worst_case: bool = False
    max_faults: int | None = None
    queues: Sequence[str] = ()
    overload: bool = False
    rare: bool = False
    method: str | None = None
    analytic: bool = False
    tolerance: float = 1e-6
    precision: float = 0.01
    seed: int = 0
    max_customers: int = 200_000_000
    jobs: int | None = None
    keep_on_interrupt: bool = False
    progress: Progress | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "percentiles", _labels("percentiles", self.percentiles))
        object.__setattr__(self, "exceeds", _labels("exceeds", self.exceeds, has_units=True))
        object.__setattr__(self, "queues", tuple(self.queues))
        for label in self.percentiles:
            is_inside = 0 < float(label) < 100
            require(is_inside, "percentiles", f"must lie between 0 and 100, unlike {label}.")
        for label in self.exceeds:
            is_time = 0 <= float(_without_unit(str(label))) <= limits.LARGEST
            require(is_time, "exceeds", f"takes times from 0 to {limits.LARGEST:g}, not {label}.")
        for key in ("tolerance", "precision"):
            value = getattr(self, key)
            check_number(key, value)
            require(0 < value < 1, key, f"is a fraction, such as 0.01 for 1%; not {value:g}.")
        require(isinstance(self.seed, int) and self.seed >= 0, "seed", "must be whole, 0 or more.")
        check_whole("max_customers", self.max_customers, 10**13)
        if self.max_faults is not None:
            is_count = isinstance(self.max_faults, int) and 0 <= self.max_faults <= limits.COUNT
            require(is_count, "max_faults", "must be a whole number, 0 or more.")
            object.__setattr__(self, "worst_case", True)
        if self.jobs is not None:
            check_whole("jobs", self.jobs, 1024)
        is_at_odds = self.analytic and self.method == "simulation"
        require(not is_at_odds, "analytic", "rules out the method simulation. Drop one of them.")

    def report(self, message: str, done: float | None = None) -> None:
        if self.progress is not None:
            self.progress(message, done)

    @property
    def is_a_check(self) -> bool:
        """Whether the answer will be held against other methods, and so must not lean on them."""
        return False

    @property
    def needs_notes(self) -> bool:
        return True

    def thresholds(self, system: System) -> dict[Key, float]:
        """For some measures, a value that the answer should lie clearly above or below."""
        return {}

    def shortfall(
        self, system: System, found: Mapping[Key, Measure], usual: Mapping[Key, float], more: float
    ) -> float:
        """The factor by which a simulation's intervals must still shrink; 1 or less to stop.

        `usual` is that factor for each measure's precision. The run may get `more` times longer.
        """
        return max(usual.values(), default=0.0)

    def keys(self, system: System) -> list[Key]:
        """Every measure that a full answer holds, in the order in which they are shown."""
        chosen = sorted({index for name in self.queues for index in system.members(name)})
        keys = []
        for index in chosen or range(len(system.customer_classes)):
            keys += self._keys_of_class(system, index)
        if not chosen:
            keys += [Key(None, name) for name in self._totals(system)]
        if self.visits and system.rests and system.horizon is None:
            keys.append(Key(None, "empty_at_switch"))
        return keys

    def _has_flows(self, system: System) -> bool:
        is_of_interest = self.visits or self.overload or system.has_saturated or system.can_lose
        return is_of_interest and system.horizon is None

    def _keys_of_class(self, system: System, index: int) -> list[Key]:
        customer_class = system.customer_classes[index]
        if customer_class.saturated:
            return [Key(index, "throughput")]
        if system.horizon is not None and not (
            customer_class.has_customers or _is_fed(system, index)
        ):
            return []
        names = list(MEANS) if system.horizon is None else [*MEANS[:2], "mean_left"]
        if customer_class.capacity is not None:
            names.append("loss_probability")
        if customer_class.patience is not None:
            names.append("abandon_probability")
        if self._has_flows(system):
            names.append("throughput")
        if customer_class.base_stock is not None:
            names += STOCK if system.horizon is None else STOCK[:1]
        if self.std:
            names.append("std_wait")
        keys = [Key(index, name) for name in names]
        keys += [Key(index, name, str(at)) for name in PERCENTILES for at in self.percentiles]
        keys += [Key(index, name, str(at)) for name in EXCEEDS for at in self.exceeds]
        if self.worst_case:
            keys += [Key(index, name) for name in WORST_CASE]
        if self.visits and system.horizon is None:
            cycle = "nominal_cycle" if system.rests else "mean_cycle"
            keys += [Key(index, name) for name in (*VISITS[:3], cycle)]
        return keys

    def _totals(self, system: System) -> list[str]:
        if system.horizon is not None:
            names = ["mean_wait", *(["mean_time_in_system"] if system.routing else [])]
            return [*names, "mean_time_to_empty"] if Feature.BACKLOGS in system.features else names
        names = ["mean_wait", "weighted_wait"] if system.rate else ["weighted_wait"]
        if system.routing and system.rate:
            names.append("mean_time_in_system")
        if system.has_saturated and not system.rate:
            names = []
        if self.visits and not (system.has_saturated or Feature.BULK_SERVICE in system.features):
            names.append("mean_work")
        if self._has_flows(system) and system.servers < math.inf:
            names.append("utilization")
        return names


def round_step(top: float) -> float:
    """One, two or five times a power of ten, with which at most thirty steps reach `top`."""
    scale = 10.0 ** math.floor(math.log10(top / 30))
    return next(scale * size for size in (1, 2, 5, 10) if scale * size * 30 >= top)


@dataclass(frozen=True)
class Query:
    """One distribution: of what, at which queue, and at which points (none: choose a grid)."""

    of: str
    queue: int
    at: tuple[float, ...] = ()
    joint_at: tuple[tuple[int, ...], ...] = ()

    @property
    def is_count(self) -> bool:
        return self.of in COUNTS

    def grid(self, top: float) -> tuple[float, ...]:
        """The points asked for, or else from 0 to at least `top`: each count, or round ones."""
        if self.at or top <= 0:
            return self.at or (0.0,)
        step = 1.0 if self.is_count and top <= limits.POINTS else round_step(top)
        return tuple(float(f"{k * step:.12g}") for k in range(math.ceil(top / step) + 1))
