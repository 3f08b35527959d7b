"""What a report shows: the answer, each queue's tail, and the wait by load and over time."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from polling_core.errors import PollcalcError, UnstableError
from polling_core.measures.groups import stem_of
from polling_core.measures.request import Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.solver import registry
from polling_core.stability import traffic_limit
from polling_core.studies.overview import Overview, overview_of
from polling_core.studies.verdicts import solve_and_judge
from polling_core.studies.windows import by_window, period_of

_MAX_CURVES = 8
_MAX_WITH_PERCENTILES = 100  # distinct queues
_TAIL = 99.9
_WINDOWS = 24
_SHARES = (0.1, 0.3, 0.5, 0.65, 0.8, 0.9)  # of the limit of stability
_CURVE_CUSTOMERS = 5 * 10**6  # a curve needs less precision than a table


@dataclass(frozen=True)
class Study:
    result: Result
    overview: Overview | None
    shown: list[int]  # the classes that the plots draw
    tails: Result | None
    by_load: list[Result]
    limit: float  # the load above which it is unstable
    proven_limit: float
    windows: list[Result]  # empty if nothing changes with time


@dataclass(frozen=True)
class Before:
    """The system that a report's own is set beside."""

    system: System
    outcome: Result | UnstableError
    overview: Overview | None = None


def _answer(system: System, requirements: Sequence[str], request: Request) -> Result:
    """With two percentiles, unless others are asked for, or the queues are too many to read."""
    is_large = len(set(system.representatives)) > _MAX_WITH_PERCENTILES
    if request.percentiles or request.analytic or request.method or is_large:
        return solve_and_judge(system, requirements, request)
    return solve_and_judge(system, requirements, request, rough_percentiles=("95", "99"))


def study_before(system: System, requirements: Sequence[str], request: Request) -> Before:
    try:
        result = _answer(system, requirements, request)
    except UnstableError as error:
        return Before(system, error)
    return Before(system, result, overview_of(result, request))


def _drawn(result: Result) -> list[int]:
    """Of each set of alike queues the one that waits longest, and of those the worst few."""
    system = result.system
    waits = {k.queue: m.value for k, m in result.measures.items() if k[1:] == ("mean_wait", None)}
    worst: dict[Hashable, int] = {}
    for index in sorted((k for k in waits if k is not None), key=lambda k: -waits[k]):
        first = system.customer_classes[system.representatives[index]]
        worst.setdefault(stem_of(first.name), index)
    return sorted(list(worst.values())[:_MAX_CURVES])


def study(system: System, requirements: Sequence[str], request: Request) -> Study:
    result = _answer(system, requirements, request)
    shown = _drawn(result)
    rough = Request(
        queues=[system.customer_classes[k].name for k in shown],
        overload=request.overload,
        analytic=request.analytic,
        tolerance=1e-3,
        precision=0.05,
        max_customers=min(request.max_customers, _CURVE_CUSTOMERS),
        seed=request.seed,
        jobs=request.jobs,
        progress=request.progress,
    )
    tails = _tails(system, rough)
    limit = system.load * traffic_limit(system, proven=False) if system.load else 0.0
    proven = system.load * traffic_limit(system, proven=True) if system.load else 0.0
    by_load = sorted([result, *_at_other_loads(system, limit, rough)], key=lambda r: r.system.load)
    overview, windows = overview_of(result, request), _over_time(system, rough)
    return Study(result, overview, shown, tails, by_load, limit, proven, windows)


def _over_time(system: System, rough: Request) -> list[Result]:
    """The windows follow the steps of a profile, if those are few and of one length."""
    with suppress(PollcalcError):
        period = period_of(system)
        steps = {step for c in system.customer_classes if c.profile for step in c.profile.durations}
        every = period / _WINDOWS
        if len(steps) == 1 and period / min(steps) <= 4 * _WINDOWS:
            every = min(steps) / math.ceil(min(steps) / every)
        return by_window(system, every, replace(rough, overload=False))
    return []


def _tails(system: System, rough: Request) -> Result | None:
    """The probabilities of waiting longer than each of some times, up to a high percentile."""
    with suppress(PollcalcError):
        ends = registry.solve(system, replace(rough, percentiles=[_TAIL])).measures.items()
        if top := max((m.value for key, m in ends if key.name == "wait_percentiles"), default=0):
            times = [float(f"{time:.3g}") for time in np.linspace(0, 1.1 * top, 25)]
            return registry.solve(system, replace(rough, exceeds=times))
    return None


def _at_other_loads(system: System, limit: float, rough: Request) -> list[Result]:
    if not system.load:
        return []
    if limit == math.inf:
        limit = 1.5 * max(system.load, min(system.servers, system.load * 2))
    results = []
    for share in _SHARES:
        with suppress(PollcalcError):
            results.append(registry.solve(system.with_load(share * limit), rough))
    return results
