"""A result for each window of time: over a horizon, or over the period that the profiles share."""

import math
from collections.abc import Sequence

from polling_core.basics import limits
from polling_core.errors import InputError, NoMethodError
from polling_core.measures.measure import Key
from polling_core.measures.request import (
    FLOWS,
    MEANS,
    STOCK,
    VISITS,
    WORST_CASE,
    Request,
    in_own_unit,
)
from polling_core.measures.results import Attempt, Result
from polling_core.methods.base import Declined
from polling_core.methods.simulation import Simulation
from polling_core.model.checks import check_size
from polling_core.model.system import System
from polling_core.reading.numbers import parse_number
from polling_core.stability import check_stability

_NOT_BY_WINDOW = (*MEANS[2:], *VISITS, *FLOWS, *WORST_CASE, *STOCK)


def period_of(system: System) -> float:
    """The time that the windows cover."""
    if system.horizon is not None:
        return system.duration
    periods = {c.name: c.profile.period for c in system.customer_classes if c.profile}
    if not periods:
        raise InputError("--every needs a horizon or a profile, as nothing else changes with time.")
    (first, period), *others = periods.items()
    for name, other in others:
        if not math.isclose(other, period, rel_tol=1e-9):
            raise InputError(
                f'--every needs profiles of one period, but that of "{first}" is {period:g} and '
                f'that of "{name}" is {other:g}. Make them equal, or add a horizon.'
            )
    return period


def _length(system: System, every: float | str) -> float:
    try:
        length = parse_number(every, 1, system.time_unit) if isinstance(every, str) else every
        check_size("it", length)
    except InputError as error:
        raise InputError(f"--every: {error}", "every") from None
    least = period_of(system) * len(system.customer_classes) / limits.WINDOWS
    if length < least * (1 - 1e-9):
        raise InputError(
            f"--every gives too many windows: they may be {limits.WINDOWS:,} over all the queues. "
            f"Make it {least:.3g} or more."
        )
    return length


def _keys(system: System, request: Request) -> list[Key]:
    keys = []
    for key in request.keys(system):
        if key.name == "mean_waiting":
            keys.append(key._replace(name="mean_left"))
        elif key.name == "mean_wait" or (key.queue is not None and key.name not in _NOT_BY_WINDOW):
            keys.append(key)
    return keys


def _check_request(system: System, request: Request) -> None:
    if request.overload and system.horizon is None:
        raise InputError("--every cannot go with --overload. Add a horizon, which takes any load.")
    why = Simulation().objection(system)
    if request.analytic or request.method not in (None, Simulation.name):
        why = "only simulation does, so leave out --method and --analytic"
    if why:
        raise NoMethodError(f"No method can give results by window: {why}.")


def by_window(
    system: System, every: float | str, request: Request, require: Sequence[str] = ()
) -> list[Result]:
    if not require:
        return _by_window(system, every, request)
    from polling_core.studies.verdicts import judged, with_measures_for

    results = _by_window(system, every, with_measures_for(request, system, require))
    return [judged(result, require) for result in results]


def _by_window(system: System, every: float | str, request: Request) -> list[Result]:
    from polling_core.methods.simulation.over_time import simulate_over_time
    from polling_core.methods.simulation.plan import Windows

    windows = Windows(_length(system, every), period_of(system))
    _check_request(system, request)
    check_stability(system)
    # Alike queues are measured together, and a threshold is wanted in the system's unit.
    own = {key: in_own_unit(key, system) for key in _keys(system, request)}
    try:
        answers = simulate_over_time(system, list(dict.fromkeys(own.values())), request, windows)
    except Declined as reason:
        raise NoMethodError(f"The windows cannot be simulated: {reason}.") from None
    notes = list(system.notes)
    if request.visits or request.worst_case:
        notes.append("Visits and worst cases belong to no one window, and are left out.")
    results = []
    for index, answer in enumerate(answers):
        measures = {key: answer.measures[k] for key, k in own.items() if k in answer.measures}
        gaps = [f"Some results are left out: in some windows, {gap}." for gap in answer.gaps]
        at = dict(zip(("from", "to"), (float(f"{end:.12g}") for end in windows.ends(index))))
        attempt = Attempt(Simulation.name, True, answer.detail)
        results.append(Result(system, measures, (*notes, *answer.notes, *gaps), (attempt,), at))
    return results
