"""Rare long times, such as a time-out, counted apart from the ordinary ones.

A *fault* is a value of a discrete service, set-up or switchover that has a probability under 1%
and is longer than every other value. A *busy period* lasts for as long as anyone is present.

The windows are solved with ordinary times. Every customer who is served in a window, and every
moment that one of them waits, lies in one busy period. If at most F faults overlap it, they make
any window or cycle longer by at most F times the largest excess of a fault over the ordinary
values. That time is added to each, so the arrivals during it are counted too.

The argument needs a fault to do nothing but take time. A long service under a time limit or a
quantum takes the place of others, and a late token shortens visits. Such times keep their largest
values.
"""

from dataclasses import dataclass, replace
from typing import Any

from polling_core.basics.phrases import listing
from polling_core.model.distributions import Discrete, TimeDistribution
from polling_core.model.queues import Queue
from polling_core.model.system import System

RARE = 0.01
CONDITION = "The worst cases hold only if"


@dataclass(frozen=True)
class Faults:
    ordinary: System  # the system without them
    excess: float  # the most that one adds
    places: tuple[str, ...]  # the kinds of time that have any

    def note(self, most: int) -> str:
        if not self.places:
            return (
                "--max-faults changes nothing here. It counts the values with a probability under "
                "1% in a discrete service, set-up or switchover, but not under a timed token, nor "
                "in a service under a time limit or a quantum."
            )
        count = {0: "no fault falls", 1: "at most 1 fault falls"}.get(
            most, f"at most {most:,} faults fall"
        )
        return (
            f"{CONDITION} {count} in one busy period, which lasts while anyone is "
            f"present. A fault is a {listing(self.places, 'or')} with a probability under 1%."
        )


def faults_of(system: System) -> Faults:
    excesses: dict[str, float] = {}

    def ordinary(place: str, time: TimeDistribution) -> TimeDistribution:
        if not isinstance(time, Discrete):
            return time
        values, probabilities = time.support
        is_kept = values <= values[probabilities >= RARE * (1 - 1e-9)].max(initial=-1.0)
        if is_kept.all() or not is_kept.any():
            return time
        excesses[place] = max(excesses.get(place, 0.0), values.max() - values[is_kept].max())
        shares = probabilities[is_kept] / probabilities[is_kept].sum()
        return Discrete(tuple(values[is_kept].tolist()), tuple(shares.tolist()))

    def without_faults(queue: Queue) -> Queue:
        changes: dict[str, Any] = {"setup": ordinary("set-up", queue.setup)}
        changes["switchover"] = ordinary("switchover", queue.switchover)
        is_by_count = not queue.discipline.has_time_limit and queue.discipline.quantum is None
        if not is_by_count or any(each.saturated for each in queue.customer_classes):
            return replace(queue, **changes)
        members = [
            replace(member, service=ordinary("service", member.service))
            if member.service
            else member
            for member in queue.members
        ]
        return queue.with_members(members, service=ordinary("service", queue.service), **changes)

    if any(queue.discipline.target_rotation is not None for queue in system.queues):
        return Faults(system, 0.0, ())
    pairs = {
        left: {entered: ordinary("switchover", time) for entered, time in row.items()}
        for left, row in (system.switchovers or {}).items()
    }
    queues = [without_faults(queue) for queue in system.queues]
    form = replace(system, queues=queues, switchovers=pairs or None)
    return Faults(form, float(max(excesses.values(), default=0.0)), tuple(excesses))
