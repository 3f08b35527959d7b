"""How a system was read, in words."""

import math
from collections.abc import Hashable, Sequence
from functools import cache

from polling_core.measures.groups import Group, groups_of
from polling_core.model import batches, distributions
from polling_core.model.disciplines import Discipline
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.presenting.quantities import number_text, rate_text, time_text
from polling_core.presenting.rows import LazyRows
from polling_core.reading.units import seconds_in

HEADERS = ("queue", "arrivals", "service", "switchover", "discipline")
_MAX_MOVES = 2  # out of one queue, that are listed
_OPTIONS = {
    "limit": "at most {}",
    "max_time": "for up to {}",
    "target_rotation": "target rotation {}",
    "overrun": "no overrun",
    "guaranteed": "{} guaranteed",
    "min_time": "for at least {}",
    "linger": "lingers {}",
}


def distribution_text(time: distributions.TimeDistribution, system: System) -> str:
    mean = time_text(time.mean, system)
    if isinstance(time, distributions.Deterministic):
        return mean
    if isinstance(time, distributions.Exponential):
        return f"exp {mean}"
    if isinstance(time, distributions.Erlang):
        return f"erlang-{time.phases} {mean}"
    if isinstance(time, distributions.Uniform):
        return f"uniform {time_text(time.low, system)} to {time_text(time.high, system)}"
    if isinstance(time, distributions.Triangular):
        corners = (time_text(each, system) for each in (time.low, time.mode, time.high))
        return f"triangular {', '.join(corners)}"
    if isinstance(time, distributions.Pareto):
        return f"pareto {mean}, shape {time.shape:.3g}"
    if isinstance(time, distributions.Discrete) and len(time.values) == 2:
        (usual, _), (rare, share) = sorted(
            zip(time.values, time.probabilities), key=lambda p: -p[1]
        )
        return f"{time_text(usual, system)} or ({100 * share:.3g}%) {time_text(rare, system)}"
    name = {"moments": "mean", "hyperexponential": "hyperexp"}.get(time.name, time.name)
    return f"{name} {mean}, scv {distributions.squared_variation(time):.3g}"


def source_text(row: Queue, system: System) -> str:
    mean = rate_text(row.batch_rate, row, system)
    if row.interarrival is not None:
        return f"every {distribution_text(row.interarrival, system)}"
    for name, steps in (("bursts", row.bursts), ("profile", row.profile)):
        if steps is not None:
            return f"{name} up to {rate_text(max(steps.rates), row, system)}, mean rate {mean}"
    if row.saturated:
        return "saturated"
    if row.trace is not None:
        return f"a trace of {len(row.trace.times):,}, mean rate {mean}"
    return f"rate {mean}" if mean == number_text(row.batch_rate) else mean


def _arrivals(row: Queue, system: System) -> str:
    parts = [source_text(row, system)]
    if row.backlog:
        parts.append(f"backlog {row.backlog:,}")
    if row.offset is not None:
        parts.append(f"from {time_text(row.offset, system)}")
    if row.jitter:
        parts.append(f"jitter {time_text(row.jitter, system)}")
    if row.has_batches:
        size = {batches.FixedBatch: "", batches.GeometricBatch: "geo "}.get(
            type(row.batch), "mean "
        )
        parts.append(f"batch {size}{row.batch.mean:.4g}")
    if row.routed_rate:
        parts.append(f"{row.routed_rate:.4g} routed in")
    if row.capacity:
        parts.append(f"capacity {row.capacity}")
    if row.patience is not None:
        parts.append(f"patience {distribution_text(row.patience, system)}")
    if row.base_stock is not None:
        parts.append(f"base stock {row.base_stock}")
    return ", ".join(parts)


def _service(row: Queue, system: System) -> str:
    text, bulk = distribution_text(row.service, system), row.bulk_service
    if bulk is None:
        return text
    if bulk.per_customer:
        text += f" + {time_text(bulk.per_customer, system)} each"
    if bulk.max is None:
        text += ", all at once" if bulk.min == 1 else f", groups of {bulk.min} or more"
    else:
        text += (
            f", groups of {bulk.max}"
            if bulk.min == bulk.max
            else f", groups of {bulk.min} to {bulk.max}"
        )
    return (
        text
        if bulk.max_delay is None
        else f"{text}, or fewer after {time_text(bulk.max_delay, system)}"
    )


