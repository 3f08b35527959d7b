"""A run of the general kernel that counts both sides of two laws that every system obeys."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.plan import Plan, Probes
from polling_core.methods.simulation.running import run
from polling_core.methods.simulation.statistics import MIN_CUSTOMERS
from polling_core.model.system import System
from polling_core.request import Request

_LONGEST_COUNTED = 2**16  # customers in a queue
_MOST_CUSTOMERS = 10**7
Balance = tuple[str, str, float, float, float]  # law, row, what is found, its error, what is due


def balances(system: System, request: Request) -> Iterator[Balance]:
    if not system.rate:
        return
    busiest = int(np.argmax([row.rate for row in system.rows]))
    lengths = np.arange(
        min(system.rows[busiest].capacity or _LONGEST_COUNTED, _LONGEST_COUNTED) + 1.0
    )
    plan = Plan(system, Probes(probe=tallies.QUEUE_LENGTH, probed=busiest, edges=lengths.tolist()))
    shorter = replace(request, max_customers=min(request.max_customers, _MOST_CUSTOMERS))
    outcome = run(plan, shorter, lambda _: 0.0)
    sample, groups = outcome.sample, np.array(plan.groups)
    if not outcome.is_settled:
        return
    sums = np.moveaxis(sample.blocks.groups[:, groups] / plan.members[groups, None], 2, 0)
    elapsed, served = sample.blocks.totals[:, tallies.ELAPSED], sums[tallies.SERVED]
    ended = served + sums[tallies.LOST] + sums[tallies.ABANDONED]
    routed = served * 0 if system.routing_matrix is None else served @ system.routing_matrix
    for index in set(system.twins):
        row = system.rows[index]
        if ended[:, index].sum() >= MIN_CUSTOMERS * len(elapsed):
            # Kept above 0, where an interval is cut off.
            value, error = sample.ratio(
                ended[:, index] - routed[:, index] + row.rate * elapsed, elapsed
            )
            outside = row.rate - row.routed_rate
            yield "Balance of flow", row.name, value - row.rate, error + 3 / elapsed.sum(), outside
    time_at = sample.blocks.probe
    if not time_at[:, -1].any() and ended[:, busiest].sum() >= MIN_CUSTOMERS * len(elapsed):
        stays = sums[[tallies.WAIT, tallies.ABANDONED_WAIT, tallies.SERVICE], :, busiest].sum(
            axis=0
        )
        area = time_at[:, :-1] @ lengths
        if stays.any():
            value, error = sample.ratio(area, stays)
            yield (
                "Little's law",
                system.rows[busiest].name,
                value,
                error + 30 / sample.customers,
                1.0,
            )
