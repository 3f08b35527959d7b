"""A saturated queue as a part of the switchover: to the others, its visit is a vacation.

If every visit to it serves the same number k, it lasts a set-up and k services, whatever has
happened before. With one server and an order that does not look at the queues, the others then fare
as in a system without that queue, and with that time added to a switchover.

The throughput follows from the mean cycle c. A share u of the time goes to the other queues, and
the rest to the switchovers r, those vacations included. So c = r / (1 - u), and the throughput is k
/ c for each visit of a cycle.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import count

from polling_core.errors import InputError
from polling_core.measures import flows
from polling_core.measures.derived import Measures, linear
from polling_core.measures.measure import Key, Measure
from polling_core.model import distributions
from polling_core.model.disciplines import Discipline, Gate
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.model.features import ORDERS_ON_DEMAND, Feature
from polling_core.model.queues import Queue
from polling_core.model.saturation import is_saturated
from polling_core.model.system import System
from polling_core.stability.time_limits import has_constant_service, work_by_clock

IDENTITY = "a saturated queue with a count is a part of the switchover"
_MAX_PARTS = 6  # of one switchover; each after the first needs a queue without arrivals
_LOOKS_AT_QUEUES = (
    Feature.POOL,
    Feature.SKIP_EMPTY,
    Feature.PAIRS,
    Feature.LONGEST_QUEUE,
    *ORDERS_ON_DEMAND,
)
_MORE_TIME = (Feature.HOLDING, Feature.SETUPS, Feature.ROUND_TRIPS)

Parts = Counter[TimeDistribution]  # a sum of independent times, with the number of each


@dataclass(frozen=True)
class Vacations:
    system: System  # without the saturated queues
    served_a_cycle: dict[int, float]  # for each saturated class of the original

    def keys_for_throughputs(self) -> list[Key]:
        """In `system`, what the mean cycle needs."""
        if any(feature in self.system.features for feature in _MORE_TIME):
            return [Key(0, "mean_cycle")]
        return flows.asked_of_methods(self.system, [Key(None, "utilization")])

    def throughputs(self, found: Measures) -> Measures:
        """From the measures of `system`; none if those are not enough."""
        if any(feature in self.system.features for feature in _MORE_TIME):
            if (cycle := found.get(Key(0, "mean_cycle"))) is None:
                return {}
            rate = 1 / cycle.value / self.system.visits_a_cycle[0]
            cycles = Measure(
                rate, cycle.kind, cycle.method, 2 * rate * (cycle.error or 0) / cycle.value
            )
        else:
            busy = (found | flows.flows(self.system, found)).get(Key(None, "utilization"))
            if busy is None:
                return {}
            cycles = flows.of_what_is_left(1 / self.system.total_switchover, [(1.0, busy)])
        return {Key(k, "throughput"): linear(cycles, n) for k, n in self.served_a_cycle.items()}


def _visit(system: System, queue: Queue) -> tuple[float, Parts] | None:
    """How many a visit serves, and how long it takes with its switchover; None if that varies."""
    discipline, rule = queue.discipline, queue.rule
    if queue.bulk_service is not None or discipline.quantum is not None:
        return None
    if queue.members or rule.stay < 1 or queue.round_trip or discipline.target_rotation is not None:
        return None
    served = rule.limit if rule.present else 1
    parts = Counter([queue.setup, queue.switchover])
    if discipline.has_time_limit or discipline.min_time:
        if (
            discipline.guaranteed
            or not has_constant_service(queue)
            or (discipline.max_time and discipline.max_time.variance)
        ):
            return None
        if discipline.has_time_limit:
            work = work_by_clock(system, queue)
            served = min(served, round(work.least / queue.service.mean))
        length = max(served * queue.service.mean, discipline.min_time)
        return served, parts + Counter([Deterministic(length)])
    return (served, parts + Counter({queue.service: int(served)})) if served < math.inf else None


def _times(parts: Parts) -> list[TimeDistribution]:
    """As few times as give the sum exactly."""
    constant = math.fsum(n * time.mean for time, n in parts.items() if not time.variance)
    times: list[TimeDistribution] = [Deterministic(constant)] if constant else []
    for time, n in ((time, n) for time, n in parts.items() if time.variance):
        scv = distributions.squared_variation(time) if time.variance < math.inf else math.inf
        if n > 1 and isinstance(time, distributions.Exponential | distributions.Erlang):
            times.append(distributions.Erlang(n * time.mean, round(n / scv)))
        elif n > 1 and isinstance(time, distributions.Gamma):
            times.append(distributions.Gamma(n * time.mean, scv / n))
        else:
            times += [time] * min(n, _MAX_PARTS + 1)
    return times


def _by_moments(parts: Parts) -> TimeDistribution:
    """Enough for the methods whose means need only two moments. The others call it a fit."""
    mean = math.fsum(n * time.mean for time, n in parts.items())
    variance = math.fsum(n * time.variance for time, n in parts.items())
    return distributions.Moments(mean, mean**2 + variance)


def _empty_queue(name: str, switchover: TimeDistribution) -> Queue:
    return Queue(
        name=name,
        arrival_rate=0,
        service=switchover,
        switchover=switchover,
        discipline=Discipline("exhaustive"),
    )


def _in_place(system: System, visits: dict[int, Parts]) -> list[Queue]:
    queues = list(system.queues)
    for index, parts in visits.items():
        times = _times(parts)
        time = times[0] if len(times) == 1 else _by_moments(parts)
        queues[index] = _empty_queue(queues[index].name, time)
    return queues


def _in_a_ring(system: System, visits: dict[int, Parts]) -> list[Queue]:
    """Each run of saturated queues joins the switchover of the queue before it."""
    size, queues = len(system.queues), []
    taken = {queue.name for queue in system.queues}
    names = (name for number in count(1) if (name := f"vacation {number}") not in taken)
    for index, queue in enumerate(system.queues):
        if index in visits:
            continue
        parts, following = Counter([queue.switchover]), (index + 1) % size
        if following not in visits:
            queues.append(queue)
            continue
        while following in visits:
            parts, following = parts + visits[following], (following + 1) % size
        times = _times(parts)
        first, *rest = times if len(times) <= _MAX_PARTS else [_by_moments(parts)]
        queues += [replace(queue, switchover=first), *(_empty_queue(next(names), t) for t in rest)]
    return queues


def as_vacations(system: System) -> Vacations | None:
    """None unless every saturated queue can be taken so."""
    if any(feature in system.features for feature in _LOOKS_AT_QUEUES):
        return None
    visits, served = {}, {}
    for index, queue in enumerate(system.queues):
        if is_saturated(queue):
            if (visit := _visit(system, queue)) is None:
                return None
            visits[index] = visit[1]
            served[system.index_of(queue.name)] = visit[0] * system.visits_a_cycle[index]
    holds_the_gate = 0 in visits and any(q.rule.gate == Gate.CYCLE_START for q in system.queues)
    is_ring = system.is_cyclic and len(visits) < len(system.queues) and not holds_the_gate
    try:
        queues = (_in_a_ring if is_ring else _in_place)(system, visits)
        return Vacations(replace(system, queues=queues), served)
    except InputError:  # the sum is past the limits on a distribution
        return None
