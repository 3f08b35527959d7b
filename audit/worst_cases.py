"""A search over phases and extreme draws that wants to pass a worst-case bound.

Long waits come from arrivals that just miss something. So the search moves one source at a time to
just before or after a moment at which the server did something, and keeps what comes nearest.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import polling_core as pc
from audit.findings import Findings
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import history_of
from polling_core.model.arrivals import Periodic
from polling_core.model.distributions import TimeDistribution
from polling_core.model.keys import given

_TRIES = 60
_CUSTOMERS, _MOMENTS = 400, 6000
_PERIODS = 60  # of the longest, for which a source with extreme jitter is written out
_JUST = 1e-4  # of a typical time


def bounds_of(system: pc.System, max_faults: int | None = None) -> np.ndarray:
    """For each class; infinity where there is none."""
    try:
        measures = pc.solve(
            system, method="worst-case", worst_case=True, max_faults=max_faults
        ).measures
    except pc.PollcalcError:
        measures = {}
    found = (
        measures.get((index, "max_wait", None)) for index in range(len(system.customer_classes))
    )
    return np.array([np.inf if bound is None else bound.value for bound in found])


def with_classes(system: pc.System, change: Callable[[int, pc.Queue], dict[str, Any]]) -> pc.System:
    """With the keys of each class changed as `change` says, given its index and itself."""
    queues, index = [], 0
    for queue in system.queues:
        changes = [change(index + k, c) for k, c in enumerate(queue.customer_classes)]
        index += len(changes)
        if not queue.classes:
            queues.append(replace(queue, **changes[0]))
            continue
        members = []
        for member, customer_class, own in zip(queue.classes, queue.customer_classes, changes):
            source = (
                {"interarrival": customer_class.interarrival, "jitter": customer_class.jitter}
                if own
                else {}
            )
            members.append(replace(member, **source | own))
        queues.append(replace(queue, classes=members))
    return replace(system, queues=queues)


def _extreme(part: Any, share_of_largest: float) -> Any:
    """With each bounded time either its smallest or its largest."""

    def two_point(distribution: TimeDistribution) -> TimeDistribution:
        if distribution.smallest == distribution.largest or distribution.largest == np.inf:
            return distribution
        return pc.Discrete(
            (distribution.smallest, distribution.largest), (1 - share_of_largest, share_of_largest)
        )

    changes: dict[str, Any] = {}
    for name, value in given(part).items():
        if isinstance(value, TimeDistribution) and name != "interarrival":
            changes[name] = two_point(value)
        elif name == "batch" and value.largest < np.inf:
            changes[name] = int(value.largest)
        elif name == "discipline":
            changes[name] = _extreme(value, 0.5)
        elif name in ("queues", "classes"):
            changes[name] = [_extreme(member, share_of_largest) for member in value]
        elif name == "switchovers":
            changes[name] = {
                a: {b: two_point(time) for b, time in to.items()} for a, to in value.items()
            }
    return replace(part, **changes)


def _as_traces(system: pc.System, rng: np.random.Generator) -> tuple[pc.System, float]:
    """With each periodic arrival on time or as late as it can be; and when those traces end."""
    periods = [
        c.arrivals.period for c in system.customer_classes if isinstance(c.arrivals, Periodic)
    ]
    end = min(_PERIODS * max(periods), _CUSTOMERS * min(periods))

    def written_out(_: int, customer_class: pc.Queue) -> dict[str, Any]:
        if not isinstance(customer_class.arrivals, Periodic):
            return {}
        due = (customer_class.offset or 0.0) + customer_class.arrivals.period * np.arange(
            end // customer_class.arrivals.period + 2
        )
        times = np.sort(due + customer_class.jitter * rng.integers(2, size=len(due)))
        return {"trace": pc.Trace(times), "interarrival": None, "offset": None, "jitter": 0.0}

    return with_classes(system, written_out), end


def longest_waits(system: pc.System, bounds: np.ndarray, seed: int) -> np.ndarray:
    """The longest wait found for each class."""
    rng, count = np.random.default_rng(seed), len(system.customer_classes)
    typical = (
        max(system.total_switchover, *(c.service.mean for c in system.customer_classes)) or 1.0
    )
    longest, best_offsets, best_score, moments = np.zeros(count), np.zeros(count), -1.0, np.zeros(1)
    targets = np.flatnonzero(bounds < np.inf)
    has_jitter = any(c.jitter for c in system.customer_classes) and not any(
        r.trace for r in system.customer_classes
    )
    for attempt in range(_TRIES):
        if attempt % (_TRIES // 3) == 0:  # start anew, against another class
            target, best_score = rng.choice(targets), -1.0
            best_offsets = np.full(count, rng.choice(moments) + _JUST * typical)
        offsets = best_offsets.copy()
        moved = rng.random(count) < rng.choice([1 / count, 0.5, 1])
        offsets[moved] = max(rng.choice(moments) + rng.choice([-1, 0, 1]) * _JUST * typical, 0)

        def phase(
            index: int, customer_class: pc.Queue, offsets: np.ndarray = offsets
        ) -> dict[str, Any]:
            return (
                {"offset": float(offsets[index])}
                if isinstance(customer_class.arrivals, Periodic)
                else {}
            )

        tried, end = with_classes(_extreme(system, rng.choice([0.7, 0.99])), phase), np.inf
        if has_jitter and attempt % 2:
            tried, end = _as_traces(tried, rng)
        history = history_of(tried, Request(seed=attempt), _CUSTOMERS, _MOMENTS)
        log = history.customers[history.customers["start"] < end]
        waits = np.zeros(count)
        np.fmax.at(waits, log["customer_class"], log["start"] - log["arrival"])
        longest = np.maximum(longest, waits)
        if waits[target] >= best_score:
            best_offsets, best_score = offsets, waits[target]
            moments = np.concatenate(
                [history.moments["time"][: 12 * len(system.route)], log["start"][:6]]
            )
    return longest


def check_worst_cases(system: pc.System, seed: int, findings: Findings) -> None:
    bounds = bounds_of(system)
    if np.isinf(bounds).all() or not any(
        isinstance(r.arrivals, Periodic) for r in system.customer_classes
    ):
        return
    longest = longest_waits(system, bounds, seed)
    for customer_class, bound, wait in zip(system.customer_classes, bounds, longest):
        if bound < np.inf:
            holds = wait <= bound * (1 + 1e-6) + 1e-9
            findings.check(
                "worst case", holds, f"{customer_class.name} waits {wait:g}, above {bound:g}"
            )
            if bound and customer_class.rate:
                findings.observe("longest wait found / bound", wait / bound)
