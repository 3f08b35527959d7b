"""A JSON Schema of the file format, made from the tables that the reader uses."""

import sys
from itertools import combinations
from typing import Any

from polling_core.basics import limits
from polling_core.model import orders
from polling_core.model.bulk import BulkService
from polling_core.model.disciplines import ALIASES, OPTIONS, PARAMETERS, Discipline
from polling_core.model.keys import WHOLE_TRACE, Kind, keys_of
from polling_core.model.queues import SOURCES, CustomerClass, Queue
from polling_core.model.system import POOLS, System
from polling_core.reading.forms import BATCH_FORMS, FILE_KEYS, LISTS, MEMBER_KEYS, TIME_FORMS, Form
from polling_core.reading.numbers import INFINITE

Schema = dict[str, Any]
_TYPED = {"type": "string", "pattern": r"^\s*\+?[0-9.]"}  # 1/3, 2 ms, 600/s
_NAME = {"type": ["string", "number", "boolean", "null"], "maxLength": limits.NAME_LENGTH}
_TIME = {"$ref": "#/$defs/time"}


def _either(*options: Schema) -> Schema:
    return {"anyOf": list(options)}


def _number(**bounds: float) -> Schema:
    return _either({"type": "number", **bounds}, _TYPED)


def _whole(most: int, *, least: int = 1, or_infinite: bool = False) -> Schema:
    whole = _either({"type": "integer", "minimum": least, "maximum": most}, _TYPED)
    yaml_infinity = {"type": "number", "exclusiveMinimum": sys.float_info.max}
    return _either(whole, {"enum": [*INFINITE, None]}, yaml_infinity) if or_infinite else whole


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item, "minItems": 1}


def _by_name(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}


def _object(properties: Schema, required: tuple[str, ...] = ()) -> Schema:
    keys = {"properties": properties, "required": list(required), "additionalProperties": False}
    return {"type": "object", **keys}


_SIZE, _PROBABILITY = _number(minimum=0), _number(minimum=0, maximum=1)
_UNIT: Schema = {"type": "string"}
_MOMENT = _either(_NAME, {**_list(_NAME), "maxItems": 2})  # a column, or a date's and a time's
_DURATIONS: Schema = {"column": _NAME, "from": _MOMENT, "to": _MOMENT, "unit": _UNIT}


def _table(**more: Schema) -> Schema:
    common = {
        "file": {"type": "string"},
        "sheet": _NAME,
        "where": _by_name(_either(_NAME, _list(_NAME))),
        "decimal": {"enum": ["comma", "point"]},
        "dates": {"enum": ["day-first", "month-first"]},
    }
    return _object(common | more, ("file",))


def _parameter(key: str) -> Schema:
    special = {
        "generator": _list(_list({"type": ["number", "string"]})),
        "phases": _whole(limits.ERLANG_PHASES),
    }
    number = _PROBABILITY if key in ("probabilities", "initial") else _SIZE
    return special.get(key, _list(number) if key in LISTS else number)


def _forms(table: dict[str | None, list[Form]]) -> list[Schema]:
    options = []
    for name, forms in table.items():
        for keys, _ in forms:
            named = {"distribution": {"const": name}} if name else {}
            options.append(_object(named | {k: _parameter(k) for k in keys}, (*named, *keys)))
    return options


def _keys(owner: type) -> Schema:
    specs = keys_of(owner).items()
    return {name: {**_of_kind(spec.kind), "description": spec.help} for name, spec in specs}


def _discipline() -> Schema:
    keys = _keys(Discipline) | {"leave_probability": _PROBABILITY, "slot": _SIZE}
    forms = [(name, PARAMETERS[ALIASES.get(name, name)]) for name in (*PARAMETERS, *ALIASES)]
    forms.append(("bernoulli", ("leave_probability",)))
    options = [
        _object(
            {k: keys[k] for k in (*own, *OPTIONS, "slot")} | {"type": {"const": name}},
            ("type", *own),
        )
        for name, own in forms
    ]
    return _either({"enum": [name for name, own in forms if not own]}, *options)


