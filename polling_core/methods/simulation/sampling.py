"""The laws of time and of batch size as a table, and compiled draws from it."""

import math
from typing import Any

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation.tallies import first_at_least, record_type
from polling_core.model import batches, laws
from polling_core.numerics.compiling import helper

CONSTANT, EXPONENTIAL, GAMMA, LOGNORMAL, UNIFORM, PHASES, SAMPLES, GEOMETRIC, TABLE = range(9)
NORMAL, WEIBULL, PARETO, TRIANGULAR = range(9, 13)
# The sums are of the powers of each draw over the mean. Those that need no check are not kept.
LAW = record_type(
    "first second third per_mean sum1 sum2 sum3 sum4 sum6 largest", "kind start count draws"
)
_RESOLVED_STEPS = 1e12  # of a lattice; a float has no digits for the phase after more
Code = tuple[int, tuple[float, ...], Any]  # the kind, up to three numbers, and a list of more


def _code(law: laws.Law | batches.Batch) -> Code:
    if isinstance(law, laws.Deterministic | batches.FixedBatch):
        return CONSTANT, (law.mean,), ()
    if isinstance(law, laws.GammaFamily):
        if law.shape == 1:
            return EXPONENTIAL, (law.mean,), ()
        return GAMMA, (law.shape, law.mean / law.shape), ()
    if isinstance(law, laws.Lognormal):
        return LOGNORMAL, (law.median, law.sigma), ()
    if isinstance(law, laws.Uniform):
        return UNIFORM, (law.low, law.high - law.low), ()
    if isinstance(law, laws.Triangular):
        return TRIANGULAR, (law.low, law.mode - law.low, law.high - law.mode), ()
    if isinstance(law, laws.Normal):
        return NORMAL, (law.centre, law.std), ()
    if isinstance(law, laws.Weibull):
        return WEIBULL, (law.scale, 1 / law.shape), ()
    if isinstance(law, laws.Pareto):
        return PARETO, (law.smallest, 1 / law.shape), ()
    if isinstance(law, laws.Empirical):
        return SAMPLES, (), law.samples
    if isinstance(law, laws.Discrete):
        return TABLE, (), np.concatenate([np.cumsum(law.support[1]), law.support[0]])
    if isinstance(law, laws.PhaseType | laws.Hyperexponential):
        initial, generator = law.phase_type()
        means = -1 / np.diag(generator)
        onward = np.cumsum((generator - np.diag(np.diag(generator))) * means[:, None], axis=1)
        return (
            PHASES,
            (len(initial),),
            [*np.cumsum(initial), *np.column_stack([means, onward]).flat],
        )
    if isinstance(law, batches.GeometricBatch):
        return (
            (GEOMETRIC, (-1 / math.log1p(-1 / law.mean),), ())
            if law.mean > 1
            else _code(batches.SINGLE)
        )
    if isinstance(law, batches.TabulatedBatch):
        sizes = np.arange(len(law.probabilities)) + 1.0
        return TABLE, (), np.concatenate([np.cumsum(law.probabilities), sizes])
    raise Declined(f"it cannot draw from the law {type(law).__name__}")


class LawTable:
    def __init__(self) -> None:
        self._rows: list[tuple[float, ...]] = []
        self._lists: list[np.ndarray] = [np.zeros(0)]
        self._places: dict[int, tuple[object, int]] = {}
        self._length = 0

    def place(self, law: laws.Law | batches.Batch) -> int:
        if id(law) not in self._places:
            self._places[id(law)] = (law, len(self._rows))
            kind, numbers, more = _code(law.completed())
            count = {PHASES: int((*numbers, 0)[0]), TABLE: len(more) // 2}.get(kind, len(more))
            parameters, per_mean = (*numbers, 0, 0, 0)[:3], 1 / (law.mean or 1.0)
            self._rows.append((*parameters, per_mean, *[0] * 6, kind, self.store(more), count, 0))
        return self._places[id(law)][1]

    def __contains__(self, law: object) -> bool:
        return id(law) in self._places

    def store(self, numbers: Any) -> int:
        """Where in `data` these numbers start."""
        self._lists.append(np.asarray(numbers, dtype=float))
        self._length += len(numbers)
        return self._length - len(numbers)

    @property
    def laws(self) -> np.ndarray:
        return np.array(self._rows, LAW)

    @property
    def data(self) -> np.ndarray:
        return np.concatenate(self._lists)


@helper
def _draw_by_kind(rng: Any, law: Any, data: np.ndarray) -> float:
    kind = law.kind
    if kind == GAMMA:
        return law.second * _standard_gamma(rng, law.first)
    if kind == LOGNORMAL or kind == NORMAL:  # noqa: SIM109 (a tuple would be built)
        while True:
            spread = law.second * rng.standard_normal()
            if kind == LOGNORMAL:
                return law.first * math.exp(spread)
            if spread >= -law.first:
                return law.first + spread
    if kind == WEIBULL:
        return law.first * math.exp(law.second * math.log(rng.standard_exponential()))
    if kind == PARETO:
        return law.first * math.exp(law.second * rng.standard_exponential())
    if kind == GEOMETRIC:
        return 1.0 + int(law.first * rng.standard_exponential())
    share = rng.random()
    if kind == SAMPLES:
        return data[law.start + int(share * law.count)]
    if kind == TRIANGULAR:
        width = law.second + law.third
        if share * width < law.second:
            return law.first + math.sqrt(share * width * law.second)
        return law.first + width - math.sqrt((1 - share) * width * law.third)
    choice = first_at_least(data, law.start, law.count - 1, share)
    if kind == TABLE:
        return data[law.start + law.count + choice]
    # Each phase's row holds its mean, then the running sums of the chances of the next phase.
    time = 0.0
    while choice < law.count:
        row = law.start + law.count + choice * (law.count + 1)
        time += data[row] * rng.standard_exponential()
        if data[row + law.count] == 0:
            break
        choice = first_at_least(data, row + 1, law.count, rng.random())
    return time


@helper
def _standard_gamma(rng: Any, shape: float) -> float:
    return rng.standard_gamma(shape)


def _rare_draw(rng: Any, law: Any, data: np.ndarray) -> float:
    value = _draw_by_kind(rng, law, data)
    first = value * law.per_mean
    second = first * first
    third = second * first
    law.draws += 1
    law.largest = first if first > law.largest else law.largest
    law.sum1 += first
    law.sum2 += second
    law.sum3 += third
    law.sum4 += second * second
    law.sum6 += third * third
    return value


rare_draw = helper(_rare_draw, inline=False)


@helper
def draw(rng: Any, law: Any, data: np.ndarray) -> float:
    if law.kind == CONSTANT:
        return law.first
    if law.kind == EXPONENTIAL:
        return law.first * rng.standard_exponential()
    if law.kind == UNIFORM:
        return law.first + law.second * rng.random()
    return rare_draw(rng, law, data)


@helper
def skipped_cycles(rng: Any, room: float, scv: float) -> tuple[float, float]:
    """How many idle cycles can be passed in one draw, of `room` before the next arrival.

    Also their length, in mean cycles. A sum of many is close to a gamma law, and seven standard
    deviations of it are left to be run one by one.
    """
    cycles = float(int(room - 1e-3 - 7 * math.sqrt(room * scv)))
    if cycles < 1:
        return 0.0, 0.0
    length = scv * _standard_gamma(rng, cycles / scv) if scv else cycles
    return cycles, length if length < room else room


@helper
def laps_left(rng: Any, lead: float) -> float:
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
