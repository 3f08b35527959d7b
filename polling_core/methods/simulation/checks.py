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
                c.name for c, k in zip(plan.system.customer_classes, plan.groups) if is_found[k]
            ]
            if names:
                notes.append(sentence.format(queues_named(names)))
        return notes


def findings_of(sample: Sample, oldest_shares: np.ndarray) -> Findings:
    """`oldest_shares` holds, for each stream, the age of the oldest who waits over its length."""
    if sample.plan.replicates:
        arrived, left = sample.groups.arrived, sample.left
        is_lagging = sample.is_real & _exceeds(sample, arrived, left)
        is_starved = is_lagging & (left.sum(axis=0) < (1 - _STARVED) * arrived.sum(axis=0))
    else:
        # Service is in order of arrival, so all who came after the oldest are still there.
        share = oldest_shares.mean(axis=0)
        is_lagging, is_starved = share > _LAGGING, share > _STARVED
    return Findings(is_lagging, is_starved, _is_off_rate(sample), _holds_server(sample))


def _is_off_rate(sample: Sample) -> np.ndarray:
    """Poisson arrivals cannot be. Others can, by a rare long gap or burst that never came."""
    plan, classes = sample.plan, sample.plan.system.customer_classes
    due = np.outer(sample.totals.elapsed, plan.in_groups([c.rate for c in classes]))
    can_be_off = plan.in_groups([c.routed_rate > 0 or c.is_poisson for c in classes]) == 0
    is_off = _exceeds(sample, due, sample.left) | _exceeds(sample, sample.left, due)
    return is_off & can_be_off & sample.is_real & (due.sum(axis=0) > MIN_CUSTOMERS)


def _holds_server(sample: Sample) -> np.ndarray:
    """With one queue, it makes no difference whether the server ever leaves."""
    plan, system = sample.plan, sample.plan.system
    served = sample.groups.served.sum(axis=0) * sample.is_real
    services = np.array([c.service.mean for c in system.customer_classes])
    work = served * plan.largest_in_groups(services)
    is_material = (work >= _MATERIAL * work.sum()) | (served >= _MATERIAL * served.sum())
    has_few_visits = sample.groups.busy_visits.sum(axis=0) < MIN_VISITS
    return has_few_visits & is_material & (served >= MIN_CUSTOMERS) & (len(system.queues) > 1)


def _exceeds(sample: Sample, more: np.ndarray, fewer: np.ndarray) -> np.ndarray:
    """Whether one count, by block and group, is above another both materially and beyond chance."""
    excess = more - fewer
    mean = excess.mean(axis=0)
    half_width = sample.plain_half_width(excess)
    return (mean > _HALF_WIDTHS * half_width) & (mean > _MATERIAL * more.mean(axis=0))
