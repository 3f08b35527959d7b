"""Whether a system has a steady state.

A queue that serves k customers a cycle when it never runs dry keeps up if
load + rate * switchover / k < 1: Baba (1991), eq. 2, and Weststrate and van der Mei (1994),
eq. 5. With a pool or with losses, the share of time that the other queues take is known only
between two bounds, so there is a necessary condition, a sufficient one, and a gap between them.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from polling_core.errors import UnstableError
from polling_core.model.checks import ROUNDING
from polling_core.model.system import Queue, System
from polling_core.phrases import queues_named


def mean_busy_period(queue: Queue, servers: float, factor: float = 1.0) -> float | None:
    """How long one customer and the arrivals that the rule admits keep a pool busy, if known."""
    mean = queue.service.mean
    load = queue.rule.arrivals * queue.load * factor
    if load == 0:
        return mean
    if not queue.is_poisson or (servers > 1 and queue.has_batches):
        return None
    if load >= servers or load > 700:
        return math.inf
    if servers == 1:
        return mean / (1 - load)
    if servers == math.inf:
        return mean * math.expm1(load) / load
    if queue.service.phase_count != 1:
        return None
    passage = 1 / (servers - load)
    for busy in range(min(int(servers) - 1, 2000), 0, -1):
        passage = (1 + load * passage) / busy
    return mean * passage


@dataclass(frozen=True)
class _Demand:
    """Bounds, low and high, on what each queue needs."""

    time_share: np.ndarray  # the fraction of time that the pool spends there
    visit_rate: np.ndarray  # the visits per unit of time that it needs to keep up


def _queue_demand(queue: Queue, servers: float, factor: float) -> tuple[float, float, float, float]:
    rule, rate, load = queue.rule, queue.rate * factor, queue.load * factor
    low, high = load / min(servers, rule.limit), load
    least_visits = most_visits = rate * max(1 / rule.limit, 1 - rule.stay)
    if rule.present == 0:
        busy = mean_busy_period(queue, servers, factor)
        if busy is None:
            most_visits = rate
        elif busy == math.inf:
            low = high = max(1.0, low)
        else:
            least_visits = most_visits = rate / (1 + rule.arrivals * rate * busy)
            low = high = most_visits * busy
    if queue.capacity is not None:
        return 0.0, high, 0.0, 0.0
    return low, high, least_visits, most_visits


def _demand(system: System, factor: float) -> _Demand:
    table = np.array([_queue_demand(q, system.servers, factor) for q in system.queues]).T
    return _Demand(table[:2], table[2:])


def utilizations(system: System, factor: float = 1.0) -> np.ndarray:
    """A low and a high figure for each queue; it keeps up if the true one is below 1."""
    demand = _demand(system, factor)
    unbounded = np.array([queue.capacity is None and queue.rate > 0 for queue in system.queues])
    pooled = any(q.rule.limit < math.inf for q in system.queues) and system.servers > 1
    if not demand.visit_rate.any() and not pooled:
        # Visits to long queues are then long, and all else takes a vanishing share of time.
        return np.tile(demand.time_share[0].sum() * unbounded, (2, 1))
    if system.order == "longest-queue":
        switchovers = np.array([queue.switchover.mean for queue in system.queues])
        overhead = (demand.visit_rate @ switchovers)[:, None]
        busy = demand.time_share @ unbounded
    else:
        visits = Counter(system.route)
        per_cycle = np.array([visits[index] for index in range(len(system.queues))])
        overhead = demand.visit_rate * system.total_switchover / per_cycle
        busy = demand.time_share.sum(axis=1)
    return (busy[:, None] + overhead) * unbounded


def traffic_limit(system: System, *, proven: bool = False) -> float:
    """The factor on all arrivals above which the system is unstable.

    With `proven`, the factor below which it is stable. The two agree if the condition is known.
    """

    def utilization(factor: float) -> float:
        return float(utilizations(system, factor)[int(proven)].max())

    now = utilization(1.0)
    if now == 0:
        return math.inf
    if abs(utilization(1 / now) - 1) < 1e-14:
        return 1 / now
    low, high = 0.0, 1 / now
    while utilization(high) < 1:
        low, high = high, 2 * high
    while high - low > 1e-14 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if utilization(middle) < 1 else (low, middle)
    return low


def is_proven_stable(system: System) -> bool:
    return bool(utilizations(system)[1].max() < 1 - ROUNDING)


def check_stability(system: System) -> None:
    """Raise `UnstableError` if a necessary condition for stability fails."""
    low, high = utilizations(system)
    if low.max() < 1 - ROUNDING:
        return
    failing = [system.queues[index] for index in np.flatnonzero(low >= 1 - ROUNDING).tolist()]
    cause = _cause(system, failing, worst=int(low.argmax()), is_sharp=bool(np.allclose(low, high)))
    raise instability(system, cause, traffic_limit(system, proven=True))


def instability(system: System, cause: str, factor: float | None = None) -> UnstableError:
    """The error for an unstable system; `factor` on its arrivals is known to mend it."""
    load = f"{system.load:.6g}"
    if 1 < system.servers < math.inf:
        load += f" ({system.load / system.servers:.4g} a server)"
    message = f"Unstable at load {load}: {cause}"
    if factor:
        step = 10.0 ** (math.floor(math.log10(factor)) - 3)
        below = math.floor(factor / step * (1 + 1e-11)) * step
        message += f" Scaling all arrivals by a factor below {below:.4g} makes it stable."
    return UnstableError(message)


def _cause(system: System, failing: list[Queue], worst: int, is_sharp: bool) -> str:
    cause = f"{queues_named(queue.name for queue in failing)} cannot keep up"
    if sum(queue.load for queue in failing) >= system.servers * (1 - ROUNDING):
        who = "one server" if system.servers == 1 else f"{system.servers} servers"
        return f"{cause}, as there is at least as much work as {who} can do."
    queue = system.queues[worst]
    busy = _demand(system, 1.0).time_share[0].sum()
    if not is_sharp or busy >= 1 - ROUNDING or system.order == "longest-queue":
        return f"{cause}, as a visit serves too few customers."
    visits = system.route.count(worst)
    offered = queue.rate * system.total_switchover / (1 - busy)
    allowed = visits * queue.rate / _queue_demand(queue, system.servers, 1.0)[2]
    cause += f'. Queue "{queue.name}" gets {offered:.3g} customers a cycle'
    cause += f" but may serve {allowed:.3g}."
    if queue.discipline.type.endswith("-limited") and system.servers == 1:
        cause += f" A limit of {math.floor(offered / visits * (1 + 1e-9)) + 1} would do for it."
    return cause
