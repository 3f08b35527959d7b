"""Measures that need a moment which is infinite. They are said to be so, and never estimated."""

import math

from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.request import MEANS
from polling_core.results import Key, Measure

NAME = "moments"
_WITH_THE_WAIT = (*MEANS, "weighted_wait", "mean_work", "mean_time_in_system")


def split_off(system: System, keys: list[Key]) -> tuple[dict[Key, Measure | None], list[str]]:
    """The keys that are infinite, or with None may be; and a note on them.

    A time with an infinite second moment has an infinite mean residual, which an arrival must
    wait out. With a third, the same holds for the square of the wait.
    """
    if Feature.HEAVY_TAILS not in system.features:
        return {}, []
    times = [(f'the service of "{row.name}"', row.service) for row in system.rows if row.rate]
    times += [(f'the set-up of "{row.name}"', row.setup) for row in system.rows if row.rate]
    times += [("a switchover", law) for _, law in system.moves]
    orders = [
        (order, what) for what, law in times for order in (2, 3) if law.moment(order) == math.inf
    ]
    if not orders:
        return {}, []
    order, what = min(orders)
    # Other servers can go on with the work, so that only a higher moment may be infinite.
    is_sure = system.servers == 1 or (not system.is_independent and len(system.queues) > 1)
    found: dict[Key, Measure | None] = {}
    for key in keys:
        rows = system.rows if key.queue is None else [system.rows[key.queue]]
        if key.name != "mean_work" and all(
            row.patience or (key.queue is None and not row.rate) for row in rows
        ):
            continue
        # A buffer admits only so many during one long time, which saves a moment.
        needed = {**dict.fromkeys(_WITH_THE_WAIT, 2), "std_wait": 3}.get(key.name, 0)
        if key.name != "mean_work" and all(row.can_lose for row in rows):
            needed -= 1
        is_empty = key.name in MEANS[2:] and not rows[0].rate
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
