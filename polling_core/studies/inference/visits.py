"""The server's side of a log: its services in order, grouped into visits, and who was waiting.

A log shows no visit that served no one. Services at one queue belong to one visit if no time
passed between them, beyond a small overhead that the log may show between all such services.
"""

import numpy as np

from polling_core.errors import InputError
from polling_core.reading.tables.customer_log import CustomerLog, rows_by_queue

MIN_CASES = 20  # below which a mean or a share is not relied on
_STRAY_OVERLAPS = 0.002  # a share of the services that is put down to faults of the clock
_MAX_CELLS = 3_000_000  # of the table of who waited at the end of each visit


class Services:
    """Those who were served, in the order of their starts."""

    def __init__(self, log: CustomerLog) -> None:
        served = np.flatnonzero(log.is_served)
        served = served[np.argsort(log.start[served] + log.end[served], kind="stable")]
        self.names, self.queue = log.names, log.queue[served]
        self.start, self.end = log.start[served], log.end[served]
        self.tolerance = log.resolution / 2  # one moment is rounded alike wherever it is logged
        self.gaps = self.start[1:] - self.end[:-1]
        self.overlaps = self._count_overlaps()
        self.members = rows_by_queue(self.queue, len(log.names))
        # Only counts matter to the server, so the kth service is taken to be of the kth arrival.
        own_arrival, self.arrival = log.arrival[served], np.empty(len(served))
        for rows in self.members:
            self.arrival[rows] = np.sort(own_arrival[rows])
        self.is_out_of_turn = self.arrival != own_arrival
        self.was_waiting = self.arrival[1:] < self.end[:-1] - self.tolerance  # after each gap
        self.overhead, self.longest_pause = self._overhead()
        is_first = (self.queue[1:] != self.queue[:-1]) | (self.gaps > self.longest_pause)
        self.firsts = np.flatnonzero(np.concatenate([[True], is_first]))  # of each visit
        self.lasts = np.append(self.firsts[1:] - 1, len(served) - 1)

    def _count_overlaps(self) -> int:
        count = int(np.count_nonzero(self.gaps < -3 * self.tolerance))
        if count <= _STRAY_OVERLAPS * len(self.start):
            return count
        starts, ends = np.sort(self.start), np.sort(self.end) - 3 * self.tolerance
        most = (np.arange(len(starts)) + 1 - np.searchsorted(ends, starts, "right")).max()
        raise InputError(
            f"Services overlap: {count:,} of {len(starts):,} start before another has ended, and "
            f"up to {max(most, 2)} run at once. So this is no log of one server. If a column names "
            "the server, keep one with --where."
        )

    def _overhead(self) -> tuple[float, float]:
        """The mean pause between two services of one visit, and the longest that counts as one."""
        stays = self.queue[1:] == self.queue[:-1]
        within, between = self.gaps[self.was_waiting & stays], self.gaps[self.was_waiting & ~stays]
        if min(len(within), len(between)) < MIN_CASES:
            return 0.0, self.tolerance
        # To leave a queue and come back takes longer than to reach another.
        longest = float(np.median(between)) / 2
        pauses = within[within <= longest]
        if len(pauses) < len(within) / 2 or np.median(pauses) <= self.tolerance:
            return 0.0, self.tolerance
        longest = min(longest, 10 * float(np.median(pauses)))
        return float(pauses[pauses <= longest].mean()), longest

    def arrived(self, queue: int, times: np.ndarray) -> np.ndarray:
        """How many had come to a queue by these times."""
        return np.searchsorted(self.arrival[self.members[queue]], times)

    def waiting(self, queue: int, after: np.ndarray, margin: float) -> np.ndarray:
        """At the end of each of these services, give or take a margin of time."""
        started = np.searchsorted(self.members[queue], after, "right")
        return np.maximum(self.arrived(queue, self.end[after] + margin) - started, 0)


class Moves:
    """From the end of each visit to the start of the next; in a long log, for its middle part."""

    def __init__(self, services: Services) -> None:
        count, queues = len(services.lasts) - 1, range(len(services.names))
        kept = min(count, _MAX_CELLS // len(queues))
        self.services = services
        self.lasts = services.lasts[(count - kept) // 2 :][:kept]
        self.left, self.entered = services.queue[self.lasts], services.queue[self.lasts + 1]
        self.gaps = np.maximum(services.gaps[self.lasts] - services.overhead, 0)
        self.gaps[self.gaps <= services.tolerance] = 0.0
        margin = -services.tolerance
        # By move and queue: those who surely waited when the server left.
        self.waiting = np.column_stack([services.waiting(k, self.lasts, margin) for k in queues])
        self.was_awaited = services.was_waiting[self.lasts]  # by the customer served next
        self.was_idle = ~self.waiting.any(axis=1)
        self.next_wait = services.start[self.lasts + 1] - services.arrival[self.lasts + 1]

    def ages(self) -> np.ndarray:
        """By move and queue: how long the oldest had waited; -1 if no one did."""
        services, ages = self.services, np.full(self.waiting.shape, -1.0)
        for queue, rows in enumerate(services.members):
            has_any = self.waiting[:, queue] > 0
            following = rows[np.searchsorted(rows, self.lasts[has_any], "right")]
            ages[has_any, queue] = services.end[self.lasts[has_any]] - services.arrival[following]
        return ages
