"""Readers of a time, a batch and a discipline."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from polling_core.model import batches, laws
from polling_core.model.checks import check_probability, check_size, require
from polling_core.model.disciplines import ALIASES, PARAMETERS, Discipline
from polling_core.phrases import listing
from polling_core.reading.context import Context, Reported
from polling_core.reading.samples import read_samples
from polling_core.reading.tree import SPREADS, Node, tidy_key

Form = tuple[tuple[str, ...], Any]  # the keys, and what builds the value from them
POWERS = {"rate": -1, "second_moment": 2, "variance": 2, "third_moment": 3} | dict.fromkeys(
    ("mean", "std", "low", "high", "means", "samples"), 1
)
LISTS = ("probabilities", "means", "initial", "samples")
_FEWEST_RISES, _RISES_A_FALL = 4, 20


def _scv(spread: str, mean: float, value: float) -> float:
    check_size("mean", mean)
    if spread == "second_moment":
        return laws.squared_variation(laws.Moments(mean, value))
    require(value >= 0, spread, f"must be 0 or more, not {value:g}.")
    return (
        value
        if spread == "scv"
        else value / mean**2
        if spread == "variance"
        else (value / mean) ** 2
    )


def _by_scv(build: Callable[..., Any]) -> list[Form]:
    def from_spread(spread: str, mean: float, value: float) -> Any:
        scv = _scv(spread, mean, value)
        if scv == 0 and build in (laws.Gamma, laws.Lognormal):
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


def _bernoulli_of_leaving(leave: float) -> Discipline:
    check_probability("leave_probability", leave)
    return Discipline("bernoulli", continue_probability=1 - leave)


def _discipline(name: str, *values: float) -> Discipline:
    return Discipline(name, **dict(zip(PARAMETERS[name], values)))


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
    "empirical": [(("samples",), laws.Empirical), (("file",), laws.Empirical)],
}
BATCH_FORMS: dict[str | None, list[Form]] = {
    None: [*_by_moments(batches.BatchMoments), (("probabilities",), batches.TabulatedBatch)],
    "geometric": [(("mean",), batches.GeometricBatch)],
}
DISCIPLINE_FORMS: dict[str | None, list[Form]] = {
    name: [(keys, partial(_discipline, name))] for name, keys in PARAMETERS.items()
}
DISCIPLINE_FORMS["bernoulli"].append((("leave_probability",), _bernoulli_of_leaving))
DISCIPLINE_FORMS.update({alias: DISCIPLINE_FORMS[name] for alias, name in ALIASES.items()})


def read_time(context: Context, node: Node) -> laws.Law:
    if isinstance(node.value, dict):
        law: laws.Law = _read_form(context, node, "distribution", TIME_FORMS, timed=True)
        return law
    if isinstance(node.value, str) and (name := tidy_key(node.value)) in TIME_FORMS:
        context.fail(node, f"a law needs its parameters: write {{distribution: {name}, ...}}.")
    time = context.number(node, 1)
    with context.checking(node):
        check_size("a time", time, zero=True)
        return laws.Deterministic(time)


def read_gap(context: Context, node: Node) -> laws.Law:
    law = read_time(context, node)
    if isinstance(law, laws.Empirical) and _is_rising(law.samples):
        remark = (
            f"The gaps at {context.path[0]} only increase, like timestamps. They are read as gaps, "
            f"with a mean of {law.mean:.4g}. If they are clock readings, give their differences."
        )
        context.remarks[remark] = None
    return law


def _is_rising(times: tuple[float, ...]) -> bool:
    """Allows for ties, and for a few steps back, as at midnight or between two clocks."""
    steps = np.diff(times)
    return bool((steps > 0).sum() >= _FEWEST_RISES + _RISES_A_FALL * (steps < 0).sum())


def read_batch(context: Context, node: Node) -> batches.Batch:
    if isinstance(node.value, dict):
        batch: batches.Batch = _read_form(context, node, "distribution", BATCH_FORMS)
        return batch
    size: Any = context.number(node)
    with context.checking(node):
        return batches.FixedBatch(size)


def read_discipline(context: Context, node: Node) -> Discipline:
    if not isinstance(node.value, dict):
        if numbered := re.fullmatch(r"([02-9]|\d\d+)_?limited", tidy_key(context.text(node))):
            mend = f"{{type: e-limited, limit: {numbered[1]}}}, or g-limited if it is gated"
            context.fail(node, f"say which kind of limit: write {mend}.")
        node = Node({"type": node}, node.place)
    discipline: Discipline = _read_form(context, node, "type", DISCIPLINE_FORMS)
    return discipline


def _read_form(
    context: Context,
    node: Node,
    selector: str,
    table: dict[str | None, list[Form]],
    timed: bool = False,
) -> Any:
    fields = dict(context.mapping(node))
    names = [name for name in table if name]
    name = (
        context.inside(selector).word(fields.pop(selector), names) if selector in fields else None
    )
    if name not in table:
        context.fail(node, f'"{selector}" is missing. Use {listing(names, "or", most=14)}.')
    forms = table[name]
    allowed = dict.fromkeys(key for keys, _ in forms for key in keys)
    if name == "bernoulli" and not fields.keys() <= allowed.keys():
        context.fail(node, f"papers differ on what p and q mean here. {_needs(name, forms)}")
    if not context.has_only(fields, [*allowed, selector]):
        raise Reported
    for keys, build in forms:
        if set(keys) == fields.keys():
            readers = {k: partial(_field, context.inside(k), k, fields[k], timed) for k in keys}
            values = context.each(dict(readers))
            with context.checking(node):
                return build(*values.values())
    given = f"{listing(fields)} alone" if len(fields) == 1 else listing(fields) or "nothing more"
    context.fail(node, f"{name or 'this'} cannot be given by {given}. {_needs(name, forms)}")


def _needs(name: str | None, forms: list[Form]) -> str:
    options = [" and ".join(keys) for keys, _ in forms if not set(keys) & set(SPREADS)]
    if any("scv" in keys for keys, _ in forms):
        options.insert(0, "mean with one of scv, second_moment, variance or std")
    if name is None:
        options.append("a distribution")
    return f"Give {'; or '.join(options)}."


def _field(context: Context, key: str, node: Node, timed: bool) -> Any:
    power = POWERS.get(key, 0) if timed else 0
    if key in LISTS:
        return context.numbers(node, power)
    if key == "generator":
        return tuple(context.numbers(row, -1) for row in context.items(node))
    if key == "limit":
        return context.count(node)
    if key == "file":
        name = context.text(node)
        with context.checking(node):
            require("\0" not in name and len(name) < 256, "file", "is not the name of a file.")
            return read_samples(context.folder / name, context.time_unit, context.remarks)
    value = context.number(node, power)
    return int(value) if key == "phases" and value == math.floor(value) else value
