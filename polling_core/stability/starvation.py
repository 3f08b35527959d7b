"""Queues that are never served, at any load: a visit that never ends, or a service that never fits.

The conditions in `conditions.py` take every visit to end, and every customer to be able to start.
"""

import math
from itertools import takewhile

import numpy as np

from polling_core.basics.phrases import queues_named
from polling_core.model.arrivals import Periodic, Renewal, Trace
from polling_core.model.checks import ROUNDING
from polling_core.model.distributions import Finite, TimeDistribution
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.saturation import is_saturated
from polling_core.model.system import System
from polling_core.stability.saturated import served_classes
from polling_core.stability.time_limits import room_under_token


def _longest_gap(customers: Queue) -> float:
    """Between two arrivals from outside."""
    source = customers.arrivals
    if isinstance(source, Periodic):
        return source.period + source.jitter
    if isinstance(source, Renewal):
        return source.gap.completed().largest
    if isinstance(source, Trace):
        between_repetitions = len(source.times) / source.rate - (source.times[-1] - source.times[0])
        return float(np.diff(source.times).max(initial=between_repetitions))
    return math.inf


def _ends_only_when_empty(queue: Queue) -> bool:
    rule = queue.rule
    if queue.discipline.quantum is not None and queue.service.mean:
        return False
    return rule.arrivals == 1 and rule.is_open_ended and not queue.discipline.has_time_limit


def holding_shares(system: System, factor: float) -> np.ndarray:
    """For each queue, a figure that must be below 1 for its visits to be sure to end.

    A visit that ends only when the queue is empty needs a pause in the arrivals. If their gaps have
    no bound, a long enough pause comes after a finite mean time, whatever the load. If they have,
    it is sure only where the work and the lingering that they bring do not fill all the time.
    """
    shares, may_hold = np.zeros(len(system.queues)), np.zeros(len(system.queues), bool)
    if not system.is_independent and all(each.is_poisson for each in system.customer_classes):
        return shares
    for customer_class, index in zip(system.customer_classes, system.queue_of_class):
        if _ends_only_when_empty(customer_class):
            bulk, time = customer_class.bulk_service, customer_class.service.mean
            time += customer_class.discipline.linger + (bulk.per_customer if bulk else 0.0)
            shares[index] += factor * customer_class.rate * time
            is_fed_by_others = system.is_independent and customer_class.routed_rate > 0
            may_hold[index] |= is_fed_by_others or _longest_gap(customer_class) < math.inf
    return shares * may_hold


def cause_of_starvation(system: System) -> str | None:
    """Why some queue is proven never to be served, in words; or None."""
    for customer_class, index in zip(system.customer_classes, system.queue_of_class):
        cause = why_never_started(system, customer_class, system.queues[index])
        if not cause and system.horizon is None:  # else the arrivals stop, and every visit ends
            cause = _never_left(system, customer_class, index)
        if cause:
            return cause
    return None


def why_never_started(system: System, customer_class: Queue, queue: Queue) -> str | None:
    """For a class of this queue."""
    served = served_classes(queue)
    if customer_class.can_grow and all(c.name != customer_class.name for c in served):
        return (
            f'queue "{customer_class.name}" cannot keep up, as the saturated class above it '
            "always has work. Put that class last."
        )
    if customer_class.can_grow and (above := _saturated_queue_above(system, queue)):
        return (
            f'queue "{customer_class.name}" cannot keep up, as "{above.name}" always has work and '
            "comes before it by priority. Put that queue last."
        )
    is_first_class = customer_class.is_lane or customer_class.name == served[0].name
    return _never_starts(system, customer_class, is_first_class)


def _saturated_queue_above(system: System, queue: Queue) -> Queue | None:
    if not system.has_saturated or Feature.PRIORITY_ORDER not in system.features:
        return None
    above = takewhile(lambda other: other.name != queue.name, system.queues)
    has_room = (q for q in above if (q.max_servers or math.inf) >= system.servers)
    return next(filter(is_saturated, has_room), None)


def _keeps_the_server(system: System, customer_class: Queue) -> bool:
    """Once served, this class keeps the server for ever, if no gap outlasts a service and a linger.

    An arrival that is admitted keeps the server for a service at least. One that is lost does so
    only if it finds someone still waiting, which needs a capacity above the number of servers.
    A binomial visit may leave some behind and end, but in time one admits all that it finds.
    """
    if not (_ends_only_when_empty(customer_class) and customer_class.rule.present > 0):
        return False
    if customer_class.patience is not None or system.is_independent:
        return False
    if customer_class.discipline.quantum is not None:
        return False
    if customer_class.bulk_service is not None and customer_class.bulk_service.min > 1:
        return False
    if customer_class.capacity is not None and Feature.LONGEST_QUEUE in system.features:
        return False  # a short buffer may never be the longest queue
    if Feature.PRIORITY_ORDER in system.features and customer_class.can_lose:
        return False  # the server may never get there
    kept_for = customer_class.discipline.linger
    in_service = system.servers * (bulk.largest if (bulk := customer_class.bulk_service) else 1)
    if customer_class.capacity is None or customer_class.capacity > in_service:
        kept_for += customer_class.service.completed().smallest
    return _longest_gap(customer_class) <= kept_for * (1 + ROUNDING)


def _never_left(system: System, customer_class: Queue, index: int) -> str | None:
    if not _keeps_the_server(system, customer_class):
        return None
    starved = [
        other.name
        for other, own in zip(system.customer_classes, system.queue_of_class)
        if own != index and other.batch_rate and not other.can_lose
    ]
    if not starved:
        return None
    name = system.queues[index].name
    when = "within its linger" if customer_class.discipline.linger else "before the queue is empty"
    return (
        f'the server never leaves queue "{name}", as the next customer always comes {when}. So '
        f'{queues_named(starved)} cannot keep up. Give "{name}" a limit or a max_time.'
    )


def _never_starts(system: System, customer_class: Queue, is_first_class: bool) -> str | None:
    """A customer whom a timed token can never start stays at the head of the line for ever."""
    discipline = customer_class.discipline
    if (
        discipline.target_rotation is None
        or customer_class.patience is not None
        or not (customer_class.rate or customer_class.backlog)
    ):
        return None
    if discipline.guaranteed and is_first_class:
        return None
    room, unit = room_under_token(system, customer_class), f" {system.time_unit}".rstrip()
    if discipline.overrun:
        if room or (customer_class.can_lose and system.horizon is None):
            return None
        return (
            f'the token is always late at queue "{customer_class.name}", as no rotation is '
            "shorter than its target_rotation. It cannot keep up. Raise the target_rotation, or "
            "add guaranteed."
        )
    if customer_class.bulk_service is not None and customer_class.bulk_service.per_customer:
        return None  # the length of its services is not known
    # A service that is longer than max_time starts in any case.
    max_time = math.inf if discipline.max_time is None else discipline.max_time.smallest
    if not _can_fall_between(customer_class.service.completed(), room * (1 + 1e-9), max_time):
        return None
    return (
        f'a service at queue "{customer_class.name}" can be longer than the {room:.4g}{unit} '
        "that its target_rotation leaves at best, and would then block it for ever. Raise the "
        "target_rotation, allow overrun, or add a shorter max_time."
    )


def _can_fall_between(time: TimeDistribution, above: float, at_most: float) -> bool:
    if isinstance(time, Finite):
        values = time.support[0]
        return bool(np.any((values > above) & (values <= at_most)))
    if time.smallest == time.largest:
        return above < time.mean <= at_most
    return max(time.smallest, above) < min(time.largest, at_most)
