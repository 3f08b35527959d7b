"""The functions that `polling_core` exports."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polling_core.errors import InputError
from polling_core.measures.measure import Key
from polling_core.measures.request import Progress, Request
from polling_core.measures.results import Distribution, Result
from polling_core.model.checks import require
from polling_core.model.disciplines import ALIASES, Discipline
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.reading.systems import Source, sources_of_file, sources_of_text
from polling_core.solver import distributions, registry

if TYPE_CHECKING:
    from polling_core.studies.optimize import Optimum
    from polling_core.studies.sweep import Sweep
    from polling_core.studies.verify import Verification

_LIMITED = ("e-limited", "g-limited")


def load(path: str | PathLike[str]) -> System:
    """The system in the file at `path`, which holds one: ours, or a model of LINE or JMT.

    >>> load("ring.yaml")
    <System of 2 queues at load 0.5>
    """
    return _only(sources_of_file(Path(path)), str(path))


def load_all(path: str | PathLike[str]) -> list[System]:
    """Every system in the file at `path`.

    >>> len(load_all("ring.yaml"))
    1
    """
    return [source.build() for source in sources_of_file(Path(path))]


def loads(text: str) -> System:
    """The system that a YAML or JSON `text` describes.

    >>> loads("queues: [{arrival_rate: 0.2, service: 2, discipline: gated}]").load
    0.4
    """
    return _only(sources_of_text(text, "<text>", Path()), "<text>")


def _only(sources: list[Source], origin: str) -> System:
    if len(sources) > 1:
        raise InputError(f"{origin} holds {len(sources)} systems. Read it with load_all.")
    return sources[0].build()


def _request_from(arguments: Mapping[str, Any]) -> Request:
    """The options of a public function have the names of a request's fields."""
    return Request(**{option.name: arguments[option.name] for option in fields(Request)})


def solve(
    system: System,
    *,
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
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
    `worst_case` a proven bound on the wait. `queues` names the only queues that are wanted. With
    `rare`, very rare losses are simulated by splitting. With
    `overload`, an unstable system is answered too: a queue that cannot keep up is taken as
    saturated.

    `method` forces one method, and `analytic` rules out simulation. A numerical method stops at a
    relative error of `tolerance`. A simulation stops at a relative half-width of `precision`, or
    after `max_customers`; it starts from `seed`, and runs in up to `jobs` threads. `progress` is
    called with a message and the fraction done, or None. With `keep_on_interrupt`, Ctrl-C ends a
    simulation with what is known so far.

    >>> solve(ring, percentiles=[99]).measure("wait_percentiles.99", "hub").kind
    'exact'
    """
    return registry.solve(system, _request_from(locals()))


def by_window(
    system: System,
    every: float | str,
    *,
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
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

    return windows.by_window(system, every, _request_from(locals()))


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
    return distributions.distribution(
        system, of, system.name_of(queue), at, _request_from(locals())
    )


def sweep(
    system: System,
    vary: Mapping[str, Iterable[Any] | str],
    *,
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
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
) -> "Sweep":
    """A `system` solved at each point of a grid, with the options of `solve`.

    `vary` maps each key, as `--set` takes it, to its values or to "start:stop:step".

    >>> sweep(ring, {"hub.discipline.limit": [1, 2, 4], "load": "0.5:0.7:0.1"})
    <Sweep of 9 points>
    """
    from polling_core.studies import sweep as study

    def texts(values: Iterable[Any]) -> tuple[str, ...]:
        return tuple(json.dumps(v) if isinstance(v, Mapping | list) else str(v) for v in values)

    axes = [
        study.parse_axis(key, v) if isinstance(v, str) else study.Axis(key, texts(v))
        for key, v in vary.items()
    ]
    require(bool(axes) and all(axis.values for axis in axes), "vary", "needs a value for each key.")
    source = study.Builder(system)
    if list(vary) != ["load"]:
        study.check_axes(source, (), axes)
    return study.Sweep(study.sweep(source, (), axes, _request_from(locals())))


def optimize(
    system: System,
    over: str | Mapping[str, Sequence[Any]],
    *,
    require: str | Sequence[str] = (),
    cost: Mapping[str, float] | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    max_limit: int | None = None,
    max_total: int | None = None,
    budget: int | None = None,
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
    queues: Sequence[str] = (),
    overload: bool = False,
    rare: bool = False,
    method: str | None = None,
    analytic: bool = False,
    tolerance: float = 1e-4,
    precision: float = Request.precision,
    max_customers: int = Request.max_customers,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
    keep_on_interrupt: bool = False,
) -> "Optimum":
    """The best choice for a `system`, with the options of `solve`.

    `over` is "order", "limits", "probabilities", "stocks" or "load"; or maps keys to two ends and
    any step. `require`, `cost`, `minimize`, `maximize`, `max_limit`, `max_total` and `budget` are
    as the command has them.

    >>> optimize(ring, {"hub.discipline.limit": (1, 3)}, minimize="hub.mean_wait")
    <Optimum over keys: {'hub.discipline.limit': 3.0}>
    """
    from polling_core.studies import optimize as study
    from polling_core.studies.optimize.goals import StatedGoal
    from polling_core.studies.sweep import Builder

    if minimize and maximize:
        raise InputError("minimize and maximize are two objectives. Make one a requirement.")
    if isinstance(over, str):
        chosen = [over]
    else:
        chosen = [f"{key}={':'.join(map(str, ends))}" for key, ends in over.items()]
    requirements = [require] if isinstance(require, str) else require
    stated = StatedGoal(cost or {}, requirements, minimize or maximize, bool(maximize))
    search = study.Search(chosen, max_limit, max_total, budget)
    return study.optimize(Builder(system), (), search, stated, _request_from(locals()))


def verify(
    system: System,
    *,
    std: bool = False,
    percentiles: Sequence[float | str] = (),
    exceeds: Sequence[float | str] = (),
    visits: bool = False,
    worst_case: bool = False,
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
) -> "Verification":
    """Every method that applies to a `system`, side by side, with the options of `solve`.

    >>> verify(ring, precision=0.1).agree
    True
    """
    from polling_core.studies import verify as study

    return study.verify(system, _request_from(locals()))


def dumps(system: System) -> str:
    """The YAML text of a `system`, which `loads` reads back equal.

    >>> loads(dumps(ring)) == ring
    True
    """
    from polling_core.reading import writing

    return writing.dumps(system)