def _discipline(discipline: Discipline, system: System) -> str:
    parts, options = [str(discipline)], dict(discipline.options)
    if discipline.is_fixed_slot:
        parts.append(f"slot {time_text(options.pop('min_time'), system)}")
        del options["max_time"]
    for key, value in options.items():
        if isinstance(value, distributions.TimeDistribution):
            text = distribution_text(value, system)
        else:
            text = str(value) if key in ("limit", "guaranteed") else time_text(value, system)
        parts.append(_OPTIONS.get(key, f"{key} {{}}").format(text))
    return ", ".join(parts)


def _by_pair(system: System, left: int) -> str:
    """The switchovers out of a queue that the order really uses."""
    entered = [other for other in range(len(system.queues)) if other != left] or [left]
    if not system.skips_empty:
        positions = (p for p, index in enumerate(system.route) if index == left)
        following = (p for position in positions for p in system.ordering.following(position)[0])
        entered = list(dict.fromkeys(system.route[position] for position in following))
    if len(entered) <= _MAX_MOVES:
        moves = ((system.move(left, to), system.queues[to].name) for to in entered)
        return ", ".join(f"{distribution_text(time, system)} to {name}" for time, name in moves)
    means = [system.move(left, to).mean for to in entered]
    if min(means) == max(means):
        return distribution_text(system.move(left, entered[0]), system)
    return f"{time_text(min(means), system)} to {time_text(max(means), system)}, by the next queue"


def _between_visits(system: System, index: int) -> str:
    queue = system.queues[index]
    parts = [distribution_text(queue.switchover, system)]
    if system.switchovers:
        parts = [_by_pair(system, index)]
    parts += [f"{name} {distribution_text(time, system)}" for name, time in queue.overheads.items()]
    if len(parts) > 1 and parts[0] == "0":
        del parts[0]
    if queue.round_trip:
        parts.append(f"round trip {time_text(queue.round_trip, system)}")
    if queue.max_servers is not None:
        parts.append(f"at most {queue.max_servers} at once")
    return ", ".join(parts)


def summary(system: System, with_load: bool = True, with_units: bool = True) -> str:
    """`with_units` says whether the times that follow it have their own units."""
    has_units = with_units and seconds_in(system.time_unit) is not None
    count, servers = len(system.queues), system.servers
    pool = {1: "1 server", math.inf: "infinitely many servers"}.get(servers, f"{servers} servers")
    share = f" ({system.load / servers:.4g} a server)" if 1 < servers < math.inf else ""
    parts = {
        f"{count:,} queues" if count > 1 else "1 queue": True,
        f"{servers} independent servers" if system.is_independent else pool: True,
        system.ordering.description: True,
        "skipping empty queues": system.skip_empty,
        "no switchover": system.rests,
        "with routing": bool(system.routing),
        f"load {system.load:.4g}{share}": with_load,
        f"horizon {time_text(system.duration, system)}": system.horizon is not None,
        f"times in {system.time_unit}": bool(system.time_unit) and not has_units,
    }
    return ", ".join(part for part, applies in parts.items() if applies)


def described_rows(system: System, discipline: str | None = None) -> Sequence[list[str]]:
    """Under `HEADERS`, a row for each kind of queue."""
    classes = system.customer_classes

    @cache
    def between_visits(queue: int) -> str:
        return _between_visits(system, queue)

    def look(index: int) -> Hashable:
        """What may tell two classes of one behaviour apart."""
        queue = system.queue_of_class[index]
        moves = None  # a plain queue's behaviour has them already
        if system.switchovers or system.queues[queue].members:
            moves = between_visits(queue)
        return classes[index].discipline, moves, classes[index].base_stock

    def row(group: Group) -> list[str]:
        first = classes[group.members[0]]
        moves = between_visits(system.queue_of_class[group.members[0]])
        rule = discipline or _discipline(first.discipline, system)
        return [group.label, _arrivals(first, system), _service(first, system), moves, rule]

    return LazyRows(groups_of(system, {index: look(index) for index in range(len(classes))}), row)
