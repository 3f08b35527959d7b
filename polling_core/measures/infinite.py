"""Measures that need a moment which is infinite. They are said to be so, and never estimated.

A time with an infinite second moment has an infinite mean residual, which an arrival must wait out.
With an infinite third moment, the same holds for the square of the wait.
"""

import math

from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import MEANS
from polling_core.model.features import Feature
from polling_core.model.orders import OnDemand
from polling_core.model.system import System

NAME = "moments"
_WITH_THE_WAIT = (*MEANS, "weighted_wait", "mean_work", "mean_time_in_system", "mean_backorders")
_MOMENT_NEEDED = {**dict.fromkeys(_WITH_THE_WAIT, 2), "std_wait": 3}


def _lowest_infinite_moment(system: System) -> tuple[int, str] | None:
    """Its order, 2 or 3, and the time that has it."""
    times = [("a switchover", move) for _, move in system.moves]
    for fed in (c for c in system.customer_classes if c.has_customers):
        own = {"service": fed.service, **fed.overheads}
        times += [(f'the {name} of "{fed.name}"', time) for name, time in own.items()]
    infinite = [(k, name) for name, time in times for k in (2, 3) if time.moment(k) == math.inf]
    return min(infinite, default=None)


def _moment_needed(system: System, key: Key) -> int:
    """The highest moment of the server's times that a measure rests on."""
    order = _MOMENT_NEEDED.get(key.name, 0)
    if key.name == "mean_work":
        return order
    if system.horizon is not None:  # only so many can come during one long time
        return order - 1
    if key.queue is None:
        classes = system.customer_classes
        is_impatient = all(c.patience or not c.rate for c in classes)
    else:
        classes = system.customer_classes[key.queue : key.queue + 1]
        is_impatient = classes[0].patience is not None
    if is_impatient or (key.name in (*MEANS[2:], "mean_backorders") and not classes[0].rate):
        return 0
    # A buffer admits only so many during one long time, which saves a moment.
    return order - 1 if all(c.can_lose for c in classes) else order


def split_off(system: System, keys: list[Key]) -> tuple[dict[Key, Measure | None], list[str]]:
    """The keys that are infinite, or with None may be; and a note on them."""
    if Feature.HEAVY_TAILS not in system.features:
        return {}, []
    if (lowest := _lowest_infinite_moment(system)) is None:
        return {}, []
    order, what = lowest
    found: dict[Key, Measure | None] = {}
    for key in keys:
        if _moment_needed(system, key) >= order:
            is_sure = _is_sure(system, key, what)
            found[key] = Measure(math.inf, "exact", NAME, 0.0) if is_sure else None
    if not found:
        return {}, []
    moment = "second" if order == 2 else "third"
    outcome = "is infinite too" if all(found.values()) else "may be infinite too, and is left out"
    return found, [
        f"The {moment} moment of {what} is infinite, so what rests on it {outcome}. Percentiles "
        "are finite."
    ]


def _is_sure(system: System, key: Key, what: str) -> bool:
    if system.horizon is not None or system.has_saturated:
        return False
    if what == "a switchover" and isinstance(system.ordering, OnDemand):  # it may never be made
        return False
    if len(system.queues) == 1 and system.queues[0].lanes:  # one lane need not wait for another
        return False
    if key.name == "mean_work" and system.can_lose and "service" not in what:
        return False
    # Other servers can go on with the work, so that only a higher moment may be infinite.
    return system.servers == 1 or (not system.is_independent and len(system.queues) > 1)
