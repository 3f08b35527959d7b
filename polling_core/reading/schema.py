"""A JSON Schema of the file format, made from the tables that the reader uses."""

from typing import Any

from polling_core import limits
from polling_core.model.disciplines import ALIASES, PARAMETERS
from polling_core.model.system import ORDERS
from polling_core.reading.numbers import INFINITE
from polling_core.reading.values import BATCH_FORMS, DISCIPLINE_FORMS, LISTS, TIME_FORMS, Form

Schema = dict[str, Any]
_TYPED = {"type": "string", "pattern": r"^\s*\+?[0-9.]"}  # 1/3, 2 ms, 600/s
_NAME = {"type": ["string", "number", "boolean", "null"], "maxLength": limits.NAME_LENGTH}


def _number(**bounds: float) -> Schema:
    return {"anyOf": [{"type": "number", **bounds}, _TYPED]}


def _whole(most: int, *, or_infinite: bool = False) -> Schema:
    options: list[Schema] = [{"type": "integer", "minimum": 1, "maximum": most}, _TYPED]
    return {"anyOf": options + [{"enum": [*INFINITE, None]}] * or_infinite}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item, "minItems": 1}


def _object(properties: Schema, required: tuple[str, ...] = ()) -> Schema:
    keys = {"properties": properties, "required": list(required), "additionalProperties": False}
    return {"type": "object", **keys}


def _parameter(key: str) -> Schema:
    special = {
        "file": {"type": "string"},
        "generator": _list(_list({"type": ["number", "string"]})),
        "limit": _whole(limits.COUNT, or_infinite=True),
        "phases": _whole(limits.ERLANG_PHASES),
    }
    is_chance = "probabilit" in key or key.startswith("serve_") or key == "initial"
    number = _number(minimum=0, maximum=1) if is_chance else _number(minimum=0)
    return special.get(key, _list(number) if key in LISTS else number)


def _forms(selector: str, table: dict[str | None, list[Form]]) -> list[Schema]:
    options = []
    for name, forms in table.items():
        for keys, _ in forms:
            named = {selector: {"const": name}} if name else {}
            options.append(_object(named | {k: _parameter(k) for k in keys}, (*named, *keys)))
    return options


def json_schema() -> Schema:
    """Describes the standard spelling; the reader also takes other letter cases and hyphens."""
    bare = [n for n in (*PARAMETERS, *ALIASES) if not PARAMETERS[ALIASES.get(n, n)]]
    time = {"$ref": "#/$defs/time"}
    queue = {
        "name": _NAME,
        "count": _whole(limits.QUEUES),
        "arrival_rate": _number(minimum=0),
        "interarrival": time,
        "batch": {"anyOf": [_whole(limits.BATCH_SIZE), *_forms("distribution", BATCH_FORMS)]},
        "capacity": _whole(limits.COUNT, or_infinite=True),
        "service": time,
        "switchover": time,
        "discipline": {"anyOf": [{"enum": bare}, *_forms("type", DISCIPLINE_FORMS)]},
    }
    system = {
        "name": _NAME,
        "time_unit": {"type": "string"},
        "servers": _whole(limits.SERVERS, or_infinite=True),
        "order": {"anyOf": [{"enum": list(ORDERS)}, _list(_NAME)]},
        "defaults": {"$ref": "#/$defs/queue"},
        "queues": {**_list({"$ref": "#/$defs/queue"}), "maxItems": limits.QUEUES},
    }
    arrivals = [{"required": ["arrival_rate"]}, {"required": ["interarrival"]}]
    complete = {"required": ["service", "discipline"], "anyOf": arrivals}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "pollcalc system",
        **_object(system, ("queues",)),
        "if": {"not": {"required": ["defaults"]}},
        "then": {"properties": {"queues": {"items": complete}}},
        "$defs": {
            "time": {"anyOf": [_number(minimum=0), *_forms("distribution", TIME_FORMS)]},
            "queue": {**_object(queue), "not": {"required": ["arrival_rate", "interarrival"]}},
        },
    }
