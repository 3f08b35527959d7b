"""Which systems the ring kernel takes, and its arrays for one."""

import math

import numpy as np

from polling_core.methods.columns import Columns
from polling_core.methods.conservation import plain_work, switching_work
from polling_core.methods.simulation.idling import idle_settings
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.ring import kernel
from polling_core.methods.simulation.stream import Stream
from polling_core.methods.simulation.tallies import NO_HISTOGRAM, UNLIMITED, Tally, records
from polling_core.model.distributions import Deterministic, Exponential, Finite
from polling_core.model.features import Feature, features
from polling_core.numerics.compiling import isolated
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
_MAX_OVERLAP = 1e-3  # of a rare queue's own customers, which a phantom never meets
_VISIT_WORK = 1 / 8  # the cost of a visit, in customers


def takes(plan: Plan) -> bool:
    system, recording = plan.system, plan.recording
    if (
        system.beyond(SUPPORTS)
        or recording.visits
        or recording.histogram != NO_HISTOGRAM
        or plan.replicates
    ):
        return False
    rare = [q for q, group in zip(system.queues, plan.groups) if group in plan.virtual_groups]
    if any(q.has_batches or q.rate * plan.scale > _MAX_OVERLAP or system.rests for q in rare):
        return False
    if system.rests and len(system.queues) > _MAX_RESTING_QUEUES:
        return False
    if system.rests and any(
        isinstance(q.interarrival, Deterministic | Finite) for q in system.queues
    ):
        return False  # a service could end at the moment of an arrival, and it knows no ties
    # It keeps no backlog, so it cannot watch for growth.
    return sum(q.capacity or 0 for q in system.queues) <= _MAX_BUFFER_SLOTS and is_proven_stable(
        system
    )


class RingStream(Stream):
    compiling = "the simulator for plain rings"
    virtual_customers_never_meet = True

    @staticmethod
    def prepare(plan: Plan) -> kernel.Ring:
        system, table, rows, indices = plan.system, plan.distribution_table, [], 0
        for index, queue in enumerate(system.queues):
            rule, group = queue.rule, plan.groups[index]
            gap = queue.interarrival or Exponential(1 / (queue.batch_rate or 1.0))
            row = {
                "head": 1 / queue.batch_rate if queue.rate else math.inf,
                "virtual_gap": 1 / plan.virtual_rates[index]
                if plan.virtual_rates[index]
                else math.inf,
                "stay": rule.stay,
                "mean_service": queue.service.mean,
                "rate": queue.rate,
                "left_in_batch": 1,
                "limit": min(rule.limit, UNLIMITED) if rule.present else 1,
                "is_gated": rule.arrivals == 0,
                "has_batches": queue.has_batches,
                "slot": plan.slots.get(group, -1),
                "capacity": queue.capacity or 0,
                "first_departure": indices,
                "service": table.index_of(queue.service),
                "switchover": table.index_of(queue.switchover),
                "gap": table.index_of(gap),
                "batch": table.index_of(queue.batch),
                "group": group,
            }
            rows.append(row)
            indices += queue.capacity or 0
        cycle = system.total_switchover
        scv = (
            min(sum(distribution.variance for _, distribution in system.moves) / cycle**2, 1e9)
            if cycle
            else 0.0
        )
        clock = {
            "idle_cycle": cycle,
            "idle_scv": scv if scv > 1e-12 else 0.0,
            "horizon": plan.horizon,
            "load": system.load,
            "visit_work": _VISIT_WORK,
            **idle_settings(system, cycle, least_skip=3 * (1 + scv) ** 2 * cycle),
            **plan.binning,
        }
        if plan.obeys_the_law:
            columns = Columns.of(system)
            clock |= {"law_total": plain_work(columns) + switching_work(columns)}
            clock |= {"mean_cycle": columns.cycle}
        return kernel.Ring(
            records(kernel.CLOCK, [clock]),
            records(kernel.QUEUE, rows),
            np.full(indices, -math.inf),
            table.distributions,
            table.data,
            np.array(system.route, np.uint32),
            plan.thresholds,
        )

    def start(self, model: kernel.Ring) -> None:
        own = [isolated(len(array), array.dtype) for array in model[:3]]
        for copy, array in zip(own, model):
            copy[:] = array
        self.ring = kernel.Ring._make(
            [*own, self.own_distributions(model.distributions), *model[4:]]
        )
        queues = self.ring.queues
        queues["head"] *= self.rng.standard_exponential(len(queues))
        queues["virtual_arrival"] = queues["virtual_gap"] * self.rng.standard_exponential(
            len(queues)
        )

    def advance(self, tally: Tally, effort: float) -> None:
        kernel.advance(self.rng, self.ring, tally, effort)
        # Times are kept near 0, where a float resolves them best.
        clock, queues = self.ring.clock, self.ring.queues
        now = clock["now"][0]
        for times in (clock["now"], clock["gate"], queues["head"], queues["virtual_arrival"]):
            times -= now
        self.ring.departures[:] -= now

    def oldest_waits(self) -> np.ndarray:
        return self.plan.largest_in_groups(self.ring.clock["now"] - self.ring.queues["head"])

    def longest_waits(self) -> np.ndarray:
        return self.plan.largest_in_groups(self.ring.queues["longest_wait"])
