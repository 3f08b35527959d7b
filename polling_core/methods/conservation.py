"""The pseudo-conservation law (Boxma and Groenendijk, 1987), in Baba's (1991) eqs. 9 to 14:

    sum of rho_i E[W_i] = A + sum of E[M_i],

where A depends on no discipline, and M_i is the work that a visit leaves in its own queue. For
each discipline, E[M_i] = u_i rho_i E[W_i] + a known term, where u_i is the share of its limit that
the queue uses. So the law reads: sum of rho_i (1 - u_i) E[W_i] = a known total.
"""

from dataclasses import dataclass

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import MEANS, Request
from polling_core.methods.base import Answer, Declined, Method
from polling_core.methods.columns import Columns
from polling_core.model.checks import ROUNDING
from polling_core.model.features import (
    ANY_BATCH,
    COUNTED_VISITS,
    FINITE_VARIANCE,
    SIMPLE_ORDERS,
    Feature,
    features,
)
from polling_core.model.system import System

# With no switchover, the server never idles before a customer, whatever the discipline and order.
_WORK_CONSERVING = features(
    ANY_BATCH, FINITE_VARIANCE, Feature.NO_ARRIVALS, COUNTED_VISITS, SIMPLE_ORDERS
)
LIMITED_LAW_SUPPORTS = _WORK_CONSERVING - SIMPLE_ORDERS - {Feature.SELECTIVE}
CLOSED_LAW_SUPPORTS = LIMITED_LAW_SUPPORTS - {Feature.LIMITED}
PAST_THE_POLE = "it starts from Poisson arrivals, with which this system would be unstable"
_ROUNDING = 4e-15  # of the sums, relative to their largest terms


@dataclass(frozen=True)
class Balance:
    """sum(weights * mean waits) = total, to within `rounding`."""

    weights: np.ndarray
    total: float
    rounding: float


def switching_work(columns: Columns) -> float:
    """The part of A that is due to the total switchover S of a cycle C, from eq. 10:

    rho E[S^2] / (2 E[S]) + E[C] (rho^2 - sum of rho_i^2) / 2.
    """
    total, load = columns.switchover.sum(), columns.load
    if total == 0:
        return 0.0
    residual = (columns.switchover_variance.sum() + total**2) / (2 * total)
    return float(load.sum() * residual + columns.cycle * (load @ (load.sum() - load)) / 2)


def plain_work(columns: Columns) -> float:
    """The rest of A: the waiting work of one queue with no switchover, fed by all the arrivals:

    (rho sum of rate_i E[B_i^2] + sum of rho_i E[B_i] others in the batch) / (2 (1 - rho)).

    For renewal arrivals, eq. 35 approximates it with a further term in their scv.
    """
    load, service = columns.load, columns.service
    clumping = load * service * columns.batch * (columns.arrival_scv - 1)
    squares = (columns.rate * columns.service_square + clumping).sum()
    in_batches = (load * service) @ columns.others_in_batch
    return float((load.sum() * squares + in_batches) / (2 * columns.spare_capacity))


def limit_utilization(columns: Columns) -> np.ndarray:
    """u_i: the mean number that a visit must serve, over the most that it can. Stable below 1.

    A visit that takes one of those present can serve the busy period which that one starts.
    """
    one_busy_period = 1 - columns.arrivals * columns.load
    share = np.where(columns.present == 0, one_busy_period, columns.limit_share)
    return columns.rate * columns.cycle * share


def is_past_the_pole(columns: Columns) -> bool:
    """Regular arrivals can be stable where Poisson ones, which these formulas assume, are not."""
    return columns.spare_capacity <= ROUNDING or bool(
        limit_utilization(columns).max() >= 1 - ROUNDING
    )


def left_behind(columns: Columns, factorial_moment: np.ndarray | float = 0.0) -> np.ndarray:
    """E[M_i] without its term in E[W_i].

    `factorial_moment` is E[N(N - 1)] for the number N that a visit to a limited queue serves.
    """
    load, used = columns.load, limit_utilization(columns)
    served = columns.rate * columns.cycle
    own_batch = used * columns.others_in_batch / 2

    # A branching visit leaves those found that it does not take, and the arrivals it turns away.
    taken = np.where(columns.is_branching, columns.present, 1.0)
    not_taken = (1 - taken) / taken * (1 - columns.arrivals * load)
    branching = served * (not_taken + (1 - columns.arrivals) * load)

    # 1-limited and semi-exhaustive.
    takes_one = own_batch + used * (columns.replaced - columns.rate * columns.wait_within_visit)

    # Theorem 2: eq. 14 for G-limited and eq. 13 for E-limited. Bernoulli is the latter with no k.
    spread = factorial_moment / (2 * columns.limit)
    g_limited = own_batch + load * served - (1 + load) * spread
    e_limited = own_batch + load * used - (1 - load) * spread

    cases = [columns.is_branching, columns.present == 0, columns.arrivals == 0]
    return columns.service * np.select(cases, [branching, takes_one, g_limited], e_limited)


def balance(columns: Columns, factorial_moment: np.ndarray | float = 0.0) -> Balance:
    left, unused = left_behind(columns, factorial_moment), 1 - limit_utilization(columns)
    known = plain_work(columns) + switching_work(columns)
    size = abs(known) + np.abs(left).sum() + columns.cycle * columns.load.sum() ** 2
    rounding = _ROUNDING * size / (columns.spare_capacity * float(unused.min()))
    return Balance(columns.load * unused, float(known + left.sum()), rounding)


def balance_of(system: System) -> Balance | None:
    """The law for a system that has a closed one."""
    return None if Conservation().objection(system) else balance(Columns.of(system))


class Conservation(Method):
    name = "conservation"
    supports = _WORK_CONSERVING
    conditions = (
        "Each queue's wait only if symmetric. With switchover, only cyclic order, and no limited "
        "or selective visits."
    )
    source = "The pseudo-conservation law, in the form of Baba (1991), eqs. 9 to 14"
    gives = (*MEANS, "weighted_wait", "mean_cycle", "mean_visit", "mean_served", "mean_work")
    uses_conservation_law = True

    def further_objection(self, system: System) -> str | None:
        if system.rests or not (beyond := system.beyond(CLOSED_LAW_SUPPORTS)):
            return None
        return f"with switchover, {beyond}"

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        if system.load == 0:
            raise Declined("there are no arrivals")
        columns = Columns.of(system)
        law, answer = balance(columns), Answer()

        def add(key: Key, factor: float, value: float = law.total) -> None:
            error = law.rounding * factor * (value / law.total if law.total else 1)
            answer.add_exact(key, value * factor, error, self.name, fitted=False)

        used = limit_utilization(columns)[columns.load > 0]
        if np.ptp(used) <= 1e-16:
            add(Key(None, "weighted_wait"), 1 / (1 - used[0]))
        if system.is_symmetric:
            add(Key(0, "mean_wait"), 1 / law.weights.sum())
        else:
            answer.gaps.append("it gives each queue's wait only in a symmetric system")
        if not system.rests:
            for index in {key.queue for key in wanted if key.queue is not None}:
                add(Key(index, "mean_cycle"), 1.0, columns.cycle)
                add(Key(index, "mean_visit"), columns.load[index], columns.cycle)
        return answer
