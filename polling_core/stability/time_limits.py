"""How much work a visit does when a clock ends it: `max_time`, or a timed token.

A is the time limit of a visit, b a service time and k the limit on their number.
"""

import math
from dataclasses import dataclass

from polling_core.model.checks import ROUNDING
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.model.queues import Queue
from polling_core.model.system import System


@dataclass(frozen=True)
class Work:
    """Bounds on the mean work that one server does in a visit that only the clock ends."""

    least: float
    most: float


def room_under_token(system: System, queue: Queue) -> float:
    """The largest time limit that a `target_rotation` can give: itself, less the least rotation."""
    target = queue.discipline.target_rotation
    if target is None:
        return math.inf
    rotation = 0.0 if system.is_independent else queue.discipline.min_time + queue.round_trip
    if system.is_cyclic and not system.skips_empty and not system.is_independent:
        moves = math.fsum(move.smallest for _, move in system.moves)
        rotation = max(rotation, moves + sum(each.discipline.min_time for each in system.queues))
    return target - rotation if target - rotation > ROUNDING * target else 0.0


def is_sure_to_serve(queue: Queue) -> bool:
    """Whether the clock lets every visit start the first customer in line."""
    discipline = queue.discipline
    if not discipline.has_time_limit or (discipline.guaranteed and not queue.classes):
        return True
    if discipline.target_rotation is not None or discipline.max_time is None:
        return False
    return not discipline.overrun or not discipline.max_time.atom_at_zero


def work_by_clock(system: System, queue: Queue) -> Work:
    discipline, max_time = queue.discipline, queue.discipline.max_time
    least, most = 0.0, math.inf
    if max_time is not None:
        within = _work_within(max_time, queue)
        least, most = within.least, within.most
    if discipline.target_rotation is not None:
        least, most = 0.0, min(most, _most_under_token(system, queue))
    guaranteed = (discipline.guaranteed or 0) * queue.customer_classes[0].service.mean
    if not queue.classes:
        least = max(least, guaranteed)
    return Work(least, most + guaranteed)


def longest_service(queue: Queue) -> float:
    longest, bulk = (
        max(c.service.completed().largest for c in queue.customer_classes),
        queue.bulk_service,
    )
    return longest + bulk.largest * bulk.per_customer if bulk and bulk.per_customer else longest


def _most_under_token(system: System, queue: Queue) -> float:
    discipline, room = queue.discipline, room_under_token(system, queue)
    if discipline.overrun:
        return _work_within(Deterministic(room), queue).most if room else 0.0
    longest = longest_service(queue)
    if discipline.max_time is not None and longest > discipline.max_time.smallest:
        return max(room, longest)  # one that is longer than max_time starts in any case
    if has_constant_service(queue) and longest:
        return longest * math.floor(round(room / longest, 9))
    return room


def has_constant_service(queue: Queue) -> bool:
    return not queue.classes and isinstance(queue.service.completed(), Deterministic)


def _work_within(time_limit: TimeDistribution, queue: Queue) -> Work:
    """Services run back to back from the start of the visit, until the time limit stops them."""
    time, service, longest = (
        time_limit.mean,
        queue.customer_classes[0].service,
        longest_service(queue),
    )
    may_overrun = queue.discipline.overrun
    if has_constant_service(queue) and time_limit.variance == 0 and service.mean:
        fitting = round(time / service.mean, 9)
        count = math.ceil(fitting) if may_overrun else max(math.floor(fitting), 1)
        return Work(count * service.mean, count * service.mean)
    if not may_overrun:
        always_fits = longest <= time_limit.smallest
        return Work(max(time - longest, 0.0), time if always_fits else time + longest)
    if _is_exponential(queue) and not time_limit.atom_at_zero:
        return Work(time + service.mean, time + service.mean)
    return Work(time, time + _mean_overrun(queue))


def _is_exponential(queue: Queue) -> bool:
    return not queue.classes and queue.service.phase_count == 1


def _mean_overrun(queue: Queue) -> float:
    """Lorden's (1970) bound, E[b^2] / E[b], on the mean overshoot of a renewal process."""
    service = queue.service
    if queue.classes or queue.trace is not None or not service.mean:
        return longest_service(queue)
    return min(longest_service(queue), service.moment(2) / service.mean)


def visits_needed(queue: Queue, work: Work, load: float, rate: float, by_count: float) -> float:
    """Visits a unit of time that are sure to be enough, where the count alone needs `by_count`.

    A visit to a long queue ends by the count or by the clock. So n / k + w / A >= 1, where it
    serves n customers with work w, and for a constant A the two needs add up. For a random A,
    apply that to min(A, a), use E[min(A, a)] >= a E[A]^2 / (a E[A] + E[A^2]), and take the best a.
    """
    discipline, max_time = queue.discipline, queue.discipline.max_time
    ceiling = rate if is_sure_to_serve(queue) else math.inf
    if not work.least:
        return ceiling if rate else 0.0
    by_clock = load / work.least
    if max_time is None or not max_time.variance or not by_count:
        is_whole_number = has_constant_service(queue) and work.least == work.most
        if is_whole_number and discipline.rule.stay == 1 and discipline.rule.present == 1:
            return min(max(by_count, by_clock), ceiling)
        return min(by_count + by_clock, ceiling)
    time = min(work.least, max_time.mean)
    if not time:
        return ceiling
    spread = max_time.moment(2) / time**2
    return min((math.sqrt(load / time) + math.sqrt(spread * by_count)) ** 2, ceiling)


def longest_mean_visit(queue: Queue, work: Work) -> float:
    """A bound on the mean length of one server's visit, without its set-up."""
    discipline, max_time = queue.discipline, queue.discipline.max_time
    if not discipline.holds:
        return work.most
    # A held server can start a service at any moment within the time limit.
    time_limit = math.inf if max_time is None else max_time.mean
    if discipline.target_rotation is not None:
        time_limit = min(time_limit, discipline.target_rotation)
    longest = longest_service(queue)
    if discipline.overrun:
        # Starts are no denser than in a renewal process, which gives 1.5 times Lorden's bound.
        past = queue.service.mean if _is_exponential(queue) else 1.5 * _mean_overrun(queue)
        past = min(past, longest)
    elif max_time is None or longest <= max_time.smallest:
        past = 0.0
    else:
        past = longest
    guaranteed = (discipline.guaranteed or 0) * queue.customer_classes[0].service.mean
    if max_time is None or not max_time.variance:
        return max(time_limit, discipline.min_time) + past + guaranteed
    return time_limit + discipline.min_time + past + guaranteed


def longest_visit_to_lanes(queue: Queue) -> float:
    """The same for a queue with lanes, any of which can start a service at any moment in time."""
    discipline, max_time, lanes = (
        queue.discipline,
        queue.discipline.max_time,
        queue.customer_classes,
    )
    time_limit = math.inf if max_time is None else max_time.mean
    if discipline.target_rotation is not None:
        time_limit = min(time_limit, discipline.target_rotation)
    # The longest of the lanes' overruns is at most their sum.
    past = min(longest_service(queue), sum(1.5 * _mean_overrun(lane) for lane in lanes))
    if not discipline.overrun:
        fits = max_time is None or longest_service(queue) <= max_time.smallest
        past = 0.0 if fits else min(longest_service(queue), sum(c.service.mean for c in lanes))
    guaranteed = (discipline.guaranteed or 0) * sum(lane.service.mean for lane in lanes)
    if max_time is None or not max_time.variance:
        return max(time_limit + past, discipline.min_time) + guaranteed
    return time_limit + discipline.min_time + past + guaranteed
