"""A run of the general kernel that counts both sides of two laws that every system obeys."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.running import run
from polling_core.methods.simulation.statistics import MIN_CUSTOMERS, Sample
from polling_core.model.system import System

_LONGEST_COUNTED = 2**16  # customers in a queue
_MAX_CUSTOMERS = 10**7
_EDGE_CUSTOMERS = 3  # that the ends of a run may cut off from a flow; ten times that from a stay


class Balance(NamedTuple):
    law: str
    name: str  # of the class
    found: float
    error: float
    due: float


def balances(system: System, request: Request) -> Iterator[Balance]:
    if not system.rate or system.horizon is not None:
        return
    busiest = int(np.argmax([c.rate for c in system.customer_classes]))
    longest = min(system.customer_classes[busiest].capacity or _LONGEST_COUNTED, _LONGEST_COUNTED)
    edges = np.arange(longest + 1.0).tolist()
    plan = Plan(system, Recording(histogram=tallies.QUEUE_LENGTH, observed=busiest, edges=edges))
    shorter = replace(request, max_customers=min(request.max_customers, _MAX_CUSTOMERS))
    outcome = run(plan, shorter, lambda _: 0.0)
    if outcome.is_steady_state:
        yield from _flows(outcome.sample)
        yield from _littles_law(outcome.sample, busiest)


def _by_class(sample: Sample, by_group: np.ndarray) -> np.ndarray:
    groups = sample.plan.groups
    return by_group[:, groups] / sample.plan.members[groups]


def _is_counted(sample: Sample, index: int) -> bool:
    return bool(_by_class(sample, sample.left)[:, index].mean() >= MIN_CUSTOMERS)


def _flows(sample: Sample) -> Iterator[Balance]:
    """Those who leave a class, less those routed to it, against its rate from outside."""
    system, elapsed = sample.plan.system, sample.totals.elapsed
    from_outside = _by_class(sample, sample.left)
    if system.routing_matrix is not None:
        from_outside -= _by_class(sample, sample.groups.served) @ system.routing_matrix
    for index in set(system.representatives):
        own = system.customer_classes[index]
        if _is_counted(sample, index) and not own.saturated:
            # The rate is added to keep the value above 0, where an interval is cut off.
            value, error = sample.ratio(from_outside[:, index] + own.rate * elapsed, elapsed)
            error += _EDGE_CUSTOMERS / elapsed.sum()
            due = own.rate - own.routed_rate
            yield Balance("Balance of flow", own.name, value - own.rate, error, due)


def _littles_law(sample: Sample, index: int) -> Iterator[Balance]:
    """The area under the length of a class, over the sum of its customers' stays, must be 1."""
    time_at, sums = sample.blocks.histogram, sample.groups
    stays = _by_class(sample, sums.wait + sums.abandoned_wait + sums.service)[:, index]
    if not time_at[:, -1].any() and _is_counted(sample, index) and stays.any():
        value, error = sample.ratio(time_at[:, :-1] @ sample.plan.recording.edges, stays)
        error += 10 * _EDGE_CUSTOMERS / sample.customers
        name = sample.plan.system.customer_classes[index].name
        yield Balance("Little's law", name, value, error, 1.0)
