"""The answer for one system."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from polling_core.api.options import request_from, texts_of
from polling_core.measures.measure import Key
from polling_core.measures.request import Progress, Request
from polling_core.measures.results import Distribution, Result
from polling_core.model.checks import require
from polling_core.model.disciplines import ALIASES, Discipline
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.solver import distributions, registry
from polling_core.studies.requiring import solve_requiring

_LIMITED = ("e-limited", "g-limited")


def solve(
    system: System,
    *,
    require: str | Sequence[str] = (),
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
    max_faults: int | None = None,
    queues: Sequence[str] = (),
    overload: bool = False,
    rare: bool = False,
    method: str | None = None,
    analytic: bool = False,
    tolerance: float = Request.tolerance,
    precision: float = Request.precision,
    max_customers: int = Request.max_customers,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
    keep_on_interrupt: bool = False,
) -> Result:
    """Each measure of a `system`, by the best method that gives it.

    Beside the means, `std` adds the deviation of the wait, `percentiles` those in percent,
    `exceeds` the probabilities of passing those times, `visits` the measures of a visit, and
    `worst_case` a proven bound on the wait. With `max_faults`, that bound allows for only so many
    rare values in one busy period. `queues` names the only queues that are wanted. With `rare`,
    very rare losses are simulated by splitting. With `overload`, an unstable system is answered
    too: a queue that cannot keep up is taken as saturated. `require` takes one comparison or
    several, such as "hub.mean_wait <= 2 ms", and the result has a verdict on each.

    `method` forces one method, and `analytic` rules out simulation. A numerical method stops at a
    relative error of `tolerance`. A simulation stops at a relative half-width of `precision`, or
    after `max_customers`; it starts from `seed`, and runs in up to `jobs` threads. `progress` is
    called with a message and the fraction done, or None. With `keep_on_interrupt`, Ctrl-C ends a
    simulation with what is known so far.

    >>> solve(ring, percentiles=[99]).measure("wait_percentiles.99", "hub").kind
    'exact'
    """
    return solve_requiring(system, texts_of(require), request_from(locals()))


def by_window(
    system: System,
    every: float | str,
    *,
    require: str | Sequence[str] = (),
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
    max_faults: int | None = None,
    queues: Sequence[str] = (),
    overload: bool = False,
    rare: bool = False,
    method: str | None = None,
    analytic: bool = False,
    tolerance: float = Request.tolerance,
    precision: float = Request.precision,
    max_customers: int = Request.max_customers,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
    keep_on_interrupt: bool = False,
) -> list[Result]:
    """A result for each window of the length `every`, with the options of `solve`.

    The windows cover the horizon of the `system`, or else the period of its profiles. A result is
    of the customers who arrive in its window, and its `at` holds the two ends.

    >>> [result.at for result in by_window(System(ring.queues, horizon=8), 5, precision=0.1)]
    [{'from': 0.0, 'to': 5.0}, {'from': 5.0, 'to': 8.0}]
    """
    from polling_core.studies import windows

    return windows.by_window(system, every, request_from(locals()), texts_of(require))


def bound(system: System, *, discipline: str | None = None, limit: float | None = None) -> Result:
    """Baba's bounds for a `system`.

    `discipline` (e-limited or g-limited) and `limit` override every queue's.

    >>> bound(ring, limit=3).measure("weighted_wait").kind
    'upper-bound'
    """
    discipline = ALIASES.get(discipline or "", discipline)
    require(discipline in (None, *_LIMITED), "discipline", "must be e-limited or g-limited.")

    def limited(queue: Queue) -> Queue:
        own = queue.discipline
        own_limit = 1 if own.type == "1-limited" else own.limit
        kinds = {"exhaustive": "e-limited", "gated": "g-limited", "1-limited": "g-limited"}
        kind = discipline or kinds.get(own.type, own.type)
        about = f'is needed, as queue "{queue.name}" is {own.type}.'
        require(kind in _LIMITED, "discipline", about)
        require(limit is not None or own_limit is not None, "limit", about)
        keys: dict[str, Any] = own.options | {"limit": own_limit if limit is None else limit}
        return replace(queue, discipline=Discipline(kind, **keys))

    if discipline is not None or limit is not None:
        system = system.with_queues(limited)
    return registry.solve(system, Request(method="baba"), extra=(Key(None, "conserved_wait"),))


def distribution(
    system: System,
    of: str,
    queue: str | int,
    at: Sequence[Any] = (),
    *,
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
    max_faults: int | None = None,
    queues: Sequence[str] = (),
    overload: bool = False,
    rare: bool = False,
    method: str | None = None,
    analytic: bool = False,
    tolerance: float = Request.tolerance,
    precision: float = Request.precision,
    max_customers: int = Request.max_customers,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
    keep_on_interrupt: bool = False,
) -> Distribution:
    """The distribution `of` wait, sojourn, queue-length, found, joint-found or cycle.

    It is that at a `queue` of the `system`, given by name or by position from 0. `at` holds the
    points, for joint-found a tuple of counts each; without it a grid is chosen. The options are
    those of `solve`.

    >>> distribution(ring, "wait", "hub", at=[1, 5]).kind
    'exact'
    """
    return distributions.distribution(system, of, system.name_of(queue), at, request_from(locals()))
