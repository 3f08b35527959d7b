"""A frozen SciPy distribution as a distribution."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polling_core.model import distributions
from polling_core.model.checks import require
from polling_core.model.distributions import Discrete, TimeDistribution

# Of a normal distribution, whose quantiles stand in for the time's.
_NODES = np.linspace(-7, 7, 4001)


@dataclass(frozen=True)
class Tabulated(distributions.Moments):
    """Three exact moments, and a fine table of quantiles for whatever needs more."""

    table: TimeDistribution = field(default=distributions.Deterministic(0.0), repr=False)

    def completed(self) -> TimeDistribution:
        return self.table

    def scaled(self, factor: float) -> TimeDistribution:
        own = super().scaled(factor).parameters
        return Tabulated(**own, table=self.table.scaled(factor))

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in super().parameters.items() if name != "table"}


distributions.KNOWN.add(Tabulated)


def from_scipy(key: str, frozen: Any) -> TimeDistribution:
    """Our own class where there is one; else its moments, with a table that results note."""
    from scipy.special import ndtr

    (low, high), mean = map(float, frozen.support()), float(frozen.mean())
    name, shape = frozen.dist.name, (*frozen.args, *frozen.kwds.values(), None)[0]
    require(low >= 0, key, f"can be negative, as {name} can. Use Normal, or shift it.")
    require(0 < mean < math.inf, key, "must have a finite mean above 0.")
    shape = frozen.kwds.get("b", shape)
    if name == "pareto" and math.isclose(mean, low * shape / (shape - 1), rel_tol=1e-12):
        return distributions.Pareto(mean, shape)
    scv = float(frozen.var()) / mean**2
    require(scv < math.inf, key, "must have a finite variance, unless it is a Pareto distribution.")
    by_scv = {
        "gamma": distributions.Gamma,
        "erlang": distributions.Gamma,
        "lognorm": distributions.Lognormal,
    }
    if low == 0 and name in (*by_scv, "weibull_min"):
        return by_scv.get(name, distributions.Weibull)(mean, scv)
    if low == 0 and name == "expon":
        return distributions.Exponential(mean)
    if name == "uniform":
        return distributions.Uniform(low, high)
    if name == "triang":
        return distributions.Triangular(low, min(max(3 * mean - low - high, low), high), high)
    times = np.where(_NODES < 0, frozen.ppf(ndtr(_NODES)), frozen.isf(ndtr(-_NODES)))
    weights = np.exp(-(_NODES**2) / 2)
    table = Discrete(
        tuple(np.where(times < 1e-30, 0, times).tolist()), tuple(weights / weights.sum())
    )
    third = float(frozen.moment(3))
    require(
        third < math.inf,
        key,
        "must have a finite third moment, unless it is a Pareto distribution.",
    )
    return Tabulated(mean, mean**2 * (1 + scv), third, table.scaled(mean / table.mean))
