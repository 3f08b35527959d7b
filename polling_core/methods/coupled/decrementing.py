"""Borst's (1995) case III, with any switchover: two queues that each serve one of those found.

He leaves it as a boundary value problem. But such a visit is one busy period T1, in which its
queue loses one customer and gains the arrivals that are not admitted. So it is a 1-limited visit
with T1 for its service, and the embedded chain gives the distribution of the numbers found.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import Request
from polling_core.methods.base import Answer, fit_notes
from polling_core.methods.coupled.visits import Visit
from polling_core.methods.embedded import growing
from polling_core.methods.embedded.cycle import Period
from polling_core.methods.embedded.cycle import Visit as ChainVisit
from polling_core.methods.embedded.steady import Steady
from polling_core.model.disciplines import ONE_LIMITED
from polling_core.model.system import System
from polling_core.numerics.series import Series

NAME = "coupled"
_MEANS = ("mean_wait", "mean_found", "mean_visit", "mean_cycle")
_MAX_COUNTS = 2**13
_NOISE = 1e-15


def _counts(visit: Visit, rate: float) -> np.ndarray:
    """Of Poisson arrivals during T1, from its transform on the unit circle."""
    size = 64
    while size <= _MAX_COUNTS:
        y = -np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)
        probabilities = np.fft.irfft(np.append(1, 1 - visit.first(rate * y[1:])), size)
        if np.abs(probabilities[size // 2 :]).max() < _NOISE:
            return np.maximum(
                probabilities[: np.flatnonzero(probabilities > _NOISE / 10)[-1] + 1], 0
            )
        size *= 2
    raise ArithmeticError("too many customers can come during one visit")


def answer(system: System, wanted: list[Key], request: Request) -> Answer:
    visits = [Visit(queue, system.servers) for queue in system.queues]
    rates, route = tuple(visit.rate for visit in visits), []
    for index, visit in enumerate(visits):
        during = tuple(rate - visit.admitted_rate * (k == index) for k, rate in enumerate(rates))
        service = Period(during, counts=partial(_counts, visit, sum(during)))
        move = visit.queue.switchover
        route.append(
            ChainVisit(index, ONE_LIMITED, service, Period(rates, move) if move.mean else None, 1)
        )

    def route_for(_: Sequence[int]) -> list[ChainVisit]:
        return route

    def evaluate(steady: Steady) -> np.ndarray:
        values = []
        for index, visit in enumerate(visits):
            found = steady.found(index)
            lengths = np.arange(len(found))
            series = Series([1.0, -found @ lengths, found @ (lengths * (lengths - 1)) / 2])
            values += [visit.means(series, found[0])[name] for name in _MEANS]
        return np.array(values)

    solved = growing.solve(system, route_for, evaluate, request, request.method == NAME, order=2)
    result = Answer(notes=fit_notes(system), detail="case III, by the embedded chain")
    keys = (Key(index, name) for index in range(len(visits)) for name in _MEANS)
    for key, value, error in zip(keys, solved.values, solved.errors):
        queue = system.queues[key.queue or 0]
        noise = 1e-11 * (value + (key.name == "mean_wait") / queue.rate)
        result.add_exact(key, value, error + noise, NAME, fitted=bool(result.notes))
    return result
