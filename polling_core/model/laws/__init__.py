"""Laws of time: of a service, a switchover or the gap between two arrivals."""

from polling_core.model.laws.base import Deterministic, Law, rough_scv, squared_variation
from polling_core.model.laws.continuous import (
    Lognormal,
    Normal,
    Pareto,
    Triangular,
    Uniform,
    Weibull,
)
from polling_core.model.laws.finite import Discrete, Empirical, Finite
from polling_core.model.laws.moments import Moments
from polling_core.model.laws.phases import (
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
    "Law",
    "Lognormal",
    "Moments",
    "Normal",
    "Pareto",
    "PhaseType",
    "Triangular",
    "Uniform",
    "Weibull",
    "rough_scv",
    "squared_variation",
]

# The laws that the transforms and the simulator have been taught. Every method declines any other.
KNOWN: set[type[Law]] = {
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
