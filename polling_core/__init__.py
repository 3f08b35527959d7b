"""Polling systems: exact answers, bounds, approximations and simulation.

The names listed here and in `polling_core.papers` are the public interface.
"""

from polling_core.api.data import fit, infer
from polling_core.api.files import dumps, load, load_all, loads
from polling_core.api.presenting import plot, report
from polling_core.api.solving import bound, by_window, distribution, solve
from polling_core.api.studies import optimize, sweep, verify
from polling_core.errors import InputError, NoMethodError, PollcalcError, UnstableError
from polling_core.measures.measure import Measure
from polling_core.measures.results import Distribution, Result
from polling_core.model.arrivals import Bursts, Profile, Trace
from polling_core.model.batches import BatchMoments, FixedBatch, GeometricBatch, TabulatedBatch
from polling_core.model.bulk import BulkService
from polling_core.model.disciplines import Discipline
from polling_core.model.distributions import (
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
)
from polling_core.model.queues import CustomerClass, Queue
from polling_core.model.system import System

__all__ = [
    "BatchMoments",
    "BulkService",
    "Bursts",
    "CustomerClass",
    "Deterministic",
    "Discipline",
    "Discrete",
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
    "Normal",
    "Pareto",
    "PhaseType",
    "PollcalcError",
    "Profile",
    "Queue",
    "Result",
    "System",
    "TabulatedBatch",
    "Trace",
    "Triangular",
    "Uniform",
    "UnstableError",
    "Weibull",
    "bound",
    "by_window",
    "distribution",
    "dumps",
    "fit",
    "infer",
    "load",
    "load_all",
    "loads",
    "optimize",
    "plot",
    "report",
    "solve",
    "sweep",
    "verify",
]
