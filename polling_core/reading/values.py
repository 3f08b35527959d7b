"""Readers of a time and a batch."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from polling_core.basics.phrases import listing
from polling_core.model import batches, distributions
from polling_core.model.checks import check_size
from polling_core.reading.context import Context, Reported
from polling_core.reading.forms import BATCH_FORMS, LISTS, POWERS, TIME_FORMS, Form
from polling_core.reading.tree import SPREADS, Node, tidy_key

_MIN_RISES, _RISES_A_FALL = 4, 20
_NOTICEABLE = 1e-4  # a relative change in a mean


def read_time(context: Context, node: Node) -> distributions.TimeDistribution:
    if isinstance(node.value, dict) and "file" in node.value and "distribution" in node.value:
        from polling_core.reading.tables.references import read_measured

        context.inside("distribution").word(node.value["distribution"], ["empirical"])
        return read_measured(context, node)
    if isinstance(node.value, dict):
        distribution: distributions.TimeDistribution = _read_form(
            context, node, "distribution", TIME_FORMS, timed=True
        )
        if isinstance(
            distribution, distributions.Normal
        ) and distribution.mean > distribution.centre * (1 + _NOTICEABLE):
            remark = (
                f"The normal time at {', '.join(context.path)} is drawn again when it is negative, "
                f"which moves its mean from {distribution.centre:.5g} to {distribution.mean:.5g}."
            )
            context.remarks[remark] = None
        return distribution
    if isinstance(node.value, str) and (name := tidy_key(node.value)) in TIME_FORMS:
        context.fail(
            node, f"a distribution needs its parameters: write {{distribution: {name}, ...}}."
        )
    time = context.number(node, 1)
    with context.checking(node):
        check_size("a time", time, zero=True)
        return distributions.Deterministic(time)


def read_gap(context: Context, node: Node) -> distributions.TimeDistribution:
    distribution = read_time(context, node)
    if isinstance(distribution, distributions.Empirical) and _is_rising(distribution.samples):
        remark = (
            f"The gaps at {context.path[0]} only increase, like timestamps. They are read as gaps, "
            f"with a mean of {distribution.mean:.4g}. If they are clock readings, use trace."
        )
        context.remarks[remark] = None
    elif isinstance(distribution, distributions.Empirical):
        from polling_core.numerics.correlation import correlation_of

        if (correlation := correlation_of(np.asarray(distribution.samples))).is_strong:
            remark = (
                f"The gaps at {context.path[0]} are strongly correlated ({correlation}), and an "
                "empirical distribution draws them independently. A trace would keep their order."
            )
            context.remarks[remark] = None
    return distribution


def _is_rising(times: Sequence[float]) -> bool:
    """Allows for ties, and for a few steps back, as at midnight or between two clocks."""
    steps = np.diff(times)
    return bool((steps > 0).sum() >= _MIN_RISES + _RISES_A_FALL * (steps < 0).sum())


def read_batch(context: Context, node: Node) -> batches.Batch:
    if isinstance(node.value, dict):
        batch: batches.Batch = _read_form(context, node, "distribution", BATCH_FORMS)
        return batch
    size: Any = context.number(node)
    with context.checking(node):
        return batches.FixedBatch(size)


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
    if name == "empirical":
        options.append("file")
    if name is None:
        options.append("a distribution")
    return f"Give {'; or '.join(options)}."


def _field(context: Context, key: str, node: Node, timed: bool) -> Any:
    power = POWERS.get(key, 0) if timed else 0
    if key in LISTS:
        return context.numbers(node, power)
    if key == "generator":
        return tuple(context.numbers(row, -1) for row in context.items(node))
    value = context.number(node, power)
    return int(value) if key == "phases" and value == math.floor(value) else value
