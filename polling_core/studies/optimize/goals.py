"""An optimization's objective, and the requirements that it must meet."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from polling_core.basics.phrases import listing, suggestion
from polling_core.errors import InputError
from polling_core.measures.derived import TOTALS
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import (
    AT_HORIZON,
    EXCEEDS,
    FLOWS,
    MEANS,
    PERCENTILES,
    STOCK,
    VISITS,
    WORST_CASE,
    Request,
    power_of_time,
)
from polling_core.measures.results import Result
from polling_core.model.checks import check_size
from polling_core.model.system import System
from polling_core.reading.numbers import parse_number
from polling_core.studies.optimize.objectives import Objective, key_of

_NAMES = (
    *MEANS,
    "loss_probability",
    "std_wait",
    *PERCENTILES,
    *EXCEEDS,
    *VISITS[:5],
    *WORST_CASE,
    "abandon_probability",
    *TOTALS[1:],
    *FLOWS,
    *AT_HORIZON,
    *STOCK,
)
_OF_SYSTEM = (*TOTALS, "utilization", "mean_time_to_empty")
MET, NOT_MET, NOT_SHOWN = "met", "not met", "not shown"
_FORM = "Write it as hub.wait_percentiles.99 <= 20, with * for every queue."


@dataclass(frozen=True)
class Requirement:
    queue: str | None
    measure: str  # as `Result.measure` takes it
    is_ceiling: bool
    bound: float
    group: str | None = None  # as it was typed

    def __str__(self) -> str:
        path = self.measure if self.queue is None else f"{self.queue}.{self.measure}"
        return f"{path} {'<=' if self.is_ceiling else '>='} {self.bound:g}"

    @property
    def as_typed(self) -> "Requirement":
        return replace(self, queue=self.queue and self.group)

    def measured(self, result: Result) -> Measure | None:
        try:
            return result.measure(self.measure, self.queue)
        except KeyError:
            return None

    def verdict(self, result: Result) -> str:
        """Met only if every value that the measure's error allows would meet it."""
        least, most = sorted(map(self._excess, _span(self.measured(result))))
        if most <= 0:
            return MET
        return NOT_MET if least > 0 else NOT_SHOWN

    def excess(self, result: Result, is_cautious: bool) -> float:
        """How far, relatively, it is from being met: 0 or less if it is."""
        if (measure := self.measured(result)) is None:
            return math.inf
        if is_cautious and measure.error is not None:
            return max(map(self._excess, _span(measure)))
        return self._excess(measure.value)

    def _excess(self, value: float) -> float:
        excess = (value - self.bound) / (self.bound or 1.0)
        return excess if self.is_ceiling else -excess


def _span(measure: Measure | None) -> tuple[float, float]:
    if measure is None:
        return 0.0, math.inf
    low = measure.lower or 0.0
    high = math.inf if measure.upper is None else measure.upper
    if measure.kind == "upper-bound":
        return low, measure.value
    if measure.error is None:
        return low, high
    return max(measure.value - measure.error, low), min(measure.value + measure.error, high)


def parse_requirement(text: str, system: System) -> list[Requirement]:
    """One requirement for each queue that the text names."""
    parts = re.fullmatch(r"\s*(.+?)\s*(<=|>=|<|>|≤|≥)\s*([^<>=]+?)\s*", text[:1000], re.DOTALL)
    if parts is None:
        raise InputError(f'--require "{text}" is not a comparison. {_FORM}')
    queues, measure = _measures(parts[1], f'--require "{text}"', system)
    name = measure.partition(".")[0]
    try:
        bound = parse_number(parts[3], power_of_time(name), system.time_unit)
    except InputError as error:
        raise InputError(f'--require "{text}": {error}') from None
    if name == "fill_rate" and bound > 1:
        raise InputError(f'--require "{text}": a fill rate is at most 1. Write 0.95, or 95%.')
    is_ceiling, group = parts[2][0] in "<≤", parts[1].rpartition(f".{name}")[0] or None
    return [Requirement(queue, measure, is_ceiling, bound, group) for queue in queues]


def _measures(text: str, option: str, system: System) -> tuple[list[str | None], str]:
    """The queues that a path such as hub.wait_percentiles.99 names, and the measure."""
    form = r"(?:(.*)\.)?([A-Za-z][A-Za-z_]+)(?:\.([\d.][\d.eE+-]*\s*[^\W\d_]*))?"
    path = re.fullmatch(form, text.strip()[:1000], re.DOTALL)
    if path is None or path[2] not in _NAMES:
        word = path[2] if path else text
        raise InputError(f'{option}: "{word}" is not a measure.{suggestion(word, _NAMES)}')
    target, name, at = path.groups()
    if (at is None) == (name in PERCENTILES + EXCEEDS):
        raise InputError(f"{option}: only percentiles and exceeds take a number. {_FORM}")
    is_system = target is None or (
        target == "system" and all(q.name != target for q in system.customer_classes)
    )
    if name not in _OF_SYSTEM if is_system else name in _OF_SYSTEM[1:]:
        raise InputError(
            f"{option}: the system has {listing(_OF_SYSTEM, most=9)}, and queues the rest. {_FORM}"
        )
    measure = name if at is None else f"{name}.{at}"
    return [None] if is_system else [
        system.customer_classes[k].name for k in system.members(target)
    ], measure


