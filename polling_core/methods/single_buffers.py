"""Like queues that each hold one customer: the patrolling operator of Mack, Murphy and Webb (1957).

An operator walks round N machines. Each stops at rate lambda while it runs, and a repair takes a
constant time b. The walk round takes a constant R. A machine runs from the end of its visit, so it
is found stopped with probability 1 - exp(-lambda I), where I = R + k b if k of the other N - 1 were
repaired meanwhile. The outcomes of the last N visits are then a Markov chain, and it is balanced by
probabilities that depend only on how many were repairs. Among the visits that are repairs, k has
the weights

    a_k = C(N - 1, k) * product over j = 1 ... k of (exp(lambda (R + j b)) - 1).

Given k, the machine stopped at an exponential time X, cut off at I, and it waits I - X.

With no walk at all, the order does not matter to the means, and this is the M/G/1 queue with N
sources. Its busy period has sum of a_k repairs, where 1 / E[exp(-j lambda B)] replaces the
exponential for any distribution of the repair time B (Takacs).
"""

import math
from dataclasses import replace

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, MEANS, PERCENTILES, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods import from_transforms as shared
from polling_core.methods.base import Answer, Declined, Method, any_queue, fit_notes
from polling_core.methods.from_tails import KnownTail
from polling_core.model.distributions import Deterministic, TimeDistribution
from polling_core.model.features import FINITE_VARIANCE, Feature, features
from polling_core.model.system import System
from polling_core.numerics.transforms import one_minus_lst

NAME = "single-buffers"
_NODES = 40  # of Gauss's rule
_DEPTH = 45  # mean times to a stop, past which a machine has surely stopped


def _is_constant(time: TimeDistribution) -> bool:
    return isinstance(time.completed(), Deterministic)


class SingleBuffers(Method):
    name = NAME
    supports = features(
        Feature.CAPACITY, Feature.GATED, Feature.BATCHES, Feature.SETUPS, FINITE_VARIANCE
    )
    conditions = (
        "Any number of like queues of capacity 1, with constant times. With no switchover, the "
        "means for any service."
    )
    source = "Mack, Murphy and Webb (1957)"
    gives = (
        *(*MEANS, "weighted_wait", "loss_probability", "std_wait", *PERCENTILES, *EXCEEDS),
        *("mean_found", "mean_visit", "mean_served", "mean_cycle", "mean_work"),
        *("wait", "sojourn", "queue-length"),
    )

    def further_objection(self, system: System) -> str | None:
        first = system.queues[0]
        alike = (first.batch_rate, first.batch, first.service, first.setup)
        objection = any_queue(system, lambda q: q.capacity != 1, "has no capacity of 1")
        objection = objection or any_queue(
            system,
            lambda q: (q.batch_rate, q.batch, q.service, q.setup) != alike,
            "is unlike the first",
        )
        if objection:
            return objection
        if not _is_constant(first.setup) or not (system.rests or _has_constant_times(system)):
            return "its set-ups, and with a switchover all its times, must be constant"
        return None

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        patrol, answer = _Patrol(system), Answer(notes=fit_notes(system))
        values = patrol.values()
        by_queue: dict[int, list[Key]] = {}
        for key in (key for key in wanted if key.queue is not None):
            for name in {key.name, "loss_probability"} & values.keys():
                value, error = values[name]
                answer.add_exact(Key(key.queue, name), value, error, NAME, bool(answer.notes))
            if key.name in shared.TAILS:
                by_queue.setdefault(key.queue or 0, []).append(key)
        if not _has_constant_times(system):
            answer.gaps.append("with random service, it gives only means")
            return answer
        for keys in by_queue.values():
            shared.add_tails_of(answer, NAME, keys, patrol.time("wait"), patrol.time("sojourn"))
        return answer

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        patrol = _Patrol(system)
        if query.of == "queue-length":
            full, error = patrol.share_full()
            points = shared.points_of_counts(query, np.array([1 - full, full]), error + 1e-15)
        elif query.of in ("wait", "sojourn") and _has_constant_times(system):
            points = shared.time_points(query, patrol.time(query.of))
        else:
            raise Declined(f"it does not give {query.of} for this system")
        return shared.distribution_of(points, NAME, system, query)


