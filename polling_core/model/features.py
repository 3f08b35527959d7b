"""What a system can use beyond one server that visits exhaustive Poisson queues in a ring.

A method, a kernel, a stability condition and a conservation law each list the features that they
model, and decline a system with any other. A key or a distribution that has no feature here gets a
made-up one, a plain phrase, which is on nobody's list.
"""

from collections.abc import Iterable, Iterator
from enum import Enum

from polling_core.model import batches, distributions


class Feature(str, Enum):
    # How customers come
    BATCHES = "batches"
    BATCH_MOMENTS = "batches given by moments"
    RENEWAL = "renewal arrivals"
    OFFSETS = "offsets and jitter"
    BURSTS = "bursts"
    TRACES = "traces"
    PROFILES = "profiles"
    NO_ARRIVALS = "queues without arrivals"
    SATURATED = "saturated queues"
    # A run of finite length, in place of the steady state
    HORIZON = "a horizon"
    BACKLOGS = "backlogs"
    # Times
    GENERAL_TIMES = "times that are not phase-type"
    HEAVY_TAILS = "Pareto times"
    INFINITE_VARIANCE = "infinite variances"
    ZERO_SERVICE = "services that take no time"
    # What customers do
    CAPACITY = "capacities"
    CLASSES = "priority classes"
    PATIENCE = "impatience"
    ROUTING = "routing"
    BULK_SERVICE = "bulk service"
    LANES = "lanes"
    # When a visit ends
    GATED = "gated visits"
    BINOMIAL = "binomial visits"
    ONE_LIMITED = "1-limited visits"
    LIMITED = "limited visits"
    BERNOULLI = "Bernoulli visits"
    SEMI_EXHAUSTIVE = "semi-exhaustive visits"
    SELECTIVE = "selective visits"
    MIXED_LIMIT = "limits on visits that end at random"
    LATE_GATES = "late gates"
    TIME_LIMITS = "time limits"
    HOLDING = "holding times"
    DEFICIT = "deficit round robin"
    # How the server moves
    TABLE = "visit tables"
    RANDOM_ORDER = "random order"
    MARKOV_ORDER = "weighted and Markov order"
    LONGEST_QUEUE = "longest-queue order"
    OLDEST_FIRST = "oldest-first order"
    PRIORITY_ORDER = "order by priority"
    PAIRS = "switchovers by pair"
    SETUPS = "set-ups"
    ROUND_TRIPS = "round trips"
    SKIP_EMPTY = "skipping empty queues"
    POOL = "pools of servers"
    INDEPENDENT = "independent servers"
    MAX_SERVERS = "limits on the servers at a queue"

    def __str__(self) -> str:
        return str(self.value)


Features = frozenset[Feature]


def features(*parts: Feature | Iterable[Feature]) -> Features:
    return frozenset(f for part in parts for f in ([part] if isinstance(part, Feature) else part))


ANY_BATCH = features(Feature.BATCHES, Feature.BATCH_MOMENTS)
FINITE_VARIANCE = features(Feature.GENERAL_TIMES, Feature.HEAVY_TAILS)
# The visits that end by a count alone.
COUNTED_VISITS = features(
    *(Feature.GATED, Feature.BINOMIAL, Feature.ONE_LIMITED, Feature.LIMITED),
    *(Feature.BERNOULLI, Feature.SEMI_EXHAUSTIVE, Feature.SELECTIVE),
)
SIMPLE_ORDERS = features(Feature.TABLE, Feature.RANDOM_ORDER, Feature.LONGEST_QUEUE)
# The orders in which the server goes only to a queue that holds anyone, and may stay where it is.
ORDERS_ON_DEMAND = features(Feature.OLDEST_FIRST, Feature.PRIORITY_ORDER)
SCHEDULERS = features(
    ORDERS_ON_DEMAND, Feature.DEFICIT, Feature.BULK_SERVICE, Feature.LANES, Feature.MAX_SERVERS
)


def of_distribution(distribution: distributions.TimeDistribution) -> Iterator[str]:
    if type(distribution) not in distributions.KNOWN:
        yield f"the distribution {type(distribution).__name__}"
    elif distribution.mean and distribution.phase_count is None:
        yield Feature.GENERAL_TIMES
    if isinstance(distribution, distributions.Pareto):
        yield Feature.HEAVY_TAILS
        if distribution.shape <= 2:
            yield Feature.INFINITE_VARIANCE


def of_batch(batch: batches.Batch) -> Iterator[str]:
    if type(batch) not in batches.KNOWN:
        yield f"the batch distribution {type(batch).__name__}"
    elif batch.factorial_moment:
        yield Feature.BATCHES
        if not batch.is_known:
            yield Feature.BATCH_MOMENTS