def asking_for(request: Request, requirements: Sequence[Requirement]) -> Request:
    """The request, with the measures that these requirements read."""
    paths = [requirement.measure.partition(".")[::2] for requirement in requirements]
    return replace(
        request,
        percentiles=[*request.percentiles, *(at for name, at in paths if name in PERCENTILES)],
        exceeds=[*request.exceeds, *(at for name, at in paths if name in EXCEEDS)],
        std=request.std or any(name == "std_wait" for name, _ in paths),
        visits=request.visits or any(name in VISITS for name, _ in paths),
        worst_case=request.worst_case or any(name in WORST_CASE for name, _ in paths),
    )


@dataclass(frozen=True)
class StatedGoal:
    """What the user asked for, as typed."""

    costs: Mapping[str, float] = field(default_factory=dict)
    requirements: Sequence[str] = ()
    target: str | None = None  # a measure, or one of the `keys`
    is_most: bool = False
    keys: Sequence[str] = ()  # that are being chosen
    is_for_load: bool = False  # the most load is wanted, and the mean wait is only shown
    is_a_check: bool = False  # nothing is chosen: one answer is to decide the requirements
    rough_percentiles: Sequence[str] = ()  # of a check: only shown, and not asked for


@dataclass(frozen=True)
class Goal:
    """An objective for the queues of one system."""

    typed: StatedGoal
    names: tuple[str, ...]
    objective: Objective
    requirements: Sequence[Requirement]

    @classmethod
    def of(cls, system: System, stated: StatedGoal) -> "Goal":
        costs = _costs_by_class(system, stated)
        objective = Objective(costs, stated.is_most, text=stated.target or "")
        requirements = [r for text in stated.requirements for r in parse_requirement(text, system)]
        read = list(requirements)
        if stated.target is not None and costs:
            raise InputError("--cost weighs the mean wait, so it cannot go with another objective.")
        if stated.target in stated.keys:
            objective = replace(objective, key=stated.target)
        elif stated.target is not None:
            option = f'--{"maximize" if objective.is_most else "minimize"} "{stated.target}"'
            queues, measure = _measures(stated.target, f"{option} is no key of --over, and", system)
            objective = replace(objective, measures=tuple((queue, measure) for queue in queues))
            read += [Requirement(queue, measure, True, 0.0) for queue in queues]
        check_measures_exist(system, read)
        return cls(stated, tuple(c.name for c in system.customer_classes), objective, requirements)

    def for_system(self, system: System) -> "Goal":
        """A `count` that is being chosen changes which queues a group or `*` stands for."""
        is_same = {c.name for c in system.customer_classes} == set(self.names)
        return self if is_same else Goal.of(system, self.typed)

    @property
    def needs_only_verdicts(self) -> bool:
        return self.typed.is_for_load or self.typed.is_a_check or self.objective.key is not None

    @property
    def needs_only_means(self) -> bool:
        names = [r.measure for r in self.requirements] + [
            name for _, name in self.objective.measures
        ]
        return all(name in (*MEANS, "weighted_wait") for name in names)

    def keys(self, system: System) -> tuple[Key, ...]:
        """The measure that each requirement reads, and then those of the objective."""
        own = (key_of(system, r.queue, r.measure) for r in self.requirements)
        return (*own, *self.objective.keys(system))


def _costs_by_class(system: System, stated: StatedGoal) -> dict[str, float]:
    for cost in stated.costs.values():
        check_size("cost", cost, zero=True)
    costs = {
        system.customer_classes[k].name: c
        for name, c in stated.costs.items()
        for k in system.members(name)
    }
    is_weighed = any(
        (c.rate or c.backlog) and costs.get(c.name, 1.0) for c in system.customer_classes
    )
    if not (is_weighed or stated.is_a_check or (system.has_saturated and stated.target)):
        raise InputError("Nothing is weighed: give a queue with arrivals a cost above 0.")
    return costs


def check_measures_exist(system: System, read: list[Requirement]) -> None:
    possible = set(asking_for(Request(overload=True), read).keys(system))
    for each in read:
        if key_of(system, each.queue, each.measure) not in possible:
            hint = (
                "A loss needs a capacity, giving up a patience, mean_cycle a switchover, "
                "mean_left a horizon, and fill_rate a base_stock."
            )
            raise InputError(f'"{each.queue}.{each.measure}": there is no such measure. {hint}')
