"""Mean waits of the whole branching family, by following two moments through a cycle.

X counts the customers of each *type*: outside the gate, behind a late gate, or admitted to the
visit in progress. With the server at a position, we follow w = P(there), m = E[X; there] and the
factorial moments F = E[X X' - diag(X); there]. A gate moves customers between types, a switchover
adds arrivals, and a service of class c replaces its customer by offspring with mean M_c and
factorial moments H_c. A visit that serves n_c of each class on average then acts as

    m -> m L,    F -> L' (F + sum of n_c H_c) L,

where L replaces each one admitted by all its descendants that the visit leaves. That is linear, so
the steady state solves linear equations (Resing, 1993, for the branching property).

Let Y_cj be the sum, over the services of class c, of the X_j that wait when it starts. Over a
visit F changes by Y' D + D' Y + sum of n_c H_c, with D = M - I. No one admitted is left at its
end, and no service starts while a higher class is admitted; these fix Y. Y gives the area under
each queue's length, and Little's law the waits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.columns import VANISHING
from polling_core.model.disciplines import Gate
from polling_core.model.system import System

# Positions times types cubed.
_MAX_WORK_ON_A_FIXED_ROUTE, _MAX_WORK_IN_A_DRAWN_ORDER = 1.5e10, 3e7
_FORCED = 30  # times as much
_NO_TIME = 1e-20  # of the shortest service: the switchover that stands in for none
_EPSILON = 2.0**-52
_MAX_DOUBLINGS = 60


@dataclass(frozen=True)
class _Visit:
    before: np.ndarray  # what the gates do at its start
    services: np.ndarray  # for each type at its start, the mean number of each class served
    whole: np.ndarray  # L, and what the gates do at its end
    offspring: np.ndarray  # M
    factorial: np.ndarray  # H
    arriving: np.ndarray  # the rate at which each type comes during it
    classes: np.ndarray


class Family:
    def __init__(self, system: System, is_forced: bool = False) -> None:
        self.system, classes = system, system.customer_classes
        self.service = np.array([each.service.mean for each in classes])
        self.square = np.array([each.service.moment(2) for each in classes])
        others_in_batch = np.array([each.batch.others for each in classes])
        span = self.service.max() * (1 + others_in_batch.max()) + system.total_switchover
        least = VANISHING * (1 - system.load) ** 2 / (span or 1.0)
        self.lifted = sum(each.rate == 0 for each in classes)
        self.outside = np.array([c.batch_rate * c.batch.mean if c.rate else least for c in classes])
        self.in_batches = self.outside * others_in_batch
        self._number_types()
        self._check_work(is_forced)
        visits = [self._visit(index) for index in range(len(system.queues))]
        self.visits = [visits[index] for index in system.route]
        self.steps = np.array([visit.before @ visit.whole for visit in self.visits])
        self.weights = system.ordering.frequencies
        self._moves(span)
        self.arriving = np.pad(self.outside, (0, self.types - len(classes)))
        self.error_estimate = 0.0  # relative, of an iterative solution
        self.means = self._first_moments()

    def _number_types(self) -> None:
        """The classes; then those behind an earlier gate; then those whom a visit has admitted."""
        classes = self.system.customer_classes
        late = [index for index, each in enumerate(classes) if each.rule.gate != Gate.THIS_VISIT]
        self.behind = {index: len(classes) + k for k, index in enumerate(late)}
        self.first_admitted = len(classes) + len(late)
        self.types = self.first_admitted + max(len(q.customer_classes) for q in self.system.queues)

    def _check_work(self, is_forced: bool) -> None:
        is_fixed = self.system.has_fixed_route
        limit = _MAX_WORK_ON_A_FIXED_ROUTE if is_fixed else _MAX_WORK_IN_A_DRAWN_ORDER
        if len(self.system.route) * self.types**3 > limit * (_FORCED if is_forced else 1):
            raise Declined(f"following the moments of {self.types:,} types would take too long")

    def _moves(self, span: float) -> None:
        """The probability of each move, and that times the first two moments of its switchover."""
        system, route = self.system, self.system.route
        self.probabilities, self.times, self.squares = np.zeros((3, len(route), len(route)))
        for position, index in enumerate(route):
            for following, probability in zip(*system.ordering.following(position)):
                distribution = system.move(index, route[following])
                self.probabilities[position, following] = probability
                self.times[position, following] = probability * (
                    _NO_TIME * span if system.rests else distribution.mean
                )
                self.squares[position, following] = probability * distribution.moment(2)

    def _moving(self, pairs: list[tuple[int, int]], share: float = 1.0) -> np.ndarray:
        step = np.eye(self.types)
        for source, target in pairs:
            step[source, source], step[source, target] = 1 - share, share
        return step

    def _visit(self, index: int) -> _Visit:
        system, rule, count = self.system, self.system.queues[index].rule, len(self.outside)
        own = np.flatnonzero(np.array(system.queue_of_class) == index)
        admitted = self.first_admitted + np.arange(len(own))
        gated = [(k, self.behind.get(k, k)) for k in own.tolist()]
        before = self._moving(
            [(gate, to) for (_, gate), to in zip(gated, admitted.tolist())], rule.present
        )
        if rule.gate == Gate.LAST_START:
            before = before @ self._moving(gated)
        if index == system.route[0]:
            cycle = [
                pair
                for pair in self.behind.items()
                if system.customer_classes[pair[0]].rule.gate == Gate.CYCLE_START
            ]
            before = self._moving(cycle) @ before
        joins = np.eye(count, self.types)  # the type that an arrival at each class becomes
        joins[own, own], joins[own, admitted] = 1 - rule.arrivals, rule.arrivals
        arriving = self.outside @ joins
        routed = np.zeros((len(own), self.types))
        if system.routing_matrix is not None:
            routed = system.routing_matrix[own] @ joins
        mean, square = self.service[own, None, None], self.square[own, None, None]
        crossed = arriving[:, None] * routed[:, None, :]
        factorial = square * np.outer(arriving, arriving) + mean * (
            joins.T * self.in_batches @ joins
        )
        factorial += mean * (crossed + crossed.swapaxes(1, 2))
        offspring = mean[:, 0] * arriving + routed
        services = np.zeros((self.types, len(own)))
        services[admitted] = np.linalg.inv(np.eye(len(own)) - offspring[:, admitted])
        whole = np.eye(self.types) + services @ offspring
        whole[:, admitted] = 0
        if rule.gate == Gate.LAST_END:
            whole = whole @ self._moving(gated)
        return _Visit(before, services, whole, offspring, factorial, arriving, own)

    def _first_moments(self) -> np.ndarray:
        added = np.outer(self.weights @ self.times, self.arriving)
        return self._steady(added, lambda m, step: (m[..., None, :] @ step)[..., 0, :])

    def _second_moments(self) -> np.ndarray:
        ended = np.einsum("pi,pij->pj", self.means, self.steps)
        crossed = (self.times.T @ ended)[:, :, None] * self.arriving
        added = crossed + crossed.swapaxes(1, 2)
        added += (self.weights @ self.squares)[:, None, None] * np.outer(
            self.arriving, self.arriving
        )
        batches = np.diag(np.pad(self.in_batches, (0, self.types - len(self.outside))))
        added += (self.weights @ self.times)[:, None, None] * batches
        within = [
            visit.whole.T
            @ np.tensordot(mean @ visit.before @ visit.services, visit.factorial, 1)
            @ visit.whole
            for visit, mean in zip(self.visits, self.means)
        ]
        added += self._moved_on(np.array(within))
        return self._steady(added, lambda f, step: step.swapaxes(-1, -2) @ f @ step)

    def _moved_on(self, moments: np.ndarray) -> np.ndarray:
        if self.system.has_fixed_route:
            return np.roll(moments, 1, axis=0)
        return np.tensordot(self.probabilities.T, moments, 1)

    def _steady(
        self, added: np.ndarray, through: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The moments x at each position, with x = moved_on(through(x, steps)) + added."""
        if not self.system.has_fixed_route:
            return self._by_iteration(added, through)
        start, cycle = np.zeros_like(added[0]), np.eye(self.types)
        for step, more in zip(self.steps, np.roll(added, -1, axis=0)):
            start, cycle = through(start, step) + more, cycle @ step
        for _ in range(_MAX_DOUBLINGS):  # every term is positive, so nothing cancels
            more, cycle = through(start, cycle), cycle @ cycle
            start = start + more
            if (more <= _EPSILON / 8 * start).all():
                break
        else:
            raise Declined("its iteration does not converge")
        moments = [start]
        for step, more in zip(self.steps[:-1], added[1:]):
            moments.append(through(moments[-1], step) + more)
        return np.array(moments)

    def _by_iteration(
        self, added: np.ndarray, through: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Each unknown is scaled by a guess at it, so that all get the same relative error."""
        from polling_core.numerics.krylov import correction

        def step(moments: np.ndarray) -> np.ndarray:
            return self._moved_on(through(moments, self.steps))

        found = added
        for _ in range(3 * len(added)):
            found = step(found) + added
        for _ in range(4):
            scale = np.where(found > 0, found, 1.0).ravel()

            def apply(x: np.ndarray, scale: np.ndarray = scale) -> np.ndarray:
                return x - step((x * scale).reshape(added.shape)).ravel() / scale

            change = correction(apply, (step(found) + added - found).ravel() / scale, 1e-6)
            found = found + (change * scale).reshape(added.shape)
            if (last := float(np.abs(change).max())) < 1e-9:
                self.error_estimate += last
                return found
        raise Declined("its iteration does not converge")

    def mean_waits(self) -> tuple[np.ndarray, float]:
        """For each class, and their relative error."""
        system, count = self.system, len(self.outside)
        area, served = np.zeros(self.types), np.zeros(count)
        class_of = np.eye(self.types, count)
        class_of[list(self.behind.values()), list(self.behind)] = 1
        by_class = np.zeros(count)
        for position, (visit, moments) in enumerate(zip(self.visits, self._second_moments())):
            number = self.means[position] @ visit.before @ visit.services
            waiting = self._waiting_at_starts(
                visit, visit.before.T @ moments @ visit.before, number
            )
            within = (
                self.service[visit.classes] @ waiting
                + number @ self.square[visit.classes] / 2 * visit.arriving
            )
            by_class[visit.classes] += within[self.first_admitted :][: len(visit.classes)]
            served[visit.classes] += number
            area += (
                within + self.means[position] @ self.steps[position] * self.times[position].sum()
            )
            area += self.weights[position] * self.squares[position].sum() / 2 * self.arriving
        slowest = min(each.rule.present for each in system.customer_classes) * min(
            self.weights.min(), 1
        )
        passes = system.rate / self.outside.sum() + 1
        rounding = (
            8 * _EPSILON * (len(self.visits) + self.types) * passes / (1 - system.load) / slowest
        )
        return (
            by_class + area @ class_of
        ) / served, rounding + self.error_estimate + 8 * VANISHING * self.lifted * passes

    @property
    def offset(self) -> float:
        """A time beside which the rates that stand in for 0 are negligible."""
        return float(self.service.max() if self.lifted or self.system.rests else 0.0)

    @property
    def decay(self) -> float:
        """The factor by which the past fades in one cycle of a fixed route."""
        return float(np.abs(np.linalg.eigvals(reduce(np.matmul, self.steps))).max())

    def of_visits(self, index: int) -> dict[str, float]:
        system, queue = self.system, self.system.queue_of_class[index]
        visits = system.visits_a_cycle[queue]
        cycle = system.total_switchover / (1 - system.load) / visits
        found = self.means[np.array(system.route) == queue][
            :, list({index, self.behind.get(index, index)})
        ]
        load = sum(
            each.load
            for each, own in zip(system.customer_classes, system.queue_of_class)
            if own == queue
        )
        mean_found = found.sum() / visits if system.customer_classes[index].rate else 0.0
        return {"mean_cycle": cycle, "mean_visit": load * cycle, "mean_found": mean_found}

    def _waiting_at_starts(
        self, visit: _Visit, moments: np.ndarray, number: np.ndarray
    ) -> np.ndarray:
        """Y, from F at the start of the visit."""
        classes = len(visit.classes)
        admitted = self.first_admitted + np.arange(classes)
        known = (moments + np.tensordot(number, visit.factorial, 1))[admitted]
        change = visit.offspring - np.eye(self.types)[admitted]
        own, among = change[:, admitted], np.zeros((classes, classes))
        # Y is 0 below its diagonal, so the equations are solved column by column.
        for j in range(classes):
            block = own[: j + 1, : j + 1].T.copy()
            rest = -known[: j + 1, admitted[j]] - among[:, : j + 1].T @ own[:, j]
            rest[j] /= 2
            among[: j + 1, j] = np.linalg.solve(block, rest)
        waiting = np.linalg.solve(own.T, -known - among.T @ change)
        waiting[:, admitted] = among
        return waiting
