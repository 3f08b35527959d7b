"""The table of one result."""

from collections.abc import Iterator

from pollcalc.writers import layout
from pollcalc.writers.description import describe, folded
from polling_core.measures import digits
from polling_core.measures.display import title
from polling_core.measures.measure import Key
from polling_core.measures.request import MEANS, PROBABILITIES, STOCK, VISITS
from polling_core.measures.results import Result

Table = tuple[list[str], list[list[str]]]
_WITH_MEANS = (*MEANS, *PROBABILITIES[:2], "throughput", "mean_left")


def sections(result: Result) -> Iterator[Table]:
    """The means, the measures of stock, the other measures of the wait, and those of visits."""
    columns = list(dict.fromkeys(key[1:] for key in result.measures if key.queue is not None))
    columns.sort(key=lambda column: column[0] == "throughput")
    means = [column for column in columns if column[0] in _WITH_MEANS]
    visits = [column for column in columns if column[0] in VISITS]
    stock = [column for column in columns if column[0] in STOCK]
    others = [column for column in columns if column not in means + stock + visits]
    for section in (means, stock, others, visits):
        if section:
            yield _table(result, section, with_load=section is means)


def show_result(result: Result, explain: bool) -> None:
    describe(result.system)
    for headers, rows in sections(result):
        layout.wide_table(headers, rows)
    totals = {key.name: measure for key, measure in result.measures.items() if key.queue is None}
    if totals:
        print()
    for name, measure in totals.items():
        proven = f", proven to lie in {span}" if (span := digits.bounds(measure)) else ""
        layout.say(f"{title(name).capitalize()}, all queues: {digits.shown(measure)}{proven}")
    layout.footer(result.measures.values(), result.notes)
    if explain:
        rows = [[a.method, "yes" if a.used else "no", a.reason] for a in result.attempts]
        layout.table(["method", "used", "why"], rows, text_columns=3)


def _table(result: Result, columns: list[tuple[str, str | None]], with_load: bool) -> Table:
    system, cells = result.system, {}
    for index in dict.fromkeys(key.queue for key in result.measures if key.queue is not None):
        figures = [digits.shown(result.measures.get(Key(index, *column))) for column in columns]
        own = system.customer_classes[index]
        if not with_load and (own.saturated or own.name in result.overloaded):
            continue
        if own.name in result.overloaded and with_load and columns[0][0] != "throughput":
            figures[0] = "overloaded"
        load = "full" if own.saturated else f"{own.load:.4g}"
        cells[index] = (load, *figures) if with_load else tuple(figures)
    rows = [[label, *cells[index]] for label, index in folded(system, dict(cells))]
    return ["queue", *(["load"] if with_load else []), *(title(*c) for c in columns)], rows
