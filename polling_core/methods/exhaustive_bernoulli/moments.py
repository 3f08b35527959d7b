"""Means and deviations from the transforms' series at 0, and the digits that those lose.

The transforms have a removable singularity at a distance of about p * rate_2 from 0, so each
further term of a series cancels by that factor.
"""

from dataclasses import replace
from functools import cache

from polling_core.measures.measure import Key
from polling_core.methods.columns import Columns
from polling_core.methods.conservation import plain_work, switching_work
from polling_core.methods.exhaustive_bernoulli.generating import Generating
from polling_core.methods.from_transforms import wait_moments
from polling_core.model.disciplines import Discipline
from polling_core.model.system import System
from polling_core.numerics.series import Series

# For each measure, the probability of leaving during a whole visit below which it is interpolated.
# A deviation cancels twice, so it needs more room than a mean.
_SMALL = {"mean_wait": 1e-6, "mean_found": 1e-6, "std_wait": 1e-3}
_ROUNDING = 4e-15
_CURVATURE = 20  # allows for the term in the square of that probability


def _least_leave(system: System, generating: Generating, name: str) -> float:
    """Below this p, the measure is on the line through its values here and at 0."""
    columns = Columns.of(system)
    work = plain_work(columns) + switching_work(columns)
    span = work / (system.load or 1.0) / columns.spare_capacity + columns.cycle
    least = max(_SMALL[name] * columns.spare_capacity / (1 + generating.two.rate * span), 1e-15)
    return 1 - (1 - least)  # as a discipline stores it


def moments(system: System, std: bool = False, found: bool = False) -> dict[Key, float]:
    generating = Generating(system)

    @cache
    def at(leave: float) -> dict[Key, float]:
        if leave == generating.leave:
            return _from_series(generating, std, found)
        queues = list(system.queues)
        bernoulli = Discipline("bernoulli", continue_probability=1 - leave)
        queues[1 - generating.first] = replace(generating.two, discipline=bernoulli)
        return _from_series(Generating(replace(system, queues=queues)), std, found)

    def value_of(key: Key) -> float:
        if not 0 < generating.leave < (least := _least_leave(system, generating, key.name)):
            return at(generating.leave)[key]
        return at(0.0)[key] + (at(least)[key] - at(0.0)[key]) * generating.leave / least

    is_wanted = {"mean_wait": True, "std_wait": std, "mean_found": found}
    keys = [Key(index, name) for index in range(2) for name in is_wanted if is_wanted[name]]
    return {key: value_of(key) for key in keys}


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
    # What the switchover that stands in for none adds to a wait.
    error = 4 * generating.cycle if system.rests else 0.0
    if generating.leave * generating.two.rate == 0 or key.name == "mean_found":
        return error
    least = _least_leave(system, generating, key.name)
    leave = max(generating.leave, least)
    is_first = key.queue == generating.first
    span = generating.two.service.mean + value if is_first else 1 / generating.two.rate
    reach = span / leave
    rounding = _ROUNDING * reach / (1 - system.load)
    if key.name == "std_wait":
        rounding *= 1 + reach / max(value, 1e-100 * reach)
    bend = _CURVATURE * _SMALL[key.name] ** 2 * value if generating.leave < least else 0.0
    return error + (rounding + bend) * generating.leave / leave
