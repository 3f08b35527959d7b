"""The functions that `polling_core` exports."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from polling_core import distributions, registry
from polling_core.errors import InputError
from polling_core.model.checks import require
from polling_core.model.disciplines import ALIASES, Discipline
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.reading.systems import Source, sources_of_file, sources_of_text
from polling_core.request import Request
from polling_core.results import Distribution, Key, Result

_LIMITED = ("e-limited", "g-limited")


def load(path: str | PathLike[str]) -> System:
    """The system in a file that holds one."""
    return _only(sources_of_file(Path(path)), str(path))


def load_all(path: str | PathLike[str]) -> list[System]:
    """Every system in a file."""
    return [source.build() for source in sources_of_file(Path(path))]


def loads(text: str) -> System:
    """The system that a YAML or JSON text describes."""
    return _only(sources_of_text(text, "<text>", Path()), "<text>")


def _only(sources: list[Source], origin: str) -> System:
    if len(sources) > 1:
        raise InputError(f"{origin} holds {len(sources)} systems. Read it with load_all.")
    return sources[0].build()


def solve(system: System, **options: Any) -> Result:
    """Each measure by the best method that gives it. The options are the fields of `Request`."""
    return registry.solve(system, Request(**options))


def bound(system: System, *, discipline: str | None = None, limit: float | None = None) -> Result:
    """Baba's bounds. `discipline` (e-limited or g-limited) and `limit` override every queue's."""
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
    system: System, of: str, queue: str, at: Sequence[Any] = (), **options: Any
) -> Distribution:
    """The distribution of `wait`, `sojourn`, `queue-length`, `found`, `joint-found` or `cycle`.

    `at` holds the points, for `joint-found` a tuple of counts each; without it a grid is chosen.
    """
    return distributions.distribution(system, of, queue, at, Request(**options))
