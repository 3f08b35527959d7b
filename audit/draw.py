"""A random system for each seed, with its keys taken from the model's own table.

Hardly a key is named here but those that a queue cannot do without, so a new one is drawn as soon
as it is declared. Half of the systems keep to the features of one method, which would otherwise
seldom apply; `leanings.py` goes further for some. The others mix everything.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import polling_core as pc
from audit import leanings
from audit.values import ANY_SHAPE, BOUNDED, PHASE_TYPE, Style, Values
from polling_core.methods.embedded import EmbeddedChain
from polling_core.model.disciplines import PARAMETERS
from polling_core.model.features import COUNTED_VISITS, SCHEDULERS, Feature
from polling_core.model.keys import Kind, given, keys_of
from polling_core.model.queues import SOURCES
from polling_core.model.saturation import ends_without_emptying, is_saturated
from polling_core.solver.registry import METHODS
from polling_core.stability import traffic_limit
from polling_core.stability.starvation import cause_of_starvation

_OWNERS = (pc.System, pc.Queue, pc.CustomerClass, pc.Discipline, pc.BulkService)
ALL_KEYS = sorted(f"{owner.__name__}.{name}" for owner in _OWNERS for name in keys_of(owner))
_NEVER_TOGETHER = [
    (
        ("Queue.saturated", "CustomerClass.saturated"),
        ("System.horizon", "Queue.backlog", "CustomerClass.backlog"),
    ),
    (("Queue.lanes",), ("System.servers",)),
]
NAMES = ("a", "b", "c", "d")
# Shares of the traffic at which the system is proven unstable, or up to which it is proven stable.
_SHARES = (0.02, 0.2, 0.3, 0.4, 0.5, 0.5, 0.6, 0.6, 0.7, 0.8, 0.9, 0.97, 1.0, 1.1, 1.5)
_LIGHT_SHARES = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)  # a worst case lets every time be longest
_TRIES = 200
_OF_POOLS = {Feature.POOL, Feature.INDEPENDENT}
_DENSITIES = (0.1, 0.2, 0.35)  # the probability that a key is given
DENSE_EVERY, _DENSE = 16, 0.6  # one seed in so many has this one, so that rare keys meet
# Powers of that, for the keys which put an end to all claims on the steady state,
_RARER = {"backlog": 5.0, "horizon": 2.0}
# and for those which rule out many others.
_RARER |= dict.fromkeys(("classes", "lanes", "bulk_service", "max_servers"), 1.4)


class _Draw:
    def __init__(self, seed: int, names: tuple[str, ...]) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.allowed: Collection[str] = set(Feature)
        self.sources: tuple[str, ...] = (*SOURCES, "arrival_rate", "interarrival")
        self.shares: tuple[float, ...] = _SHARES
        self.leaning: leanings.Leaning | None = None
        is_periodic = False
        shapes = (ANY_SHAPE, ANY_SHAPE, BOUNDED, ("constant",))[rng.integers(4)]
        is_dense = seed % DENSE_EVERY == DENSE_EVERY - 1
        self.density = _DENSE if is_dense else rng.choice(_DENSITIES)
        if is_dense:
            shapes = ANY_SHAPE
        elif rng.random() < 0.5:
            methods = [*METHODS, *[m for m in METHODS if "max_wait" in m.gives] * 4]
            method = methods[rng.integers(len(methods))]
            self.allowed, shapes = method.supports, ANY_SHAPE
            self.leaning = leanings.BY_METHOD.get(method.name)
            if Feature.GENERAL_TIMES not in method.supports:
                shapes = PHASE_TYPE
            if "max_wait" in method.gives:
                shapes, self.shares = BOUNDED, _LIGHT_SHARES
                self.sources, is_periodic = (*["interarrival"] * 9, "arrival_rate"), True
                if rng.random() < 0.5:
                    self.shares = (0.2, 0.5, 0.9, 0.97)
                    self.leaning = (leanings.worst_cases, leanings.schedulers)[rng.integers(2)]
        elif rng.random() < 0.08:
            self.allowed, self.leaning = (
                EmbeddedChain.supports | COUNTED_VISITS,
                leanings.identities,
            )
        elif rng.random() < 0.15:
            self.allowed = EmbeddedChain.supports | COUNTED_VISITS | SCHEDULERS | _OF_POOLS
        count = 4 if is_dense else int(rng.choice([1, 2, 2, 2, 3, 3, 4]))
        self.values = Values(rng, Style(shapes, bool(rng.integers(2)), is_periodic, names[:count]))
        self.has_switchovers = rng.random() < 0.75

    def _value(self, kind: Kind) -> Any:
        if kind is Kind.DISCIPLINE:
            return self._valid(self._discipline)
        if kind is Kind.CLASSES:  # or lanes
            classes = [self._valid(self._customer_class) for _ in range(self.rng.integers(2, 4))]
            if self._is_saturated():  # any class below it would be starved
                classes.append(pc.CustomerClass(saturated=True))
            return classes
        return self.values.of_kind(kind)

    def _is_allowed(self, part: Any) -> bool:
        used = part.features() if isinstance(part, pc.Queue) else getattr(part, "features", ())
        return all(feature in self.allowed for feature in used)

    def _valid(self, make: Callable[[], Any], is_checked: bool = True) -> Any:
        for _ in range(_TRIES):
            with suppress(pc.InputError):
                part = make()
                if not is_checked or self._is_allowed(part):
                    return part
        raise RuntimeError(f"{make} gave nothing valid in {_TRIES} tries")

    def _with_keys(self, owner: type, required: Collection[str], **fixed: Any) -> Any:
        """Each further key is tried in turn, and kept if the whole is still valid and allowed."""
        specs = keys_of(owner)
        part = owner(**{name: self._value(specs[name].kind) for name in required}, **fixed)
        if not self._is_allowed(part):
            return part
        for name, spec in specs.items():
            density = self.density ** _RARER.get(name, 1.0)
            if name in (*required, *fixed, *SOURCES) or self.rng.random() > density:
                continue
            value = not spec.default if spec.kind is Kind.FLAG else self._value(spec.kind)
            with suppress(pc.InputError):
                if self._is_allowed(changed := replace(part, **{name: value})):
                    part = changed
        return part

    def _discipline(self) -> pc.Discipline:
        name = self.values.pick(
            [*PARAMETERS, *["exhaustive", "time-limited", "gated", "deficit"] * 2]
        )
        required = PARAMETERS[name]
        if name == "time-limited":
            required = (self.values.pick(("max_time", "max_time", "target_rotation")),)
        discipline = self._with_keys(pc.Discipline, required, type=name)
        if isinstance(discipline.max_time, pc.Deterministic) and self.rng.random() < 0.3:
            return replace(discipline, min_time=discipline.max_time.mean)  # a fixed slot
        return discipline

    def _is_saturated(self) -> bool:
        return Feature.SATURATED in self.allowed and self.rng.random() < self.density / 2

    def _customer_class(self) -> pc.CustomerClass:
        if Feature.OFFSETS in self.allowed and self.rng.random() < self.density / 2:
            return self._with_keys(pc.CustomerClass, (), interarrival=self.values.short())
        required = [self.values.pick(self.sources)] if self.rng.random() < 0.8 else []
        return self._with_keys(pc.CustomerClass, required)

    def _queue(self, name: str) -> pc.Queue:
        required, fixed = ["service", "discipline"], {"name": name}
        if self._is_saturated():
            fixed["saturated"] = True
        else:
            required.append(self.values.pick(self.sources))
        if self.has_switchovers:
            queue = self._with_keys(pc.Queue, [*required, "switchover"], **fixed)
        else:
            queue = self._with_keys(pc.Queue, required, **fixed, switchover=0)
        if is_saturated(queue) and not ends_without_emptying(queue):
            return replace(queue, discipline=replace(queue.discipline, limit=self.values.count()))
        return queue

    def _system(self) -> pc.System:
        names = self.values.style.names
        queues = [self._valid(lambda name=name: self._queue(name)) for name in names]
        if self.rng.random() < 0.15:
            queues = [replace(queues[0], name=name) for name in names]
        elif self.rng.random() < 0.2:
            queues = [replace(queue, discipline=queues[0].discipline) for queue in queues]
        needs_horizon = any(c.backlog for queue in queues for c in queue.customer_classes)
        system = self._with_keys(pc.System, ["horizon"] * needs_horizon, queues=queues)
        if any(queue.max_servers for queue in queues) and self.rng.random() < 0.8:
            system = replace(system, pool="independent")
        has_lanes = any(queue.lanes for queue in queues)
        if has_lanes:
            system = replace(system, servers=1)
        elif system.pool != "coupled" or (Feature.POOL in self.allowed and len(self.allowed) < 10):
            system = replace(system, servers=self.values.pick((2, 2, 3)))
        if self.leaning is not None:
            system = self.leaning(system, self.values)
        if not system.rate:
            raise pc.InputError("no one comes")
        is_hopeless = cause_of_starvation(system) or not traffic_limit(system)
        if is_hopeless and self.rng.random() < 0.8:
            raise pc.InputError("too many systems would starve a queue at any load")
        return system

    def system(self) -> pc.System:
        shape = self._valid(self._system, is_checked=self.leaning is None)
        limit = traffic_limit(shape, proven=self.values.flag()) or traffic_limit(shape)
        if not 0 < limit < math.inf:  # the traffic decides nothing, so buffers may be full
            limit = self.values.pick((1, 1, 3)) / (shape.load or shape.rate)
        share = self.values.pick(self.shares)
        stretch = 1 / (min(limit, 6 / (shape.load or shape.rate)) * share)
        if self.values.style.in_tenths and share != 1:
            stretch = max(round(stretch), 1)  # so that periods stay in tenths
        return shape.with_traffic(1 / stretch)


def draw_system(seed: int, names: tuple[str, ...] = NAMES) -> pc.System:
    """Other `names` give the same system, with its queues so named."""
    return _Draw(seed, names).system()


def keys_in(system: pc.System) -> Iterator[str]:
    """Each key that is given, as `Queue.setup`."""
    parts = [system, *system.queues, *(queue.discipline for queue in system.queues)]
    parts += [member for queue in system.queues for member in queue.members]
    parts += [queue.bulk_service for queue in system.queues if queue.bulk_service]
    for part in parts:
        yield from (f"{type(part).__name__}.{name}" for name in given(part))


def pairs_not_drawn(systems: int) -> list[tuple[str, str]]:
    """Of the keys that can go together, those which meet in none of so many dense systems."""
    missing = set(itertools.combinations(ALL_KEYS, 2))
    for firsts, seconds in _NEVER_TOGETHER:
        missing -= {tuple(sorted(pair)) for pair in itertools.product(firsts, seconds)}
    for seed in range(DENSE_EVERY - 1, systems * DENSE_EVERY, DENSE_EVERY):
        missing -= set(itertools.combinations(sorted(set(keys_in(draw_system(seed)))), 2))
        if not missing:
            break
    return sorted(missing)
