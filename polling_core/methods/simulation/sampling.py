"""The distributions of time and of batch size as a table, and compiled draws from it."""

import math
from typing import Any

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation.tallies import first_at_least, record_type
from polling_core.model import batches, distributions
from polling_core.numerics.compiling import helper

CONSTANT, EXPONENTIAL, GAMMA, LOGNORMAL, UNIFORM, PHASES, SAMPLES, GEOMETRIC, TABLE = range(9)
NORMAL, WEIBULL, PARETO, TRIANGULAR = range(9, 13)
# The sums are of the powers of each draw over the mean. Those that need no check are not kept.
DISTRIBUTION = record_type(
    "first second third per_mean sum1 sum2 sum3 sum4 sum6 largest", "kind start count draws"
)
_RESOLVED_STEPS = 1e12  # of a lattice; a float has no digits for the phase after more
Code = tuple[int, tuple[float, ...], Any]  # the kind, up to three numbers, and a list of more


def _code(distribution: distributions.TimeDistribution | batches.Batch) -> Code:
    if isinstance(distribution, distributions.Deterministic | batches.FixedBatch):
        return CONSTANT, (distribution.mean,), ()
    if isinstance(distribution, distributions.GammaFamily):
        if distribution.shape == 1:
            return EXPONENTIAL, (distribution.mean,), ()
        return GAMMA, (distribution.shape, distribution.mean / distribution.shape), ()
    if isinstance(distribution, distributions.Lognormal):
        return LOGNORMAL, (distribution.median, distribution.sigma), ()
    if isinstance(distribution, distributions.Uniform):
        return UNIFORM, (distribution.low, distribution.high - distribution.low), ()
    if isinstance(distribution, distributions.Triangular):
        return (
            TRIANGULAR,
            (
                distribution.low,
                distribution.mode - distribution.low,
                distribution.high - distribution.mode,
            ),
            (),
        )
    if isinstance(distribution, distributions.Normal):
        return NORMAL, (distribution.centre, distribution.std), ()
    if isinstance(distribution, distributions.Weibull):
        return WEIBULL, (distribution.scale, 1 / distribution.shape), ()
    if isinstance(distribution, distributions.Pareto):
        return PARETO, (distribution.smallest, 1 / distribution.shape), ()
    if isinstance(distribution, distributions.Empirical):
        return SAMPLES, (), distribution.samples
    if isinstance(distribution, distributions.Discrete):
        return (
            TABLE,
            (),
            np.concatenate([np.cumsum(distribution.support[1]), distribution.support[0]]),
        )
    if isinstance(distribution, distributions.PhaseType | distributions.Hyperexponential):
        initial, generator = distribution.phase_type()
        means = -1 / np.diag(generator)
        onward = np.cumsum((generator - np.diag(np.diag(generator))) * means[:, None], axis=1)
        return (
            PHASES,
            (len(initial),),
            [*np.cumsum(initial), *np.column_stack([means, onward]).flat],
        )
    if isinstance(distribution, batches.GeometricBatch):
        return (
            (GEOMETRIC, (-1 / math.log1p(-1 / distribution.mean),), ())
            if distribution.mean > 1
            else _code(batches.SINGLE)
        )
    if isinstance(distribution, batches.TabulatedBatch):
        sizes = np.arange(len(distribution.probabilities)) + 1.0
        return TABLE, (), np.concatenate([np.cumsum(distribution.probabilities), sizes])
    raise Declined(f"it cannot draw from the distribution {type(distribution).__name__}")


