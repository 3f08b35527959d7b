"""Measures that need a moment which is infinite. They are said to be so, and never estimated."""

import math

from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import MEANS
from polling_core.model.features import Feature
from polling_core.model.system import System

NAME = "moments"
_WITH_THE_WAIT = (*MEANS, "weighted_wait", "mean_work", "mean_time_in_system")


def split_off(system: System, keys: list[Key]) -> tuple[dict[Key, Measure | None], list[str]]:
    """The keys that are infinite, or with None may be; and a note on them.

    A time with an infinite second moment has an infinite mean residual, which an arrival must
    wait out. With a third, the same holds for the square of the wait.
    """
    if Feature.HEAVY_TAILS not in system.features:
        return {}, []
    times = [
        (f'the service of "{customer_class.name}"', customer_class.service)
        for customer_class in system.customer_classes
        if customer_class.rate
    ]
    times += [
        (f'the set-up of "{customer_class.name}"', customer_class.setup)
        for customer_class in system.customer_classes
        if customer_class.rate
    ]
    times += [("a switchover", distribution) for _, distribution in system.moves]
    orders = [
        (order, what)
        for what, distribution in times
        for order in (2, 3)
        if distribution.moment(order) == math.inf
    ]
    if not orders:
        return {}, []
    order, what = min(orders)
    # Other servers can go on with the work, so that only a higher moment may be infinite.
    is_sure = system.servers == 1 or (not system.is_independent and len(system.queues) > 1)
    found: dict[Key, Measure | None] = {}
    for key in keys:
        customer_classes = (
            system.customer_classes if key.queue is None else [system.customer_classes[key.queue]]
        )
        if key.name != "mean_work" and all(
            customer_class.patience or (key.queue is None and not customer_class.rate)
            for customer_class in customer_classes
        ):
            continue
        # A buffer admits only so many during one long time, which saves a moment.
        needed = {**dict.fromkeys(_WITH_THE_WAIT, 2), "std_wait": 3}.get(key.name, 0)
        if key.name != "mean_work" and all(
            customer_class.can_lose for customer_class in customer_classes
        ):
            needed -= 1
        is_empty = key.name in MEANS[2:] and not customer_classes[0].rate
        if needed >= order and not is_empty:
            is_work_sure = key.name != "mean_work" or not system.can_lose or "service" in what
            found[key] = Measure(math.inf, "exact", NAME, 0.0) if is_sure and is_work_sure else None
    if not found:
        return {}, []
    moment = "second" if order == 2 else "third"
    outcome = "is infinite too" if all(found.values()) else "may be infinite too, and is left out"
    return found, [
        f"The {moment} moment of {what} is infinite, so what rests on it {outcome}. Percentiles "
        "are finite."
    ]
