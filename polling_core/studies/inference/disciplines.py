"""Each queue's discipline, from who was served and who was left.

After each service at which someone still waits in the queue, the server has made a *decision*: to
go on, or to leave. Each rule predicts those. The simplest with the fewest exceptions is taken.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from polling_core.studies.fitting.writing import written
from polling_core.studies.inference.evidence import (
    FEW_EXCEPTIONS,
    MAX_EXCEPTIONS,
    Entry,
    agreement,
    unexplained,
)
from polling_core.studies.inference.visits import MIN_CASES, Services

_MAX_SERVICES = 200_000  # of one queue, that are looked at
_SIGMAS = 4.5


class _Rule(NamedTuple):
    keys: dict[str, Any]
    exceptions: int
    remark: str = ""

    @property
    def complexity(self) -> int:
        if "max_time" in self.keys:
            return 2
        return int(self.keys["type"].endswith("limited"))


class _Decisions:
    def __init__(self, services: Services, queue: int, returns_at_once: bool) -> None:
        own, tolerance = services.members[queue], services.tolerance
        rows = own[:-1][:_MAX_SERVICES]
        visit = np.searchsorted(services.firsts, rows, "right") - 1
        first, following = services.firsts[visit], own[1 : len(rows) + 1]
        began, served = services.start[first], rows - first + 1
        waiting = services.waiting(queue, rows, -tolerance)
        before = np.arange(len(rows)) + 1 - served  # services of earlier visits
        found = services.arrived(queue, began + tolerance) - before
        # An arrival at the very moment of a decision or of the gate may be on either side of it.
        is_clear = (waiting > 0) & (waiting == services.waiting(queue, rows, tolerance))
        is_clear &= found == np.maximum(services.arrived(queue, began - tolerance) - before, 1)
        if returns_at_once:
            is_clear &= _others_wait(services, queue, first)
        self.goes_on = (rows != services.lasts[visit])[is_clear]
        self.served, self.found, self.waiting = served[is_clear], found[is_clear], waiting[is_clear]
        self.elapsed = (services.end[rows] - began)[is_clear]
        self.next_service = (services.end[following] - services.start[following])[is_clear]
        self.longest_visit = int(served.max(initial=1))


def _others_wait(services: Services, queue: int, firsts: np.ndarray) -> np.ndarray:
    """At the start of these services. Only then can a server that returns at once be seen to go."""
    others = np.flatnonzero(services.queue != queue)
    arrived = np.searchsorted(np.sort(services.arrival[others]), services.start[firsts])
    return arrived > np.searchsorted(others, firsts)


def _best_threshold(values: np.ndarray, goes_on: np.ndarray) -> tuple[float, float, int]:
    """For the rule "go on below a threshold": its lowest and highest value, and its exceptions."""
    distinct, inverse = np.unique(values, return_inverse=True)
    stops, goings = (np.bincount(inverse, weights) for weights in (~goes_on, goes_on))
    exceptions = np.cumsum(stops) - stops + goings[::-1].cumsum()[::-1]
    best = int(np.argmin(exceptions))
    return float(distinct[best - 1]) if best else 0.0, float(distinct[best]), int(exceptions[best])


def _with_limits(decisions: _Decisions, name: str, is_admitted: np.ndarray) -> Iterator[_Rule]:
    """A rule alone, with a limit on the count, and with one on the time."""
    goes_on = decisions.goes_on[is_admitted]
    unadmitted = int(np.count_nonzero(decisions.goes_on & ~is_admitted))
    yield _Rule(
        {"type": name}, unadmitted + int(np.count_nonzero(~goes_on)), _unseen_limit(decisions)
    )
    if goes_on.all():
        return
    _, limit, exceptions = _best_threshold(decisions.served[is_admitted], goes_on)
    counted = {"exhaustive": "e-limited", "gated": "g-limited"}.get(name, name)
    keys = {"type": "1-limited"} if limit == 1 else {"type": counted, "limit": int(limit)}
    cut = np.count_nonzero(~goes_on & (decisions.served[is_admitted] >= limit))
    yield _Rule(keys, unadmitted + exceptions, f"The limit ended {cut:,} visits.")
    timed = {"type": "time-limited" if name == "exhaustive" else name}
    ways: tuple[tuple[dict[str, str], np.ndarray], ...] = (
        ({}, decisions.elapsed),
        ({"overrun": "false"}, decisions.elapsed + decisions.next_service),
    )
    for options, times in ways:
        low, high, exceptions = _best_threshold(times[is_admitted], goes_on)
        if low:
            remark = f"The time limit lies between {low:.5g} and {high:.5g}."
            yield _Rule(
                timed | {"max_time": (low + high) / 2} | options, unadmitted + exceptions, remark
            )


def _unseen_limit(decisions: _Decisions) -> str:
    most = decisions.longest_visit
    return f"No visit served more than {most:,}, so the log cannot show a limit of that or more."


def _rules(decisions: _Decisions) -> Iterator[_Rule]:
    """The simplest first."""
    everyone = np.ones(len(decisions.served), bool)
    rules = [
        *_with_limits(decisions, "exhaustive", everyone),
        *_with_limits(decisions, "gated", decisions.served < decisions.found),
    ]
    yield from sorted(rules, key=lambda rule: rule.complexity)
    is_longer = decisions.waiting >= decisions.found
    yield _Rule({"type": "semi-exhaustive"}, int(np.count_nonzero(is_longer != decisions.goes_on)))


def _bernoulli(decisions: _Decisions) -> Entry | None:
    """If going on is as likely after few services as after many, and whoever is next."""
    goes_on, share = decisions.goes_on, float(decisions.goes_on.mean())
    halves = [decisions.served == 1, decisions.served < decisions.found, decisions.waiting == 1]
    halves += [
        values > np.percentile(values, p)
        for values in (decisions.served, decisions.elapsed)
        for p in (50, 90)
    ]
    for part in (goes_on[half] for half in halves if half.any()):
        if abs(part.mean() - share) > _SIGMAS * math.sqrt(share * (1 - share) / len(part)):
            return None
    keys = {"type": "bernoulli", "continue_probability": round(share, 3)}
    evidence = f"In {len(goes_on):,} decisions, going on depended on nothing that the log shows."
    return Entry("discipline", written(keys), evidence)


def discipline_of(services: Services, queue: int, returns_at_once: bool) -> Entry:
    decisions = _Decisions(services, queue, returns_at_once)
    count = len(decisions.goes_on)
    if not count:
        why = "No one was ever left waiting after a service, so the log cannot tell the discipline."
        return Entry("discipline", "exhaustive", why)
    rules = list(_rules(decisions))
    least = min(rule.exceptions for rule in rules)
    best = next(rule for rule in rules if rule.exceptions <= 1.25 * least + (least > 0))
    is_poor = best.exceptions > FEW_EXCEPTIONS * count
    if is_poor and count >= MIN_CASES and (entry := _bernoulli(decisions)):
        return entry
    value = written(best.keys if len(best.keys) > 1 else best.keys["type"])
    if best.exceptions > MAX_EXCEPTIONS * count + 2:
        raise unexplained(
            f'at queue "{services.names[queue]}", the closest discipline is {value}, and it is '
            "wrong "
            f"in {best.exceptions:,} of {count:,} decisions to go on or leave."
        )
    evidence = (
        f"It {agreement(best.exceptions, count, 'decisions to go on or leave')}. {best.remark}"
    )
    if count < MIN_CASES:
        evidence += " Those decisions are too few to be sure of it."
    return Entry("discipline", value, evidence.strip())
