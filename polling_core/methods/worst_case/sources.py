"""What the busy windows are made of: the most that can come, and the longest that it can take."""

import numpy as np

from polling_core.methods.worst_case.visits import TIE, UNBOUNDED, largest, longest_visit
from polling_core.model.arrivals import Periodic
from polling_core.model.queues import Queue
from polling_core.model.system import System

MAX_STEPS = 400  # of a fixed point; past them it is taken to grow for ever
MAX_BATCHES = 300  # of the tagged source in one window
NOT_SHOWN = "it is not shown to keep up if every time takes its largest value"


class Sources:
    """The first five arrays are over the classes, and the others over the queues."""

    def __init__(self, system: System, time_of_faults: float) -> None:
        self.time_of_faults = time_of_faults  # that any one window or cycle may take in addition
        self.system, classes, queues = system, system.customer_classes, system.queues
        self.queue_of = np.array(system.queue_of_class)
        self.period, self.jitter, self.batch = np.array([_arrival_curve(c) for c in classes]).T
        self.service = np.array([largest(each.service) for each in classes])
        self.longest_visit = np.array([longest_visit(queue) for queue in queues])
        self.min_time = np.array([queue.discipline.min_time for queue in queues])
        self.linger = np.array([queue.discipline.linger for queue in queues])
        self.setup = np.array([largest(queue.setup) for queue in queues])
        self.round_trip = np.array([queue.round_trip for queue in queues])

    def batches(self, time: np.ndarray | float) -> np.ndarray:
        """For each class, the most that come in a closed interval of this length."""
        batches = np.floor((time + self.jitter) / self.period + TIE) + 1
        return np.where(np.asarray(time) < UNBOUNDED, batches, UNBOUNDED)

    def arrivals(self, time: np.ndarray | float) -> np.ndarray:
        """N(t) for each class."""
        return np.minimum(self.batch * self.batches(time), UNBOUNDED)

    def why_nothing_is_bounded(self, tagged: int, longest_move: float) -> str | None:
        if self.batch[tagged] >= UNBOUNDED:
            return "arrivals are not periodic, or batches have no largest size"
        for each in self.system.customer_classes:
            for part, distribution in each.distributions.items():
                if part != "interarrival" and largest(distribution) >= UNBOUNDED:
                    return f'the {part} of "{each.name}" has no largest value'
        return "a switchover has no largest value" if longest_move >= UNBOUNDED else None


def _arrival_curve(customers: Queue) -> tuple[float, float, float]:
    """T, J and K. Any number can come at once from a source that is not periodic."""
    source = customers.arrivals
    if isinstance(source, Periodic):
        return source.period, source.jitter, min(customers.batch.largest, UNBOUNDED)
    return UNBOUNDED, 0.0, UNBOUNDED if customers.has_customers else 0.0
