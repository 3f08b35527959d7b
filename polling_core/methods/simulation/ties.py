"""How close two times must be to count as one moment.

Three services of 0.1 do not add up to 0.3 in floating point, though three of 1 add up to 3. No
result may depend on that, so the simulator treats times within an *instant* as equal.
"""

import numpy as np

from polling_core.model.distributions import Finite, TimeDistribution
from polling_core.model.system import System

_OF_SHORTEST = 1e-7  # far above the rounding of a clock, and far below any precision asked for
_OF_LONGEST = 1e-12  # the rounding in a sum of the longest times, where that is more
_AT_MOST = 1e-3  # of the shortest time


def _scale(distribution: TimeDistribution) -> float:
    """The mean; or for listed values the shortest, since a rare long one can sway the mean."""
    if isinstance(distribution, Finite) and distribution.mean:
        values = distribution.support[0]
        return max(float(values[values > 0][0]), _AT_MOST**2 * distribution.mean)
    return distribution.mean


def instant_of(system: System) -> float:
    times, rounding = [system.total_switchover], 0.0
    for customer_class in system.customer_classes:
        discipline = customer_class.discipline
        times += [_scale(time) for time in customer_class.distributions.values()]
        times += [discipline.min_time, discipline.linger, discipline.target_rotation or 0.0]
        times += [customer_class.round_trip, discipline.quantum or 0.0]
        if bulk := customer_class.bulk_service:
            times += [bulk.per_customer, bulk.max_delay or 0.0]
        if customer_class.trace is not None:
            times.append(1 / customer_class.batch_rate)
            furthest = max(abs(customer_class.trace.times[0]), abs(customer_class.trace.times[-1]))
            rounding = max(rounding, 4 * float(np.spacing(furthest)))
    if not (times := [time for time in times if time]):
        return 0.0
    instant = max(_OF_SHORTEST * min(times), _OF_LONGEST * max(times), rounding)
    return min(instant, _AT_MOST * min(times))
