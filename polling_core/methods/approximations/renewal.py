"""Renewal arrivals, as Poisson arrivals with larger or smaller batches.

In a Poisson system, clumping enters only through the others in a customer's batch.
A renewal stream brings more or fewer close neighbours than a Poisson one, by the excess of its
renewal function, and the system feels those within its memory. With no memory this gives the
Poisson wait, as in light traffic; with a long one, the variance of the heavy-traffic limit.
"""

import numpy as np

from polling_core.methods.approximations.baseline import Baseline, baseline
from polling_core.methods.columns import Columns
from polling_core.model.system import System
from polling_core.numerics.transforms import one_minus_lst

_MIN_DISCOUNT = 1e-6  # below it, the two transforms cancel to rounding


def baseline_of(system: System) -> Baseline:
    columns = Columns.of(system)
    poisson = baseline(columns)
    if all(queue.is_poisson for queue in system.queues):
        return poisson
    spans = poisson.waits() + columns.service * columns.batch
    memories = spans / np.sqrt(columns.spare_capacity * (1 - poisson.limit_utilization)) / 2
    extra = np.zeros(len(memories))
    for index, (queue, memory) in enumerate(zip(system.queues, memories)):
        if queue.interarrival is not None and not queue.is_poisson:
            # Twice the excess of the renewal density's transform over that of a Poisson stream.
            s = max(1 / memory, _MIN_DISCOUNT * queue.batch_rate)
            gone = float(one_minus_lst(queue.interarrival, s))
            extra[index] = 2 * queue.batch.mean * ((1 - gone) / gone - queue.batch_rate / s)
    return baseline(columns, np.maximum(extra, -1 - columns.others_in_batch))
