"""A system as the text of a file that reads back the same."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import yaml

from polling_core.errors import InputError
from polling_core.model import batches, distributions
from polling_core.model.arrivals import Trace
from polling_core.model.disciplines import Discipline
from polling_core.model.features import Feature
from polling_core.model.keys import Kind, given, keys_of
from polling_core.model.queues import Queue
from polling_core.model.system import System

_FIRST = ("name", "time_unit")


class Unquoted(str):
    """Text that is written as it was typed, whatever YAML would take it for."""


class _Dumper(yaml.SafeDumper):
    def represent_data(self, data: Any) -> Any:
        if not isinstance(data, Unquoted):
            return super().represent_data(data)
        return self.represent_scalar(self.resolve(yaml.ScalarNode, data, (True, False)), str(data))

    def ignore_aliases(self, data: Any) -> bool:
        return True


def dumps(system: System) -> str:
    for feature in system.features:
        if not isinstance(feature, Feature):
            raise InputError(f"A system file cannot hold {feature}.")
    return as_yaml(_written(system))


def as_yaml(data: Any) -> str:
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 100}
    return str(yaml.dump(data, Dumper=_Dumper, default_flow_style=None, **options))


def _written(owner: Any) -> dict[str, Any]:
    specs, values = keys_of(owner.__class__), given(owner)
    if isinstance(owner, Queue):
        if owner.trace is not None and owner.trace.services is not None:
            values.pop("service", None)
        elif not owner.members or any(member.service is None for member in owner.members):
            values["service"] = owner.service  # which may be 0, as its default is
    names = sorted(values, key=lambda name: (name not in _FIRST, name in ("queues", "discipline")))
    return {name: _WRITERS.get(specs[name].kind, _plain)(values[name]) for name in names}


def _plain(value: Any) -> Any:
    if isinstance(value, str | bool | int):
        return value
    if isinstance(value, distributions.TimeDistribution):
        return _time(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [_plain(item) for item in value]
    return "infinite" if value == math.inf else float(value)


def _time(distribution: distributions.TimeDistribution) -> Any:
    if isinstance(distribution, distributions.Deterministic):
        return _plain(distribution.mean)
    named = (
        {}
        if isinstance(distribution, distributions.Moments)
        else {"distribution": distribution.name}
    )
    return named | _plain(distribution.parameters)


def _batch(batch: Any) -> Any:
    if isinstance(batch, batches.FixedBatch):
        return batch.size
    named = {"distribution": "geometric"} if isinstance(batch, batches.GeometricBatch) else {}
    return named | _plain(asdict(batch))


def _trace(trace: Trace) -> Any:
    services = {} if trace.services is None else {"services": trace.services}
    return _plain({"times": trace.times, **services})


def _discipline(discipline: Discipline) -> Any:
    keys = _written(discipline)
    return keys if len(keys) > 1 else discipline.type


# Any other kind is written as it is.
_WRITERS: dict[Kind, Callable[[Any], Any]] = {
    Kind.BATCH: _batch,
    Kind.BURSTS: lambda bursts: _plain(asdict(bursts)),
    Kind.PROFILE: lambda profile: _plain(asdict(profile)),
    Kind.TRACE: _trace,
    Kind.DISCIPLINE: _discipline,
    Kind.BULK_SERVICE: _written,
    Kind.CLASSES: lambda members: list(map(_written, members)),
    Kind.QUEUES: lambda members: list(map(_written, members)),
}
