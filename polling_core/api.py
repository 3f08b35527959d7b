"""The functions that `polling_core` exports."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polling_core.errors import InputError
from polling_core.measures.measure import Key
from polling_core.measures.request import Request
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


def solve(system: System, **options: Any) -> Result:
    """Each measure of a `system`, by the best method that gives it.

    The `options` are those of the command: std, percentiles, exceeds, visits, worst_case, queues,
    method, analytic, tolerance, precision, max_customers, seed and jobs; and progress.

    >>> solve(ring, percentiles=[99]).measure("wait_percentiles.99", "hub").kind
    'exact'
    """
    return registry.solve(system, Request(**options))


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
    system: System, of: str, queue: str | int, at: Sequence[Any] = (), **options: Any
) -> Distribution:
    """The distribution `of` wait, sojourn, queue-length, found, joint-found or cycle.

    It is that at a `queue` of the `system`, given by name or by position from 0. `at` holds the
    points, for joint-found a tuple of counts each; without it a grid is chosen. The `options` are
    those of `solve`.

    >>> distribution(ring, "wait", "hub", at=[1, 5]).kind
    'exact'
    """
    return distributions.distribution(system, of, system.name_of(queue), at, Request(**options))


def sweep(system: System, vary: Mapping[str, Iterable[Any] | str], **options: Any) -> "Sweep":
    """A `system` solved at each point of a grid, with the `options` of `solve`.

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
    return study.Sweep(study.sweep(source, (), axes, Request(**options)))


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
    **options: Any,
) -> "Optimum":
    """The best choice for a `system`, with the `options` of `solve`.

    `over` is "order", "limits", "probabilities" or "load"; or maps keys to two ends and any step.
    `require`, `cost`, `minimize`, `maximize`, `max_limit`, `max_total` and `budget` are as the
    command has them.

    >>> optimize(ring, {"hub.discipline.limit": (1, 3)}, minimize="hub.mean_wait")
    <Optimum over keys: {'hub.discipline.limit': 3.0}>
    """
    from polling_core.studies import optimize as study
    from polling_core.studies.optimize.goals import StatedGoal
    from polling_core.studies.sweep import Builder

    if minimize and maximize:
        raise InputError("minimize and maximize are two objectives. Make one a requirement.")
    chosen = (
        [over]
        if isinstance(over, str)
        else [f"{k}={':'.join(map(str, v))}" for k, v in over.items()]
    )
    requirements = [require] if isinstance(require, str) else require
    stated = StatedGoal(cost or {}, requirements, minimize or maximize, bool(maximize))
    options.setdefault("tolerance", 1e-4)
    search = study.Search(chosen, max_limit, max_total, budget)
    return study.optimize(Builder(system), (), search, stated, Request(**options))


def verify(system: System, **options: Any) -> "Verification":
    """Every method that applies to a `system`, side by side, with the `options` of `solve`.

    >>> verify(ring, precision=0.1).agree
    True
    """
    from polling_core.studies import verify as study

    return study.verify(system, Request(**options))


def dumps(system: System) -> str:
    """The YAML text of a `system`, which `loads` reads back equal.

    >>> loads(dumps(ring)) == ring
    True
    """
    from polling_core.reading import writing

    return writing.dumps(system)
