"""Each verdict on stability, against runs in which the backlog does or does not grow."""

from threading import Event

import numpy as np

import polling_core as pc
from audit.findings import Findings
from polling_core.methods.simulation.general.stream import GeneralStream
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.stream import Overflow
from polling_core.stability import check_stability, utilizations
from polling_core.stability.starvation import cause_of_starvation

_BATCHES = 16
_EFFORTS = (2e3, 2e4, 2e5, 1e6)  # of a batch; a run is repeated longer before it counts as a fault
_MARGIN = 0.02  # nearer the limit, no run of that length could tell


def _grows(system: pc.System, seed: int, effort: float) -> bool:
    """Whether the backlog late in one run is well above that early in it."""
    plan = Plan(system, Recording(), warm_up_factor=0)
    stream = GeneralStream(plan, GeneralStream.prepare(plan), np.random.SeedSequence([seed, 1]))
    try:
        for _ in range(_BATCHES):
            stream.add_batch(effort, Event())
    except Overflow:
        return True
    backlog = np.sum(stream.backlogs, axis=1)
    early, late = backlog[: _BATCHES // 4], backlog[_BATCHES // 2 :]
    return bool(late.min() >= 5 and late.mean() > 2 * early.mean())


def is_seen_to_grow(system: pc.System, seed: int, phases: int = 1) -> bool:
    """In a run of some length, with any of so many draws of the phases."""
    for own in range(seed, seed + phases):
        longest = len(_EFFORTS) if own == seed else 2
        try:
            if any(_grows(system, own, effort) for effort in _EFFORTS[1:longest]):
                return True
        except pc.InputError:  # no time can pass, so no one is served
            return True
    return False


def is_seen_to_settle(system: pc.System, seed: int) -> bool:
    """With each of two draws of the phases, in a run of some length."""
    try:
        return all(any(not _grows(system, own, e) for e in _EFFORTS) for own in (seed, seed + 1))
    except pc.InputError:  # no time can pass; `check_answers` sees to it that this is said
        return True


def may_hold_the_server_for_ages(system: pc.System) -> bool:
    """A visit that ends only at a rare pause in random arrivals outlasts any run."""
    for queue in system.queues:
        is_open = queue.rule.arrivals and queue.rule.is_open_ended
        filled = queue.load + queue.rate * queue.discipline.linger
        if queue.bulk_service:  # it ends only if few come during one service
            filled = max(filled, queue.rate * queue.service.mean / 4)
        is_random = all(c.arrivals.dispersion and c.trace is None for c in queue.customer_classes)
        if is_open and not queue.discipline.has_time_limit and filled > 1 and is_random:
            return True
    return False


def check_verdict(system: pc.System, seed: int, findings: Findings) -> bool:
    """Tries what is proven about the system. Returns whether it may be stable."""
    if system.horizon is not None:  # no backlog can grow for ever
        return not cause_of_starvation(system)
    low, high = utilizations(system).max(axis=1)
    try:
        check_stability(system)
    except pc.UnstableError as error:
        is_blocked = "block it for ever" in str(error) and system.can_lose  # no backlog then grows
        is_rare = any(
            getattr(c.service, "probabilities", [1])[-1] < 1e-4 for c in system.customer_classes
        )
        if (low > 1 + _MARGIN or cause_of_starvation(system)) and not (is_blocked or is_rare):
            # A visit that never ends may be slow to begin, so starvation gets more runs.
            grows = is_seen_to_grow(system, seed, phases=1 if low > 1 + _MARGIN else 40)
            findings.check("proven unstable", grows, f"{error} None grew.")
        return False
    if high < 1 - _MARGIN and not may_hold_the_server_for_ages(system):
        findings.check("proven stable", is_seen_to_settle(system, seed), "a backlog grew")
    return True
