"""How each kind of value is read. `schema.py` and `writing.py` have the matching tables."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from polling_core.basics import limits
from polling_core.basics.phrases import listing, shortened
from polling_core.model import orders
from polling_core.model.arrivals import Bursts, Profile, Trace
from polling_core.model.bulk import BulkService
from polling_core.model.checks import check_probability, check_size, check_whole
from polling_core.model.disciplines import ALIASES, OPTIONS, PARAMETERS, Discipline
from polling_core.model.distributions import Deterministic
from polling_core.model.keys import WHOLE_TRACE, Kind, keys_of
from polling_core.model.queues import CustomerClass
from polling_core.model.system import POOLS
from polling_core.reading.context import Context, Reported
from polling_core.reading.forms import BULK_KEYS, CLASS_KEYS
from polling_core.reading.rates import with_plain_rates
from polling_core.reading.tree import Node, tidy_key
from polling_core.reading.values import read_batch, read_gap, read_time

Reader = Callable[[Context, Node], Any]
# The usual ones. Queues that share one also share all that is worked out from it.
_BY_NAME_ALONE = {name: Discipline(name) for name in ("exhaustive", "gated", "1-limited")}


def read_keys(context: Context, fields: dict[str, Node], owner: type) -> dict[str, Any]:
    """Those of the fields that are keys of `owner`. A value that several share is read once."""
    specs, known = keys_of(owner), context.shared.setdefault("values", {})

    def read(key: str) -> Any:
        node = fields[key]
        shared = (key, id(node.value))
        if shared not in known or specs[key].kind is Kind.CLASSES:  # those depend on their queue
            # The node is kept, so that its id stays its own. `Reported` stays if the reading fails.
            known[shared] = (node, Reported)
            known[shared] = (node, READERS[specs[key].kind](context.inside(key), node))
        if known[shared][1] is Reported:
            raise Reported
        return known[shared][1]

    given = (key for key, node in fields.items() if key in specs and not node.is_null)
    return context.each({key: partial(read, key) for key in given})


def _read_size(power: int, what: str, context: Context, node: Node) -> float:
    size = context.number(node, power)
    with context.checking(node):
        check_size(what, size, zero=True)
    return size


def _read_capacity(context: Context, node: Node) -> float | None:
    capacity = context.count(node)
    if capacity == math.inf:
        return None
    with context.checking(node):
        check_whole("it", capacity, limits.COUNT)
    return capacity


def _exactly(context: Context, node: Node, keys: tuple[str, ...]) -> dict[str, Node]:
    fields = context.mapping(node)
    if not context.has_only(fields, keys):
        raise Reported
    if missing := [key for key in keys if key not in fields]:
        context.fail(node, f"{listing(missing)} is missing. Give {listing(keys)}.")
    return fields


def _read_rates_in_turn(kind: type[Bursts] | type[Profile], context: Context, node: Node) -> Any:
    fields = _exactly(context, node, ("rates", "durations"))
    rates = context.inside("rates").numbers(fields["rates"], -1)
    durations = context.inside("durations").numbers(fields["durations"], 1)
    with context.checking(node):
        return kind(rates, durations)


def _read_profile(context: Context, node: Node) -> Any:
    if "file" not in context.mapping(node):
        return _read_rates_in_turn(Profile, context, node)
    from polling_core.reading.tables.counts import read_profile

    return read_profile(context, node)


def _read_horizon(context: Context, node: Node) -> float | str:
    if tidy_key(context.text(node)) == WHOLE_TRACE:
        return WHOLE_TRACE
    return context.number(node, 1)


def _read_trace(context: Context, node: Node) -> Trace:
    fields = context.mapping(node)
    if "times" not in fields:
        from polling_core.reading.tables.references import read_trace

        return read_trace(context, node)
    if not context.has_only(fields, ("times", "services")):
        raise Reported
    lists = {key: context.inside(key).numbers(value, 1) for key, value in fields.items()}
    with context.checking(node):
        return Trace(lists["times"], lists.get("services"))


def _read_discipline(context: Context, node: Node) -> Discipline:
    if not isinstance(node.value, dict):
        if context.text(node) in _BY_NAME_ALONE:
            return _BY_NAME_ALONE[context.text(node)]
        if numbered := re.fullmatch(r"([02-9]|\d\d+)_?limited", tidy_key(context.text(node))):
            hint = f"{{type: e-limited, limit: {numbered[1]}}}, or g-limited if it is gated"
            context.fail(node, f"say which kind of limit: write {hint}.")
        node = Node({"type": node}, node.location)
    fields, names = dict(context.mapping(node)), [*PARAMETERS, *ALIASES]
    if "type" not in fields:
        context.fail(node, f'"type" is missing. Use {listing(names, "or", most=20)}.')
    name = context.inside("type").word(fields.pop("type"), names)
    allowed = [*PARAMETERS[ALIASES.get(name, name)], *OPTIONS, "slot"]
    if name == "bernoulli":
        allowed.append("leave_probability")
        if len(fields.keys() & {"continue_probability", "leave_probability"}) != 1:
            hint = "Give continue_probability; or leave_probability."
            context.fail(node, f"papers differ on what p and q mean here. {hint}")
    if not context.has_only(fields, allowed):
        raise Reported
    values = read_keys(context, fields, Discipline)
    with context.checking(node):
        if "leave_probability" in fields:
            leave = context.inside("leave_probability").number(fields["leave_probability"])
            check_probability("leave_probability", leave)
            values["continue_probability"] = 1 - leave
        if "slot" in fields:
            slot = _read_size(1, "a time", context.inside("slot"), fields["slot"])
            values = {"min_time": slot, "max_time": Deterministic(slot)} | values
        return Discipline(name, **values)


def _read_bulk_service(context: Context, node: Node) -> BulkService:
    if not isinstance(node.value, dict):
        context.fail(node, "give its keys, as in {max: 8, min: 4, max_delay: 2}.")
    fields = context.mapping(node)
    if not context.has_only(fields, BULK_KEYS):
        raise Reported
    values = read_keys(context, fields, BulkService)
    with context.checking(node):
        return BulkService(**values)


def _read_classes(context: Context, node: Node) -> list[CustomerClass]:
    def read(number: int, item: Node) -> CustomerClass:
        fields = context.mapping(item)
        name = context.text(fields["name"]) if "name" in fields else str(number)
        inner = context.inside(f'"{shortened(name)}"')
        if not inner.has_only(fields, CLASS_KEYS):
            raise Reported
        fields, rate_unit = with_plain_rates(inner, fields, context.shared["queue"])
        values = read_keys(inner, fields, CustomerClass)
        with inner.checking(item):
            return CustomerClass(**values, rate_unit=rate_unit)

    items = enumerate(context.items(node), 1)
    return list(context.each({str(k): partial(read, k, item) for k, item in items}).values())


def members_of(context: Context, name: str) -> list[str]:
    """The queues of a group, or that class of each; or else the name itself."""
    if name in context.groups:
        return context.groups[name]
    group, _, member = name.rpartition("/")
    return [f"{queue}/{member}" for queue in context.groups.get(group, ())] or [name]


def _for_members(
    context: Context, given: dict[str, Any], is_shared: bool = False
) -> dict[str, Any]:
    """A group's members each get its value, or with `is_shared` a share. One's own comes last."""
    if given.keys() <= context.shared["queue names"]:  # as in most large tables
        return given
    values: dict[str, Any] = {}
    entries = [(members_of(context, name), value) for name, value in given.items()]
    for members, value in sorted(entries, key=lambda pair: -len(pair[0])):
        for name in members:
            if is_shared:
                values[name] = values.get(name, 0.0) + value / len(members)
            else:
                values[name] = values.get(name, {}) | value if isinstance(value, dict) else value
    return values


def _by_queue(
    context: Context, node: Node, read: Reader, is_shared: bool = False
) -> dict[str, Any]:
    """A value for each queue named."""
    entries = context.mapping(node).values()
    given = {e.typed_key: read(context.inside(shortened(e.typed_key)), e) for e in entries}
    return _for_members(context, given, is_shared)


def _read_probabilities(context: Context, node: Node) -> dict[str, Any]:
    _check_pairs_are_few(context, node)
    return _by_queue(context, node, partial(_by_queue, read=Context.number, is_shared=True))


def _read_order(context: Context, node: Node) -> Any:
    if isinstance(node.value, str):
        return context.word(node, orders.NAMES)
    if isinstance(node.value, dict):
        kind = node.value.get("type") or Node("", node.location)
        if context.inside("type").word(kind, ("random", "markov")) == "markov":
            fields = _exactly(context, node, ("type", "transitions"))
            return {
                "type": "markov",
                "transitions": _read_probabilities(context, fields["transitions"]),
            }
        if len(node.value) == 1:
            return "random"
        weights = _exactly(context, node, ("type", "weights"))["weights"]
        return {"type": "random", "weights": _by_queue(context, weights, Context.number)}
    visits: list[str] = []
    for item in node.value:
        visits += members_of(context, context.text(item))
        if len(visits) > limits.VISITS:
            context.fail(node, f"the table has over {limits.VISITS:,} visits. Shorten it.")
    return tuple(visits)


def _check_pairs_are_few(context: Context, node: Node) -> None:
    """Before a table of all pairs is read or spelled out."""
    if len(context.shared["queue names"]) > limits.MARKOV_QUEUES and node.value:
        context.fail(node, f"it takes at most {limits.MARKOV_QUEUES:,} queues. Model fewer.")


def _read_switchovers(context: Context, node: Node) -> dict[str, Any]:
    fields = context.mapping(node)
    _check_pairs_are_few(context, node)
    if "file" not in fields or not isinstance(fields["file"].value, str):
        return _by_queue(context, node, partial(_by_queue, read=read_time))
    from polling_core.reading.tables.switchover_tables import read_switchover_table

    rows = read_switchover_table(context, node, read_time)
    return _for_members(context, {name: _for_members(context, row) for name, row in rows.items()})


READERS: dict[Kind, Reader] = {
    Kind.NAME: Context.text,
    Kind.FLAG: Context.flag,
    Kind.PROBABILITY: Context.number,
    Kind.COUNT: Context.number,
    Kind.LIMIT: Context.count,
    Kind.CAPACITY: _read_capacity,
    Kind.RATE: partial(_read_size, -1, "a rate"),
    Kind.DURATION: partial(_read_size, 1, "a time"),
    Kind.TIME: read_time,
    Kind.GAP: read_gap,
    Kind.BATCH: read_batch,
    Kind.BURSTS: partial(_read_rates_in_turn, Bursts),
    Kind.PROFILE: _read_profile,
    Kind.BACKLOG: Context.number,
    Kind.STOCK: Context.number,
    Kind.BULK_SERVICE: _read_bulk_service,
    Kind.HORIZON: _read_horizon,
    Kind.TRACE: _read_trace,
    Kind.DISCIPLINE: _read_discipline,
    Kind.CLASSES: _read_classes,
    Kind.ORDER: _read_order,
    Kind.POOL: partial(Context.word, choices=POOLS),
    Kind.ROUTING: _read_probabilities,
    Kind.SWITCHOVERS: _read_switchovers,
}
