"""Queues and classes that always have work: which systems can have them, and how to make one."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from polling_core.model.batches import SINGLE
from polling_core.model.checks import require
from polling_core.model.queues import NO_ARRIVALS, NOT_FOR_SATURATED, CustomerClass, Queue


def is_saturated(queue: Queue) -> bool:
    """Whether the queue, or any class of it, is."""
    return any(c.saturated for c in queue.customer_classes)


def ends_without_emptying(queue: Queue) -> bool:
    """Whether a count, a clock or a credit ends a visit to an endless line."""
    rule = queue.rule
    if queue.discipline.quantum is not None:
        return True
    return queue.discipline.has_time_limit or not rule.is_open_ended or not rule.present


def check_saturated_queues(queues: Sequence[Queue], order: Any, servers: float) -> None:
    for queue in filter(is_saturated, queues):
        about = f'has a saturated queue, "{queue.name}",'
        is_alone = len(queues) == 1 and (not queue.members or queue.rule.admits_everyone)
        require(
            is_alone or ends_without_emptying(queue),
            "queues",
            f"{about} which the server would never leave. Give it a limit or a max_time.",
        )
        require(
            queue.rule.present > 0 or queue.rule.arrivals == 0,
            "queues",
            f"{about} whose visits go by its arrivals, which it does not have. Use a limit.",
        )
        require(
            order not in ("longest-queue", "oldest") or len(queues) == 1,
            "queues",
            f"{about} which would always be the longest and the oldest. Choose another order.",
        )
        require(servers < math.inf, "queues", f"{about} which needs a finite number of servers.")


def with_saturated(queue: Queue, names: Collection[str]) -> Queue:
    """The queue, with its classes of these names saturated in place of their arrivals."""
    if all(c.name not in names for c in queue.customer_classes):
        return queue
    flooded: dict[str, Any] = NO_ARRIVALS | NOT_FOR_SATURATED | {"saturated": True}
    if not queue.members:
        return replace(queue, batch=SINGLE, **flooded)
    members = []
    for full in queue.customer_classes:
        # Each class gets all its keys, since a saturated one may inherit none of them.
        keys = {name: getattr(full, name) for name in (*flooded, "batch", "service")}
        if full.name in names:
            keys |= flooded | {"batch": None}
        members.append(CustomerClass(name=full.name.removeprefix(f"{queue.name}/"), **keys))
    flooded["saturated"] = False
    return queue.with_members(members, batch=SINGLE, **flooded)
