"""How long one visit can last, and how few customers it can serve, whatever is drawn."""

import math

from polling_core.model.distributions import TimeDistribution
from polling_core.model.queues import Queue

UNBOUNDED = 1e150  # in place of infinity, so that it may be multiplied by 0
TIE = 1e-6  # a quotient of two times that is this near a whole number may be that number


def largest(distribution: TimeDistribution) -> float:
    """Moments alone bound nothing, whatever distribution is fitted to them."""
    if not distribution.knows(math.inf):
        return UNBOUNDED
    return min(distribution.completed().largest, UNBOUNDED)


def smallest(distribution: TimeDistribution) -> float:
    return distribution.completed().smallest if distribution.knows(math.inf) else 0.0


def service_limit(queue: Queue) -> float:
    """The most services that a visit may start."""
    return queue.rule.limit if queue.rule.present else 1


def admits_arrivals(queue: Queue) -> bool:
    """A visit that serves one customer has no gate to speak of, as it starts that one at once."""
    return queue.rule.arrivals == 1 or service_limit(queue) == 1


def longest_service(queue: Queue) -> float:
    return max(largest(c.service) for c in queue.customer_classes)


def shortest_max_time(queue: Queue) -> float:
    max_time = queue.discipline.max_time
    return math.inf if max_time is None else smallest(max_time)


def work_beyond_time_limit(queue: Queue) -> float:
    """The longest that a visit can spend on services which start whatever its time limit.

    These are the guaranteed ones, and without overrun a first one that is longer than `max_time`.
    """
    discipline = queue.discipline
    work = (discipline.guaranteed or 0) * largest(queue.customer_classes[0].service)
    if not discipline.overrun and longest_service(queue) > shortest_max_time(queue):
        work += longest_service(queue)
    return work


def longest_visit(queue: Queue) -> float:
    """A bound on the length of a visit, without its set-up.

    With a limit of k services of at most b, the server is idle only before `min_time`, and for at
    most `linger` before each service. So the visit takes at most min_time + k (b + linger).

    With a time limit of at most A, an ordinary service ends by A + b, or by max(A, b) without
    overrun. No idling goes past that or past `min_time`. Only guaranteed services can follow.
    """
    discipline, service = queue.discipline, longest_service(queue)
    if discipline.quantum is not None:  # the credit that is kept is less than one service
        return min(discipline.quantum + service, UNBOUNDED)
    limit = min(service_limit(queue), UNBOUNDED)
    by_count = discipline.min_time + limit * (service + discipline.linger)

    time_limit = UNBOUNDED if discipline.max_time is None else largest(discipline.max_time)
    if discipline.target_rotation is not None:
        time_limit = min(time_limit, discipline.target_rotation)
    last_end = time_limit + service if discipline.overrun else max(time_limit, service)
    guaranteed = (discipline.guaranteed or 0) * largest(queue.customer_classes[0].service)
    by_clock = max(last_end, discipline.min_time) + guaranteed
    return min(by_count, by_clock, UNBOUNDED)


def fewest_served(queue: Queue, priority: int, longest_rotation: float) -> float:
    """How many a visit serves at least, if it leaves one behind that it had admitted.

    Only the class of this `priority`, counted from 0, and those above it count. They are served
    first, so with services of at most b the n-th of them starts by (n - 1) b and ends by n b.

    Under deficit round robin it is a fraction. While they wait, the credit is kept and is spent on
    them alone, so v visits pay for at least v quantum / b of them.
    """
    discipline = queue.discipline
    service = max(largest(c.service) for c in queue.customer_classes[: priority + 1])
    if discipline.quantum is not None:
        return discipline.quantum / service if service else UNBOUNDED
    if not discipline.has_time_limit:
        return service_limit(queue)
    time_limit = shortest_max_time(queue)
    if discipline.target_rotation is not None:
        time_limit = max(min(time_limit, discipline.target_rotation - longest_rotation), 0.0)
    if service:
        fitting = min(time_limit / service, UNBOUNDED)
    else:
        fitting = UNBOUNDED if time_limit else 0.0
    if discipline.overrun:
        count = math.ceil(fitting - TIE)
    else:
        count = math.floor(round(fitting, 9))
        if discipline.target_rotation is None:
            count = max(count, 1)  # the first either fits, or is longer than max_time
    if priority == 0:
        count = max(count, discipline.guaranteed or 0)
    return min(count, service_limit(queue))


def longest_idle_with_backlog(queue: Queue) -> float:
    """The longest that one visit can keep the server idle while a customer waits.

    Only `min_time` can, once the limit is reached or the next service is too late to start.
    """
    discipline = queue.discipline
    if service_limit(queue) < math.inf or discipline.target_rotation is not None:
        return discipline.min_time
    blocked_from = shortest_max_time(queue)
    if not discipline.overrun:
        blocked_from = max(blocked_from - longest_service(queue), 0.0)
    return max(discipline.min_time - blocked_from, 0.0)