def _of_kind(kind: Kind) -> Schema:
    probabilities = _by_name(_by_name(_PROBABILITY))
    times = _list({"type": ["number", "string"]})
    weighted = _object({"type": {"const": "random"}, "weights": _by_name(_SIZE)}, ("type",))
    markov = _object(
        {"type": {"const": "markov"}, "transitions": probabilities}, ("type", "transitions")
    )
    queues = {**_list({"$ref": "#/$defs/queue"}), "maxItems": limits.QUEUES}
    bursts = {"rates": _list(_SIZE), "durations": _list(_SIZE)}
    listed_trace = _object({"times": times, "services": times}, ("times",))
    schemas: dict[Kind, Schema] = {
        Kind.NAME: _NAME,
        Kind.FLAG: {"type": "boolean"},
        Kind.PROBABILITY: _PROBABILITY,
        Kind.COUNT: _whole(limits.COUNT),
        Kind.LIMIT: _whole(limits.COUNT, or_infinite=True),
        Kind.CAPACITY: _whole(limits.COUNT, or_infinite=True),
        Kind.RATE: _SIZE,
        Kind.DURATION: _SIZE,
        Kind.TIME: _TIME,
        Kind.GAP: _TIME,
        Kind.BATCH: {"$ref": "#/$defs/batch"},
        Kind.BURSTS: _object(bursts, tuple(bursts)),
        Kind.PROFILE: _either(_object(bursts, tuple(bursts)), _table(column=_NAME, every=_SIZE)),
        Kind.BACKLOG: _whole(limits.BACKLOG, least=0),
        Kind.STOCK: _whole(limits.STOCK, least=0),
        Kind.BULK_SERVICE: {"$ref": "#/$defs/bulk_service"},
        Kind.HORIZON: _either(_number(exclusiveMinimum=0), {"const": WHOLE_TRACE}),
        Kind.TRACE: _either(
            listed_trace,
            _table(column=_MOMENT, unit=_UNIT, service=_either(_NAME, _object(_DURATIONS))),
        ),
        Kind.DISCIPLINE: {"$ref": "#/$defs/discipline"},
        Kind.CLASSES: _list({"$ref": "#/$defs/class"}),
        Kind.QUEUES: _either(queues, _table(columns=_by_name(_NAME))),
        Kind.ORDER: _either({"enum": list(orders.NAMES)}, _list(_NAME), weighted, markov),
        Kind.POOL: {"enum": list(POOLS)},
        Kind.ROUTING: probabilities,
        Kind.SWITCHOVERS: _either(_table(unit=_UNIT, column=_NAME), _by_name(_by_name(_TIME))),
    }
    return schemas[kind]


def _having(*keys: str) -> Schema:
    return _either(*({"required": [key]} for key in keys))


def json_schema() -> Schema:
    """Describes the standard spelling; the reader also takes other letter cases and hyphens."""
    by_rate = {"service_rate": {**_SIZE, "description": "a constant service of 1 over this"}}
    queue = _keys(Queue) | by_rate | {"count": _whole(limits.QUEUES)}
    queue["offset"] = _either(queue["offset"], {"const": "even"})
    shapes = {"defaults": {"type": "object"}, "set": {"type": "object"}}
    own = {key: {**shapes.get(key, _SIZE), "description": text} for key, text in FILE_KEYS.items()}
    one_source = {"not": _either(*({"required": list(pair)} for pair in combinations(SOURCES, 2)))}
    needs = [
        _having("discipline"),
        _having("service", "service_rate", *MEMBER_KEYS, "trace"),
        _having(*SOURCES, "saturated", "backlog", *MEMBER_KEYS),
    ]
    measured = _table(
        distribution={"const": "empirical"},
        differences={"type": "boolean"},
        **_DURATIONS | {"column": _MOMENT},
    )
    listed = {"properties": {"queues": {"type": "array"}}}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "pollcalc system",
        **_object(_keys(System) | own, ("queues",)),
        "allOf": [
            {
                "if": {"not": _having("defaults", "routing")},
                "then": {"properties": {"queues": {"items": {"allOf": needs}}}},
            },
            # Beside a table, a default distribution may lack the parts that the table gives.
            {"if": listed, "then": {"properties": {"defaults": {"$ref": "#/$defs/queue"}}}},
        ],
        "$defs": {
            "time": _either(_SIZE, *_forms(TIME_FORMS), measured),
            "batch": _either(_whole(limits.BATCH_SIZE), *_forms(BATCH_FORMS)),
            "discipline": _discipline(),
            "bulk_service": _object(_keys(BulkService)),
            "class": _object(_keys(CustomerClass) | by_rate) | one_source,
            "queue": _object(queue) | one_source,
        },
    }
