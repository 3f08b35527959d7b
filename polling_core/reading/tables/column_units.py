"""Which unit a column's plain numbers are in, and on whose word."""

from dataclasses import dataclass
from fractions import Fraction

from polling_core.reading.tables.headers import HeaderUnit
from polling_core.reading.tables.layout import Table
from polling_core.reading.units import Units, is_unit, seconds_in

PACKED_CLOCK = "hhmmss"


@dataclass(frozen=True)
class ColumnUnit:
    words: str  # such as "in ms, as the header says"
    factor: Fraction | None = None  # to the system's unit; None if no unit is applied
    is_packed_clock: bool = False
    unapplied: str = ""  # a unit that the header implies, in a system that has none


def without_a_unit(units: Units) -> str:
    return f"with no unit, so taken in {units.time_unit}" if units.time_unit else "with no unit"


def cannot_apply(own: HeaderUnit, units: Units) -> bool:
    """A unit within a name is no demand for a `time_unit`, as one in brackets is."""
    is_time = seconds_in(own.text.rpartition("/")[2]) is not None
    return own.is_implied and is_time and seconds_in(units.time_unit) is None


def unit_of_column(
    table: Table, index: int, stated: str | None, units: Units, remarks: list[str]
) -> ColumnUnit:
    """The unit that the user has `stated`, or else the table's own. One passed over is noted."""
    own, about = table.unit(index), f"{table.path.name}, {table.label(index)}"
    if (stated or own.text).lower().endswith(PACKED_CLOCK):
        return ColumnUnit(f"as {PACKED_CLOCK}", is_packed_clock=True)
    if stated:
        factor = units.factor(stated, 1, f"the unit of {about}")
        theirs, ours = seconds_in(own.text), seconds_in(stated)
        if is_unit(own.text) and own.text != stated and (theirs != ours or theirs is None):
            remarks.append(f'{about}: it is read in {stated}, though the table says "{own.text}".')
        return ColumnUnit(f"in {stated}", factor)
    if any(":" in cell for cell in table.cells(index)) and not is_unit(own.text):
        return ColumnUnit(without_a_unit(units))
    if cannot_apply(own, units):
        words = f"left in {own.text}, as the system has no time_unit"
        return ColumnUnit(words, unapplied=own.text)
    if is_unit(own.text):
        factor = units.factor(own.text, 1, f"the unit of {about}")
        return ColumnUnit(f"in {own.text}, {own.source}", factor)
    if own.text:
        remarks.append(f'{about}: "{own.text}" is no unit that is known, so none is applied.')
    return ColumnUnit(without_a_unit(units))
