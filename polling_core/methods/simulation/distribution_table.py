"""The distributions of times and of batch sizes as the table from which `sampling.py` draws."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation import sampling
from polling_core.methods.simulation.records import private_copy
from polling_core.methods.simulation.sampling import Sampler
from polling_core.model import batches, distributions
from polling_core.numerics.compiling import isolated

_FEW_PHASES = (2, 3, 4)  # whose sum is quicker to draw than a gamma number
_LONGEST_BLOCK, _ALL_BLOCKS = 128, 2**14  # draws; all blocks together should fit a core's cache
Drawable = distributions.TimeDistribution | batches.Batch


class _Recipe(NamedTuple):
    kind: int
    parameters: Sequence[float] = ()
    listed: Any = ()
    count_listed: int = 0


def _recipe(time: Drawable) -> _Recipe:
    if isinstance(time, distributions.Deterministic | batches.FixedBatch):
        return _Recipe(sampling.CONSTANT, (time.mean,))
    if isinstance(time, distributions.GammaFamily):
        if time.shape == 1:
            return _Recipe(sampling.EXPONENTIAL, (time.mean,))
        kind = sampling.ERLANG if time.shape in _FEW_PHASES else sampling.GAMMA
        return _Recipe(kind, (time.shape, time.mean / time.shape))
    if isinstance(time, distributions.Lognormal):
        return _Recipe(sampling.LOGNORMAL, (time.median, time.sigma))
    if isinstance(time, distributions.Uniform):
        return _Recipe(sampling.UNIFORM, (time.low, time.high - time.low))
    if isinstance(time, distributions.Triangular):
        return _Recipe(sampling.TRIANGULAR, (time.low, time.mode - time.low, time.high - time.mode))
    if isinstance(time, distributions.Normal):
        return _Recipe(sampling.NORMAL, (time.centre, time.std))
    if isinstance(time, distributions.Weibull):
        return _Recipe(sampling.WEIBULL, (time.scale, 1 / time.shape))
    if isinstance(time, distributions.Pareto):
        return _Recipe(sampling.PARETO, (time.smallest, 1 / time.shape))
    if isinstance(time, batches.GeometricBatch):
        if time.mean == 1:
            return _recipe(batches.SINGLE)
        return _Recipe(sampling.GEOMETRIC, (-1 / math.log1p(-1 / time.mean),))
    return _recipe_with_list(time)


def _recipe_with_list(time: Drawable) -> _Recipe:
    if isinstance(time, distributions.Empirical):
        return _Recipe(sampling.SAMPLES, (), time.samples, len(time.samples))
    if isinstance(time, distributions.Discrete):
        values, probabilities = time.support
        return _Recipe(sampling.TABLE, (), choice_list(values, probabilities), len(values))
    if isinstance(time, batches.TabulatedBatch):
        sizes = np.arange(len(time.probabilities)) + 1.0
        return _Recipe(sampling.TABLE, (), choice_list(sizes, time.probabilities), len(sizes))
    if isinstance(time, distributions.PhaseType | distributions.Hyperexponential):
        # Running sums for the first phase; then for each phase, its mean and those for the next.
        initial, generator = time.phase_type()
        means = -1 / np.diag(generator)
        onward = np.cumsum((generator - np.diag(np.diag(generator))) * means[:, None], axis=1)
        if not onward.any():
            return _Recipe(sampling.MIXTURE, (), choice_list(means, initial), len(initial))
        listed = [*np.cumsum(initial), *np.column_stack([means, onward]).flat]
        return _Recipe(sampling.PHASES, (), listed, len(initial))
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
        samplers["first_of_block"] = np.arange(len(samplers)) * _block_length(len(samplers))
        samplers["next"] = samplers["end"] = samplers["first_of_block"] + _block_length(
            len(samplers)
        )
        return samplers

    @property
    def data(self) -> np.ndarray:
        return np.concatenate(self._lists)


def _block_length(samplers: int) -> int:
    return min(max(_ALL_BLOCKS // samplers, 1), _LONGEST_BLOCK)


def private_samplers(samplers: np.ndarray) -> dict[str, Any]:
    """For one stream: its copy of the table, and room for the blocks."""
    return {"samplers": private_copy(samplers), "drawn": isolated(int(samplers["end"][-1]))}
