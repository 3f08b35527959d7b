"""Which queues must have the same results."""

from collections.abc import Collection, Sequence
from itertools import accumulate

from polling_core.model.features import ANY_ARRIVALS, ANY_TIME, PROTOCOLS, Feature
from polling_core.model.queues import Queue

# Those left out tell queues apart by name or by place, or break ties between them unevenly.
_SUPPORTS = (ANY_ARRIVALS | ANY_TIME | PROTOCOLS) - {
    *(Feature.TABLE, Feature.MARKOV_ORDER, Feature.PAIRS, Feature.ROUTING, Feature.TRACES)
}


def twins_of(queues: Sequence[Queue], used: Collection[str], has_origin: bool) -> tuple[int, ...]:
    """For each row, the first like it. With `has_origin`, the first queue is a special place."""
    count = len(queues)
    twins: Sequence[int] = range(count)
    if not has_origin and _SUPPORTS.issuperset(used):
        first: dict[object, int] = {}
        twins = [first.setdefault(queue.behaviour, index) for index, queue in enumerate(queues)]
        if Feature.RANDOM_ORDER not in used and Feature.LONGEST_QUEUE not in used:
            turns = (p for p in range(1, count + 1) if count % p == 0 and twins[p:] == twins[:-p])
            period = next(turns)
            twins = [index % period for index in range(count)]
    starts = [0, *accumulate(len(queue.rows) for queue in queues)]
    return tuple(starts[twin] + k for twin in twins for k in range(len(queues[twin].rows)))
