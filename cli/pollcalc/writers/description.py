"""How a system was read, in words."""

import math
from collections.abc import Hashable, Sequence

from pollcalc.writers import layout
from polling_core.model import batches, distributions
from polling_core.model.disciplines import Discipline
from polling_core.model.queues import Queue
from polling_core.model.system import System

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


def folded(system: System, looks: dict[int, Hashable]) -> list[tuple[str, int]]:
    """A label and the first index for each run of alike queues that also look the same."""
    runs: list[list[int]] = []
    for index, look in looks.items():
        last = runs[-1][-1] if runs else None
        is_alike = (
            last == index - 1
            and system.customer_classes[index - 1].behaviour
            == system.customer_classes[index].behaviour
        )
        if is_alike and looks[index - 1] == look:
            runs[-1].append(index)
        else:
            runs.append([index])
    return [(_label([system.customer_classes[k].name for k in run]), run[0]) for run in runs]


def _label(names: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    stem = names[0].rstrip("0123456789")
    is_numbered = names[-1].startswith(stem) and names[-1][len(stem) :].isdigit()
    return f"{names[0]}…{names[-1][len(stem) :]}" if is_numbered else f"{names[0]} … {names[-1]}"


def time_text(distribution: distributions.TimeDistribution) -> str:
    if isinstance(distribution, distributions.Deterministic):
        return f"{distribution.mean:.5g}"
    if isinstance(distribution, distributions.Exponential):
        return f"exp {distribution.mean:.5g}"
    if isinstance(distribution, distributions.Erlang):
        return f"erlang-{distribution.phases} {distribution.mean:.5g}"
    if isinstance(distribution, distributions.Uniform):
        return f"uniform {distribution.low:.5g} to {distribution.high:.5g}"
    if isinstance(distribution, distributions.Triangular):
        return (
            f"triangular {distribution.low:.5g}, {distribution.mode:.5g}, {distribution.high:.5g}"
        )
    if isinstance(distribution, distributions.Pareto):
        return f"pareto {distribution.mean:.5g}, shape {distribution.shape:.3g}"
    name = {"moments": "mean", "hyperexponential": "hyperexp"}.get(
        distribution.name, distribution.name
    )
    return (
        f"{name} {distribution.mean:.5g}, scv {distributions.squared_variation(distribution):.3g}"
    )


def _arrivals(row: Queue) -> str:
    parts = [f"rate {row.batch_rate:.5g}"]
    if row.interarrival is not None:
        parts = [f"every {time_text(row.interarrival)}"]
    elif row.bursts is not None:
        parts = [f"bursts up to {max(row.bursts.rates):.4g}, mean rate {row.batch_rate:.4g}"]
    elif row.profile is not None:
        parts = [f"profile up to {max(row.profile.rates):.4g}, mean rate {row.batch_rate:.4g}"]
    elif row.saturated:
        parts = ["saturated"]
    elif row.trace is not None:
        parts = [f"a trace of {len(row.trace.times):,}, mean rate {row.batch_rate:.4g}"]
    if row.backlog:
        parts.append(f"backlog {row.backlog:,}")
    if row.offset is not None:
        parts.append(f"from {row.offset:.4g}")
    if row.jitter:
        parts.append(f"jitter {row.jitter:.4g}")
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
        parts.append(f"patience {time_text(row.patience)}")
    if row.base_stock is not None:
        parts.append(f"base stock {row.base_stock}")
    return ", ".join(parts)


def _service(row: Queue) -> str:
    text, bulk = time_text(row.service), row.bulk_service
    if bulk is None:
        return text
    if bulk.per_customer:
        text += f" + {bulk.per_customer:.5g} each"
    if bulk.max is None:
        text += ", all at once" if bulk.min == 1 else f", groups of {bulk.min} or more"
    else:
        text += (
            f", groups of {bulk.max}"
            if bulk.min == bulk.max
            else f", groups of {bulk.min} to {bulk.max}"
        )
    return text if bulk.max_delay is None else f"{text}, or fewer after {bulk.max_delay:.5g}"


def _discipline(discipline: Discipline) -> str:
    parts, options = [str(discipline)], dict(discipline.options)
    if discipline.is_fixed_slot:
        parts.append(f"slot {options.pop('min_time'):.5g}")
        del options["max_time"]
    for key, value in options.items():
        text = (
            time_text(value)
            if isinstance(value, distributions.TimeDistribution)
            else f"{value:.5g}"
        )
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
        return ", ".join(f"{time_text(time)} to {name}" for time, name in moves)
    means = [system.move(left, to).mean for to in entered]
    if min(means) == max(means):
        return time_text(system.move(left, entered[0]))
    return f"{min(means):.4g} to {max(means):.4g}, by the next queue"


def _between_visits(system: System, index: int) -> str:
    queue = system.queues[index]
    parts = [time_text(queue.switchover)]
    if system.switchovers:
        parts = [_by_pair(system, index)]
    parts += [f"{name} {time_text(time)}" for name, time in queue.overheads.items()]
    if queue.round_trip:
        parts.append(f"round trip {queue.round_trip:.5g}")
    if queue.max_servers is not None:
        parts.append(f"at most {queue.max_servers} at once")
    return ", ".join(parts)


def summary(system: System, with_load: bool = True) -> str:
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
        f"load {system.load:.6g}{share}": with_load,
        f"horizon {system.duration:.6g}": system.horizon is not None,
        f"times in {system.time_unit}": bool(system.time_unit),
    }
    return ", ".join(part for part, applies in parts.items() if applies)


def heading(system: System, with_load: bool = True) -> None:
    if system.name or system.origin:
        layout.say(system.name or system.origin, "bold")
    layout.say(summary(system, with_load))


def described_rows(system: System, discipline: str | None = None) -> list[list[str]]:
    """Under `HEADERS`, a row for each kind of queue."""
    moves = [_between_visits(system, index) for index in range(len(system.queues))]
    looks = {
        k: (row.discipline, moves[system.queue_of_class[k]], row.base_stock)
        for k, row in enumerate(system.customer_classes)
    }
    rows = []
    for label, index in folded(system, dict(looks)):
        row, (own, move, _) = system.customer_classes[index], looks[index]
        rows.append([label, _arrivals(row), _service(row), move, discipline or _discipline(own)])
    return rows


def describe(system: System, discipline: str | None = None) -> None:
    heading(system)
    layout.table(HEADERS, described_rows(system, discipline), text_columns=len(HEADERS))
