"""The system file that a log of one server's customers shows, with the evidence in its comments.

visits.py                       the server's visits in the log
arrivals.py, bursts.py          how customers come
orders.py, switchovers.py       how the server moves
disciplines.py, losses.py       when a visit ends, and who is never served
comparison.py                   whether a model would produce such a log
"""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from polling_core.basics.phrases import queues_named
from polling_core.errors import InputError
from polling_core.reading.tables.customer_log import CustomerLog, LogColumns, read_log
from polling_core.reading.tables.series import Rows
from polling_core.reading.units import Units, bits_in
from polling_core.studies.fitting.kinds import unit_of
from polling_core.studies.fitting.writing import reference_to, written
from polling_core.studies.inference.arrivals import Arrivals, come_together
from polling_core.studies.inference.disciplines import discipline_of
from polling_core.studies.inference.evidence import Entry, distribution_of, listed
from polling_core.studies.inference.losses import losses_of
from polling_core.studies.inference.orders import Order, order_of
from polling_core.studies.inference.switchovers import check_for_holding, switching_of
from polling_core.studies.inference.visits import Moves, Services

_MIN_SERVED = 30
_MAX_QUEUES = 1000
_WIDTH = 100


def infer(rows: Rows, columns: LogColumns, folder: Path) -> str:
    """The text of a file that is to be kept in `folder`."""
    table = rows.table([columns.queue, columns.arrival, columns.start, columns.end])
    unit = unit_of(table, columns.arrival, columns.unit)
    if bits_in(unit):
        raise InputError(f'{rows.path}: the arrivals are in "{unit}", which is no unit of time.')
    log = read_log(rows, columns, Units(unit))
    _check_size(rows.path, log)
    services = Services(log)
    moves = Moves(services)
    check_for_holding(moves)
    order = order_of(moves)
    switching = switching_of(moves, order)
    inference = _Inference(rows, columns, folder, log, services)
    lines = list(_comment(_introduction(rows, log, services), ""))
    entries = [Entry("time_unit", unit, "")] if unit else []
    entries += [_order_entry(order, log.names), *switching.of_system]
    lines += [line for entry in entries for line in _lines(entry, "")]
    lines.append("queues:")
    for queue in dict.fromkeys(order.route or range(len(log.names))):
        entries = [*inference.of_customers(queue), *switching.of_queues[queue]]
        entries.append(discipline_of(services, queue, switching.returns_at_once))
        lines.append(f"  - name: {written(log.names[queue])}")
        lines += [line for entry in entries for line in _lines(entry, "    ")]
    return "\n".join(lines) + "\n"


def _check_size(path: Path, log: CustomerLog) -> None:
    served = np.bincount(log.queue[log.is_served], minlength=len(log.names))
    if len(log.names) > _MAX_QUEUES:
        raise InputError(
            f"{path} has {len(log.names):,} queues, and infer takes {_MAX_QUEUES:,}. Check --queue."
        )
    if served.sum() < _MIN_SERVED or not np.ptp(log.arrival):
        raise InputError(
            f"{path} has too few customers to show a rule. It needs {_MIN_SERVED} or more, at "
            "different times."
        )
    if not served.all():
        names = queues_named(name for name, count in zip(log.names, served) if not count)
        raise InputError(f"{path}: no one was served at {names}. Keep the others with --where.")


def _introduction(rows: Rows, log: CustomerLog, services: Services) -> str:
    sentences = [f"Inferred from {log.notes[-1]}", *log.notes[:-1]]
    if services.overlaps:
        sentences.append(
            f"{services.overlaps:,} services overlap another, which is put down to the clock."
        )
    if services.overhead:
        sentences.append(
            f"Services of one visit are {services.overhead:.3g} apart on average. That is added to "
            "each service, and taken from each switchover."
        )
    if log.resolution > 0.2 * float(np.mean(services.end - services.start)):
        sentences.append(
            f"Its times are multiples of {log.resolution:g}; if they are rounded, all this is "
            "rough."
        )
    if services.is_out_of_turn.mean() > 0.01:
        sentences.append("Some were served out of turn, which moves percentiles but no mean wait.")
    sentences.append(
        "A log cannot show a visit that served no one, or a limit or a capacity that was never "
        "reached. `pollcalc verify --against` checks a model on a log."
    )
    return " ".join(sentences)


def _order_entry(order: Order, names: list[str]) -> Entry:
    if len(order.route) > len(names):
        return Entry("order", written([names[queue] for queue in order.route]), order.evidence)
    return Entry(
        "order", order.name or "cyclic", order.evidence if len(names) > 2 or order.name else ""
    )


class _Inference:
    def __init__(
        self, rows: Rows, columns: LogColumns, folder: Path, log: CustomerLog, services: Services
    ) -> None:
        self.rows, self.columns, self.folder, self.log, self.services = (
            rows,
            columns,
            folder,
            log,
            services,
        )
        self.members, self.come_together = log.members(), come_together(log)

    def _reference(self, queue: int, keys: dict[str, Any]) -> dict[str, Any]:
        where = dict(self.rows.where) | {self.columns.queue: (self.log.names[queue],)}
        own = replace(self.rows, where=tuple(where.items()))
        return reference_to(own, self.folder, **keys, unit=self.columns.unit)

    def of_customers(self, queue: int) -> list[Entry]:
        trace = self._reference(queue, {"column": self.columns.arrival})
        arrivals = Arrivals(self.log, self.members[queue], trace)
        if self.come_together:
            entries = arrivals.replayed("The queues are busy at the same times")
        else:
            entries = arrivals.entries()
        return [*entries, self._service(queue), *losses_of(self.log, self.members[queue])]

    def _service(self, queue: int) -> Entry:
        services, rows = self.services, self.services.members[queue]
        times = services.end[rows] - services.start[rows] + services.overhead
        value, evidence = distribution_of(times, self.log.resolution)
        if value is not None:
            return Entry("service", value, f"From start to end: {evidence}.")
        if services.overhead:
            value = listed(times)
        else:
            reference = self._reference(queue, {"from": self.columns.start, "to": self.columns.end})
            value = written({"distribution": "empirical", **reference})
        return Entry("service", value, f"From start to end: {evidence}, so it is as measured.")


def _comment(text: str, indent: str) -> Iterator[str]:
    """Nothing in a name can end the comment."""
    text = "".join(character if character.isprintable() else " " for character in text)
    yield from (f"{indent}# {line}" for line in textwrap.wrap(text, _WIDTH - len(indent) - 2))


def _lines(entry: Entry, indent: str) -> Iterator[str]:
    yield from _comment(entry.evidence, indent)
    if entry.key:
        yield f"{indent}{entry.key}: {entry.value}".replace(": \n", ":\n")
