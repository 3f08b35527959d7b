"""A search over numeric keys, each within a range."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from polling_core.errors import InputError
from polling_core.model.system import System
from polling_core.reading.numbers import parse_number
from polling_core.reading.systems import Source
from polling_core.reading.units import bits_a_second, bits_in, seconds_in
from polling_core.studies.builder import Builder
from polling_core.studies.optimize.evaluation import Evaluator, Score

_WHOLE = (
    *("limit", "capacity", "count", "servers", "batch", "guaranteed", "phases", "backlog"),
    *("max", "min", "max_servers", "base_stock"),
)
_STEPS = 200  # at least, across a range that is not of whole numbers
_ALL = 40  # choices that are tried one by one
_FIRST_LOOK = 8  # points a key, before the search closes in
_FORM = (
    "Write order, limits, probabilities, stocks or load; or KEY=LOW:HIGH[:STEP], as in "
    "a.capacity=8:64; or a list, as in bit_rate=9600,19200."
)
_END = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


@dataclass(frozen=True)
class Range:
    key: str
    low: float
    high: float
    unit: str
    step: float
    listed: tuple[float, ...] = ()  # in rising order, if only these are to be tried

    @classmethod
    def of(cls, text: str) -> "Range":
        key, _, span = text.partition("=")
        if "," in span and ":" not in span:
            values, unit = _list_in_one_unit(text, span.split(","))
            return cls(key.strip(), values[0], values[-1], unit, 0.0, values)
        ends = [end for part in span.split(":") if (end := _END.fullmatch(part))]
        if len(ends) not in (2, 3) or span.count(":") != len(ends) - 1:
            raise InputError(f'--over "{text}" is no range. {_FORM}')
        low, high, *steps = (parse_number(end[1]) for end in ends)
        units = {end[2] for end in ends} - {""}
        if len(units) > 1 or not low < high or not all(0 < step <= high - low for step in steps):
            hint = "give a low end, a higher one and any step between them, in one unit."
            raise InputError(f'--over "{text}": {hint}')
        unit = min(units, default="")
        is_whole = key.strip().rpartition(".")[2].lower() in _WHOLE
        step = 1.0 if is_whole else 10.0 ** math.floor(math.log10((high - low) / _STEPS))
        if unit in ("bytes", "bits"):
            step = max(step, 1.0)
        return cls(key.strip(), low, high, unit, steps[0] if steps else step)

    @property
    def count(self) -> int:
        if self.listed:
            return len(self.listed)
        return math.floor((self.high - self.low) / self.step + 1e-9) + 1

    def at(self, share: float) -> float:
        steps = round(min(max(share, 0), 1) * (self.count - 1))
        if self.listed:
            return self.listed[steps]
        return float(f"{self.low + steps * self.step:.12g}")

    def text(self, value: float) -> str:
        return f"{value:.12g} {self.unit}".strip()


def _list_in_one_unit(text: str, parts: list[str]) -> tuple[tuple[float, ...], str]:
    """A single unit holds for all the values. Several are converted to the smallest."""
    items = [item for part in parts if (item := _END.fullmatch(part))]
    if len(items) < len(parts):
        raise InputError(f'--over "{text}" is no list of numbers. {_FORM}')
    units = {item[2] for item in items}
    sizes = dict.fromkeys(units, Fraction(1))
    if len(units - {""}) > 1:
        kinds = (
            {unit: size(unit) for unit in units} for size in (seconds_in, bits_in, bits_a_second)
        )
        known = next((kind for kind in kinds if all(kind.values())), None)
        if known is None:
            raise InputError(f'--over "{text}": give the values in one unit.')
        sizes = {unit: size for unit, size in known.items() if size}
    unit = min(units - {""}, key=lambda each: sizes[each], default="")
    values = {parse_number(item[1]) * float(sizes[item[2]] / sizes[unit]) for item in items}
    return tuple(sorted(float(f"{value:.12g}") for value in values)), unit


class Ranges:
    def __init__(
        self, source: Source | Builder, fixed: Sequence[tuple[str, str]], texts: Sequence[str]
    ) -> None:
        self.source, self.fixed, self.ranges = source, fixed, [Range.of(text) for text in texts]
        if len({each.key for each in self.ranges}) < len(self.ranges):
            raise InputError("--over names a key twice. Keep one.")
        self.settings: dict[System, dict[str, float]] = {}
        self.refusal: InputError | None = None
        if not any(self.build([share] * len(texts)) for share in (0, 0.5, 1)) and self.refusal:
            raise self.refusal

    def changes(self, system: System) -> list[tuple[str, str]]:
        values = self.settings.get(system, {})
        return [
            (each.key, each.text(values[each.key])) for each in self.ranges if each.key in values
        ]

    def as_given(self) -> dict[str, list[str]]:
        """The values that each key has before the search, as they were typed."""
        return {each.key: self.source.typed(each.key, self.fixed) for each in self.ranges}

    @property
    def is_short_list(self) -> bool:
        return all(each.listed and each.count <= _ALL for each in self.ranges)

    def build(self, shares: Sequence[float]) -> System | None:
        """None where the values are at odds with the rest of the system."""
        values = {each.key: each.at(share) for each, share in zip(self.ranges, shares)}
        changes = [(each.key, each.text(values[each.key])) for each in self.ranges]
        try:
            system = self.source.build([*self.fixed, *changes])
        except InputError as error:
            self.refusal = error
            return None
        self.settings.setdefault(system, values)
        return system

    def evaluated(self, evaluator: Evaluator, shares: Sequence[float]) -> Score | None:
        return (system := self.build(shares)) and evaluator(system)  # type: ignore[return-value]


def search_edge(space: Ranges, rough: Evaluator, best: Evaluator, is_most: bool) -> None:
    """The last value of one key that meets the requirements, from the end that is wanted."""
    finest = 1 / max(space.ranges[0].count - 1, 1)
    shares = np.linspace(1, 0, _FIRST_LOOK + 1) if is_most else np.linspace(0, 1, _FIRST_LOOK + 1)

    def is_met(evaluator: Evaluator, share: float) -> bool:
        score = space.evaluated(evaluator, [share])
        return score is not None and (score.is_shown if evaluator is best else score.is_feasible)

    def edge(evaluator: Evaluator, good: float, bad: float, width: float) -> float:
        while abs(bad - good) > width:
            middle = (good + bad) / 2
            good, bad = (middle, bad) if is_met(evaluator, middle) else (good, middle)
        return good

    for index, share in enumerate(shares):
        if not is_met(rough, share):
            continue
        width = finest / 2 if rough.is_exact or finest > 1 / _STEPS else 1 / _STEPS
        good = edge(rough, share, shares[max(index - 1, 0)], width)
        # The best method may see the edge a little to either side.
        step = max(finest, 2 * width) * (1 if is_most else -1)
        was_met = is_met(best, good)
        for _ in range(_FIRST_LOOK):
            other = min(max(good + (step if was_met else -step), 0), 1)
            if other == good:
                break
            if is_met(best, other) != was_met:
                edge(
                    best, *((good, other) if was_met else (other, good)), max(width, abs(step) / 4)
                )
                return
            good, step = other, 2 * step
        if was_met:
            return


def _halton_points(count: int, dimensions: int) -> np.ndarray:
    """Each index's digits mirrored, in a prime base for each dimension. SciPy has these too, but
    importing `scipy.stats` takes longer than a whole exact search."""
    primes = (n for n in itertools.count(2) if all(n % divisor for divisor in range(2, n)))
    bases = np.array(list(itertools.islice(primes, dimensions)))
    rest, points, scale = np.arange(count)[:, None], np.zeros((count, dimensions)), 1.0 / bases
    while rest.any():
        rest, digits = np.divmod(rest, bases)
        points, scale = points + digits * scale, scale / bases
    return points


def search_ranges(space: Ranges, evaluator: Evaluator) -> bool:
    """Returns whether every choice was evaluated."""
    from scipy.optimize import minimize

    counts = [each.count for each in space.ranges]
    if math.prod(counts) <= _ALL:
        for shares in itertools.product(*(np.linspace(0, 1, count) for count in counts)):
            space.evaluated(evaluator, shares)
        return True

    def cost(shares: Sequence[float]) -> float:
        """Any candidate that meets the requirements costs less than any that does not."""
        score = space.evaluated(evaluator, shares)
        shortfall, objective = (math.inf, 0.0) if score is None else score.rank
        return 100 + math.log1p(min(shortfall, 1e12)) if shortfall else math.asinh(objective)

    starts = _halton_points(_FIRST_LOOK * len(counts), len(counts))
    starts = np.vstack([np.ones(len(counts)), starts])
    first = starts[np.argmin([cost(start) for start in starts])]
    for size in (0.15, 0.05):  # a second start frees a simplex that has gone flat
        steps = np.maximum(size, 1 / np.maximum(np.array(counts) - 1, 1)) * np.where(
            first < 0.5, 1, -1
        )
        options = {"initial_simplex": np.vstack([first, first + np.diag(steps)]).clip(0, 1)}
        options |= {"xatol": 1 / _STEPS, "fatol": math.inf, "maxfev": 25 * len(counts)}  # type: ignore[dict-item]
        first = minimize(
            cost, first, method="Nelder-Mead", bounds=[(0, 1)] * len(counts), options=options
        ).x
    return False
