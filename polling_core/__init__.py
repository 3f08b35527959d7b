"""Polling systems: exact answers, bounds, approximations and simulation.

The names listed here and in `polling_core.papers` are the public interface.
"""

from polling_core.api import bound, distribution, load, load_all, loads, solve
from polling_core.errors import InputError, NoMethodError, PollcalcError, UnstableError
from polling_core.model.batches import BatchMoments, FixedBatch, GeometricBatch, TabulatedBatch
from polling_core.model.disciplines import Discipline
from polling_core.model.laws import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Moments,
    PhaseType,
    Uniform,
)
from polling_core.model.system import Queue, System
from polling_core.results import Distribution, Measure, Result

__all__ = [
    "BatchMoments",
    "Deterministic",
    "Discipline",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "FixedBatch",
    "Gamma",
    "GeometricBatch",
    "Hyperexponential",
    "InputError",
    "Lognormal",
    "Measure",
    "Moments",
    "NoMethodError",
    "PhaseType",
    "PollcalcError",
    "Queue",
    "Result",
    "System",
    "TabulatedBatch",
    "Uniform",
    "UnstableError",
    "bound",
    "distribution",
    "load",
    "load_all",
    "loads",
    "solve",
]
