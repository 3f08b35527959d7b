"""Many answers at once: over a grid, in a search, and by every method."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from polling_core.api.options import request_from, texts_of
from polling_core.errors import InputError
from polling_core.measures.request import Progress, Request
from polling_core.model.system import System

if TYPE_CHECKING:
    from polling_core.studies.optimize import Optimum
    from polling_core.studies.sweep import Sweep
    from polling_core.studies.verify import Verification


def sweep(
    system: System,
    vary: Mapping[str, Iterable[Any] | str],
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
) -> "Sweep":
    """A `system` solved at each point of a grid, with the options of `solve`.

    `vary` maps each key, as `--set` takes it, to its values or to "start:stop:step".

    >>> sweep(ring, {"hub.discipline.limit": [1, 2, 4], "load": "0.5:0.7:0.1"})
    <Sweep of 9 points>
    """
    from polling_core.studies import sweep as study
    from polling_core.studies.builder import Builder

    def texts(values: Iterable[Any]) -> tuple[str, ...]:
        return tuple(json.dumps(v) if isinstance(v, Mapping | list) else str(v) for v in values)

    axes = [
        study.parse_axis(key, v) if isinstance(v, str) else study.Axis(key, texts(v))
        for key, v in vary.items()
    ]
    if not axes or not all(axis.values for axis in axes):
        raise InputError("vary needs a value for each key.", "vary")
    source = Builder(system)
    if list(vary) != ["load"]:
        study.check_axes(source, (), axes)
    return study.Sweep(
        study.sweep(source, (), axes, request_from(locals()), None, texts_of(require))
    )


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
    max_faults: int | None = None,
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
    any step, or to a list of values as one text, such as "9600,19200".
    `require`, `cost`, `minimize`, `maximize`, `max_limit`, `max_total` and `budget` are
    as the command has them.

    >>> optimize(ring, {"hub.discipline.limit": (1, 3)}, minimize="hub.mean_wait")
    <Optimum over keys: {'hub.discipline.limit': 3.0}>
    """
    from polling_core.studies import optimize as study
    from polling_core.studies.builder import Builder
    from polling_core.studies.optimize.goals import StatedGoal

    if minimize and maximize:
        raise InputError("minimize and maximize are two objectives. Make one a requirement.")
    if isinstance(over, str):
        chosen = [over]
    else:
        spans = {k: v if isinstance(v, str) else ":".join(map(str, v)) for k, v in over.items()}
        chosen = [f"{key}={span}" for key, span in spans.items()]
    stated = StatedGoal(cost or {}, texts_of(require), minimize or maximize, bool(maximize))
    search = study.Search(chosen, max_limit, max_total, budget)
    return study.optimize(Builder(system), (), search, stated, request_from(locals()))


def verify(
    system: System,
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
) -> "Verification":
    """Every method that applies to a `system`, side by side, with the options of `solve`.

    >>> verify(ring, precision=0.1).agree
    True
    """
    from polling_core.studies import verify as study

    return study.verify(system, request_from(locals()))
