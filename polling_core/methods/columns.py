"""The first two moments of a system without classes, as arrays over its queues."""

from dataclasses import dataclass

import numpy as np

from polling_core.model.system import System

VANISHING = 1e-8  # a relative rate that stands for 0; its square is lost in rounding


@dataclass(frozen=True)
class Columns:
    rate: np.ndarray  # of customers, not batches
    others_in_batch: np.ndarray  # in a customer's own: E[K(K - 1)] / E[K]
    service: np.ndarray
    service_square: np.ndarray
    switchover: np.ndarray
    switchover_variance: np.ndarray
    present: np.ndarray  # this and the next three are those of the `Rule`
    arrivals: np.ndarray
    limit: np.ndarray
    stay: np.ndarray
    limit_share: np.ndarray
    batch: np.ndarray
    arrival_scv: np.ndarray
    is_branching: np.ndarray

    @classmethod
    def of(cls, system: System) -> "Columns":
        rows = [
            (
                *(q.rate, q.batch.others, q.service.mean, q.service.moment(2)),
                *(q.switchover.mean, q.switchover.variance),
                *(q.rule.present, q.rule.arrivals, q.rule.limit, q.rule.stay, q.rule.limit_share),
                *(q.batch.mean, q.arrivals.dispersion),
            )
            for q in system.queues
        ]
        is_branching = np.array([queue.rule.is_branching for queue in system.queues])
        columns = [*np.array(rows, dtype=float).T, is_branching]
        return cls(*columns)

    @property
    def load(self) -> np.ndarray:
        return self.rate * self.service

    @property
    def batch_weight(self) -> np.ndarray:
        """The others in a customer's batch, over the arrival rate."""
        return self.others_in_batch / np.maximum(self.rate, 1e-100)

    @property
    def spare_capacity(self) -> float:
        """1 - rho."""
        return float(1 - self.load.sum())

    @property
    def cycle(self) -> float:
        """The mean time between two visits to a queue: s / (1 - rho), Baba (1991), eq. 1."""
        return float(self.switchover.sum() / self.spare_capacity)

    @property
    def vanishing_rate(self) -> np.ndarray:
        """For each queue, a rate too small to move any wait."""
        span = self.service * (1 + self.others_in_batch) + self.cycle
        return VANISHING * self.spare_capacity / np.where(span > 0, span, self.service.max() or 1.0)

    @property
    def replaced(self) -> np.ndarray:
        """The mean number that one served customer leaves behind in its own queue."""
        return (1 - self.arrivals) * self.load / (1 - self.arrivals * self.load)

    @property
    def wait_within_visit(self) -> np.ndarray:
        """What the arrivals admitted during a visit add to the mean wait.

        If all are admitted, it is Pollaczek and Khinchine's wait of the queue served alone,
        (rate E[B^2] + E[B] others in the batch) / (2 (1 - load)). If none are, it is 0.
        """
        passed_on = (1 - self.arrivals) / (1 - self.arrivals * self.load)
        work_ahead = self.service * self.others_in_batch + self.rate * self.service_square
        return work_ahead / (2 * (1 - self.load)) * (1 - passed_on**2)
