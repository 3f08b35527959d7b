"""The arrival rate, the wait and the queue length over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.results import Result
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.presenting import plots
from polling_core.presenting.text import escaped

_MAX_CURVES = 8


def distinct_classes(results: Sequence[Result]) -> list[int]:
    """The classes that have results, with one for each set of alike ones."""
    system, first = results[0].system, dict[int, int]()
    for index in sorted({k.queue for r in results for k in r.measures if k.queue is not None}):
        first.setdefault(system.representatives[index], index)
    return list(first.values())


def _arrival_rates(system: System, own: Queue, edges: np.ndarray) -> np.ndarray:
    """Of customers from outside, in each window."""
    counts = own.batch_rate * edges
    if own.profile is not None:
        counts = np.array([own.profile.expected_by(edge) for edge in edges])
    elif own.trace is not None and system.horizon is not None:
        start = min(c.trace.times[0] for c in system.customer_classes if c.trace is not None)
        counts = np.searchsorted(own.trace.times, start + edges)
    return own.batch.mean * np.diff(counts) / np.diff(edges)


def _draw(panels: Sequence[Any], results: Sequence[Result]) -> None:
    """The arrival rate, the mean wait and the queue length, one above the other."""
    system, (rates, waits, lengths) = results[0].system, panels
    edges = np.array([results[0].at["from"], *(result.at["to"] for result in results)])
    middles, shown, handles = (
        (edges[:-1] + edges[1:]) / 2,
        distinct_classes(results)[:_MAX_CURVES],
        [],
    )
    for number, index in enumerate(shown):
        own, colour = system.customer_classes[index], f"C{number}"
        steps = _arrival_rates(system, own, edges)
        handles.append(rates.stairs(steps, edges, baseline=None, color=colour, linewidth=1.5))
        for axes, name, times in ((waits, "mean_wait", middles), (lengths, "mean_left", edges[1:])):
            found = [result.measures.get(Key(index, name)) for result in results]
            values = [np.nan if measure is None else measure.value for measure in found]
            errors = [(measure.error or 0.0) if measure else 0.0 for measure in found]
            axes.errorbar(times, values, errors, marker=".", color=colour)
    names = [escaped(system.customer_classes[index].name) for index in shown]
    rates.legend(handles, names, fontsize="small")
    rates.set_ylabel(escaped(f"arrivals (per {system.time_unit or 'time unit'})"))
    waits.set_ylabel(plots.timed("mean wait", system))
    lengths.set(ylabel="customers present", xlabel=plots.timed("time", system), xlim=(0, edges[-1]))
    for axes in panels:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def windows_figure(results: Sequence[Result], heading: str) -> Any:
    with plots.figure_of(3, heading, size=(8, 7)) as (figure, panels):
        _draw(panels, results)
    return figure
