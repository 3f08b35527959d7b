"""The papers' own quantities, for those who work with the theory.

Queues are numbered from 0, in the order of the system. A function raises `NoMethodError` for a
system outside its paper's model, and for one given by moments where it needs whole distributions.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from polling_core.errors import NoMethodError
from polling_core.measures.measure import Measure
from polling_core.measures.request import Request
from polling_core.methods.baba import Baba
from polling_core.methods.base import Declined, Method, fit_notes
from polling_core.methods.branching import Branching
from polling_core.methods.branching.measures import measures_of
from polling_core.methods.branching.scope import RING
from polling_core.methods.branching.switch_points import SwitchPoints
from polling_core.methods.columns import Columns
from polling_core.methods.conservation import (
    LIMITED_LAW_SUPPORTS,
    balance,
    left_behind,
    limit_utilization,
)
from polling_core.methods.coupled import Coupled
from polling_core.methods.coupled.cases import SECTION_2, case_of
from polling_core.methods.coupled.interruptions import non_serving, queue_length, waiting
from polling_core.methods.coupled.pool import Pool, check_decrementing_queue
from polling_core.methods.exhaustive_bernoulli import ExhaustiveBernoulli
from polling_core.methods.exhaustive_bernoulli.generating import Generating
from polling_core.methods.markov import MarkovChain, PowerSeries
from polling_core.model.checks import require
from polling_core.model.system import System
from polling_core.numerics.transforms import one_minus_lst
from polling_core.stability import check_stability

__all__ = [
    "SwitchPoints",
    "at_visit_end",
    "at_visit_start",
    "conservation_law",
    "length_moments",
    "non_serving",
    "queue_length",
    "state_probability",
    "switch_points",
    "waiting",
    "work_left_behind",
]

_NEAR_ZERO = 0.01
_RADIUS, _CIRCLE_POINTS = 0.25, 32


@contextmanager
def _within(method: Method, system: System, objection: str | None = None) -> Iterator[None]:
    check_stability(system)
    try:
        if objection := method.objection(system) or objection:
            raise Declined(objection)
        yield
    except (Declined, ArithmeticError) as reason:
        raise NoMethodError(f"{method.name} does not apply: {reason}.") from None


def _needs_whole_distributions(system: System) -> str | None:
    return "a distribution is given by its moments alone" if fit_notes(system) else None


def _all(system: System) -> list[int]:
    return list(range(len(system.queues)))


def _one_for_each(key: str, values: Sequence[complex], system: System) -> None:
    require(len(values) == len(system.queues), key, "must have one entry for each queue.")


def switch_points(system: System) -> SwitchPoints:
    """Cooper and Murray's (1969) model of a `system`: exhaustive or gated, with no switchover.

    >>> gated = Queue(arrival_rate=0.2, service=Exponential(1), discipline="gated")
    >>> bool(0 < switch_points(System([gated] * 2)).empty < 1)
    True
    """
    objection = _needs_whole_distributions(system) if system.rests else "there is switchover"
    objection = system.beyond(RING) or objection
    with _within(Branching(), system, objection):
        return measures_of(system, _all(system), Request(method=Branching.name)).switch_points


def work_left_behind(system: System, waits: Sequence[float], pairs: Sequence[float]) -> np.ndarray:
    """Baba's (1991) Theorem 2: the mean work that a visit leaves in its own queue.

    `pairs[i]` is E[N(N - 1)] for the number N that a visit serves; only limited queues read it.
    `waits` holds the mean wait at each queue of the `system`.

    >>> work_left_behind(ring, waits=[2, 2], pairs=[0.1, 0]).shape
    (2,)
    """
    _one_for_each("waits", waits, system)
    _one_for_each("pairs", pairs, system)
    with _within(Baba(), system, system.beyond(LIMITED_LAW_SUPPORTS)):
        columns = Columns.of(system)
        return (
            left_behind(columns, np.array(pairs))
            + limit_utilization(columns) * columns.load * waits
        )


def conservation_law(system: System, pairs: Sequence[float]) -> tuple[np.ndarray, float]:
    """Weights and a total such that sum(weights * mean waits) = total, by the same theorem.

    `system` and `pairs` are as for `work_left_behind`.

    >>> weights, total = conservation_law(ring, pairs=[0.1, 0])
    """
    _one_for_each("pairs", pairs, system)
    with _within(Baba(), system, system.beyond(LIMITED_LAW_SUPPORTS)):
        law = balance(Columns.of(system), np.array(pairs))
        return law.weights, law.total


def state_probability(system: System, lengths: Sequence[int]) -> Measure:
    """The probability that the queues of a `system` have these `lengths`, by Blanc's (1988) series.

    >>> state_probability(ring, [0, 0]).kind
    'exact'
    """
    from polling_core.methods.markov.series import lengths as series_lengths

    _one_for_each("lengths", lengths, system)
    require(all(n == int(n) >= 0 for n in lengths), "lengths", "must be whole, 0 or more.")
    with _within(PowerSeries(), system):
        return series_lengths.state_probability(system, [int(n) for n in lengths])


def length_moments(system: System, order: int = 2) -> list[tuple[Measure, ...]]:
    """E[N], E[N^2], ... up to an `order` of 4 for each queue of a `system`, by Blanc's series.

    >>> mean, square = length_moments(ring)[0]
    """
    from polling_core.methods.markov.series import lengths as series_lengths

    require(order in (1, 2, 3, 4), "order", "must be 1, 2, 3 or 4.")
    with _within(PowerSeries(), system):
        return series_lengths.moments(system, order)


def at_visit_start(system: System, queue: int, z: Sequence[complex]) -> complex:
    """E[product of z_j^N_j] at `z` when a visit to `queue` begins, in a `system` with switchover.

    This is Weststrate and van der Mei's (1994) eqs. 30 and 31, Borst's (1995) F_i, and their
    counterpart for branching systems.

    >>> round(at_visit_start(ring, 0, [1, 1]).real, 6)
    1.0
    """
    y = _one_minus(system, queue, z)
    method = _method_for(system)
    objection = "there is no switchover" if system.rests else _needs_whole_distributions(system)
    if isinstance(method, Branching):
        objection = system.beyond(RING) or objection
    with _within(method, system, objection), np.errstate(all="ignore"):
        if isinstance(method, Branching):
            generating = measures_of(system, _all(system), Request()).generating
            value = 1 - generating.leaving(queue - 1, dict(enumerate(y)))
        elif isinstance(method, ExhaustiveBernoulli):
            value = Generating(system).joint_found(queue, _around_zeros(y)) if np.any(y) else 1.0
        elif isinstance(method, Coupled):
            check_decrementing_queue(system)
            value = Pool(system).joint.at_start(queue, _around_zeros(y))
        else:
            from polling_core.methods.markov.chain.measures import generating_function

            value = generating_function(system, queue, z)
        if not np.isfinite(value).all():
            raise Declined("its formula is 0/0 at this point; move z a little")
        return complex(np.mean(value))


def _around_zeros(y: list[np.ndarray]) -> list[np.ndarray]:
    """Points 1 - z on a small circle about each z that is near 0, where formulas divide by it.

    A generating function is analytic in the unit disc, so by Cauchy's formula its value at the
    centre is its mean on the circle. With n points at radius r, the error is about r^n.
    """
    if all(abs(1 - value[0]) > _NEAR_ZERO for value in y):
        return y
    circle = _RADIUS * np.exp(2j * np.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS)
    return [value + circle * (abs(1 - value) <= _NEAR_ZERO) for value in y]


def at_visit_end(system: System, queue: int, z: Sequence[complex]) -> complex:
    """The same at `z` when a visit to `queue` of the `system` ends: Borst's G_i, by his eq. 3.2.

    >>> round(at_visit_end(ring, 0, [1, 1]).real, 6)
    1.0
    """
    y = _one_minus(system, queue, z)
    following = at_visit_start(system, (queue + 1) % len(z), z)
    rate = sum(q.batch.one_minus_pgf(own) * q.batch_rate for q, own in zip(system.queues, y))
    unchanged = complex(1 - one_minus_lst(system.queues[queue].switchover, rate)[0])
    if abs(unchanged) < 1e-6:
        raise NoMethodError("The switchover is too long to be divided out here. Move z towards 1.")
    return following / unchanged


def _one_minus(system: System, queue: int, z: Sequence[complex]) -> list[np.ndarray]:
    _one_for_each("z", z, system)
    require(all(abs(value) <= 1 + 1e-12 for value in z), "z", "must lie in the unit disc.")
    require(0 <= queue < len(z), "queue", f"must be from 0 to {len(z) - 1}.")
    if not (system.is_cyclic and all(member.is_poisson for member in system.customer_classes)):
        raise NoMethodError("These generating functions need cyclic order and Poisson arrivals.")
    return [np.array([1 - value], dtype=complex) for value in z]


def _method_for(system: System) -> Method:
    for method in (Branching(), ExhaustiveBernoulli(), Coupled()):
        if not method.objection(system):
            is_left_to_chain = isinstance(method, Coupled) and case_of(system) in (
                "case III",
                SECTION_2,
            )
            return MarkovChain() if is_left_to_chain else method
    return MarkovChain()
