"""What the library returns: the measures of a system, or the points of a distribution."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from polling_core.measures import digits, display
from polling_core.measures.measure import Key, Kind, Measure
from polling_core.model.system import System

SCHEMA = 1


@dataclass(frozen=True)
class Attempt:
    """What became of one method when the registry chose among them."""

    method: str
    used: bool
    reason: str


@dataclass(frozen=True)
class Verdict:
    """On a requirement as it was typed: met, failed, or undecided if the error allows both."""

    text: str
    verdict: Literal["met", "failed", "undecided"]
    keys: tuple[Key, ...]  # the measures that it is about, the nearest to failing first
    is_ceiling: bool
    bound: float


@dataclass(frozen=True, repr=False)
class Result:
    """The `measures` of one `system`, with `notes` on them. Jupyter shows it as a table.

    `attempts` says what each method did, `at` holds the point of a sweep or the window of time, and
    `overloaded` names the queues that cannot keep up. Each of the `requirements` has the `text`
    that was given, and a `verdict`: met, failed or undecided.

    >>> solve(ring).measure("mean_wait", "hub").kind
    'exact'
    """

    system: System
    measures: Mapping[Key, Measure]
    notes: tuple[str, ...] = ()
    attempts: tuple[Attempt, ...] = ()
    at: Mapping[str, Any] = field(default_factory=dict)
    overloaded: tuple[str, ...] = ()
    requirements: tuple[Verdict, ...] = ()

    @property
    def _names(self) -> list[str]:
        return [c.name for c in self.system.customer_classes]

    def measure(self, name: str, queue: str | int | None = None) -> Measure:
        """A measure of a queue, given by name or position from 0, or else of the whole system.

        A percentile or a threshold follows a dot, as in `wait_percentiles.99.9`.
        """
        base, _, at = name.partition(".")
        index = self.system.index_of(queue) if isinstance(queue, str) else queue
        return self.measures[Key(index, base, at or None)]

    def to_records(self) -> list[dict[str, Any]]:
        """A flat record for each measure, as `pandas.DataFrame` takes them."""
        return [{**self.at, **record} for record in display.records(self.measures, self._names)]

    def __repr__(self) -> str:
        wait = digits.shown(self.measures.get(Key(None, "mean_wait")))
        return f"<Result for {self.system!r}: mean wait {wait}>"

    def _repr_html_(self) -> str:
        verdicts = [f"{each.text}: {each.verdict}." for each in self.requirements]
        return display.as_html(display.grid(self.measures, self._names), [*verdicts, *self.notes])

    def to_dict(self, *, explain: bool = False) -> dict[str, Any]:
        """The object that `--json` prints."""
        system = self.system
        whole: dict[str, Any] = {}
        queues: list[dict[str, Any]] = [
            {"name": queue.name, "load": queue.load} for queue in system.customer_classes
        ]
        for entry, queue in zip(queues, system.customer_classes):
            if queue.saturated:
                entry["saturated"] = True
        for name in self.overloaded:
            queues[system.index_of(name)]["overloaded"] = True
        for key, measure in self.measures.items():
            target = whole if key.queue is None else queues[key.queue]
            if key.at is None:
                target[key.name] = measure.to_dict()
            else:
                target.setdefault(key.name, {})[key.at] = measure.to_dict()
        line: dict[str, Any] = {"schema": SCHEMA, "name": system.name or None}
        if self.at:
            line["at"] = dict(self.at)
        line["load"] = system.load
        if system.servers > 1:
            line["load_per_server"] = system.load / system.servers
        if system.time_unit:
            line["time_unit"] = system.time_unit
        if system.horizon is not None:
            line["horizon"] = system.duration
        line["system"] = whole
        line["queues"] = queues
        if self.requirements:
            line["requirements"] = [
                {"text": r.text, "verdict": r.verdict} for r in self.requirements
            ]
        line["notes"] = list(self.notes)
        if explain:
            line["explain"] = [vars(attempt) for attempt in self.attempts]
        return line


@dataclass(frozen=True)
class Point:
    """P(X <= at), and P(X = at) for a count. `error` holds for both."""

    at: float | tuple[int, ...]
    cdf: float
    probability: float | None = None
    error: float | None = None


@dataclass(frozen=True, repr=False)
class Distribution:
    """The distribution `of` one quantity at one `queue`: `points`, `kind`, `method` and `notes`.

    `system` is the one that it is of. With a `bin_width` above 1, a point's probability is that of
    so many counts, up to its own.

    >>> distribution(ring, "found", "hub", at=[0]).points[0].at
    0
    """

    of: str
    queue: str
    kind: Kind
    method: str
    points: tuple[Point, ...]
    notes: tuple[str, ...] = ()
    bin_width: int = 1
    system: System | None = field(default=None, compare=False)

    def to_records(self) -> list[dict[str, Any]]:
        """A flat record for each point, as `pandas.DataFrame` takes them."""
        return [{"of": self.of, "queue": self.queue, **vars(point)} for point in self.points]

    def __repr__(self) -> str:
        return (
            f"<Distribution of {self.of} at {self.queue}: {len(self.points)} points, {self.kind}>"
        )

    def _repr_html_(self) -> str:
        cells = [
            [str(p.at), digits.shown(Measure(p.cdf, self.kind, self.method, p.error))]
            for p in self.points
        ]
        return display.as_html([[f"{self.of} at {self.queue}", "at most"], *cells], self.notes)

    @property
    def error(self) -> float | None:
        """The largest error of any point."""
        return max((point.error for point in self.points if point.error is not None), default=None)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        points = [
            {name: v for name, v in vars(point).items() if name != "probability" or v is not None}
            for point in self.points
        ]
        head = {"schema": SCHEMA, "of": self.of, "queue": self.queue, "kind": self.kind}
        tail = {"error": self.error, "points": points, "notes": list(self.notes)}
        if self.bin_width > 1:
            tail["bin_width"] = self.bin_width
        return {**head, "method": self.method, **tail}


def in_bins(found: Distribution, width: int) -> Distribution:
    """Of counts whose points start at 0 and include each multiple of `width`."""
    ends = [p for p in found.points[:-1] if isinstance(p.at, int) and p.at % width == 0]
    points, before = [], Point(-1, 0.0, 0.0, 0.0)
    for point in (*ends, found.points[-1]):
        error = None if point.error is None else point.error + (before.error or 0.0)
        points.append(Point(point.at, point.cdf, max(point.cdf - before.cdf, 0.0), error))
        before = point
    return replace(found, points=tuple(points), bin_width=width)
