"""Which systems the ring kernel takes, and its arrays for one."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from polling_core.methods.columns import Columns
from polling_core.methods.conservation import plain_work, switching_work
from polling_core.methods.simulation.idling import idle_settings
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.records import UNLIMITED, private_copy
from polling_core.methods.simulation.ring import kernel
from polling_core.methods.simulation.stream import Stream
from polling_core.methods.simulation.stretches import table_of_sums
from polling_core.methods.simulation.tallies import NO_HISTOGRAM, Tally
from polling_core.model.checks import ROUNDING
from polling_core.model.distributions import Deterministic, Exponential, Finite
from polling_core.model.features import Feature, features
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.numerics.compiling import Caller
from polling_core.stability import is_proven_stable

SUPPORTS = features(
    Feature.BATCHES,
    Feature.BATCH_MOMENTS,
    Feature.RENEWAL,
    Feature.NO_ARRIVALS,
    Feature.GENERAL_TIMES,
    Feature.HEAVY_TAILS,
    Feature.INFINITE_VARIANCE,
    Feature.ZERO_SERVICE,
    Feature.CAPACITY,
    Feature.GATED,
    Feature.ONE_LIMITED,
    Feature.LIMITED,
    Feature.BERNOULLI,
    Feature.TABLE,
)
_MAX_BUFFER_SLOTS = 2**16  # in all the buffers, which are cleared in each long idle time
_MAX_RESTING_QUEUES = 32  # each rest costs a look at them all
_MAX_OVERLAP = 1e-3  # of a rare queue's own customers, which its virtual ones never meet
_VISIT_EFFORT = 1 / 8  # the time that a visit takes to simulate, in customers
_MIN_SKIP = 3  # cycles, times (1 + scv)^2, from which a skip is worth its draw


def takes(plan: Plan) -> bool:
    system, recording = plan.system, plan.recording
    if system.beyond(SUPPORTS) or plan.replicates:
        return False
    if recording.visits or recording.stocks_of or recording.histogram != NO_HISTOGRAM:
        return False
    if system.rests and not _can_rest(system):
        return False
    rare = (q for q, group in zip(system.queues, plan.groups) if group in plan.virtual_groups)
    if not all(_can_be_virtual(plan, queue) for queue in rare):
        return False
    buffer_slots = sum(queue.capacity or 0 for queue in system.queues)
    # It keeps no backlog, so it cannot watch for growth.
    return buffer_slots <= _MAX_BUFFER_SLOTS and is_proven_stable(system)


def _can_rest(system: System) -> bool:
    """With listed gaps, a service could end at the moment of an arrival, and it knows no ties."""
    may_tie = any(isinstance(q.interarrival, Deterministic | Finite) for q in system.queues)
    return len(system.queues) <= _MAX_RESTING_QUEUES and not may_tie


def _can_be_virtual(plan: Plan, queue: Queue) -> bool:
    """Its virtual customers come alone, wait only for the server, and do not wake it."""
    is_alone = not queue.has_batches and queue.rate * plan.scale <= _MAX_OVERLAP
    return is_alone and not plan.system.rests


def _queue_fields(plan: Plan, index: int, first_departure: int) -> dict[str, Any]:
    queue, table, group = plan.system.queues[index], plan.distribution_table, plan.groups[index]
    rule, virtual_rate = queue.rule, plan.virtual_rates[index]
    return {
        "gap": table.index_of(queue.interarrival or Exponential(1 / (queue.batch_rate or 1.0))),
        "batch": table.index_of(queue.batch),
        "service": table.index_of(queue.service),
        "switchover": table.index_of(queue.switchover),
        "has_batches": queue.has_batches,
        "is_gated": rule.arrivals == 0,
        "limit": min(rule.limit, UNLIMITED) if rule.present else 1,
        "stay": rule.stay,
        "capacity": queue.capacity or 0,
        "first_departure": first_departure,
        "rate": queue.rate,
        "mean_service": queue.service.mean,
        "group": group,
        "slot": plan.slots.get(group, -1),
        "virtual_gap": 1 / virtual_rate if virtual_rate else math.inf,
        "head": 1 / queue.batch_rate if queue.rate else math.inf,  # each stream draws its own
        "left_in_batch": 1,
    }


def _settings(plan: Plan) -> dict[str, Any]:
    system, cycle = plan.system, plan.system.total_switchover
    scv = min(sum(move.variance for _, move in system.moves) / cycle**2, 1e9) if cycle else 0.0
    settings = {
        "idle_cycle": cycle,
        "idle_scv": scv if scv > ROUNDING else 0.0,
        "max_clock": plan.max_clock,
        "load": system.load,
        "visit_effort": _VISIT_EFFORT,
        **idle_settings(system, cycle, _MIN_SKIP * (1 + scv) ** 2 * cycle),
        **plan.binning,
    }
    if plan.obeys_the_law:
        columns = Columns.of(system)
        settings["law_total"] = plain_work(columns) + switching_work(columns)
        settings["mean_cycle"] = columns.cycle
    return settings


class RingStream(Stream):
    compiling = "the simulator for plain rings"
    virtual_customers_never_meet = True

    @staticmethod
    def prepare(plan: Plan) -> dict[str, Any]:
        system, table = plan.system, plan.distribution_table
        firsts = [0, *accumulate(queue.capacity or 0 for queue in system.queues)]
        queues = [_queue_fields(plan, index, first) for index, first in enumerate(firsts[:-1])]
        sums_of_moves = table_of_sums(system)
        return {
            "has_stretches": True if len(sums_of_moves) else None,
            "sums_of_moves": sums_of_moves,
            "settings": kernel.RingSettings.array([_settings(plan)])[0],
            "route": np.array(system.route, np.uint32),
            "samplers": table.samplers,
            "data": table.data,
            "thresholds": plan.thresholds,
            "queues": kernel.RingQueue.array(queues),
            "departures": np.full(firsts[-1], -math.inf),
        }

    def start(self, model: dict[str, Any]) -> None:
        own = {name: private_copy(model[name]) for name in ("samplers", "queues", "departures")}
        self._advance = Caller(kernel.advance)
        self.members: dict[str, Any] = model | own
        self.members.update(rng=self.rng, server=kernel.RingServer.zeros(1)[0])
        self.samplers, queues = own["samplers"], own["queues"]
        queues["head"] *= self.rng.standard_exponential(len(queues))
        first_virtual = self.rng.standard_exponential(len(queues))
        queues["virtual_arrival"] = queues["virtual_gap"] * first_virtual

    def advance(self, tally: Tally, effort: float) -> None:
        output = {"groups": tally.groups, "totals": tally.totals[0]}
        output |= {"time_bins": tally.time_bins, "between": tally.between}
        self._advance(kernel.Ring(**self.members, **output), float(effort))
        # The clock is set back to 0, where a float resolves times best.
        server, queues = self.members["server"], self.members["queues"]
        for times in (queues["head"], queues["virtual_arrival"], self.members["departures"]):
            times -= server["now"]
        server["gate"] -= server["now"]
        server["now"] = 0.0

    def oldest_waits(self) -> np.ndarray:
        return self.plan.largest_in_groups(-self.members["queues"]["head"])

    def longest_waits(self) -> np.ndarray:
        return self.plan.largest_in_groups(self.members["queues"]["longest_wait"])
