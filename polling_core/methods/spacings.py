"""The spacings at which the distribution of a wait or a cycle can repeat a fine pattern.

A sum of many constant services lies on a lattice, and so does a sum of measured times that are all
whole milliseconds. The inversion of a transform must be told where to look for that.
"""

import math
from functools import lru_cache

import numpy as np

from polling_core.model.distributions import Finite, TimeDistribution, squared_variation
from polling_core.model.system import System
from polling_core.numerics.lattices import common_step

_NARROW_SCV = 0.05  # above it, the steps of a sum of 25 times have faded to exp(-24)
_BUSIEST = 3  # queues whose services are looked for in the times of the others


@lru_cache(maxsize=256)
def _of_time(distribution: TimeDistribution) -> tuple[float, ...]:
    distribution, found = distribution.completed(), []
    if distribution.mean and squared_variation(distribution) < _NARROW_SCV:
        found.append(distribution.mean)
    if isinstance(distribution, Finite):
        found += [
            common_step(distribution.support[0]),
            common_step(distribution.support[0] - distribution.smallest),
        ]
    return tuple(step for step in found if step < math.inf)


def _shared(system: System) -> list[float]:
    """Those that can show at any queue: of the busiest services, of switchovers, and of all."""
    busiest = sorted(system.customer_classes, key=lambda queue: -queue.rate)[:_BUSIEST]
    found = [step for queue in busiest for step in _of_time(queue.service)]
    # A wait holds each switchover only a few times, so only its own values can form a lattice.
    listed = (move for _, move in system.moves if isinstance(move.completed(), Finite))
    found += [step for move in listed for step in _of_time(move)][:_BUSIEST]
    of_all = [step for each in system.customer_classes for step in _of_time(each.service)]
    found.append(common_step(np.array(of_all)))
    return _distinct(found)


def spacings_at(system: System, indices: list[int]) -> list[list[float]]:
    """For each of these queues: the spacings of its own service, and the shared ones."""
    shared = _shared(system)
    return [
        _distinct([*shared, *_of_time(system.customer_classes[index].service)]) for index in indices
    ]


def _distinct(steps: list[float]) -> list[float]:
    return list({f"{step:.6g}": step for step in steps if step < math.inf}.values())
