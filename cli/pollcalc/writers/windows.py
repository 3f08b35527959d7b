"""The results of `--every`: a table for each measure, and the verdicts."""

from collections.abc import Sequence

from pollcalc.writers import layout
from pollcalc.writers.description import describe
from polling_core.measures.display import title
from polling_core.measures.measure import Key
from polling_core.measures.results import Result
from polling_core.presenting.quantities import figure
from polling_core.presenting.requirements import found_for, sentence_of
from polling_core.presenting.windows_plot import distinct_classes
from polling_core.reading.units import seconds_in


def _window(result: Result) -> str:
    unit = f" {result.system.time_unit}" if seconds_in(result.system.time_unit) else ""
    return f"{result.at['from']:g} to {result.at['to']:g}{unit}"


def show_windows(results: Sequence[Result], notes: Sequence[str]) -> None:
    system, keys = results[0].system, {key: None for result in results for key in result.measures}
    describe(system, with_units=True)
    for name, at in dict.fromkeys(key[1:] for key in keys if "sojourn" not in key.name):
        own = [
            key
            for index in (*distinct_classes(results), None)
            if (key := Key(index, name, at)) in keys
        ]
        names = [
            "all queues" if k.queue is None else system.customer_classes[k.queue].name for k in own
        ]
        rows = [[_window(r), *(figure(r, k) for k in own)] for r in results]
        print()
        label = title(name, at)
        heading = f"{label[0].upper()}{label[1:]}, of those who arrive in each window:"
        layout.say("Present at the end of each window:" if name == "mean_left" else heading)
        layout.wide_table(["window", *names], rows)
    for number, first in enumerate(results[0].requirements):
        print()
        layout.say(f"Required: {sentence_of(first, system)}")
        verdicts = ((result, result.requirements[number]) for result in results)
        rows = [[_window(r), each.verdict, found_for(each, r)] for r, each in verdicts]
        layout.table(["window", "verdict", "found"], rows, text_columns=3)
    layout.footer((measure for result in results for measure in result.measures.values()), notes)
