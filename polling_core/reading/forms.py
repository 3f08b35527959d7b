"""The ways in which a value may be written. The reader and the JSON Schema both follow these."""

from collections.abc import Callable
from functools import partial
from typing import Any

from polling_core.model import batches, distributions
from polling_core.model.bulk import BulkService
from polling_core.model.checks import check_size, require
from polling_core.model.disciplines import Discipline
from polling_core.model.keys import keys_of
from polling_core.model.queues import CustomerClass, Queue
from polling_core.model.system import System
from polling_core.reading.tree import SPREADS

Form = tuple[tuple[str, ...], Any]  # the keys, and what builds the value from them
POWERS = {"rate": -1, "second_moment": 2, "variance": 2, "third_moment": 3} | dict.fromkeys(
    ("mean", "std", "low", "mode", "high", "means", "samples", "values"), 1
)
LISTS = ("probabilities", "means", "initial", "samples", "values")


def _scv(spread: str, mean: float, value: float) -> float:
    check_size("mean", mean)
    if spread == "second_moment":
        return distributions.squared_variation(distributions.Moments(mean, value))
    require(value >= 0, spread, f"must be 0 or more, not {value:g}.")
    if spread == "scv":
        return value
    return value / mean**2 if spread == "variance" else (value / mean) ** 2


def _by_scv(build: Callable[..., Any]) -> list[Form]:
    def from_spread(spread: str, mean: float, value: float) -> Any:
        scv = _scv(spread, mean, value)
        if scv == 0 and build in (
            distributions.Gamma,
            distributions.Lognormal,
            distributions.Weibull,
            _normal,
        ):
            return distributions.Deterministic(mean)
        return build(mean, scv)

    return [(("mean", spread), partial(from_spread, spread)) for spread in SPREADS]


def _by_moments(build: Callable[..., Any], *more: str) -> list[Form]:
    def from_spread(spread: str, mean: float, value: float, *rest: float) -> Any:
        second = value if spread == "second_moment" else mean**2 * (1 + _scv(spread, mean, value))
        return build(mean, second, *rest)

    return [(("mean", spread, *more), partial(from_spread, spread)) for spread in SPREADS]


def _exponential_of_rate(rate: float) -> distributions.TimeDistribution:
    check_size("rate", rate)
    return distributions.Exponential(1 / rate)


def _normal(mean: float, scv: float) -> distributions.TimeDistribution:
    return distributions.Normal(mean, mean * scv**0.5)


# For each name, the sets of keys that may describe it. The JSON Schema is made from these too.
TIME_FORMS: dict[str | None, list[Form]] = {
    None: _by_moments(distributions.Moments) + _by_moments(distributions.Moments, "third_moment"),
    "deterministic": [(("mean",), distributions.Deterministic)],
    "exponential": [(("mean",), distributions.Exponential), (("rate",), _exponential_of_rate)],
    "erlang": [(("mean", "phases"), distributions.Erlang)],
    "gamma": _by_scv(distributions.Gamma),
    "lognormal": _by_scv(distributions.Lognormal),
    "hyperexponential": [
        *_by_scv(distributions.Hyperexponential.balanced),
        (("probabilities", "means"), distributions.Hyperexponential),
    ],
    "uniform": [(("low", "high"), distributions.Uniform)],
    "phase-type": [(("initial", "generator"), distributions.PhaseType)],
    "empirical": [(("samples",), distributions.Empirical)],
    "discrete": [(("values", "probabilities"), distributions.Discrete)],
    "normal": [
        (("mean", "std"), distributions.Normal),
        *(f for f in _by_scv(_normal) if "std" not in f[0]),
    ],
    "weibull": _by_scv(distributions.Weibull),
    "pareto": [(("mean", "shape"), distributions.Pareto)],
    "triangular": [(("low", "mode", "high"), distributions.Triangular)],
}
BATCH_FORMS: dict[str | None, list[Form]] = {
    None: [*_by_moments(batches.BatchMoments), (("probabilities",), batches.TabulatedBatch)],
    "geometric": [(("mean",), batches.GeometricBatch)],
}
TIME_KEYS = (
    "distribution",
    *dict.fromkeys(k for f in TIME_FORMS.values() for ks, _ in f for k in ks),
)

# Keys that only a file has: reading turns them into the model's own.
FILE_KEYS = {
    "bit_rate": "bits a second; with it, a time may be written as a size",
    "bits_per_byte": "8, unless a line adds start, stop or parity bits",
    "defaults": "queue keys, for the queues that omit them",
    "load": "scales all arrivals to give this load",
    "set": "changes as in --set, for single members of a group or rows of a table",
}
SYSTEM_KEYS = (*keys_of(System), *FILE_KEYS)
QUEUE_KEYS = (*keys_of(Queue), "count", "service_rate")
CLASS_KEYS = (*keys_of(CustomerClass), "service_rate")
BULK_KEYS = tuple(keys_of(BulkService))
MEMBER_KEYS = ("classes", "lanes")
DISCIPLINE_KEYS = (*keys_of(Discipline), "leave_probability", "slot")
TABLE_KEYS = ("file", "sheet", "where", "decimal", "dates")
DURATION_KEYS = ("column", "from", "to", "unit")  # of the durations in a table
