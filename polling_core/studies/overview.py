"""Where the server's time goes, and how much room the system has left.

The shares of time follow from the load where the server has only one other thing to do. Where it
has more, they come from a short run, but only if the answer itself was simulated.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from polling_core.errors import PollcalcError
from polling_core.measures.measure import Key
from polling_core.measures.request import Request
from polling_core.measures.results import Result
from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.stability import traffic_limit, utilizations

SERVING, SWITCHING, SETTING_UP, IDLE = "serving", "switching", "setting up", "idle"
_MOMENTS = 300_000  # of a short run, at each of which the server starts something else
_LEAST_CUSTOMERS = 1000  # that such a run must be long enough for


@dataclass(frozen=True)
class ServerTime:
    shares: dict[str, float] = field(default_factory=dict)  # they may leave a rest
    cycle: float | None = None  # the mean time in which the server goes round
    is_rough: bool = False


@dataclass(frozen=True)
class Overview:
    time: ServerTime
    used: np.ndarray  # a low and a high row: the share of its capacity that each queue uses
    proven_factor: float  # on all the traffic, below which the system is stable
    last_factor: float  # above which it is unstable


def overview_of(result: Result, request: Request) -> Overview | None:
    """None under a horizon, as there is no steady state."""
    system = result.system
    if system.horizon is not None:
        return None
    factors = traffic_limit(system, proven=True), traffic_limit(system)
    used = utilizations(system)
    used[0] = used.min(axis=0)  # the low figure may count the needs of a busier queue
    return Overview(_server_time(result, request), used, *factors)


def _serving(result: Result) -> tuple[float, bool] | None:
    """The share of a server's time, and whether it is rough."""
    system = result.system
    if measure := result.measures.get(Key(None, "utilization")):
        return measure.value, measure.kind != "exact"
    has_overlaps = Feature.LANES in system.features or Feature.BULK_SERVICE in system.features
    if has_overlaps or system.can_lose or system.has_saturated or result.overloaded:
        return None
    return system.load / system.servers, False


def _server_time(result: Result, request: Request) -> ServerTime:
    system, serving = result.system, _serving(result)
    if system.servers == math.inf:
        return ServerTime()
    is_pool = system.servers > 1 and not system.is_independent
    if serving is not None and not is_pool and (known := _by_formula(system, *serving)):
        return known
    is_simulated = any(measure.kind == "simulation" for measure in result.measures.values())
    if is_simulated and system.servers == 1 and not result.overloaded:
        with suppress(PollcalcError):
            if sampled := _by_short_run(system, serving and serving[0], request):
                return sampled
    if serving is None:
        return ServerTime()
    return ServerTime({SERVING: serving[0]}, None, serving[1])


def _by_formula(system: System, serving: float, is_rough: bool) -> ServerTime | None:
    if Feature.SETUPS in system.features or Feature.ROUND_TRIPS in system.features:
        return None
    switchover, has_cycle = system.total_switchover, system.has_fixed_route and system.servers == 1
    if system.rests:
        return ServerTime({SERVING: serving, IDLE: 1 - serving}, None, is_rough)
    if system.skips_empty:
        return None
    if not system.is_delayed:
        cycle = switchover / (1 - serving) if has_cycle and serving < 1 and switchover else None
        return ServerTime({SERVING: serving, SWITCHING: 1 - serving}, cycle, is_rough)
    if not has_cycle or not _keeps_a_timetable(system):
        return None
    cycle = switchover + sum(system.queues[index].discipline.min_time for index in system.route)
    shares = {SERVING: serving, SWITCHING: switchover / cycle}
    return ServerTime(shares | {IDLE: max(1 - sum(shares.values()), 0.0)}, cycle, is_rough)


def _keeps_a_timetable(system: System) -> bool:
    """Whether each visit lasts exactly for its slot."""
    return all(
        each.discipline.is_fixed_slot
        and not (each.discipline.overrun or each.discipline.guaranteed or each.bulk_service)
        and each.service.knows(math.inf)
        and each.service.largest <= each.discipline.min_time
        for each in system.customer_classes
    )


def _by_short_run(system: System, serving: float | None, request: Request) -> ServerTime | None:
    from polling_core.methods.simulation.history import ACTIVITIES, history_of

    moments = history_of(system, request, customers=_MOMENTS, moments=_MOMENTS).moments
    moments = moments[len(moments) // 10 :]  # the run starts empty
    lengths = np.diff(moments["time"])
    duration = float(lengths.sum())
    if not duration or (duration * system.rate < _LEAST_CUSTOMERS and not system.has_saturated):
        return None
    activities = np.array(ACTIVITIES)[moments["mode"]]
    share = {name: float(lengths[activities[:-1] == name].sum()) / duration for name in ACTIVITIES}
    cycle, switching = None, share["moving"]
    if system.has_fixed_route and not (system.skips_empty or system.rests):
        cycle = duration * len(system.route) / max(int(np.sum(activities == "visit")), 1)
        switching = system.total_switchover / cycle  # without the waits for round trips
    elif Feature.ROUND_TRIPS in system.features:
        return None
    if serving is None and Feature.HOLDING in system.features:
        return ServerTime({SWITCHING: switching, SETTING_UP: share["set-up"]}, cycle, True)
    idle = share["resting"] + max(share["moving"] - switching, 0.0)
    if serving is None:
        serving = share["visit"]
    elif Feature.HOLDING in system.features:
        idle += max(share["visit"] - serving, 0.0)
    if not (system.rests or system.skips_empty or system.is_delayed):
        idle = 0.0
    others = {SWITCHING: switching, SETTING_UP: share["set-up"], IDLE: idle}
    scale = (1 - serving) / (sum(others.values()) or 1.0)
    shares = {SERVING: serving} | {name: scale * part for name, part in others.items()}
    return ServerTime(shares, cycle, True)
