"""Results as CSV, one measure a row."""

import csv
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from polling_core.errors import PollcalcError
from polling_core.measures.measure import Measure
from polling_core.measures.results import Distribution, Result
from polling_core.presenting.text import escaped

Row = Mapping[str, Any]
_FIELDS = ("value", "kind", "method", "error", "lower", "upper")


def cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + escaped(value)


class CsvWriter:
    def __init__(self) -> None:
        self._has_header = False

    def write(self, rows: Iterable[Row]) -> None:
        if hasattr(sys.stdout, "reconfigure"):  # a locale's encoding may not hold the names
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        writer = csv.writer(sys.stdout, lineterminator="\n")
        for row in rows:
            if not self._has_header:
                writer.writerow(map(cell, row))
                self._has_header = True
            writer.writerow(map(cell, row.values()))
        sys.stdout.flush()


def measure_row(
    lead: Row, queue: str | None, name: str | None, at: str | None, measure: Measure | None
) -> dict[str, Any]:
    fields = {field: getattr(measure, field, None) for field in _FIELDS}
    return {**lead, "queue": queue, "measure": name, "argument": at, **fields}


def _lead(name: str, at: Row) -> dict[str, Any]:
    return {"system": name, **{f"at.{key}": value for key, value in at.items()}}


def result_rows(result: Result, **more: Any) -> Iterator[Row]:
    """A measure of the whole system has no queue."""
    lead = _lead(result.system.name, result.at) | more
    for key, measure in result.measures.items():
        queue = None if key.queue is None else result.system.customer_classes[key.queue].name
        yield measure_row(lead, queue, key.name, key.at, measure)
    for each in result.requirements:
        yield measure_row(lead, None, "requirement", each.text, None) | {"kind": each.verdict}


def failure_rows(name: str, at: Row, error: PollcalcError) -> Iterator[Row]:
    yield measure_row(_lead(name, at), None, None, None, None) | {"kind": error.code}


def distribution_rows(name: str, found: Distribution) -> Iterator[Row]:
    for point in found.points:
        at = " ".join(map(str, point.at)) if isinstance(point.at, tuple) else point.at
        values = {"at": at, "cdf": point.cdf, "probability": point.probability}
        trust = {"kind": found.kind, "method": found.method, "error": point.error}
        yield {"system": name, "of": found.of, "queue": found.queue, **values, **trust}
