"""A run of the general kernel that counts both sides of two laws that every system obeys."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.running import run
from polling_core.methods.simulation.statistics import MIN_CUSTOMERS
from polling_core.model.system import System

_LONGEST_COUNTED = 2**16  # customers in a queue
_MAX_CUSTOMERS = 10**7
Balance = tuple[str, str, float, float, float]  # law, row, what is found, its error, what is due


def balances(system: System, request: Request) -> Iterator[Balance]:
    if not system.rate:
        return
    busiest = int(np.argmax([customer_class.rate for customer_class in system.customer_classes]))
    lengths = np.arange(
        min(system.customer_classes[busiest].capacity or _LONGEST_COUNTED, _LONGEST_COUNTED) + 1.0
    )
    plan = Plan(
        system, Recording(histogram=tallies.QUEUE_LENGTH, observed=busiest, edges=lengths.tolist())
    )
    shorter = replace(request, max_customers=min(request.max_customers, _MAX_CUSTOMERS))
    outcome = run(plan, shorter, lambda _: 0.0)
    sample, groups = outcome.sample, np.array(plan.groups)
    if not outcome.is_steady_state:
        return
    sums = np.moveaxis(sample.blocks.groups[:, groups] / plan.members[groups, None], 2, 0)
    elapsed, served = sample.blocks.totals[:, tallies.ELAPSED], sums[tallies.SERVED]
    ended = served + sums[tallies.LOST] + sums[tallies.ABANDONED]
    routed = served * 0 if system.routing_matrix is None else served @ system.routing_matrix
    for index in set(system.representatives):
        customer_class = system.customer_classes[index]
        if ended[:, index].sum() >= MIN_CUSTOMERS * len(elapsed):
            # Kept above 0, where an interval is cut off.
            value, error = sample.ratio(
                ended[:, index] - routed[:, index] + customer_class.rate * elapsed, elapsed
            )
            outside = customer_class.rate - customer_class.routed_rate
            yield (
                "Balance of flow",
                customer_class.name,
                value - customer_class.rate,
                error + 3 / elapsed.sum(),
                outside,
            )
    time_at = sample.blocks.histogram
    if not time_at[:, -1].any() and ended[:, busiest].sum() >= MIN_CUSTOMERS * len(elapsed):
        stays = sums[[tallies.WAIT, tallies.ABANDONED_WAIT, tallies.SERVICE], :, busiest].sum(
            axis=0
        )
        area = time_at[:, :-1] @ lengths
        if stays.any():
            value, error = sample.ratio(area, stays)
            yield (
                "Little's law",
                system.customer_classes[busiest].name,
                value,
                error + 30 / sample.customers,
                1.0,
            )
