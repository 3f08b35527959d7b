"""One system over a grid of changes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

from polling_core.basics import limits
from polling_core.errors import InputError, NoMethodError, PollcalcError
from polling_core.measures.digits import shown
from polling_core.measures.display import as_html
from polling_core.measures.measure import Key
from polling_core.measures.request import Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.reading.numbers import parse_number
from polling_core.reading.systems import Source
from polling_core.studies.builder import Builder
from polling_core.studies.executors import in_order
from polling_core.studies.requiring import solve_requiring


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class SweepPoint:
    at: dict[str, Any]
    outcome: Result | PollcalcError


class Sweep(list[SweepPoint]):
    """The points of a grid, each with its `at` and its `outcome`: a `Result`, or the error.

    >>> [point.at for point in sweep(ring, {"load": [0.5, 0.6]})]
    [{'load': 0.5}, {'load': 0.6}]
    """

    def to_records(self) -> list[dict[str, Any]]:
        """As `Result.to_records`, with a column for each key. A failed point has its `kind`."""
        records: list[dict[str, Any]] = []
        for point in self:
            outcome = point.outcome
            records += (
                outcome.to_records()
                if isinstance(outcome, Result)
                else [{**point.at, "kind": outcome.code}]
            )
        return records

    def __repr__(self) -> str:
        return f"<Sweep of {len(self):,} points>"

    def _repr_html_(self) -> str:
        rows = [[*self[0].at, "mean wait, all queues"]] if self else []
        for point in self:
            outcome = point.outcome
            cell = (
                shown(outcome.measures.get(Key(None, "mean_wait")))
                if isinstance(outcome, Result)
                else outcome.code
            )
            rows.append([*map(str, point.at.values()), cell])
        return as_html(rows, ())


def parse_axis(key: str, text: str) -> Axis:
    """`text` is `start:stop:step`, both ends included, or a list with commas outside brackets."""
    values, depth = [""], 0
    for character in text:
        depth += (character in "{[") - (character in "}]")
        if character == "," and depth == 0:
            values.append("")
        else:
            values[-1] += character
    expanded = (_expanded(value.strip(), f"{key}={text}") for value in values)
    return Axis(key.strip(), tuple(itertools.chain.from_iterable(expanded)))


def _expanded(value: str, location: str) -> list[str]:
    if ":" not in value or value[0] in "{[\"'":
        return [value]
    try:
        start, stop, step = (parse_number(part) for part in value.split(":"))
    except ValueError:
        raise InputError(
            f"{location}: write a range as start:stop:step, as in 0.1:0.9:0.1."
        ) from None
    steps = (stop - start) / step if step else -1
    if not 0 <= steps < limits.SWEEP_POINTS:
        hint = (
            f"Give a step that leads from start to stop in at most {limits.SWEEP_POINTS:,} points."
        )
        raise InputError(f"{location}: the range is empty or too long. {hint}")
    numbers = (start + k * step for k in range(math.floor(steps + 1e-9) + 1))
    return [f"{number if abs(number) > 1e-9 * abs(step) else 0:.12g}" for number in numbers]


def as_json(text: str) -> Any:
    """A number if the text is one, else the text."""
    try:
        number = parse_number(text)
    except InputError:
        return text
    return int(number) if number == int(number) and abs(number) < 1e15 else number


def point_count(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.values) for axis in axes)


def check_axes(
    source: Source | Builder, fixed: Sequence[tuple[str, str]], axes: Sequence[Axis]
) -> None:
    """Refuse a bad key or value before any time is spent."""
    if point_count(axes) > limits.SWEEP_POINTS:
        raise InputError(f"The grid has over {limits.SWEEP_POINTS:,} points. Use larger steps.")
    if len({axis.key for axis in axes}) < len(axes):
        raise InputError("A key is varied twice. List all its values in one --vary.")
    first = {axis.key: axis.values[0] for axis in axes}
    for axis in axes:
        for value in axis.values if len(axis.values) <= 30 else (axis.values[0], axis.values[-1]):
            source.build([*fixed, *(first | {axis.key: value}).items()])


def sweep(
    source: Source | Builder,
    fixed: Sequence[tuple[str, str]],
    axes: Sequence[Axis],
    request: Request,
    executor: Executor | None = None,
    require: Sequence[str] = (),
) -> Iterator[SweepPoint]:
    """The points in the grid's order, the last axis running fastest. Errors are points too."""

    is_load_varied = any(axis.key == "load" for axis in axes)
    fixed = [change for change in fixed if not (is_load_varied and change[0] == "load")]

    @lru_cache(maxsize=64)
    def unscaled(*changes: tuple[str, str]) -> System:
        return source.build([*fixed, *changes])

    def build(changes: dict[str, str]) -> System:
        """The load is set last, so a change of load alone need not read the file again."""
        load = changes.pop("load", None)
        system = unscaled(*changes.items())
        return system if load is None else system.with_load(parse_number(load))

    def tasks() -> Iterator[tuple[dict[str, Any], System | InputError]]:
        for values in itertools.product(*(axis.values for axis in axes)):
            changes = {axis.key: value for axis, value in zip(axes, values)}
            at = {key: as_json(value) for key, value in changes.items()}
            try:
                yield at, build(changes)
            except InputError as error:
                yield at, error

    if executor is not None:
        request = replace(request, jobs=1, progress=None)
    return in_order(executor, partial(_solve_point, request, require), tasks(), _lost_point)


def _lost_point(task: tuple[dict[str, Any], System | InputError]) -> SweepPoint:
    hint = "It may need more memory than a worker has. Solve it alone to see."
    return SweepPoint(task[0], NoMethodError(f"This point ended each worker that took it. {hint}"))


def _solve_point(
    request: Request, require: Sequence[str], task: tuple[dict[str, Any], System | InputError]
) -> SweepPoint:
    at, system = task
    if isinstance(system, InputError):
        return SweepPoint(at, system)
    try:
        return SweepPoint(at, replace(solve_requiring(system, require, request), at=at))
    except PollcalcError as error:
        return SweepPoint(at, error)
