"""Rates as engineers give them: traffic in bits a second, and a saturation flow."""

import math
from dataclasses import replace

from polling_core.model.arrivals import RateUnit
from polling_core.model.checks import check_size
from polling_core.reading.context import Context, Reported
from polling_core.reading.forms import MEMBER_KEYS
from polling_core.reading.numbers import parse_number, split_unit
from polling_core.reading.tree import Node
from polling_core.reading.units import bits_a_second
from polling_core.reading.values import read_batch, read_time

Fields = dict[str, Node]


def _given(fields: Fields) -> Fields:
    return {key: node for key, node in fields.items() if not node.is_null}


def with_plain_rates(
    context: Context, fields: Fields, queue: Fields | None = None
) -> tuple[Fields, RateUnit | None]:
    """The keys of a queue, or of a class of a `queue`, as the model has them.

    Also returns the unit in which the arrivals were typed, if they have one.
    """
    fields = _with_service(context, fields)
    text = _typed_rate(fields)
    if text is None or (typed := split_unit(text)) is None:
        return fields, None
    number, unit = typed
    bits = bits_a_second(unit, context.units.bits_per_byte)
    if bits is None or "arrival_rate" not in fields:
        return fields, _unit_of_customers(context, unit)
    node = fields["arrival_rate"]
    inner = context.inside("arrival_rate")
    if not fields.keys().isdisjoint(MEMBER_KEYS):
        inner.fail(node, f"a rate in {unit} depends on the size. Give each class its own.")
    known = _given(queue or {}) | _given(fields)
    factor = _bits_of_an_arrival(inner, node, known) / float(bits)
    plain = replace(node, value=repr(number / factor))
    return fields | {"arrival_rate": plain}, RateUnit(unit, factor)


def _with_service(context: Context, fields: Fields) -> Fields:
    if "service_rate" not in _given(fields):
        return {key: node for key, node in fields.items() if key != "service_rate"}
    node, inner = fields["service_rate"], context.inside("service_rate")
    if "service" in _given(fields):
        context.fail(node, "service_rate replaces service. Keep one.")
    rate = inner.number(node, -1)
    with inner.checking(node):
        check_size("a rate", rate)
    rest = {key: other for key, other in fields.items() if key != "service_rate"}
    return rest | {"service": replace(node, value=repr(1 / rate))}


def _typed_rate(fields: Fields) -> str | None:
    node = fields.get("arrival_rate")
    for key in ("bursts", "profile"):
        steps = fields[key].value if key in fields else None
        if isinstance(steps, dict) and "rates" in steps and isinstance(steps["rates"].value, list):
            node = next(iter(steps["rates"].value), None)
    return node.value if node is not None and isinstance(node.value, str) else None


def _unit_of_customers(context: Context, unit: str) -> RateUnit | None:
    try:
        return RateUnit(unit, 1 / parse_number(f"1 {unit}", -1, context.units))
    except ValueError:  # the reader of the key says what is wrong
        return None


def _bits_of_an_arrival(context: Context, node: Node, fields: Fields) -> float:
    """The mean size of a batch, times the system's units of time in a second.

    A service may be a size plus a time. Only the size takes half as long at twice the bit rate.
    """
    bit_rate, time_on_the_line = context.units.bit_rate, 0.0
    if "service" in fields and bit_rate is not None:
        means = []
        for rate in (bit_rate, 2 * bit_rate):
            units = replace(context.units, bit_rate=rate)
            quiet = replace(context, units=units, problems=[], remarks={}, shared={})
            try:
                means.append(read_time(quiet, fields["service"]).mean)
            except Reported:
                read_time(replace(context, path=(*context.path[:-1], "service")), fields["service"])
                raise
        time_on_the_line = 2 * (means[0] - means[1])
    if bit_rate is None or not 0 < time_on_the_line < math.inf:
        context.fail(
            node,
            f'"{node.value}" counts bits or bytes, so the service must be a size, as in "service: '
            '500 bytes" with a bit_rate. Or count customers, as in 600 packets/s.',
        )
    batch = read_batch(context, fields["batch"]).mean if "batch" in fields else 1.0
    return time_on_the_line * bit_rate * batch
