"""One distribution, by the first method that gives it."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from polling_core.basics import limits
from polling_core.basics.phrases import suggestion
from polling_core.errors import NoMethodError, PollcalcError, UnstableError
from polling_core.measures.request import COUNTS, TIMES, Query, Request
from polling_core.measures.results import Attempt, Distribution, in_bins
from polling_core.methods.base import MAX_EXACT_ERROR, Declined, Method
from polling_core.model.checks import check_number, require
from polling_core.model.features import FINITE_VARIANCE, Feature
from polling_core.model.system import System
from polling_core.solver.asking import candidates, form_for, no_method
from polling_core.solver.identities import simplified
from polling_core.solver.vacations import as_vacations
from polling_core.stability import check_stability
from polling_core.stability.overload import saturating

_GRID_POINTS = 60


def _query(system: System, ring: System, of: str, queue: str, at: Sequence[Any]) -> Query:
    """As the methods take it, with the queues in the order of their visits."""
    query = Query(of, ring.index_of(queue))
    if of != "joint-found":
        return replace(query, at=_checked(at, whole=query.is_count))
    order = [system.index_of(member.name) for member in ring.customer_classes]
    vectors = tuple(tuple(vector[index] for index in order) for vector in _vectors(system, at))
    return replace(query, joint_at=vectors)


def _ask(method: Method, system: System, query: Query, request: Request) -> Distribution:
    counts_visits = query.of not in ("wait", "sojourn", "queue-length")
    name = system.customer_classes[query.queue].name
    system = form_for(method, system, simplified(system, counts_visits), request).system
    if objection := method.objection(system):
        raise Declined(objection)
    if method.role == "simulation" and request.analytic:
        raise Declined("ruled out by --analytic")
    return replace(method.distribution(system, query, request), queue=name)


def distribution(
    system: System, of: str, queue: str, at: Sequence[Any], request: Request
) -> Distribution:
    found = replace(_by_first_method(system, of, queue, at, request), system=system)
    second = found.points[1].at if len(found.points) > 1 else None
    if of in COUNTS and not len(at) and isinstance(second, int) and second > 1:
        note = f"There are too many counts to list. Each probability is of the {second:,} up to it."
        return replace(in_bins(found, second), notes=(*found.notes, note))
    return found


def _by_first_method(
    system: System, of: str, queue: str, at: Sequence[Any], request: Request
) -> Distribution:
    methods, ring = candidates(request), system.in_visiting_order()
    require(of in TIMES + COUNTS, "of", f'"{of}" is not known.{suggestion(of, TIMES + COUNTS)}')
    require(len(at) <= limits.POINTS, "at", f"takes at most {limits.POINTS:,} points.")
    query = _query(system, ring, of, queue, at)
    try:
        check_stability(ring)
    except UnstableError as error:
        if (
            not request.overload
            or (form := saturating(system, error.growing)) is None
            or not error.growing
        ):
            raise
        return _by_first_method(form, of, queue, at, request)
    if of == "cycle" and ring.rests:
        _check_resting_cycle(ring)
    if found := _beside_saturated_queues(ring, of, queue, at, request):
        return found
    refusals, unconverged = [], []
    for method in methods:
        try:
            found = _ask(method, ring, query, request)
        except (Declined, ArithmeticError) as reason:
            refusals.append(Attempt(method.name, False, str(reason)))
            continue
        if of == "joint-found":
            points = tuple(
                replace(point, at=v) for point, v in zip(found.points, _vectors(system, at))
            )
            found = replace(found, points=points)
        found = replace(found, notes=(*system.notes, *found.notes))
        if found.kind != "exact" or (found.error or 0) <= MAX_EXACT_ERROR:
            return found
        unconverged.append(found)
    if unconverged:
        return _as_approximation(min(unconverged, key=lambda found: found.error or 0))
    raise no_method(ring, request, f"give the distribution of {of}", refusals, [of])


def _beside_saturated_queues(
    system: System, of: str, queue: str, at: Sequence[Any], request: Request
) -> Distribution | None:
    """The distribution in the system that has vacations in their place, if it is exact there."""
    if not system.has_saturated or of == "joint-found" or request.method == "simulation":
        return None
    if system.customer_classes[system.index_of(queue)].saturated:
        raise NoMethodError(f'Queue "{queue}" always has work, so it has only a throughput.')
    if vacations := as_vacations(simplified(system, counts_visits=True).system):
        with suppress(PollcalcError):
            found = _by_first_method(
                vacations.system, of, queue, at, replace(request, analytic=True)
            )
            return found if found.kind == "exact" else None
    return None


def _as_approximation(found: Distribution) -> Distribution:
    note = (
        f"The inversion had not converged, as happens near a jump: a point may be "
        f"{found.error:.2g} off. Simulation resolves jumps."
    )
    points = tuple(replace(point, error=None) for point in found.points)
    return replace(found, kind="approximation", points=points, notes=(*found.notes, note))


def _checked(values: Sequence[float], whole: bool) -> tuple[float, ...]:
    for value in values:
        check_number("at", value)
        most = limits.COUNT if whole else limits.LARGEST
        require(0 <= value <= most, "at", f"takes values from 0 to {most:g}, not {value:g}.")
        require(not whole or value == int(value), "at", f"takes whole counts here, not {value:g}.")
    return tuple(map(float, values))


def _vectors(system: System, at: Sequence[Any]) -> list[tuple[int, ...]]:
    """The vectors asked for, or else all with few customers in total."""
    count = len(system.customer_classes)
    for vector in at:
        is_whole_vector = isinstance(vector, Sequence) and len(vector) == count
        require(is_whole_vector, "at", f"takes {count} counts a point, one for each queue.")
    if at:
        return [tuple(map(int, _checked(vector, whole=True))) for vector in at]
    most = max(
        total for total in range(21) if math.comb(total + count, count) <= _GRID_POINTS or not total
    )
    return [
        tuple(picks.count(index) for index in range(count))
        for total in range(most + 1)
        for picks in itertools.combinations_with_replacement(range(count), total)
    ]


def _check_resting_cycle(system: System) -> None:
    is_plain = not system.beyond(FINITE_VARIANCE | {Feature.NO_ARRIVALS, Feature.POOL})
    if len(system.customer_classes) != 2 or not is_plain:
        raise NoMethodError(
            "With no switchover the server rests, and a cycle has a distribution only for two "
            "exhaustive queues without batches. For more, Cooper and Murray's transform (40) need "
            "not be that of any distribution. `solve --visits` gives their nominal cycle, and with "
            "a switchover above 0 the cycle is defined again."
        )
