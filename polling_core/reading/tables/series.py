"""What a table can give: durations, moments, or both; and a line that says how they were read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from polling_core.reading.tables import clocks
from polling_core.reading.tables.cells import NUMBER
from polling_core.reading.tables.columns import Column, Name, Reading, Style, Wanted, read_columns
from polling_core.reading.tables.layout import Table, open_table
from polling_core.reading.units import Units


@dataclass(frozen=True)
class Rows:
    """Which rows of which table, and how its cells are written."""

    path: Path
    sheet: str | None = None
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    style: Style = field(default_factory=Style)

    def table(self, names: Sequence[Name]) -> Table:
        hints = [part for name in names for part in Wanted(name).names if part]
        hints += [name for name, _ in self.where]
        values = [value for _, values in self.where for value in values]
        return open_table(self.path, hints, self.sheet, values)

    def read(self, wanted: Sequence[Wanted], units: Units, group_by: str | None = None) -> Reading:
        table, where = self.table([*(each.column for each in wanted), group_by]), dict(self.where)
        reading = read_columns(table, wanted, where, units, self.style, group_by)
        for column in reading.columns:
            if column.wanted.is_clock and not np.isnan(column.values).all():
                clocks.check_clock(reading, column, where, self.style)
        return reading


@dataclass(frozen=True)
class Durations:
    """One column, or the time from it `until` another."""

    column: Name
    unit: str | None = None
    until: Name = None

    @property
    def wanted(self) -> list[Wanted]:
        if self.until is None:
            return [Wanted(self.column, self.unit)]
        return [Wanted(name, self.unit, is_clock=True) for name in (self.column, self.until)]


@dataclass(frozen=True)
class Series:
    origin: int  # of the moments
    moments: np.ndarray | None  # in order
    durations: np.ndarray | None
    columns: list[Column]
    summary: str
    remarks: list[str]


def how_read(column: Column) -> str:
    converter = column.converter
    if NUMBER not in converter.kinds:
        return f"{column.label}, as {''.join(converter.kinds)}"
    if converter.has_own_units:
        return f"{column.label}, in the units of its cells"
    return f"{column.label}, {column.unit.words}"


def rows_used(reading: Reading) -> str:
    where = f" (left out: {reading.left_out})" if reading.left_out else ""
    return f"{reading.table.path.name}: {len(reading.lines):,} rows are used{where}."


def read_series(
    rows: Rows, units: Units, moments: Wanted | None = None, durations: Durations | None = None
) -> Series:
    wanted = [*([moments] if moments else []), *(durations.wanted if durations else [])]
    reading, unit = rows.read(wanted, units), units.time_unit
    columns, sentences = reading.columns, [rows_used(reading)]
    times = lengths = None
    if durations is not None:
        lengths, source = columns[-1].values, how_read(columns[-1])
        if durations.until is not None:
            lengths = clocks.time_between(reading, *columns[-2:])
            source = f"{columns[-2].label} to {source}"
        sentences.append(f"From {source}, the mean is {lengths.mean():.4g} {unit}".rstrip() + ".")
    if moments is not None:
        times, *sorted_lengths = clocks.put_in_order(reading, [] if lengths is None else [lengths])
        lengths = sorted_lengths[0] if sorted_lengths else None
        span = times[-1] - times[0]
        rate = f"{(len(times) - 1) / span:.4g}{'/' + unit if unit else ''}" if span else "not known"
        sentences.insert(1, f"From {how_read(columns[0])}, the rate is {rate}.")
    return Series(columns[0].origin, times, lengths, columns, " ".join(sentences), reading.remarks)
