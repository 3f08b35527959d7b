"""The answer for an unstable system: each class that cannot keep up is taken as saturated.

Its backlog grows without bound, so in the long run it always has work, and the others cannot tell
it from a saturated one. `stability/overload.py` finds those classes where that can be proven, and a
simulation shows the rest.
"""

from collections.abc import Callable
from dataclasses import replace

from polling_core.basics.phrases import queues_named
from polling_core.errors import UnstableError
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import Request
from polling_core.measures.results import Result
from polling_core.model.checks import ROUNDING
from polling_core.model.features import ORDERS_ON_DEMAND, Feature, features
from polling_core.model.saturation import ends_without_emptying
from polling_core.model.system import System
from polling_core.stability import OVERLOAD_HINT
from polling_core.stability.overload import saturating, unlimited_load

_NAME = "conservation"
_SHARE_TIME_OTHERWISE = features(ORDERS_ON_DEMAND, Feature.LANES, Feature.MAX_SERVERS)
_PLAIN = 2  # half-widths by which a throughput must pass the arrivals, to show that it keeps up


def solve_overloaded(system: System, request: Request, solve: Callable[[System], Result]) -> Result:
    """`solve` answers a stable system, and raises `UnstableError` for any other."""
    names: list[str] = []
    cleared: set[str] = set()  # were taken as saturated, but then got more than comes to them
    while True:
        form = saturating(system, names) if names else system
        assert form is not None
        try:
            result = solve(form)
        except UnstableError as error:
            if not names and _is_flooded_everywhere(system):
                return _flooded_everywhere(system, request)
            more = [name for name in error.growing if name not in cleared]
            if not more or saturating(system, [*names, *more]) is None:
                raise _beyond_overload(error) from None
            names += more
            continue
        if not (keeping_up := [name for name in names if _keeps_up(system, result, name)]):
            return _as_overloaded(system, result, names)
        cleared.update(keeping_up)
        names = [name for name in names if name not in cleared]


def _keeps_up(system: System, result: Result, name: str) -> bool:
    index = system.index_of(name)
    found, rate = result.measures.get(Key(index, "throughput")), system.customer_classes[index].rate
    if found is None or found.error is None:
        return False
    return found.value - _PLAIN * found.error > rate * (1 + 1e3 * ROUNDING)


def _as_overloaded(system: System, result: Result, names: list[str]) -> Result:
    if not names:
        return result
    listed = tuple(c.name for c in system.customer_classes if c.name in set(names))
    note = (
        f"Overloaded: {queues_named(listed)} cannot keep up. Such a queue is taken as saturated, "
        "and has a throughput but no waits. The totals are over the other queues."
    )
    result = replace(result, system=system, overloaded=listed, notes=(*result.notes, note))
    traces = (system.customer_classes[system.index_of(name)].trace for name in names)
    if any(trace.services and len(set(trace.services)) > 1 for trace in traces if trace):
        return _with_shuffled_services(result)
    return result


def _with_shuffled_services(result: Result) -> Result:
    """A saturated queue draws each service anew, where a trace has them in an order."""
    measures = {
        key: m if m.kind == "upper-bound" else Measure(m.value, "approximation", m.method)
        for key, m in result.measures.items()
    }
    note = (
        "The services of an overloaded trace are drawn at random and not in their order, so the "
        "results are approximations. A horizon replays them as they are."
    )
    return replace(result, measures=measures, notes=(*result.notes, note))


def _beyond_overload(error: UnstableError) -> UnstableError:
    return UnstableError(
        f"{str(error).removesuffix(OVERLOAD_HINT)} --overload cannot answer this: it needs a "
        "limit or a clock at each queue that falls behind, no routing out of it, and an order "
        "other than longest-queue or oldest. Independent servers need a limit behind a gate."
    )


def _is_flooded_everywhere(system: System) -> bool:
    is_flooded = unlimited_load(system) >= system.servers * (1 - ROUNDING)
    is_flooded &= _SHARE_TIME_OTHERWISE.isdisjoint(system.features)
    return is_flooded and not (system.routing or system.can_lose or system.has_saturated)


def _flooded_everywhere(system: System, request: Request) -> Result:
    """The queues with no limit bring more work than can be done, so the cycles grow for ever.

    The other queues then get a vanishing share of the time. The shares of the rest swing within
    each cycle and have no limit, so their figures share the time out by the load, as an
    approximation.
    """
    classes, share = system.customer_classes, system.servers / unlimited_load(system)
    fed = [each for each in classes if each.rate]
    values = {Key(None, "utilization"): 1.0}
    for index, each in enumerate(classes):
        values[Key(index, "throughput")] = 0.0 if ends_without_emptying(each) else each.rate * share
    measures, is_plain = {}, all(each.bulk_service is None or each.bulk_service.max for each in fed)
    for key in filter(values.__contains__, request.keys(system)):
        if system.servers == 1 and is_plain and (key.queue is None or len(fed) == 1):
            measures[key] = Measure(values[key], "exact", _NAME, 1e-15 * values[key])
        else:
            measures[key] = Measure(values[key], "approximation", _NAME)
    note = (
        "Overloaded: no queue keeps up, as those with no limit bring more work than can be done "
        "and the cycles grow without bound. Their throughputs share the time out by the load. A "
        "limit at each would protect the others."
    )
    return Result(system, measures, (*system.notes, note), overloaded=tuple(c.name for c in fed))
