"""The ways in which a value may be written. The reader and the JSON Schema both follow these."""

from collections.abc import Callable
from functools import partial
from typing import Any

from polling_core.model import batches, laws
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
        return laws.squared_variation(laws.Moments(mean, value))
    require(value >= 0, spread, f"must be 0 or more, not {value:g}.")
    if spread == "scv":
        return value
    return value / mean**2 if spread == "variance" else (value / mean) ** 2


def _by_scv(build: Callable[..., Any]) -> list[Form]:
    def from_spread(spread: str, mean: float, value: float) -> Any:
        scv = _scv(spread, mean, value)
        if scv == 0 and build in (laws.Gamma, laws.Lognormal, laws.Weibull, _normal):
            return laws.Deterministic(mean)
        return build(mean, scv)

    return [(("mean", spread), partial(from_spread, spread)) for spread in SPREADS]


def _by_moments(build: Callable[..., Any], *more: str) -> list[Form]:
    def from_spread(spread: str, mean: float, value: float, *rest: float) -> Any:
        second = value if spread == "second_moment" else mean**2 * (1 + _scv(spread, mean, value))
        return build(mean, second, *rest)

    return [(("mean", spread, *more), partial(from_spread, spread)) for spread in SPREADS]


def _exponential_of_rate(rate: float) -> laws.Law:
    check_size("rate", rate)
    return laws.Exponential(1 / rate)


def _normal(mean: float, scv: float) -> laws.Law:
    return laws.Normal(mean, mean * scv**0.5)


# For each name, the sets of keys that may describe it. The JSON Schema is made from these too.
TIME_FORMS: dict[str | None, list[Form]] = {
    None: _by_moments(laws.Moments) + _by_moments(laws.Moments, "third_moment"),
    "deterministic": [(("mean",), laws.Deterministic)],
    "exponential": [(("mean",), laws.Exponential), (("rate",), _exponential_of_rate)],
    "erlang": [(("mean", "phases"), laws.Erlang)],
    "gamma": _by_scv(laws.Gamma),
    "lognormal": _by_scv(laws.Lognormal),
    "hyperexponential": [
        *_by_scv(laws.Hyperexponential.balanced),
        (("probabilities", "means"), laws.Hyperexponential),
    ],
    "uniform": [(("low", "high"), laws.Uniform)],
    "phase-type": [(("initial", "generator"), laws.PhaseType)],
    "empirical": [(("samples",), laws.Empirical)],
    "discrete": [(("values", "probabilities"), laws.Discrete)],
    "normal": [(("mean", "std"), laws.Normal), *(f for f in _by_scv(_normal) if "std" not in f[0])],
    "weibull": _by_scv(laws.Weibull),
    "pareto": [(("mean", "shape"), laws.Pareto)],
    "triangular": [(("low", "mode", "high"), laws.Triangular)],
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
QUEUE_KEYS = (*keys_of(Queue), "count")
CLASS_KEYS = tuple(keys_of(CustomerClass))
DISCIPLINE_KEYS = (*keys_of(Discipline), "leave_probability", "slot")
TABLE_KEYS = ("file", "sheet", "where", "decimal", "dates")
