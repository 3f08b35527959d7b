"""Means and deviations from the transforms' series at 0, and the digits that those lose.

The transforms have a removable singularity at a distance of about p * rate_2 from 0, so each
further term of a series cancels by that factor.
"""

from dataclasses import replace

from polling_core.methods.columns import Columns
from polling_core.methods.conservation import plain_work, switching_work
from polling_core.methods.exhaustive_bernoulli.generating import Generating
from polling_core.methods.from_transforms import wait_moments
from polling_core.model.disciplines import Discipline
from polling_core.model.system import System
from polling_core.numerics.series import Series
from polling_core.results import Key

_SMALL = 1e-6  # a chance of leaving during a whole visit, whose square is lost in rounding
_ROUNDING = 4e-15


def _least_leave(system: System, generating: Generating) -> float:
    """Below this p, the moments are on the line through their values here and at 0."""
    columns = Columns.of(system)
    work = plain_work(columns) + switching_work(columns)
    span = work / (system.load or 1.0) / columns.idle + columns.cycle
    return 1 - (1 - max(_SMALL * columns.idle / (1 + generating.two.rate * span), 1e-15))


def moments(system: System, std: bool = False, found: bool = False) -> dict[Key, float]:
    generating = Generating(system)
    if not 0 < generating.leave < (least := _least_leave(system, generating)):
        return _from_series(generating, std, found)

    def at(leave: float) -> dict[Key, float]:
        queues = list(system.queues)
        bernoulli = Discipline("bernoulli", continue_probability=1 - leave)
        queues[1 - generating.first] = replace(generating.two, discipline=bernoulli)
        return _from_series(Generating(replace(system, queues=queues)), std, found)

    origin, share = at(0.0), generating.leave / least
    return {key: origin[key] + (value - origin[key]) * share for key, value in at(least).items()}


def _from_series(generating: Generating, std: bool, found: bool) -> dict[Key, float]:
    values = {}
    for index in range(2):
        mean, deviation = wait_moments(generating.wait(index, Series.variable(4)))
        values[Key(index, "mean_wait")] = float(mean)
        if std:
            values[Key(index, "std_wait")] = float(deviation)
        if found:
            series = generating.found(index, Series.variable(3))
            values[Key(index, "mean_found")] = -float(series.terms[1])
    return values


def cancellation(system: System, key: Key, value: float) -> float:
    """The error from that cancellation, which may repeat in other units of time and so hide."""
    generating = Generating(system)
    if generating.leave * generating.two.rate == 0 or key.name == "mean_found":
        return 0.0
    leave = max(generating.leave, _least_leave(system, generating))
    is_first = key.queue == generating.first
    span = generating.two.service.mean + value if is_first else 1 / generating.two.rate
    reach = span / leave
    error = _ROUNDING * reach * generating.leave / leave / (1 - system.load)
    return error * (1 + reach / max(value, 1e-300)) if key.name == "std_wait" else error
