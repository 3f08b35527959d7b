"""The longest that any customer can wait, for every phase and every draw.

A periodic source can bring only so many customers in a given time, and a visit with a limit or a
clock can take only so long. So from the last moment at which the server had caught up with a queue,
the time until any one of its customers starts is bounded. `windows.py` has that argument, with its
conditions and its source, and `priorities.py` has it for queues by priority. `visits.py` has the
bounds on one visit, and `faults.py` sets rare long times apart.
"""

import math

from polling_core.basics.phrases import queues_named
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import WORST_CASE, Request
from polling_core.methods.base import Answer, Method, any_queue
from polling_core.model.features import Feature, features
from polling_core.model.system import System

_MAX_VISITS = 1000
_ROUNDING = 1 + 1e-12


class WorstCase(Method):
    name = "worst-case"
    role = "bound"
    supports = features(
        Feature.BATCHES,
        Feature.BATCH_MOMENTS,
        Feature.RENEWAL,
        Feature.OFFSETS,
        Feature.BURSTS,
        Feature.TRACES,
        Feature.PROFILES,
        Feature.NO_ARRIVALS,
        Feature.SATURATED,
        Feature.GENERAL_TIMES,
        Feature.HEAVY_TAILS,
        Feature.INFINITE_VARIANCE,
        Feature.ZERO_SERVICE,
        Feature.CAPACITY,
        Feature.CLASSES,
        Feature.GATED,
        Feature.ONE_LIMITED,
        Feature.LIMITED,
        Feature.TIME_LIMITS,
        Feature.HOLDING,
        Feature.TABLE,
        Feature.PAIRS,
        Feature.SETUPS,
        Feature.ROUND_TRIPS,
        Feature.DEFICIT,
        Feature.PRIORITY_ORDER,
        Feature.SKIP_EMPTY,
    )
    conditions = (
        "A bound needs a periodic source and bounded times. Skipping needs a ring with no "
        "switchover, and a quantum no limit or clock beside it."
    )
    source = "Busy windows, after Lehoczky (1990), with the periodic sources' arrival curves"
    gives = WORST_CASE

    def further_objection(self, system: System) -> str | None:
        if len(system.route) > _MAX_VISITS:
            return f"there are over {_MAX_VISITS:,} visits in a cycle"
        if system.skip_empty and not _may_skip(system):
            return "it models skip_empty only on a ring with no switchover and no timed token"
        return any_queue(
            system,
            lambda q: q.discipline.quantum is not None and bool(q.discipline.options),
            "has a limit or a clock beside its quantum, so its credit has no bound",
        )

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.worst_case.faults import faults_of
        from polling_core.methods.worst_case.priorities import PriorityWindows
        from polling_core.methods.worst_case.windows import Windows

        kind = PriorityWindows if Feature.PRIORITY_ORDER in system.features else Windows
        faults, answer = faults_of(system), Answer()
        if request.max_faults is None:
            windows = kind(system)
        else:
            windows = kind(faults.ordinary, request.max_faults * faults.excess)
            answer.notes.append(faults.note(request.max_faults))
        unbounded: dict[str, dict[str, None]] = {}
        for key in wanted:
            if key.queue is None or key.name not in WORST_CASE:
                continue
            bound = windows.waits[key.queue]
            if bound == math.inf:
                names = (
                    r.name
                    for r, first in zip(system.customer_classes, system.representatives)
                    if first == key.queue
                )
                unbounded.setdefault(windows.why_unbounded(key.queue), {}).update(
                    dict.fromkeys(names)
                )
                continue
            if key.name == "max_sojourn":
                bound += windows.service[key.queue]
            answer.measures[key] = Measure(bound * _ROUNDING, "upper-bound", self.name)
        answer.gaps = [f"at {queues_named(names)}, {why}" for why, names in unbounded.items()]
        if unbounded and faults.places and request.max_faults is None:
            answer.gaps.append("to allow for just one rare value at a time, add --max-faults 1")
        return answer


def _may_skip(system: System) -> bool:
    """Where a visit to an empty queue takes no time and changes nothing, it may be left out."""
    if Feature.PRIORITY_ORDER in system.features:
        return True
    has_token = any(queue.discipline.target_rotation is not None for queue in system.queues)
    has_pairs = system.switchovers is not None
    return (
        system.is_cyclic
        and system.total_switchover == 0
        and not (system.is_delayed or has_token or has_pairs)
    )
