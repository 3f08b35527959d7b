"""Borst (1995), section 2: an M/M/m queue whose servers are at times all away.

Everything follows from the number present in a non-serving interval, N_A. The lemmas assume
that no server idles during a serving interval while a customer waits. `load` is the arrival rate
times the mean service time, and `servers` may be `math.inf`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from polling_core.model.checks import require
from polling_core.numerics.series import Value


def non_serving(at_start: Sequence[float], at_end: Sequence[float]) -> np.ndarray:
    """Eqs. 2.13 and 2.14: N_A's distribution, from those `at_start` and `at_end` of the interval.

    >>> non_serving([1], [0, 0, 1]).tolist()
    [0.5, 0.5, 0.0]
    """
    size = max(len(at_start), len(at_end))
    start, end = (np.cumsum(np.pad(p, (0, size - len(p)))) for p in (at_start, at_end))
    return (start - end) / (start - end).sum()


def _serving(away: Sequence[float], load: float, servers: float, count: int) -> list[float]:
    """The time spent serving with 0, 1, ... present, for each unit of non-serving time.

    The count rises past a level as often as it falls past it.
    """
    times = [0.0]
    for n in range(1, count):
        times.append(load * (times[-1] + (away[n - 1] if n <= len(away) else 0)) / min(n, servers))
    return times


def split(away: Sequence[float], load: float, servers: float) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each number present, while the servers are away and while they serve."""
    require(0 < load < servers, "load", "must lie between 0 and the number of servers.")
    tail = 40 / -math.log(load / servers) if servers < math.inf else 0
    count = len(away) + math.ceil(2 * load + 10 * math.sqrt(load) + 40 + tail)
    serving = np.array(_serving(away, load, servers, count))
    return np.pad(away, (0, count - len(away))) / (1 + serving.sum()), serving / (1 + serving.sum())


def queue_length(away: Sequence[float], load: float, servers: float) -> np.ndarray:
    """Lemma 2.1: the number present, from N_A's distribution `away`, `load` and `servers`.

    >>> queue_length([1], load=1, servers=2)[:2].round(3).tolist()
    [0.333, 0.333]
    """
    resting, serving = split(away, load, servers)
    return resting + serving


def waiting(away: Sequence[float], load: float, servers: float) -> np.ndarray:
    """Lemma 2.2: the number waiting, from N_A's distribution `away`, `load` and `servers`.

    >>> waiting([1], load=0.5, servers=1)[:2].round(3).tolist()
    [0.75, 0.125]
    """
    resting, serving = split(away, load, servers)
    beyond = np.maximum(np.arange(len(serving)) - servers, 0).astype(int)
    return resting + np.bincount(beyond, serving, len(serving))


@dataclass(frozen=True)
class Lemmas:
    """The same two lemmas for generating functions, with finitely many servers."""

    away: Callable[[Value], Value]  # E[(1 - y)^N_A]
    head: Sequence[float]  # P(N_A = 0), ..., P(N_A = servers - 2)
    load: float
    servers: int

    def _parts(self, y: Value) -> tuple[Value, list[float], Value, float]:
        away, ratio, z = self.away(y), self.load / self.servers, 1 - y
        below = _serving(self.head, self.load, self.servers, self.servers)
        rest = away
        for probability in self.head:
            rest = (rest - probability) / z
        full = (rest + below[-1]) * ratio / (1 - z * ratio)
        total = 1 + sum(below) + (1 - sum(self.head) + below[-1]) * ratio / (1 - ratio)
        return away, below, full, total

    def waiting(self, y: Value) -> Value:
        away, below, full, total = self._parts(y)
        return (away + sum(below) + full) / total

    def queue_length(self, y: Value) -> Value:
        away, below, serving, total = self._parts(y)
        for time in below[::-1]:
            serving = serving * (1 - y) + time
        return (away + serving) / total
