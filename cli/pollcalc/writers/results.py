"""The table of one result."""

from pollcalc.writers import digits, layout
from pollcalc.writers.description import describe, folded
from polling_core.request import CHANCES, MEANS, VISITS
from polling_core.results import Key, Result

_TITLES = {
    "mean_sojourn": "sojourn",
    "mean_waiting": "waiting",
    "mean_queue_length": "present",
    "loss_probability": "lost",
    "abandon_probability": "gave up",
    "std_wait": "std of wait",
    "wait_percentiles": "wait p{}",
    "sojourn_percentiles": "sojourn p{}",
    "wait_exceeds": "P(wait>{})",
    "sojourn_exceeds": "P(sojourn>{})",
}


def title(name: str, at: str | None = None) -> str:
    return _TITLES.get(name, name.replace("_", " ")).format(at)


def show_result(result: Result, explain: bool) -> None:
    describe(result.system)
    columns = list(dict.fromkeys(key[1:] for key in result.measures if key.queue is not None))
    means = [column for column in columns if column[0] in (*MEANS, *CHANCES[:2])]
    visits = [column for column in columns if column[0] in VISITS]
    for section in (means, [c for c in columns if c not in means + visits], visits):
        if section:
            _show_queues(result, section, with_load=section is means)
    totals = {key.name: measure for key, measure in result.measures.items() if key.queue is None}
    print("\n" * bool(totals), end="")
    for name, measure in totals.items():
        proven = f", proven to lie in {span}" if (span := digits.bounds(measure)) else ""
        layout.say(f"{title(name).capitalize()}, all queues: {digits.shown(measure)}{proven}")
    layout.footer(result.measures.values(), result.notes)
    if explain:
        rows = [[a.method, "yes" if a.used else "no", a.reason] for a in result.attempts]
        layout.table(["method", "used", "why"], rows, text_columns=3)


def _show_queues(result: Result, columns: list[tuple[str, str | None]], with_load: bool) -> None:
    system, cells = result.system, {}
    for index in dict.fromkeys(key.queue for key in result.measures if key.queue is not None):
        cells[index] = tuple(digits.shown(result.measures.get(Key(index, *c))) for c in columns)
    rows = [
        [label, *[f"{system.rows[index].load:.4g}"] * with_load, *cells[index]]
        for label, index in folded(system, dict(cells))
    ]
    layout.wide_table(["queue", *["load"] * with_load, *(title(*c) for c in columns)], rows)
