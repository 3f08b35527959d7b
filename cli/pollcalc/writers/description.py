"""How a system was read, in words."""

import math
from collections.abc import Hashable, Sequence

from pollcalc.writers import layout
from polling_core.model import batches, laws
from polling_core.model.system import Queue, System


def folded(system: System, looks: dict[int, Hashable]) -> list[tuple[str, int]]:
    """A label and the first index for each run of alike queues that also look the same."""
    runs: list[list[int]] = []
    for index, look in looks.items():
        last = runs[-1][-1] if runs else None
        is_alike = (
            last == index - 1
            and system.queues[index - 1].behaviour == system.queues[index].behaviour
        )
        if is_alike and looks[index - 1] == look:
            runs[-1].append(index)
        else:
            runs.append([index])
    return [(_label([system.queues[k].name for k in run]), run[0]) for run in runs]


def _label(names: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    stem = names[0].rstrip("0123456789")
    is_numbered = names[-1].startswith(stem) and names[-1][len(stem) :].isdigit()
    return f"{names[0]}…{names[-1][len(stem) :]}" if is_numbered else f"{names[0]} … {names[-1]}"


def _time(law: laws.Law) -> str:
    if isinstance(law, laws.Deterministic):
        return f"{law.mean:.5g}"
    if isinstance(law, laws.Exponential):
        return f"exp {law.mean:.5g}"
    if isinstance(law, laws.Erlang):
        return f"erlang-{law.phases} {law.mean:.5g}"
    if isinstance(law, laws.Uniform):
        return f"uniform {law.low:.5g} to {law.high:.5g}"
    name = {"moments": "mean", "hyperexponential": "hyperexp"}.get(law.name, law.name)
    return f"{name} {law.mean:.5g}, scv {laws.squared_variation(law):.3g}"


def _arrivals(queue: Queue) -> str:
    text = (
        f"rate {queue.batch_rate:.5g}"
        if queue.interarrival is None
        else f"every {_time(queue.interarrival)}"
    )
    if queue.has_batches:
        kinds = {batches.FixedBatch: "", batches.GeometricBatch: "geo "}
        size = kinds.get(type(queue.batch), "mean ")
        text += f", batch {size}{queue.batch.mean:.4g}"
    return text + (f", capacity {queue.capacity}" if queue.capacity else "")


def heading(system: System, with_load: bool = True) -> None:
    count, servers = len(system.queues), system.servers
    pool = {1: "1 server", math.inf: "infinitely many servers"}.get(servers, f"{servers} servers")
    order = (
        f"{system.order} order"
        if isinstance(system.order, str)
        else f"a table of {len(system.order)} visits"
    )
    parts = [f"{count:,} queue{'s' * (count > 1)}", pool, order] + ["no switchover"] * system.rests
    if with_load:
        share = f" ({system.load / servers:.4g} a server)" if 1 < servers < math.inf else ""
        parts.append(f"load {system.load:.6g}{share}")
    if system.name:
        layout.say(system.name, "bold")
    layout.say(", ".join(parts + [f"times in {system.time_unit}"] * bool(system.time_unit)))


def describe(system: System, discipline: str | None = None) -> None:
    """The heading, and a row for each kind of queue."""
    heading(system)
    rows = []
    for label, index in folded(system, {k: q.discipline for k, q in enumerate(system.queues)}):
        queue = system.queues[index]
        times = [_time(queue.service), _time(queue.switchover)]
        rows.append([label, _arrivals(queue), *times, discipline or str(queue.discipline)])
    layout.table(["queue", "arrivals", "service", "switchover", "discipline"], rows, text_columns=5)
