"""How a system was read, above its results."""

from pollcalc.writers import layout
from polling_core.model.system import System
from polling_core.presenting.description import HEADERS, described_rows, summary


def heading(system: System, with_load: bool = True, with_units: bool = False) -> None:
    if system.name or system.origin:
        layout.say(system.name or system.origin, "bold")
    layout.say(summary(system, with_load, with_units))


def describe(system: System, discipline: str | None = None, with_units: bool = False) -> None:
    heading(system, with_units=with_units)
    layout.table(HEADERS, described_rows(system, discipline), text_columns=len(HEADERS))
