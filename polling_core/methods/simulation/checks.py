"""Whether a run can bear out its own intervals.

Waits are recorded when a service starts, so a queue that is never served shows no long wait. And
batch means are independent only if each batch holds many visits. Three checks look for that:

- customers in against customers out, for each queue;
- the arrivals seen against the rate declared;
- the number of visits behind the figures.

All arrays are over the groups of a plan.
"""

from dataclasses import dataclass

import numpy as np

from polling_core.basics.phrases import queues_named
from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.statistics import MIN_CUSTOMERS, MIN_VISITS, Sample

_LAGGING, _STARVED = 0.05, 0.5  # the age of the oldest who waits, as a share of the run
_HALF_WIDTHS = 3  # about six standard errors, as a run is looked at often and has many queues
_MATERIAL = 0.01  # of a flow, or of all the work


@dataclass(frozen=True)
class Findings:
    is_lagging: np.ndarray  # fewer customers left than came
    is_starved: np.ndarray  # so few that those who left say nothing of the waits
    is_off_rate: np.ndarray  # more or fewer came than the system says
    holds_server: np.ndarray  # much of the work was done in too few visits

    @property
    def is_clear(self) -> bool:
        return not (self.is_lagging.any() or self.is_off_rate.any() or self.holds_server.any())

    def notes(self, sample: Sample) -> list[str]:
        plan, notes = sample.plan, []
        sentences = (
            (self.holds_server, "The server stayed at {} for so long that too few visits ended."),
            (self.is_starved, "At {}, customers were not served for most of the run."),
            (self.is_lagging & ~self.is_starved, "At {}, fewer customers left than came."),
            (self.is_off_rate & ~self.is_lagging, "At {}, the run did not see the rate given."),
        )
        for is_found, sentence in sentences:
            names = [
                customer_class.name
                for customer_class, k in zip(plan.system.customer_classes, plan.groups)
                if is_found[k]
            ]
            if names:
                notes.append(sentence.format(queues_named(names)))
        return notes


def findings_of(sample: Sample, oldest_shares: np.ndarray) -> Findings:
    """`oldest_shares` holds, for each stream, the age of the oldest who waits over its length."""
    plan = sample.plan
    sums = np.moveaxis(sample.blocks.groups, 2, 0)  # column, block, group
    left = sums[tallies.SERVED] + sums[tallies.LOST] + sums[tallies.ABANDONED]
    is_counted = ~np.isin(np.arange(len(plan.members)), list(plan.virtual_groups))
    if plan.replicates:
        arrived = sums[tallies.ARRIVED]
        is_lagging = is_counted & _exceeds(sample, arrived, left)
        is_starved = is_lagging & (left.sum(axis=0) < (1 - _STARVED) * arrived.sum(axis=0))
    else:
        # Service is in order of arrival, so all who came after the oldest are still there.
        share = oldest_shares.mean(axis=0)
        is_lagging, is_starved = share > _LAGGING, share > _STARVED

    customer_classes = plan.system.customer_classes
    due = np.outer(
        sample.blocks.totals[:, tallies.ELAPSED],
        np.bincount(plan.groups, [r.rate for r in customer_classes]),
    )
    has_own_rate = (
        np.bincount(
            plan.groups,
            [
                customer_class.routed_rate > 0 or customer_class.is_poisson
                for customer_class in customer_classes
            ],
        )
        == 0
    )
    is_off_rate = _exceeds(sample, due, left) | _exceeds(sample, left, due)
    is_off_rate &= has_own_rate & is_counted & (due.sum(axis=0) > MIN_CUSTOMERS)

    served = sums[tallies.SERVED].sum(axis=0) * is_counted
    work = served * plan.largest_in_groups(
        np.array([customer_class.service.mean for customer_class in customer_classes])
    )
    holds_server = (sums[tallies.BUSY_VISITS].sum(axis=0) < MIN_VISITS) & (served >= MIN_CUSTOMERS)
    holds_server &= (work >= _MATERIAL * work.sum()) | (served >= _MATERIAL * served.sum())
    return Findings(
        is_lagging, is_starved, is_off_rate, holds_server & (len(plan.system.queues) > 1)
    )


def _exceeds(sample: Sample, more: np.ndarray, fewer: np.ndarray) -> np.ndarray:
    """Whether one count, by block and group, is above another both materially and beyond chance."""
    excess = more - fewer
    mean = excess.mean(axis=0)
    half_width = sample.plain_half_width(excess)
    return (mean > _HALF_WIDTHS * half_width) & (mean > _MATERIAL * more.mean(axis=0))
