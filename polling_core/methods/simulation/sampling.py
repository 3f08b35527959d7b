"""The distributions of times and of batch sizes as a table, and compiled draws from it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation.records import Record
from polling_core.methods.simulation.tallies import first_at_least
from polling_core.model import batches, distributions
from polling_core.numerics.compiling import helper, subroutine

CONSTANT, EXPONENTIAL, UNIFORM, GAMMA, LOGNORMAL, NORMAL, WEIBULL, PARETO = range(8)
GEOMETRIC, TRIANGULAR, SAMPLES, TABLE, PHASES = range(8, 13)
Drawable = distributions.TimeDistribution | batches.Batch


class Sampler(Record):
    """One distribution. `_recipe` says what its parameters are."""

    kind: int
    first: float
    second: float
    third: float
    start: int  # of its list in `data`
    count: int  # of its values or phases
    # What has been drawn, for `unseen.py`. Constant, exponential and uniform times need no check.
    per_mean: float  # 1 over the mean, in units of which the rest is kept
    draws: int
    largest: float
    sum1: float  # of the draws, and then of their powers
    sum2: float
    sum3: float
    sum4: float
    sum6: float


class _Recipe(NamedTuple):
    kind: int
    parameters: Sequence[float] = ()
    listed: Any = ()
    count_listed: int = 0


def _recipe(time: Drawable) -> _Recipe:
    if isinstance(time, distributions.Deterministic | batches.FixedBatch):
        return _Recipe(CONSTANT, (time.mean,))
    if isinstance(time, distributions.GammaFamily):
        if time.shape == 1:
            return _Recipe(EXPONENTIAL, (time.mean,))
        return _Recipe(GAMMA, (time.shape, time.mean / time.shape))
    if isinstance(time, distributions.Lognormal):
        return _Recipe(LOGNORMAL, (time.median, time.sigma))
    if isinstance(time, distributions.Uniform):
        return _Recipe(UNIFORM, (time.low, time.high - time.low))
    if isinstance(time, distributions.Triangular):
        return _Recipe(TRIANGULAR, (time.low, time.mode - time.low, time.high - time.mode))
    if isinstance(time, distributions.Normal):
        return _Recipe(NORMAL, (time.centre, time.std))
    if isinstance(time, distributions.Weibull):
        return _Recipe(WEIBULL, (time.scale, 1 / time.shape))
    if isinstance(time, distributions.Pareto):
        return _Recipe(PARETO, (time.smallest, 1 / time.shape))
    if isinstance(time, batches.GeometricBatch):
        if time.mean == 1:
            return _recipe(batches.SINGLE)
        return _Recipe(GEOMETRIC, (-1 / math.log1p(-1 / time.mean),))
    return _recipe_with_list(time)


def _recipe_with_list(time: Drawable) -> _Recipe:
    if isinstance(time, distributions.Empirical):
        return _Recipe(SAMPLES, (), time.samples, len(time.samples))
    if isinstance(time, distributions.Discrete):
        values, probabilities = time.support
        return _Recipe(TABLE, (), choice_list(values, probabilities), len(values))
    if isinstance(time, batches.TabulatedBatch):
        sizes = np.arange(len(time.probabilities)) + 1.0
        return _Recipe(TABLE, (), choice_list(sizes, time.probabilities), len(sizes))
    if isinstance(time, distributions.PhaseType | distributions.Hyperexponential):
        # Running sums for the first phase; then for each phase, its mean and those for the next.
        initial, generator = time.phase_type()
        means = -1 / np.diag(generator)
        onward = np.cumsum((generator - np.diag(np.diag(generator))) * means[:, None], axis=1)
        listed = [*np.cumsum(initial), *np.column_stack([means, onward]).flat]
        return _Recipe(PHASES, (), listed, len(initial))
    raise Declined(f"it cannot draw from the distribution {type(time).__name__}")


def choice_list(outcomes: Any, probabilities: Any) -> np.ndarray:
    """The running sums of the probabilities, and then the outcomes."""
    return np.concatenate([np.cumsum(probabilities), outcomes])


class DistributionTable:
    """Collects the `samplers` of a model, and the lists in `data` that they and others need."""

    def __init__(self) -> None:
        self._samplers: list[dict[str, float]] = []
        self._lists: list[np.ndarray] = [np.zeros(0)]
        self._indices: dict[int, tuple[Drawable, int]] = {}  # keeps each, so that its id is its own
        self._length = 0

    def index_of(self, distribution: Drawable) -> int:
        """It is added if it is new."""
        if distribution not in self:
            self._indices[id(distribution)] = (distribution, len(self._samplers))
            recipe = _recipe(distribution.completed())
            sampler = dict(zip(("first", "second", "third"), recipe.parameters))
            sampler |= {"kind": recipe.kind, "per_mean": 1 / (distribution.mean or 1.0)}
            sampler |= {"start": self.store(recipe.listed), "count": recipe.count_listed}
            self._samplers.append(sampler)
        return self._indices[id(distribution)][1]

    def __contains__(self, distribution: object) -> bool:
        return id(distribution) in self._indices

    def store(self, numbers: Any) -> int:
        """Returns where in `data` these numbers start."""
        self._lists.append(np.asarray(numbers, dtype=float))
        self._length += len(numbers)
        return self._length - len(numbers)

    @property
    def samplers(self) -> np.ndarray:
        samplers: np.ndarray = Sampler.array(self._samplers)
        return samplers

    @property
    def data(self) -> np.ndarray:
        return np.concatenate(self._lists)


@helper
def draw(sim: Any, index: int) -> float:
    """From the sampler at this index. The three quickest kinds are built into the caller."""
    sampler = sim.samplers[index]
    if sampler.kind == CONSTANT:
        return sampler.first
    if sampler.kind == EXPONENTIAL:
        return sampler.first * sim.rng.standard_exponential()
    if sampler.kind == UNIFORM:
        return sampler.first + sampler.second * sim.rng.random()
    return _draw_and_count(sim, sampler)


@subroutine
def _draw_and_count(sim: Any, sampler: Sampler) -> float:
    if sampler.kind >= TRIANGULAR:
        value = _by_uniform_number(sim.rng, sampler, sim.data)
    else:
        value = _by_formula(sim.rng, sampler)
    first = value * sampler.per_mean
    second = first * first
    third = second * first
    sampler.draws += 1
    if first > sampler.largest:
        sampler.largest = first
    sampler.sum1 += first
    sampler.sum2 += second
    sampler.sum3 += third
    sampler.sum4 += second * second
    sampler.sum6 += third * third
    return value


@helper
def _by_formula(rng: Any, sampler: Sampler) -> float:
    kind, first, second = sampler.kind, sampler.first, sampler.second
    if kind == GAMMA:
        return second * rng.standard_gamma(first)
    if kind == LOGNORMAL:
        return first * math.exp(second * rng.standard_normal())
    if kind == NORMAL:
        while True:
            time = first + second * rng.standard_normal()
            if time >= 0:
                return time
    exponential = rng.standard_exponential()
    if kind == WEIBULL:
        return first * math.exp(second * math.log(exponential))
    if kind == PARETO:
        return first * math.exp(second * exponential)
    return 1.0 + int(first * exponential)  # geometric


@helper
def _by_uniform_number(rng: Any, sampler: Sampler, data: np.ndarray) -> float:
    share, start, count = rng.random(), sampler.start, sampler.count
    if sampler.kind == SAMPLES:
        return data[start + int(share * count)]
    if sampler.kind == TRIANGULAR:
        low, rise, fall = sampler.first, sampler.second, sampler.third
        width = rise + fall
        if share * width < rise:
            return low + math.sqrt(share * width * rise)
        return low + width - math.sqrt((1 - share) * width * fall)
    choice = first_at_least(data, start, count - 1, share)
    if sampler.kind == TABLE:
        return data[start + count + choice]
    time = 0.0
    while choice < count:  # through the phases, until it ends
        phase = start + count + choice * (count + 1)
        time += data[phase] * rng.standard_exponential()
        if data[phase + count] == 0:
            break
        choice = first_at_least(data, phase + 1, count, rng.random())
    return time
