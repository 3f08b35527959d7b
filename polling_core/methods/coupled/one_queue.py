"""Borst's (1995) section 2 for one exhaustive queue: any exponential servers, any switchover.

The servers leave an empty queue, so by his eq. 2.14 the number N_A present at a random moment of
a switchover S has P(N_A = k) = P(more than k arrive during S) / (rate E[S]). Lemmas 2.1 and 2.2
then give the numbers present and waiting; for infinitely many servers they are his Remark 2.2.
"""

import math

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods import from_transforms as shared
from polling_core.methods.base import Answer, Declined, fit_notes
from polling_core.methods.coupled import interruptions
from polling_core.methods.embedded.counts import count_probabilities
from polling_core.methods.spacings import spacings_at
from polling_core.model.system import System
from polling_core.numerics.counts import beyond
from polling_core.numerics.transforms import one_minus_lst

NAME = "coupled"
_MAX_LOAD = 300
_HEAVIEST = 0.9999
_ERROR = 1e-9  # relative: of the quadrature for the counts, with room to spare
_PAST_THE_CIRCLE = 1.02  # from here on, dividing by z loses no digits


class OneQueue:
    def __init__(self, system: System) -> None:
        self.system, self.queue = system, system.queues[0]
        queue, self.servers = self.queue, system.servers
        if queue.load > _MAX_LOAD or queue.load > _HEAVIEST * system.servers:
            raise Declined("the queue is too long to be summed")
        self.found = count_probabilities(queue.switchover, queue.rate)
        self.away = beyond(self.found) / beyond(self.found).sum()
        self.resting, self.serving = interruptions.split(self.away, queue.load, self.servers)

    def means(self) -> dict[str, float]:
        queue, waiting = self.queue, interruptions.waiting(self.away, self.queue.load, self.servers)
        lengths, cycle = np.arange(len(waiting)), queue.switchover.mean / self.resting.sum()
        wait = waiting @ lengths / queue.rate
        square = waiting @ (lengths * (lengths - 1)) / queue.rate**2
        return {
            "mean_wait": wait,
            "std_wait": math.sqrt(max(square - wait**2, 0)),
            "mean_found": queue.rate * queue.switchover.mean,
            "mean_visit": cycle * self.serving.sum(),
            "mean_cycle": cycle,
        }

    def transform(self, s: np.ndarray) -> np.ndarray:
        """E[exp(-s W)]: the generating function of the number waiting, at z = 1 - s / rate."""
        queue, servers = self.queue, int(min(self.servers, len(self.serving)))
        away = one_minus_lst(queue.switchover, s) / (s * queue.switchover.mean)
        total = self.resting.sum() * away + self.serving[:servers].sum()
        if servers < self.servers:
            return total
        # The rest of N_A's generating function, past its first servers - 1 terms.
        z, head = 1 - s / queue.rate, np.pad(self.away, (0, servers))
        is_inside = np.abs(z) < _PAST_THE_CIRCLE ** (1 / len(self.away))
        rest, outside = away, np.where(is_inside, 2.0, z)
        for probability in head[: servers - 1]:
            rest = (rest - probability) / outside
        rest[is_inside] = np.polynomial.polynomial.polyval(z[is_inside], head[servers - 1 :])
        ratio = queue.load / servers
        return total + (self.resting.sum() * rest + self.serving[servers - 1]) * ratio / (
            1 - z * ratio
        )

    def wait(self, request: Request) -> shared.Time:
        atom = float(self.serving[: int(min(self.servers, len(self.serving)))].sum())
        scale = self.means()["mean_wait"] / max(1 - atom, 1e-300)
        spacings = spacings_at(self.system, [0])
        return shared.times_from(
            self.transform, [scale], [atom], spacings, 1e-12, request.tolerance
        )[0]


def answer(system: System, wanted: list[Key], request: Request) -> Answer:
    solved, result = OneQueue(system), Answer(notes=fit_notes(system), detail="section 2")
    for name, value in solved.means().items():
        result.add_exact(Key(0, name), value, _ERROR * value, NAME, fitted=bool(result.notes))
    if tails := [key for key in wanted if key.name in shared.TAILS]:
        shared.add_tails(result, NAME, system, tails, solved.wait(request))
    return result


def distribution(system: System, query: Query, request: Request) -> Distribution:
    solved = OneQueue(system)
    if query.of in ("wait", "sojourn"):
        time = solved.wait(request)
        points = shared.time_points(
            query, time if query.of == "wait" else time.plus(solved.queue.service)
        )
    elif query.of in ("queue-length", "found"):
        probabilities = solved.found if query.of == "found" else solved.resting + solved.serving
        points = shared.points_of_counts(query, probabilities, _ERROR)
    else:
        raise Declined(f"it does not give {query.of} for this system")
    return shared.distribution_of(points, NAME, system, query)
