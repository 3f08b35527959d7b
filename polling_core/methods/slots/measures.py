"""The measures of one queue with a fixed timetable."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import Query
from polling_core.measures.results import Point
from polling_core.methods import from_transforms as shared
from polling_core.methods.base import Answer, Declined
from polling_core.methods.from_tails import KnownTail
from polling_core.methods.slots.idle_periods import IdlePeriods
from polling_core.methods.slots.timetable import Timetable
from polling_core.methods.slots.whole_services import WholeServices

NAME = "fixed-slots"
_Solved = WholeServices | IdlePeriods
_CUT_OFF = 1e-22  # a probability, far above all that the cuts leave out
_ONLY_MEANS = "with an overrun, a capacity or a limit, it gives no deviation or percentile"


@lru_cache(maxsize=256)  # a search changes one slot at a time
def _solved(timetable: Timetable, is_forced: bool) -> _Solved:
    return (WholeServices if timetable.is_plain else IdlePeriods)(timetable, is_forced)


def _relative_error(solved: _Solved) -> float:
    """No step cancels. But the rounding of the inputs is magnified in a long chain's tail."""
    return 1e-11 + 2e-14 * len(solved.present) * solved.timetable.services


def _values(solved: _Solved) -> dict[str, tuple[float, float]]:
    """Each with its error."""
    timetable, relative = solved.timetable, _relative_error(solved)
    lengths, visits = np.arange(len(solved.present)), len(timetable.absences)
    values = {
        "mean_found": float(solved.found @ lengths),
        "mean_cycle": solved.cycle / visits,
        "mean_visit": (solved.cycle - sum(timetable.absences)) / visits,
    }
    found = {name: (value, relative * value) for name, value in values.items()}
    found["mean_visit"] = values["mean_visit"], relative * solved.cycle
    if isinstance(solved, IdlePeriods):
        found["mean_wait"] = solved.mean_wait, relative * solved.mean_wait
        if timetable.capacity is not None:
            loss = solved.loss_probability
            found["loss_probability"] = loss, relative * loss + _CUT_OFF
        return found
    # By Little's law; and by its distributional form, which needs single arrivals.
    sojourn = float(solved.present @ lengths) / (timetable.rate * timetable.batch.mean)
    found["mean_wait"] = sojourn - timetable.service, relative * sojourn
    if not timetable.batch.factorial_moment:
        square = float(solved.present @ (lengths * (lengths - 1))) / timetable.rate**2
        deviation, error = math.sqrt(max(square - sojourn**2, 0)), 3 * relative * square
        found["std_wait"] = deviation, error / max(deviation, math.sqrt(error))
    return found


def _time(solved: _Solved, kind: str) -> KnownTail:
    if isinstance(solved, IdlePeriods):
        raise Declined(_ONLY_MEANS)
    wait = KnownTail(solved.survival, solved.cycle, 10 * _relative_error(solved), _CUT_OFF)
    return wait if kind == "wait" else replace(wait, shift=solved.service)


def add_measures(answer: Answer, timetable: Timetable, keys: list[Key], is_forced: bool) -> None:
    solved, index = _solved(timetable, is_forced), keys[0].queue
    values, names = _values(solved), {key.name for key in keys}
    for name in (names | {"loss_probability"}) & values.keys():
        answer.add_exact(Key(index, name), *values[name], NAME, fitted=False)
    if "std_wait" in names - values.keys():
        answer.gaps.append(
            _ONLY_MEANS if not timetable.is_plain else "it gives no deviation with batches"
        )
    if tails := [key for key in keys if key.name in shared.TAILS]:
        shared.add_tails_of(answer, NAME, tails, _time(solved, "wait"), _time(solved, "sojourn"))


def points_of(timetable: Timetable, query: Query, is_forced: bool) -> list[Point]:
    if query.of not in ("wait", "sojourn", "queue-length", "found"):
        raise Declined(f"it does not give {query.of}")
    solved = _solved(timetable, is_forced)
    if not query.is_count:
        return shared.time_points(query, _time(solved, query.of))
    probabilities = solved.found if query.of == "found" else solved.present
    return shared.points_of_counts(query, probabilities, _relative_error(solved))
