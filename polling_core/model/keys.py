"""Each key of a system file is one field of a model class, declared with `key`.

The reader, the schema, the writer, `--set`, units, rescaling, the search for symmetric queues and
the list of a system's features all read those declarations.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from enum import Enum, auto
from functools import cache
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np

from polling_core.basics import limits
from polling_core.model import features
from polling_core.model.batches import Batch, FixedBatch
from polling_core.model.checks import check_probability, check_size, check_whole, require
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.model.features import Feature
from polling_core.model.frozen import frozen

Owner = TypeVar("Owner")
WHOLE_TRACE = "trace"  # as a horizon


class Kind(Enum):
    """The kinds of value. `reading/kinds.py` says how each is read, written and described."""

    NAME = auto()
    FLAG = auto()
    PROBABILITY = auto()
    COUNT = auto()  # a whole number from 1
    LIMIT = auto()  # the same, or infinite
    CAPACITY = auto()  # the same, with None for infinite
    BACKLOG = auto()  # a whole number from 0
    STOCK = auto()  # the same, with None for no stock
    RATE = auto()
    DURATION = auto()  # a constant time
    HORIZON = auto()  # the same, or the word trace
    TIME = auto()  # a distribution
    GAP = auto()  # a distribution of the time between arrivals
    BATCH = auto()
    BURSTS = auto()
    PROFILE = auto()
    TRACE = auto()
    DISCIPLINE = auto()
    BULK_SERVICE = auto()
    CLASSES = auto()
    QUEUES = auto()
    ORDER = auto()
    POOL = auto()
    ROUTING = auto()
    SWITCHOVERS = auto()


class Basic(Enum):
    """Stands in for the feature of a key that every method reads, such as `service`.

    Some values of such a key do use a feature, and the class that owns the key then says which.
    """

    KEY = auto()


BASIC = Basic.KEY
_FROM_ZERO = {Kind.BACKLOG: limits.BACKLOG, Kind.STOCK: limits.STOCK}  # with the largest of each


@dataclass(frozen=True)
class KeySpec:
    kind: Kind
    help: str
    default: Any
    feature: Feature | Basic | None  # used by any value but the default
    is_traffic: bool  # whether it changes with the load
    overhead: str  # for a time that a visit spends beside serving: what messages call it


def key(
    default: Any,
    kind: Kind,
    help: str,
    feature: Feature | Basic | None = None,
    is_traffic: bool = False,
    overhead: str = "",
) -> Any:
    """Declare a field as a key of the system file.

    Until the key is given a `feature`, every method declines a system that uses it.
    """
    spec = KeySpec(kind, help, default, feature, is_traffic, overhead)
    return field(default=default, metadata={"key": spec})


def no_key(default: Any) -> Any:
    """A field that the program fills in, and that is no part of the model."""
    return field(default=default, compare=False, repr=False)


@cache
def keys_of(owner: Any) -> dict[str, KeySpec]:
    return {f.name: f.metadata["key"] for f in fields(owner) if "key" in f.metadata}


@cache
def _defaults(owner: Any) -> dict[str, Any]:
    return {f.name: f.default for f in fields(owner) if f.compare}


def given(owner: Any) -> dict[str, Any]:
    """The fields that differ from their defaults, declared as keys or not."""
    values = vars(owner)
    return {
        name: values[name]
        for name, default in _defaults(owner.__class__).items()
        if values[name] is not default and (default is MISSING or values[name] != default)
    }


def short_repr(owner: Any) -> str:
    keys = (f"{name}={value!r}" for name, value in given(owner).items())
    return f"{type(owner).__name__}({', '.join(keys)})"


def features_of(owner: Any) -> Iterator[str]:
    specs = keys_of(owner.__class__)
    for name, value in given(owner).items():
        feature = specs[name].feature if name in specs else None
        if feature is None:
            yield f'the key "{name}"'
        elif isinstance(feature, Feature):
            yield feature
        if isinstance(value, TimeDistribution):
            yield from features.of_distribution(value)
        elif isinstance(value, Batch):
            yield from features.of_batch(value)


def as_distribution(name: str, value: Any) -> TimeDistribution:
    if isinstance(value, Real):
        check_size(name, float(value), zero=True)
        return Deterministic(float(value))
    if hasattr(value, "dist") and hasattr(value, "ppf"):
        from polling_core.model.distributions.foreign import from_scipy

        return from_scipy(name, value)
    require(
        isinstance(value, TimeDistribution),
        name,
        "must be a Distribution, a number or a SciPy distribution.",
    )
    distribution: TimeDistribution = value
    return distribution


def _as_batch(name: str, value: Any) -> Batch:
    batch = (
        value
        if isinstance(value, Batch) or not np.isscalar(value)
        else FixedBatch(cast(int, value))
    )
    require(isinstance(batch, Batch), name, "must be a Batch or a whole number.")
    return batch


def _as_whole_from_zero(name: str, value: Any, most: int) -> int:
    if value != 0:
        check_whole(name, value, most)
    return int(value)


def _checked(kind: Kind, name: str, value: Any) -> Any:
    if kind in (Kind.TIME, Kind.GAP):
        return value if isinstance(value, TimeDistribution) else as_distribution(name, value)
    if kind is Kind.BATCH:
        return _as_batch(name, value)
    if kind in _FROM_ZERO:
        return _as_whole_from_zero(name, value, _FROM_ZERO[kind])
    if kind in (Kind.COUNT, Kind.CAPACITY) or (kind is Kind.LIMIT and value != math.inf):
        check_whole(name, value, limits.COUNT)
        return int(value)
    _check_plain_value(kind, name, value)
    return frozen(value)


def _check_plain_value(kind: Kind, name: str, value: Any) -> None:
    if kind in (Kind.RATE, Kind.DURATION):
        check_size(name, value, zero=True)
    elif kind is Kind.HORIZON and value != WHOLE_TRACE:
        check_size(name, value)
    elif kind is Kind.PROBABILITY:
        check_probability(name, value)
    elif kind is Kind.FLAG:
        require(isinstance(value, bool), name, "must be true or false.")
    elif kind is Kind.NAME:
        is_text = isinstance(value, str) and len(value) <= limits.NAME_LENGTH
        require(is_text, name, f"must be text of at most {limits.NAME_LENGTH} characters.")


def check_keys(owner: Any) -> None:
    """Check each value by its kind, and turn plain numbers into distributions where needed."""
    values = vars(owner)
    for name, spec in keys_of(owner.__class__).items():
        if values[name] is not spec.default:
            values[name] = _checked(spec.kind, name, values[name])


def _in_each(change: Callable[[Any], Any], table: Mapping[str, Any]) -> dict[str, Any]:
    return {left: {to: change(value) for to, value in row.items()} for left, row in table.items()}


def rescaled(owner: Owner, factor: float, traffic_only: bool = False) -> Owner:
    """With every time `factor` times as long; or only those between arrivals."""
    changes: dict[str, Any] = {}
    specs = keys_of(owner.__class__)  # type: ignore[arg-type]
    for name, value in given(owner).items():
        if name not in specs or (traffic_only and not specs[name].is_traffic):
            continue
        kind = specs[name].kind
        if kind is Kind.RATE:
            changes[name] = value / factor
        elif kind is Kind.DURATION or (kind is Kind.HORIZON and value != WHOLE_TRACE):
            changes[name] = value * factor
        elif kind in (Kind.TIME, Kind.GAP):
            changes[name] = value.scaled(factor)
        elif kind in (Kind.BURSTS, Kind.PROFILE, Kind.TRACE):
            changes[name] = value.scaled(factor, traffic_only)
        elif kind in (Kind.DISCIPLINE, Kind.BULK_SERVICE):
            changes[name] = rescaled(value, factor)
        elif kind in (Kind.CLASSES, Kind.QUEUES):
            changes[name] = tuple(rescaled(member, factor, traffic_only) for member in value)
        elif kind is Kind.SWITCHOVERS:
            changes[name] = _in_each(lambda distribution: distribution.scaled(factor), value)
    own: Any = owner
    return replace(own, **changes) if changes else owner
