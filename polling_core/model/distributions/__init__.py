"""Distributions of time: of a service, a switchover or the gap between two arrivals."""

from polling_core.model.distributions.base import (
    Deterministic,
    TimeDistribution,
    rough_scv,
    squared_variation,
)
from polling_core.model.distributions.continuous import (
    Lognormal,
    Normal,
    Pareto,
    Triangular,
    Uniform,
    Weibull,
)
from polling_core.model.distributions.finite import Discrete, Empirical, Finite
from polling_core.model.distributions.moments import Moments
from polling_core.model.distributions.phases import (
    Erlang,
    Exponential,
    Gamma,
    GammaFamily,
    Hyperexponential,
    PhaseType,
)

__all__ = [
    "KNOWN",
    "Deterministic",
    "Discrete",
    "Empirical",
    "Erlang",
    "Exponential",
    "Finite",
    "Gamma",
    "GammaFamily",
    "Hyperexponential",
    "Lognormal",
    "Moments",
    "Normal",
    "Pareto",
    "PhaseType",
    "TimeDistribution",
    "Triangular",
    "Uniform",
    "Weibull",
    "rough_scv",
    "squared_variation",
]

# Those that the transforms and the simulator have been taught. Every method declines any other.
KNOWN: set[type[TimeDistribution]] = {
    Deterministic,
    Discrete,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Moments,
    Normal,
    Pareto,
    PhaseType,
    Triangular,
    Uniform,
    Weibull,
}
