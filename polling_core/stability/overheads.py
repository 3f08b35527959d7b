"""The time that a visit takes beside its services: the move, and the set-up."""

import numpy as np

from polling_core.model.disciplines import Gate
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.stability.time_limits import is_sure_to_serve


def mean_moves(system: System) -> np.ndarray:
    """The shortest and the longest mean switchover out of each queue."""
    if system.switchovers is None:
        return np.array([[queue.switchover.mean for queue in system.queues]] * 2)
    each = range(len(system.queues))
    means = np.array([[system.move(left, entered).mean for entered in each] for left in each])
    return np.array([means.min(axis=1), means.max(axis=1)])


def sure_setups(system: System) -> np.ndarray:
    """Before each visit that serves. A held server can serve without having found anyone."""
    return np.array([0.0 if q.discipline.holds else q.setup.mean for q in system.queues])


def serves_whom_it_finds(system: System, queue: Queue) -> bool:
    """Whether each set-up is followed by a service, and only arrivals lead to set-ups."""
    if queue.discipline.quantum is not None or (queue.lanes and queue.discipline.holds):
        return False
    if system.is_independent or any(c.patience is not None for c in queue.customer_classes):
        return False
    return (
        queue.rule.first_is_sure and queue.rule.gate == Gate.THIS_VISIT and is_sure_to_serve(queue)
    )
