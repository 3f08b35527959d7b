"""Changes to a drawn system, towards conditions that a draw of single keys would seldom meet.

Each takes the system and the source of values, and may raise `InputError`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import polling_core as pc
from audit.values import Values

D = pc.Discipline


def _poisson(queue: pc.Queue, values: Values, **keys: Any) -> pc.Queue:
    """With constant times."""
    batch = values.batch() if values.rng.random() < 0.25 else 1
    own = {"arrival_rate": 1 / values.short(), "batch": batch, "discipline": queue.discipline}
    own |= {"service": values.short(), "switchover": queue.switchover.mean}
    return pc.Queue(name=queue.name, **own | keys)


def fixed_slots(system: pc.System, values: Values) -> pc.System:
    queues = []
    for index, drawn in enumerate(system.queues):
        queue = _poisson(drawn, values, capacity=drawn.capacity)
        time = queue.service.mean * values.pick((1, 2, 3, 7)) + values.pick((0, values.short()))
        overrun = values.rng.random() < (0.4 if index == 0 else 0.1)
        held = time + values.pick((0, 0, 0, queue.service.mean, values.short()))
        limit = values.pick((None,) * 6 + (1, 2))
        rule = D("time-limited", max_time=time, min_time=held, overrun=overrun, limit=limit)
        queues.append(replace(queue, discipline=rule))
    if values.rng.random() < 0.3:
        lanes = [pc.CustomerClass(), pc.CustomerClass(arrival_rate=1 / values.short())]
        queues[-1] = replace(queues[-1], lanes=lanes)
    return pc.System(queues, order=system.order)


def bulk_queue(system: pc.System, values: Values) -> pc.System:
    first, bulk = system.queues[0], replace(values.bulk_service(), max_delay=None)
    keys = {"capacity": first.capacity, "base_stock": first.base_stock, "bulk_service": bulk}
    return pc.System(
        [_poisson(first, values, batch=1, service=first.service, **keys, switchover=0)]
    )


def single_buffers(system: pc.System, values: Values) -> pc.System:
    first = system.queues[0]
    rule = values.pick(("1-limited", "exhaustive", "gated", D("e-limited", limit=2)))
    alike = _poisson(first, values, capacity=1, discipline=rule, setup=first.setup.mean)
    if system.rests and values.flag():
        alike = replace(alike, service=first.service)
    return pc.System(
        [replace(alike, name=q.name, switchover=q.switchover.mean) for q in system.queues]
    )


def identities(system: pc.System, values: Values) -> pc.System:
    """Keys that an identity may remove, with values on either side of its condition."""

    def changed(queue: pc.Queue) -> pc.Queue:
        service, limit = values.short(), values.pick((1, 2, 3))
        time = service * values.pick((1, 2, 3)) + values.pick((0, 0, values.short()))
        timed = {
            "max_time": time,
            "overrun": values.flag(),
            "guaranteed": values.pick((None, None, 2)),
        }
        options: list[dict[str, Any]] = [
            {"service": service, "discipline": replace(queue.discipline, **timed)},
            {"service": pc.Uniform(0, service), "discipline": D("e-limited", limit=limit, **timed)},
            {"service": service, "discipline": D("time-limited", max_time=pc.Exponential(time))},
            {"capacity": values.pick((1, 2, 3)), "discipline": D("g-limited", limit=limit)},
            {"capacity": 1},
            {"service": service, "discipline": D("deficit", quantum=time)},
            {"round_trip": system.total_switchover * values.pick((0.5, 1, 1.1))},
        ]
        return replace(queue, **values.pick(options))

    if values.rng.random() < 0.25:
        rules = ("1-limited",) * 5 + ("exhaustive",)
        queues = [replace(q, switchover=0, discipline=values.pick(rules)) for q in system.queues]
        return pc.System(queues, order="priority")
    return replace(system.with_queues(changed), skip_empty=system.rests and values.flag())


def worst_cases(system: pc.System, values: Values) -> pc.System:
    """Periodic classes that nearly fill the server, timed tokens at rest, and held visits."""

    def changed(queue: pc.Queue) -> pc.Queue:
        service, period = values.short(), 10 * values.short()
        periods = sorted(values.pick((2.5, 3, 3.5, 4, 5)) * service for _ in range(3))
        classes = [pc.CustomerClass(interarrival=each) for each in periods]
        own = {"interarrival": period, "service": service, "switchover": queue.switchover.mean}
        options: list[dict[str, Any]] = [
            {"classes": classes, "discipline": "exhaustive", "switchover": service / 100},
            {"discipline": D("time-limited", target_rotation=values.duration()), "switchover": 0},
            {"discipline": D("exhaustive", limit=1, min_time=values.duration())},
            {"discipline": "1-limited", "batch": 2, "switchover": 0},
        ]
        return pc.Queue(name=queue.name, **own | values.pick(options))

    return pc.System([changed(queue) for queue in system.queues[:2]])


def schedulers(system: pc.System, values: Values) -> pc.System:
    """Periodic sources under deficit round robin, or in queues by priority."""
    is_by_priority, has_moves = values.flag(), values.flag()

    def changed(queue: pc.Queue) -> pc.Queue:
        rules = [D("deficit", quantum=values.duration())] * (1 if is_by_priority else 9)
        rules += ["1-limited", "1-limited", "exhaustive", "gated", D("e-limited", limit=2)]
        rule = values.pick([*rules, queue.discipline])
        return replace(queue, discipline=rule, switchover=queue.switchover if has_moves else 0)

    order = "priority" if is_by_priority else "cyclic"
    skips = values.flag() and not has_moves
    return replace(system.with_queues(changed), order=order, skip_empty=skips)


Leaning = Callable[[pc.System, Values], pc.System]
BY_METHOD: dict[str, Leaning] = {
    "fixed-slots": fixed_slots,
    "single-buffers": single_buffers,
    "bulk-queue": bulk_queue,
}
