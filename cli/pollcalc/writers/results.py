"""The table of one result."""

from collections.abc import Sequence

from pollcalc.writers import layout
from pollcalc.writers.description import describe
from polling_core.measures.request import Request
from polling_core.measures.results import Result
from polling_core.presenting import requirements, room, tables
from polling_core.studies.overview import overview_of

_STYLES = {"met": "green", "failed": "red", "undecided": "yellow"}


def show_result(result: Result, request: Request, explain: bool) -> None:
    overview = overview_of(result, request)
    describe(result.system, with_units=True)
    for headers, rows in tables.sections(result, overview):
        layout.wide_table(headers, rows)
    lines = [*tables.totals(result), *room.sentences_on(overview, result.system)]
    if lines:
        print()
    for line in lines:
        layout.say(line)
    show_verdicts(requirements.judged(result))
    shared = [tables.SHARED_ROWS] if tables.has_shared_rows(result) else []
    layout.footer(result.measures.values(), [*shared, *result.notes])
    if explain:
        rows = [[a.method, "yes" if a.used else "no", a.reason] for a in result.attempts]
        layout.table(["method", "used", "why"], rows, text_columns=3)


def show_verdicts(verdicts: Sequence[requirements.Judged]) -> None:
    if verdicts:
        print()
    for sentence, found, verdict in verdicts:
        layout.say(f"{verdict.upper()}: {sentence} Found: {found}.", _STYLES[verdict])
