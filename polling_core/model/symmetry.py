"""Which queues must have the same results, and which orders of the queues are the same."""

from collections.abc import Collection, Sequence
from itertools import accumulate

from polling_core.model.disciplines import Gate
from polling_core.model.features import Feature, features
from polling_core.model.queues import Queue

# These treat a queue the same wherever it stands in the list, and whatever its name.
_IGNORE_POSITION = features(
    Feature.BATCHES,
    Feature.BATCH_MOMENTS,
    Feature.RENEWAL,
    Feature.OFFSETS,
    Feature.BURSTS,
    Feature.PROFILES,
    Feature.NO_ARRIVALS,
    Feature.SATURATED,
    Feature.GENERAL_TIMES,
    Feature.HEAVY_TAILS,
    Feature.INFINITE_VARIANCE,
    Feature.ZERO_SERVICE,
    Feature.CAPACITY,
    Feature.CLASSES,
    Feature.PATIENCE,
    Feature.GATED,
    Feature.BINOMIAL,
    Feature.ONE_LIMITED,
    Feature.LIMITED,
    Feature.BERNOULLI,
    Feature.SEMI_EXHAUSTIVE,
    Feature.SELECTIVE,
    Feature.MIXED_LIMIT,
    Feature.LATE_GATES,
    Feature.TIME_LIMITS,
    Feature.HOLDING,
    Feature.RANDOM_ORDER,
    Feature.LONGEST_QUEUE,
    Feature.SETUPS,
    Feature.ROUND_TRIPS,
    Feature.SKIP_EMPTY,
    Feature.POOL,
    Feature.INDEPENDENT,
    Feature.DEFICIT,
    Feature.BULK_SERVICE,
    Feature.LANES,
    Feature.MAX_SERVERS,
    Feature.OLDEST_FIRST,
)
_IN_NO_CYCLE = features(Feature.RANDOM_ORDER, Feature.LONGEST_QUEUE, Feature.OLDEST_FIRST)
# These tell queues apart by name, which stays with a queue when the list is rotated.
_GO_BY_NAME = features(Feature.PAIRS, Feature.ROUTING, Feature.TRACES)


def _has_first_queue(queues: Sequence[Queue], used: Collection[str]) -> bool:
    """A global gate closes when the server reaches the first queue, which makes that special.

    So does the order by age, if customers can come to two queues at the same moment.
    """
    if Feature.OLDEST_FIRST in used and (Feature.OFFSETS in used or Feature.TRACES in used):
        return True
    return any(queue.rule.gate == Gate.CYCLE_START for queue in queues)


def may_rotate(queues: Sequence[Queue], used: Collection[str]) -> bool:
    """Whether a cyclic order gives the same results whichever of its queues is listed first."""
    return not _has_first_queue(queues, used) and (_IGNORE_POSITION | _GO_BY_NAME).issuperset(used)


def representatives_of(queues: Sequence[Queue], used: Collection[str]) -> tuple[int, ...]:
    """For each customer class, the first one that must have the same results.

    In a random order, any two queues with the same keys can be swapped. In a cyclic order, only a
    rotation that maps each queue to one with the same keys leaves the system as it was.
    """
    count = len(queues)
    representatives: Sequence[int] = range(count)
    if not _has_first_queue(queues, used) and _IGNORE_POSITION.issuperset(used):
        first: dict[object, int] = {}
        representatives = [
            first.setdefault(queue.behaviour, index) for index, queue in enumerate(queues)
        ]
        if _IN_NO_CYCLE.isdisjoint(used):
            turns = (
                p
                for p in range(1, count + 1)
                if count % p == 0 and representatives[p:] == representatives[:-p]
            )
            period = next(turns)
            representatives = [index % period for index in range(count)]
    starts = [0, *accumulate(len(queue.customer_classes) for queue in queues)]
    return tuple(
        starts[first] + k
        for first in representatives
        for k in range(len(queues[first].customer_classes))
    )
