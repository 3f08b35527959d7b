"""What a column of a table is, before it is modelled."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from polling_core.errors import InputError
from polling_core.measures.results import SCHEMA
from polling_core.reading.tables.cells import NUMBER
from polling_core.reading.tables.column_units import PACKED_CLOCK
from polling_core.reading.tables.columns import Wanted
from polling_core.reading.tables.series import Durations, Rows, Series, read_series
from polling_core.reading.units import bits_in
from polling_core.studies.fitting import patterns
from polling_core.studies.fitting.distributions import MIN_FITTED, Fit, fits_of
from polling_core.studies.fitting.kinds import Kind, kind_of, unit_of, units_for
from polling_core.studies.fitting.patterns import Pattern, pattern_of, timer_of
from polling_core.studies.fitting.profiles import drifts, profile_of
from polling_core.studies.fitting.writing import reference_to, written

PERCENTS = (0, 50, 90, 95, 99, 99.9, 100)


@dataclass(frozen=True)
class Findings:
    label: str
    unit: str
    rows: int
    kind: Kind
    values: np.ndarray  # the gaps, if the column is a clock
    pattern: Pattern
    fits: list[Fit]
    lines: list[str]
    notes: list[str]

    @property
    def figures(self) -> dict[str, Any]:
        mean, percentiles = float(self.values.mean()), np.percentile(self.values, PERCENTS)
        scv = float(self.values.var() / mean**2) if mean else 0.0
        by_percent = dict(zip(map(str, PERCENTS), percentiles.tolist()))
        return {"count": len(self.values), "mean": mean, "scv": scv, "percentiles": by_percent}

    def to_dict(self) -> dict[str, Any]:
        fits = [{**fit.keys, "distance": fit.distance} for fit in self.fits]
        for entry, fit in zip(fits, self.fits):
            if entry["distribution"] == "hyperexponential":  # whose keys do not show its spread
                entry["scv"] = fit.scv
        return {
            "schema": SCHEMA,
            "column": self.label,
            "unit": self.unit or None,
            "rows": self.rows,
            "looks_like": "times" if self.kind.is_clock else "gaps or durations",
            **self.figures,
            "pattern": self.pattern.name,
            "evidence": self.pattern.evidence,
            "fits": fits,
            "lines": self.lines,
            "notes": self.notes,
        }


def examine(rows: Rows, wanted: Durations, is_clock: bool | None = None) -> Findings:
    """Unless `is_clock` says so, the column itself shows whether it holds moments."""
    table = rows.table([wanted.column, wanted.until])
    unit = unit_of(table, wanted.column, wanted.unit)
    units = units_for(unit)
    if wanted.until is not None:
        kind = Kind(False, "They run from one column to another")
    elif is_clock is None:
        kind = kind_of(rows, table, wanted.column, wanted.unit, units)
    else:
        kind = Kind(is_clock, "--as says so")
    if kind.is_clock:
        series = read_series(rows, units, moments=Wanted(wanted.column, wanted.unit, is_clock=True))
        values = np.diff(np.asarray(series.moments))
    else:
        series = read_series(rows, units, durations=wanted)
        values = np.asarray(series.durations)
    label = " to ".join(column.label for column in series.columns)
    if not values.any():
        raise InputError(f"{rows.path}, {label}: there are no times above 0 to describe.")
    pattern, fits = pattern_of(values), fits_of(values)
    reference = _reference(rows, wanted, series, unit)
    lines = list(_lines(values, kind.is_clock, pattern, fits, reference, unit))
    notes = [*series.remarks, *_notes(values, kind.is_clock, pattern, fits)]
    if "left out" in series.summary:
        notes.insert(0, series.summary)
    label = label.replace("column ", "").replace('"', "")
    return Findings(
        label, unit, len(values) + kind.is_clock, kind, values, pattern, fits, lines, notes
    )


def _reference(rows: Rows, wanted: Durations, series: Series, unit: str) -> dict[str, Any]:
    column = series.columns[0]
    stated = unit if NUMBER in column.converter.kinds else None
    if column.unit.is_packed_clock:
        stated = PACKED_CLOCK
    if wanted.until is None:
        return reference_to(rows, column=wanted.column or 1, unit=stated)
    return reference_to(rows, None, **{"from": wanted.column, "to": wanted.until, "unit": stated})


def _notes(values: np.ndarray, is_clock: bool, pattern: Pattern, fits: list[Fit]) -> Iterator[str]:
    zeros = len(values) - np.count_nonzero(values)
    if zeros and not (fits and fits[0].keys["distribution"] == "discrete"):
        yield f"{zeros:,} values are 0, as in no fitted distribution. As gaps, they are batches."
    if not fits:
        yield f"Fewer than {MIN_FITTED} values above 0 are too few to fit a distribution to."
    elif not fits[0].is_good:
        yield (
            "No distribution fits: none both keeps the variance and stays close to the data. Use "
            "the measured values."
        )
    if is_clock and pattern.is_correlated:
        yield (
            "No distribution of single gaps fits these arrivals, as it would lose their order and "
            "could make the waits many times too short. Use the trace"
            + (", or the profile." if drifts(values) else ".")
        )


def _as_source(gaps: np.ndarray, pattern: Pattern, unit: str) -> list[str]:
    if pattern.name == patterns.POISSON:
        return [f"arrival_rate: {1 / gaps.mean():.6g}{'/' + unit if unit else ''}"]
    if pattern.name != patterns.PERIODIC:
        return []
    period, stray = timer_of(gaps)
    lines = [f"interarrival: {written(period, unit)}"]
    if 1e-6 * period < stray <= 1.05 * period:
        lines.append(f"jitter: {written(min(stray, period), unit)}")
    return lines


def _lines(
    values: np.ndarray,
    is_clock: bool,
    pattern: Pattern,
    fits: list[Fit],
    reference: dict[str, Any],
    unit: str,
) -> Iterator[str]:
    """The ways to write it, the best first. A line that starts with # says what the next is."""
    key, as_source = "service", _as_source(values, pattern, unit)
    measured = {"distribution": "empirical", **reference}
    if is_clock:
        key, measured["differences"] = "interarrival", "true"
        if as_source:
            yield from ("# As a source:", *as_source)
        yield from ("# Replayed in their order:", f"trace: {written(reference)}")
        if drifts(values):
            yield from (
                "# As Poisson arrivals whose rate changes:",
                f"profile: {profile_of(values, unit)}",
            )
    if fits and fits[0].is_good and not (is_clock and pattern.is_correlated):
        yield from ("# By the law that fits best:", f"{key}: {written(fits[0].keys, unit)}")
    yield from ("# Drawn from the measured values, each on its own:", f"{key}: {written(measured)}")
    if not is_clock and as_source and not bits_in(unit):
        yield from ("# If they are gaps between arrivals:", *as_source)