class DistributionTable:
    def __init__(self) -> None:
        self._rows: list[tuple[float, ...]] = []
        self._lists: list[np.ndarray] = [np.zeros(0)]
        self._places: dict[int, tuple[object, int]] = {}
        self._length = 0

    def index_of(self, distribution: distributions.TimeDistribution | batches.Batch) -> int:
        if id(distribution) not in self._places:
            self._places[id(distribution)] = (distribution, len(self._rows))
            kind, numbers, more = _code(distribution.completed())
            count = {PHASES: int((*numbers, 0)[0]), TABLE: len(more) // 2}.get(kind, len(more))
            parameters, per_mean = (*numbers, 0, 0, 0)[:3], 1 / (distribution.mean or 1.0)
            self._rows.append((*parameters, per_mean, *[0] * 6, kind, self.store(more), count, 0))
        return self._places[id(distribution)][1]

    def __contains__(self, distribution: object) -> bool:
        return id(distribution) in self._places

    def store(self, numbers: Any) -> int:
        """Where in `data` these numbers start."""
        self._lists.append(np.asarray(numbers, dtype=float))
        self._length += len(numbers)
        return self._length - len(numbers)

    @property
    def distributions(self) -> np.ndarray:
        return np.array(self._rows, DISTRIBUTION)

    @property
    def data(self) -> np.ndarray:
        return np.concatenate(self._lists)


@helper
def _draw_by_kind(rng: Any, distribution: Any, data: np.ndarray) -> float:
    kind = distribution.kind
    if kind == GAMMA:
        return distribution.second * _standard_gamma(rng, distribution.first)
    if kind == LOGNORMAL or kind == NORMAL:  # noqa: SIM109
        while True:
            spread = distribution.second * rng.standard_normal()
            if kind == LOGNORMAL:
                return distribution.first * math.exp(spread)
            if spread >= -distribution.first:
                return distribution.first + spread
    if kind == WEIBULL:
        return distribution.first * math.exp(
            distribution.second * math.log(rng.standard_exponential())
        )
    if kind == PARETO:
        return distribution.first * math.exp(distribution.second * rng.standard_exponential())
    if kind == GEOMETRIC:
        return 1.0 + int(distribution.first * rng.standard_exponential())
    share = rng.random()
    if kind == SAMPLES:
        return data[distribution.start + int(share * distribution.count)]
    if kind == TRIANGULAR:
        width = distribution.second + distribution.third
        if share * width < distribution.second:
            return distribution.first + math.sqrt(share * width * distribution.second)
        return distribution.first + width - math.sqrt((1 - share) * width * distribution.third)
    choice = first_at_least(data, distribution.start, distribution.count - 1, share)
    if kind == TABLE:
        return data[distribution.start + distribution.count + choice]
    # Each phase's row holds its mean, then the running sums of the probabilities of the next phase.
    time = 0.0
    while choice < distribution.count:
        row = distribution.start + distribution.count + choice * (distribution.count + 1)
        time += data[row] * rng.standard_exponential()
        if data[row + distribution.count] == 0:
            break
        choice = first_at_least(data, row + 1, distribution.count, rng.random())
    return time


@helper
def _standard_gamma(rng: Any, shape: float) -> float:
    return rng.standard_gamma(shape)


def _rare_draw(rng: Any, distribution: Any, data: np.ndarray) -> float:
    value = _draw_by_kind(rng, distribution, data)
    first = value * distribution.per_mean
    second = first * first
    third = second * first
    distribution.draws += 1
    distribution.largest = first if first > distribution.largest else distribution.largest
    distribution.sum1 += first
    distribution.sum2 += second
    distribution.sum3 += third
    distribution.sum4 += second * second
    distribution.sum6 += third * third
    return value


rare_draw = helper(_rare_draw, inline=False)


@helper
def draw(rng: Any, distribution: Any, data: np.ndarray) -> float:
    if distribution.kind == CONSTANT:
        return distribution.first
    if distribution.kind == EXPONENTIAL:
        return distribution.first * rng.standard_exponential()
    if distribution.kind == UNIFORM:
        return distribution.first + distribution.second * rng.random()
    return rare_draw(rng, distribution, data)


@helper
def skipped_cycles(rng: Any, room: float, scv: float) -> tuple[float, float]:
    """How many idle cycles can be passed in one draw, of `room` before the next arrival.

    Also their length, in mean cycles. A sum of many is close to a gamma distribution, and seven
    standard deviations of it are left to be run one by one.
    """
    cycles = float(int(room - 1e-3 - 7 * math.sqrt(room * scv)))
    if cycles < 1:
        return 0.0, 0.0
    length = scv * _standard_gamma(rng, cycles / scv) if scv else cycles
    return cycles, length if length < room else room


@helper
def cycles_left(rng: Any, lead: float) -> float:
    """After a jump. Two uniform numbers smooth away what the server's phase still remembers."""
    return lead + rng.random() + rng.random()


@helper
def beyond_lattice(rng: Any, skipped: float, step: float) -> float:
    """What must not be skipped of this time, for the rest to be whole steps; 0 with no lattice."""
    if step == 0:
        return 0.0
    if skipped > _RESOLVED_STEPS * step:
        return step * rng.random()
    return skipped - step * int(skipped / step)
