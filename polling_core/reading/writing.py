"""A system as the text of a file that reads back the same."""

import math
from dataclasses import fields
from typing import Any

import yaml

from polling_core.model import batches, laws
from polling_core.model.system import NO_TIME, Queue, System


def dumps(system: System) -> str:
    top: dict[str, Any] = {"name": system.name, "time_unit": system.time_unit}
    top["servers"] = None if system.servers == 1 else _plain(system.servers)
    top["order"] = None if system.order == "cyclic" else _plain(system.order)
    top["queues"] = [_queue(queue) for queue in system.queues]
    given = {key: value for key, value in top.items() if value}
    return yaml.safe_dump(given, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if value == math.inf:
        return "infinite"
    return value if isinstance(value, int | str) else float(value)


def _parameters(value: Any) -> dict[str, Any]:
    given = {field.name: getattr(value, field.name) for field in fields(value)}
    return {key: _plain(entry) for key, entry in given.items() if entry is not None}


def _time(law: laws.Law) -> Any:
    if isinstance(law, laws.Deterministic):
        return _plain(law.mean)
    named = {} if isinstance(law, laws.Moments) else {"distribution": law.name}
    return named | _parameters(law)


def _batch(batch: batches.Batch) -> Any:
    if isinstance(batch, batches.FixedBatch):
        return batch.size
    named = {"distribution": "geometric"} if isinstance(batch, batches.GeometricBatch) else {}
    return named | _parameters(batch)


def _queue(queue: Queue) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": queue.name}
    if queue.interarrival is None:
        entry["arrival_rate"] = _plain(queue.batch_rate)
    entry |= {key: _time(law) for key, law in queue.laws.items() if law != NO_TIME}
    if queue.batch != batches.SINGLE:
        entry["batch"] = _batch(queue.batch)
    if queue.capacity is not None:
        entry["capacity"] = queue.capacity
    discipline = queue.discipline
    entry["discipline"] = _parameters(discipline) if discipline.parameters else discipline.type
    return entry
