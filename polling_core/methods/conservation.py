"""The pseudo-conservation law: sum of load_i W_i = A + the work left behind by the visits.

A is Baba (1991), eq. 10. For each discipline, the work left behind is linear in the queue's own
mean wait, so the law reads: sum of load_i (1 - pressure_i) W_i = a known total.
"""

from dataclasses import dataclass

import numpy as np

from polling_core.methods.base import (
    Answer,
    Declined,
    Method,
    any_queue,
    needs_cyclic_order,
    needs_no_capacity,
    needs_one_server,
    needs_poisson,
)
from polling_core.methods.columns import Columns
from polling_core.model.system import Queue, System
from polling_core.request import MEANS, Request
from polling_core.results import Key


@dataclass(frozen=True)
class Balance:
    """sum(weights * mean waits) = total, to within `rounding`."""

    weights: np.ndarray
    total: float
    rounding: float


def switching_work(columns: Columns) -> float:
    """The part of A that is due to switchover."""
    total, load = columns.switchover.sum(), columns.load
    if total == 0:
        return 0.0
    residual = (columns.switchover_variance.sum() + total**2) / (2 * total)
    return float(load.sum() * residual + columns.cycle * (load @ (load.sum() - load)) / 2)


def plain_work(columns: Columns) -> float:
    """The rest of A: the waiting work of the plain queue fed by the same arrivals.

    For renewal arrivals it is the approximation in Baba's eq. 35.
    """
    load, service = columns.load, columns.service
    clumping = load * service * columns.batch * (columns.arrival_scv - 1)
    squares = (columns.rate * columns.service_square + clumping).sum()
    return float((load.sum() * squares + (load * service) @ columns.mates) / (2 * columns.idle))


def pressures(columns: Columns) -> np.ndarray:
    """How much of a queue's allowance of visits it uses: below 1 if it is stable."""
    one_of_those_present = (columns.present == 0) * (1 - columns.arrivals * columns.load)
    share = np.maximum(np.maximum(1 / columns.limit, 1 - columns.stay), one_of_those_present)
    return columns.rate * columns.cycle * share


def left_behind(columns: Columns, pairs: np.ndarray | float = 0.0) -> np.ndarray:
    """The mean work that a visit leaves, without the term pressure * load * mean wait.

    For limited service this is Baba's Theorem 2, eqs. 13 and 14, in which `pairs` is the second
    factorial moment of the number served by a visit.
    """
    load, service, pressure = columns.load, columns.service, pressures(columns)
    served, admitted = columns.rate * columns.cycle, np.maximum(columns.present, 1e-300)
    kept = (1 - admitted) / admitted * (1 - columns.arrivals * load)
    is_gated = columns.arrivals == 0
    own_batch = pressure * columns.mates / 2
    branching = served * (columns.is_branching * kept + (1 - columns.arrivals) * load)
    one = own_batch + pressure * (columns.replaced - columns.rate * columns.wait_within_visit)
    limited = own_batch + load * np.where(is_gated, served, pressure)
    limited = limited - np.where(is_gated, 1 + load, 1 - load) * pairs / (2 * columns.limit)
    cases = [columns.is_branching > 0, columns.present == 0]
    return service * np.select(cases, [branching, one], default=limited)


def balance(columns: Columns, pairs: np.ndarray | float = 0.0) -> Balance:
    left = left_behind(columns, pairs)
    known = plain_work(columns) + switching_work(columns)
    slack = columns.idle * float(1 - pressures(columns).max())
    size = abs(known) + np.abs(left).sum() + columns.cycle * columns.load.sum() ** 2
    rounding = 4e-15 * size / slack
    return Balance(columns.load * (1 - pressures(columns)), float(known + left.sum()), rounding)


def has_closed_law(queue: Queue) -> bool:
    rule = queue.rule
    return rule.limit == np.inf and (rule.is_branching or rule.present in (0, 1))


def balance_of(system: System) -> Balance | None:
    """The law for a system that has a closed one."""
    return None if Conservation().objection(system) else balance(Columns.of(system))


class Conservation(Method):
    name = "conservation"
    scope = (
        "One server and batch Poisson arrivals. Mean waits of symmetric systems, 1-limited, "
        "semi-exhaustive and Bernoulli among them; with no switchover, any discipline and order."
    )
    source = "The pseudo-conservation law, in the form of Baba (1991), eqs. 9 to 14"
    gives = (*MEANS, "weighted_wait", "mean_cycle", "mean_visit")
    uses_conservation_law = True

    def objection(self, system: System) -> str | None:
        objection = needs_one_server(system) or needs_no_capacity(system) or needs_poisson(system)
        if objection or system.rests:
            return objection
        phrase = "has a discipline with no closed law"
        return needs_cyclic_order(system) or any_queue(
            system, lambda q: not has_closed_law(q), phrase
        )

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        if system.load == 0:
            raise Declined("there are no arrivals")
        columns = Columns.of(system)
        law, answer = balance(columns), Answer()

        def add(key: Key, factor: float, value: float = law.total) -> None:
            error = law.rounding * factor * (value / law.total if law.total else 1)
            answer.add_exact(key, value * factor, error, self.name, fitted=False)

        pressure = pressures(columns)[columns.load > 0]
        if np.ptp(pressure) <= 1e-16:
            add(Key(None, "weighted_wait"), 1 / (1 - pressure[0]))
        if system.is_symmetric:
            add(Key(0, "mean_wait"), 1 / law.weights.sum())
        else:
            answer.gaps.append("it gives each queue's wait only in a symmetric system")
        if not system.rests:
            for index in {key.queue for key in wanted if key.queue is not None}:
                add(Key(index, "mean_cycle"), 1.0, columns.cycle)
                add(Key(index, "mean_visit"), columns.load[index], columns.cycle)
        return answer
