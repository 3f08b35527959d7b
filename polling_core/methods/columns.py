"""The first two moments of a system, as arrays over its queues."""

from dataclasses import dataclass

import numpy as np

from polling_core.model.laws import squared_variation
from polling_core.model.system import System


@dataclass(frozen=True)
class Columns:
    rate: np.ndarray  # customers, not batches
    mates: np.ndarray  # the others in a customer's own batch, E[K(K - 1)] / E[K]
    service: np.ndarray
    service_square: np.ndarray
    switchover: np.ndarray
    switchover_variance: np.ndarray
    present: np.ndarray
    arrivals: np.ndarray
    limit: np.ndarray
    stay: np.ndarray
    is_branching: np.ndarray
    batch: np.ndarray
    arrival_scv: np.ndarray

    @classmethod
    def of(cls, system: System) -> "Columns":
        rows = [
            (
                *(q.rate, q.batch.pairs / q.batch.mean, q.service.mean, q.service.moment(2)),
                *(q.switchover.mean, q.switchover.variance),
                *(q.rule.present, q.rule.arrivals, q.rule.limit, q.rule.stay, q.rule.is_branching),
                *(q.batch.mean, squared_variation(q.interarrival) if q.interarrival else 1.0),
            )
            for q in system.queues
        ]
        return cls(*np.array(rows, dtype=float).T)

    @property
    def load(self) -> np.ndarray:
        return self.rate * self.service

    @property
    def idle(self) -> float:
        return float(1 - self.load.sum())

    @property
    def cycle(self) -> float:
        return float(self.switchover.sum() / self.idle)

    @property
    def replaced(self) -> np.ndarray:
        """The mean number that one served customer leaves behind in its own queue."""
        return (1 - self.arrivals) * self.load / (1 - self.arrivals * self.load)

    @property
    def wait_within_visit(self) -> np.ndarray:
        """What the arrivals admitted during a visit add to the mean wait.

        It is the wait of the queue served alone if all are admitted, and 0 if none are.
        """
        passed_on = (1 - self.arrivals) / (1 - self.arrivals * self.load)
        alone = (self.service * self.mates + self.rate * self.service_square) / (
            2 * (1 - self.load)
        )
        return alone * (1 - passed_on**2)
