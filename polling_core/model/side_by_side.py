"""What lanes and bulk service can go with. In both, one server has several customers at once."""

from typing import Any

from polling_core.basics import limits
from polling_core.model.bulk import BulkService
from polling_core.model.checks import require


def check_side_by_side(queue: Any) -> None:
    """For a `Queue` that has lanes or bulk service."""
    key, discipline = "lanes" if queue.lanes else "bulk_service", queue.discipline
    require(
        not queue.classes,
        key,
        "cannot go with classes, as it serves in order of arrival. Make each class a queue.",
    )
    require(
        discipline.quantum is None,
        key,
        "cannot go with deficit, whose credit pays for one customer at a time. Use a limit or a "
        "max_time.",
    )
    rule = discipline.rule_by_services
    require(
        rule.present == 1 and rule.arrivals in (0, 1),
        key,
        f"cannot go with {discipline.type}, which admits a number of single customers. Use a gate "
        "or a limit.",
    )
    if queue.bulk_service is not None:
        _check_bulk_service(queue)


def _check_bulk_service(queue: Any) -> None:
    bulk, key = queue.bulk_service, "bulk_service"
    require(isinstance(bulk, BulkService), key, "must be a BulkService.")
    require(
        not queue.lanes,
        key,
        "cannot go with lanes, as a group could be of one lane or of all. Keep one of the two.",
    )
    require(
        queue.trace is None or queue.trace.services is None,
        key,
        "draws one service for a group, but the trace gives one for each customer. Give the queue "
        "a service, and the trace none.",
    )
    require(
        queue.capacity is None or queue.capacity >= bulk.smallest,
        key,
        f"waits for {bulk.min} customers, but the capacity is {queue.capacity}. Lower min, or add "
        "a max_delay.",
    )
    require(
        not queue.saturated or bulk.largest <= limits.SATURATED_GROUP,
        key,
        f"needs a max of at most {limits.SATURATED_GROUP:,} where the queue is saturated.",
    )
