"""The start of a run: a CSV row a customer, and a drawing of the first cycles."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from pollcalc.writers import plots
from pollcalc.writers.csv_rows import cell
from pollcalc.writers.files import write_whole
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import ACTIVITIES, History, history_of
from polling_core.model.system import System
from polling_core.presenting.plots import timed
from polling_core.presenting.text import escaped

_MOMENTS, _CUSTOMERS = 20_000, 20_000  # more than any drawing can show
_CYCLES, _SHOWN_CUSTOMERS = 5, 30  # the drawing goes on until it has both
_MAX_QUEUES = 16
_COLOURS = {"visit": "#bcd7ee", "set-up": "#f4c27a", "resting": "#e6e6e6"}


def write_log(path: Path, system: System, request: Request, customers: int) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["queue", "arrival", "start", "end", "fate"])
    for name, *times, fate in history_of(system, request, customers).rows():
        writer.writerow([cell(name), *("" if t is None else f"{t:.12g}" for t in times), fate])
    content = text.getvalue()
    write_whole(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def _end_of(history: History) -> float:
    moments, customers = history.moments, history.customers
    visits = moments["time"][moments["mode"] == ACTIVITIES.index("visit")]
    cycles = visits[: _CYCLES * len(history.system.route) + 1].max(initial=0)
    served = np.nan_to_num(customers["end"][:_SHOWN_CUSTOMERS]).max(initial=0)
    return float(min(max(cycles, served), moments["time"][-1])) or 1.0


def draw_timeline(path: Path, system: System, request: Request) -> None:
    history = history_of(system, request, _CUSTOMERS, _MOMENTS)
    end, shown = _end_of(history), min(len(system.queues), _MAX_QUEUES)
    title = system.name or system.origin
    if shown < len(system.queues):
        title += f" (the first {shown} queues)"
    with plots.panels_of(path, 2, title) as (where, lengths):
        _draw_servers(where, history, shown, end)
        handles, names = [], []
        for index, customer_class in enumerate(system.customer_classes):
            own = history.customers[history.customers["customer_class"] == index]
            own = own[(own["fate"] != 2) & (own["arrival"] <= end)]  # the lost never join
            if system.queue_of_class[index] >= shown:
                break
            served, colour = own[own["start"] <= end], f"C{index % 10}"
            spans = np.column_stack(
                [served["start"], np.nan_to_num(served["end"], nan=end) - served["start"]]
            )
            level = (system.queue_of_class[index] - 0.2, 0.4)
            where.broken_barh(spans, level, facecolors=colour, edgecolors="white", linewidth=0.5)
            times = np.concatenate(
                [[0], own["arrival"], np.nan_to_num(own["end"], nan=2 * end), [2 * end]]
            )
            steps = np.concatenate([[0], np.ones(len(own)), -np.ones(len(own)), [0]])
            order = np.argsort(times, kind="stable")
            handles += lengths.step(times[order], steps[order].cumsum(), where="post", color=colour)
            names.append(escaped(customer_class.name))
        lengths.legend(
            handles[:_MAX_QUEUES],
            names[:_MAX_QUEUES],
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        lengths.set(xlim=(0, end), xlabel=timed("time", system), ylabel="customers present")
        lengths.yaxis.get_major_locator().set_params(integer=True)


def _draw_servers(axes: Any, history: History, shown: int, end: float) -> None:
    for server in np.unique(history.moments["server"]):
        moments = history.moments[history.moments["server"] == server]
        moments = moments[: np.searchsorted(moments["time"], end, "right") + 1]
        lengths = np.diff(moments["time"], append=max(end, moments["time"][-1]))
        for activity, colour in _COLOURS.items():
            chosen = (moments["mode"] == ACTIVITIES.index(activity)) & (lengths > 0)
            axes.barh(
                moments["queue"][chosen],
                lengths[chosen],
                0.7,
                moments["time"][chosen],
                color=colour,
            )
        # A move starts at the queue of the moment before it.
        is_moving = moments["mode"] <= 1
        indices = np.where(is_moving, np.roll(moments["queue"], 1), moments["queue"])
        axes.plot(moments["time"], indices, color="gray", linewidth=0.7, zorder=0.5)
    axes.set_yticks(range(shown), [escaped(queue.name) for queue in history.system.queues[:shown]])
    axes.set_ylim(shown - 0.5, -0.5)
    key = "Strong: services. Pale blue: the visit. Orange: set-up. Grey: at rest. Line: the server."
    axes.set_title(key, fontsize="small", color="gray")