def _has_constant_times(system: System) -> bool:
    return _is_constant(system.queues[0].service) and all(
        _is_constant(q.switchover) for q in system.queues
    )


class _Patrol:
    def __init__(self, system: System) -> None:
        self.system, self.queue, count = system, system.queues[0], len(system.queues)
        self.rate, self.setup = self.queue.batch_rate, self.queue.setup.mean
        self.repair, others = self.queue.service.mean + self.setup, np.arange(count)
        self.absences = system.total_switchover + others * self.repair  # I, for each k
        exponents = self.rate * self.absences[1:]
        if not _has_constant_times(system):
            lost = one_minus_lst(self.queue.service, self.rate * others[1:])
            exponents = self.rate * self.setup * others[1:] - np.log1p(-np.minimum(lost, 1 - 1e-16))
        factors = (
            exponents + np.log(-np.expm1(-exponents)) + np.log((count - others[1:]) / others[1:])
        )
        logarithms = np.concatenate([[0.0], np.cumsum(factors)])
        weights = np.exp(logarithms - logarithms.max())
        self.weights = weights / weights.sum()
        # Each logarithm is a sum of so many terms, and its error is the weight's relative one.
        self.error = 1e-13 + 4e-16 * math.sqrt(count) * float(np.abs(factors).sum() + count)
        if not _has_constant_times(system):
            self.error += 1e-11 * count

    def _moments(self) -> tuple[float, float]:
        """The mean and the variance of I - X, by sums of terms that are all positive."""
        nodes, masses = np.polynomial.legendre.leggauss(_NODES)
        stops = np.minimum(self.absences, _DEPTH / self.rate)[:, None] * (nodes + 1) / 2
        masses = masses * np.exp(-self.rate * stops)
        masses *= (self.weights / masses.sum(axis=1))[:, None]
        waits = self.absences[:, None] - stops
        mean = float((masses * waits).sum())
        return mean, float((masses * (waits - mean) ** 2).sum())

    def mean_wait(self) -> tuple[float, float]:
        if _has_constant_times(self.system):
            wait = self._moments()[0] + self.setup
            return wait, self.error * wait
        # A machine's round of running, waiting and repair takes N over the rate of repairs.
        longest, running = float(self.absences[-1]), float(self.weights[1:].sum()) / self.rate
        return longest - running + self.setup, self.error * (longest + running + self.setup)

    def share_full(self) -> tuple[float, float]:
        wait, error = self.mean_wait()
        stay = wait + self.queue.service.mean
        share = stay / (stay + 1 / self.rate)
        return share, share * (error / stay + 1e-15)

    def values(self) -> dict[str, tuple[float, float]]:
        """Each with its error."""
        (wait, error), (full, full_error), batch = (
            self.mean_wait(),
            self.share_full(),
            self.queue.batch,
        )
        values = {"mean_wait": (wait, error)}
        values["loss_probability"] = (
            (batch.mean - 1 + full) / batch.mean,
            full_error + 1e-15 * (batch.mean > 1),
        )
        if not _has_constant_times(self.system):
            return values
        found = {"std_wait": math.sqrt(self._moments()[1])}
        if not self.system.rests:
            # A visit that is a repair with k others repaired is one of 1 / P(stopped) visits.
            repairs = 1 / float(self.weights @ (-1 / np.expm1(-self.rate * self.absences)))
            cycle = self.system.total_switchover + len(self.weights) * repairs * self.repair
            found |= {
                "mean_found": repairs,
                "mean_visit": repairs * self.repair,
                "mean_cycle": cycle,
            }
        return values | {name: (value, 10 * self.error * value) for name, value in found.items()}

    def _survival(self, time: float) -> float:
        is_longer = self.absences > time
        absences = self.absences[is_longer]
        shares = np.expm1(-self.rate * (absences - time)) / np.expm1(-self.rate * absences)
        return float(self.weights[is_longer] @ shares)

    def time(self, kind: str) -> KnownTail:
        wait = KnownTail(
            self._survival, self.absences[-1] or self.repair, self.error, 1e-13, self.setup
        )
        return wait if kind == "wait" else replace(wait, shift=self.repair)
