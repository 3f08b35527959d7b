"""What an optimization aims at, and what it must meet."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from polling_core import derived
from polling_core.derived import TOTALS
from polling_core.errors import InputError
from polling_core.model.checks import check_size
from polling_core.model.system import System
from polling_core.phrases import suggestion
from polling_core.reading.numbers import parse_number
from polling_core.request import CHANCES, EXCEEDS, MEANS, PERCENTILES, VISITS, WORST_CASE, Request
from polling_core.results import Key, Measure, Result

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
)
_NOT_TIMES = ("mean_waiting", "mean_queue_length", "mean_found", "mean_served", *CHANCES)
MET, NOT_MET, NOT_SHOWN = "met", "not met", "not shown"
_FORM = "Write it as hub.wait_percentiles.99 <= 20, with * for every queue."


@dataclass(frozen=True)
class Requirement:
    queue: str | None
    measure: str  # as `Result.measure` takes it
    is_ceiling: bool
    bound: float

    def __str__(self) -> str:
        path = self.measure if self.queue is None else f"{self.queue}.{self.measure}"
        return f"{path} {'<=' if self.is_ceiling else '>='} {self.bound:g}"

    def measured(self, result: Result) -> Measure | None:
        try:
            return result.measure(self.measure, self.queue)
        except KeyError:
            return None

    def verdict(self, result: Result) -> str:
        """Met only if every value that the measure's error allows would meet it."""
        least, most = sorted(map(self._excess, _span(self.measured(result))))
        return MET if most <= 0 else NOT_MET if least > 0 else NOT_SHOWN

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
    path = re.fullmatch(
        r"(?:(.*)\.)?([A-Za-z][A-Za-z_]+)(?:\.([\d.][\d.eE+-]*\s*[^\W\d_]*))?", parts[1], re.DOTALL
    )
    if path is None or path[2] not in _NAMES:
        word = path[2] if path else parts[1]
        raise InputError(
            f'--require "{text}": "{word}" is not a measure.{suggestion(word, _NAMES)}'
        )
    target, name, at = path.groups()
    if (at is None) == (name in PERCENTILES + EXCEEDS):
        raise InputError(f'--require "{text}": only percentiles and exceeds take a number. {_FORM}')
    try:
        bound = parse_number(parts[3], int(name not in _NOT_TIMES), system.time_unit)
    except InputError as error:
        raise InputError(f'--require "{text}": {error}') from None
    is_system = target is None or (
        target == "system" and all(q.name != target for q in system.rows)
    )
    if name not in TOTALS if is_system else name in TOTALS[1:]:
        raise InputError(f'--require "{text}": the system has mean_wait and weighted_wait. {_FORM}')
    queues = [None] if is_system else [system.rows[k].name for k in system.members(target)]
    measure = name if at is None else f"{name}.{at}"
    return [Requirement(queue, measure, parts[2][0] in "<≤", bound) for queue in queues]


@dataclass(frozen=True)
class Goal:
    costs: Mapping[str, float]
    requirements: Sequence[Requirement]

    @classmethod
    def of(cls, system: System, costs: Mapping[str, float], requirements: Sequence[str]) -> "Goal":
        for cost in costs.values():
            check_size("cost", cost, zero=True)
        named = {system.rows[k].name: c for name, c in costs.items() for k in system.members(name)}
        if not any(queue.rate * named.get(queue.name, 1.0) for queue in system.rows):
            raise InputError("Nothing is weighed: give a queue with arrivals a cost above 0.")
        goal = cls(named, [r for text in requirements for r in parse_requirement(text, system)])
        keys = goal.keys(system)
        everything = Request(
            std=True,
            visits=True,
            worst_case=True,
            percentiles=[key.at or "" for key in keys if key.name in PERCENTILES],
            exceeds=[key.at or "" for key in keys if key.name in EXCEEDS],
        )
        possible = set(everything.keys(system))
        for requirement, key in zip(goal.requirements, keys):
            if key not in possible:
                mend = "A loss needs a capacity, and mean_cycle a switchover."
                raise InputError(
                    f'--require "{requirement}": there is no such measure here. {mend}'
                )
        return goal

    @property
    def needs_only_means(self) -> bool:
        return all(r.measure in (*MEANS, "weighted_wait") for r in self.requirements)

    def keys(self, system: System) -> tuple[Key, ...]:
        """The measure that each requirement reads."""
        return tuple(
            Key(None if r.queue is None else system.index_of(r.queue), *r.measure.split(".", 1))
            for r in self.requirements
        )

    def aim(self, result: Result) -> Measure:
        """The mean wait of a served customer, each weighted by its queue's cost."""
        if not self.costs:
            return result.measure("mean_wait")
        terms = []
        for queue in result.system.rows:
            if weight := queue.rate * self.costs.get(queue.name, 1.0):
                index = result.system.index_of(queue.name)
                gone = (result.measures.get(Key(index, name)) for name in CHANCES[:2])
                lost = sum(measure.value for measure in gone if measure)
                terms.append((weight * (1 - lost), result.measure("mean_wait", queue.name)))
        total = sum(weight for weight, _ in terms)
        return derived.combined([(weight / total, wait) for weight, wait in terms])
