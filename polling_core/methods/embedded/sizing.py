"""What a grid of queue lengths costs to solve, and the first one to try.

Work is counted as in `WorkLimit`. The coefficients are rough costs of NumPy's operations. They
decide only what is attempted, and never enter a result or its error.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from polling_core.methods.base import Declined, WorkLimit, too_long
from polling_core.methods.embedded.cycle import Period, Visit, services_needed
from polling_core.methods.embedded.memory import MAX_CELLS, USEFUL_DEPTH
from polling_core.methods.markov.chain.sizing import first_caps as rough_caps
from polling_core.model.distributions import Deterministic, TimeDistribution, squared_variation
from polling_core.model.system import System
from polling_core.stability import utilizations

WORK = WorkLimit(automatic=4e9, forced=1e11)
FIRST_DEPTH = 6  # the first grid reaches a tail of about exp(-depth)
_MIN_CAP = 6  # so that a rate of decay can be read from it
_CUT_OFF = 1e-13  # the probability of a visit that is longer than is followed
_LIGHT = 0.01  # arrivals in the longest period, below which every probability that matters is tiny

_CALL = 30_000  # NumPy's overhead for one period
_CELL_BY_MATRIX, _PRODUCTS_A_UNIT = 8, 12  # a cell's own cost, and the speed of a matrix product
_CELL_BY_SHIFT = 3  # for each queue and each term of Horner's rule
_CELL_BY_TRANSFORM = 25  # before the padding, which doubles each axis
_BASE_TERMS, _TERMS_AN_ARRIVAL = 30, 10  # of Horner's rule, until the count's tail is negligible
_BASE_CYCLES, _CYCLES_NEAR_THE_LIMIT = 30, 8  # of the solver; the second is over 1 - utilization


def visits_of(system: System, caps: Sequence[int]) -> list[Visit]:
    rates, visits = tuple(queue.rate for queue in system.queues), []

    def period(time: TimeDistribution) -> Period | None:
        return Period(rates, time) if time.mean else None

    for index, (_, move) in zip(system.route, system.moves):
        queue = system.queues[index]
        scv = squared_variation(queue.service)
        most = services_needed(queue.rule, queue.load, scv, caps[index], _CUT_OFF)
        visit = Visit(
            index, queue.rule, Period(rates, queue.service), period(move), most, period(queue.setup)
        )
        if system.skip_empty:
            moves = (period(system.move(index, k)) if k != index else None for k in system.route)
            visit = replace(visit, switchover=None, moves=tuple(moves))
        visits.append(visit)
    return visits


def needs_relative_accuracy(system: System) -> bool:
    """Whether tiny probabilities decide the results, so that each needs a small relative error."""
    longest = max(time.mean for queue in system.queues for time in queue.distributions.values())
    return system.can_lose or system.rate * longest < _LIGHT


def _work_of_period(system: System, period: Period | None, caps: Sequence[int]) -> float:
    """For each of the three ways in which `cycle.Arrivals` adds a period's arrivals."""
    if period is None or period.distribution is None:
        return 0.0
    cells, time = math.prod(cap + 1 for cap in caps), period.distribution
    if isinstance(time.completed(), Deterministic):
        return _CALL + cells * (_CELL_BY_MATRIX + sum(caps) / _PRODUCTS_A_UNIT)
    if needs_relative_accuracy(system):
        arrivals = sum(period.rates) * time.mean * (1 + squared_variation(time))
        terms = _BASE_TERMS + _TERMS_AN_ARRIVAL * arrivals
        return terms * len(caps) * (_CALL / 4 + _CELL_BY_SHIFT * cells)
    return 4 * _CALL + cells * _CELL_BY_TRANSFORM * 2 ** len(caps)


def work_of(system: System, caps: Sequence[int]) -> float:
    """The work of one cycle, times the cycles that the solver needs."""
    if math.prod(cap + 1 for cap in caps) > MAX_CELLS:
        return math.inf
    cycle = 0.0
    for visit in visits_of(system, caps):
        cycle += visit.max_services * _work_of_period(system, visit.service, caps)
        for period in (visit.switchover, visit.setup, *visit.moves):
            cycle += _work_of_period(system, period, caps)
    utilization = min(float(utilizations(system)[0].max()), 0.999)
    return cycle * (_BASE_CYCLES + _CYCLES_NEAR_THE_LIMIT / (1 - utilization) + max(caps) / 2)


def first_caps(system: System, is_forced: bool) -> list[int]:
    """Raises `Declined` if a grid that is large enough would take too long."""
    useful = rough_caps(system, USEFUL_DEPTH)
    if (work := work_of(system, useful)) > WORK.of(is_forced):
        cells = math.prod(cap + 1 for cap in useful)
        raise Declined(f"its grid of about {cells:,} lengths {too_long(work, WORK.forced)}")
    # A loss probability needs the whole buffer.
    rough = rough_caps(system, FIRST_DEPTH)
    caps = [queue.capacity or max(cap, _MIN_CAP) for queue, cap in zip(system.queues, rough)]
    if system.can_lose and (work := work_of(system, caps)) > WORK.of(is_forced):
        sizes = " by ".join(map(str, caps))
        raise Declined(f"its buffers of {sizes} {too_long(work, WORK.forced)}")
    return caps
