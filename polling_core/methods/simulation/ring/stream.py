"""Which systems the ring kernel takes, and its state for one."""

import numpy as np

from polling_core.methods.simulation.distribution_table import private_samplers
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.records import private_copy
from polling_core.methods.simulation.ring import kernel, state
from polling_core.methods.simulation.ring.tables import FEW_QUEUES, Fields, keeps_line, model_of
from polling_core.methods.simulation.stream import MAX_PRESENT, TOO_MANY, Overflow, Stream
from polling_core.methods.simulation.tallies import NO_HISTOGRAM, Tally
from polling_core.model.distributions import Deterministic, Finite
from polling_core.model.features import COUNTED_VISITS, SIMPLE_ORDERS, Feature, features
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.numerics.compiling import Caller, isolated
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
    COUNTED_VISITS,
    SIMPLE_ORDERS,
)
_MAX_BUFFER_SLOTS = 2**16  # in all the buffers, whose times are set back in each long idle time
_MAX_AGE = 7  # mean waits, for `controls.py`: about the 99th percentile
_FIRST_ROOM = 16  # of a line
_LEAST_ADMITTED = 0.01  # of those found, below which visits that take no time may never end
_MAX_OVERLAP = 1e-3  # of a rare queue's own customers, which its virtual ones never meet


def takes(plan: Plan) -> bool:
    system, recording = plan.system, plan.recording
    if system.beyond(SUPPORTS) or plan.replicates:
        return False
    if recording.visits or recording.stocks_of or recording.histogram != NO_HISTOGRAM:
        return False
    if (system.rests or any(keeps_line(system, q) for q in system.queues)) and _may_tie(system):
        return False
    looks_at_all = system.rests or Feature.LONGEST_QUEUE in system.features
    if looks_at_all and len(system.queues) > FEW_QUEUES:
        return False
    if any(not q.rule.first_is_sure and q.rule.present < _LEAST_ADMITTED for q in system.queues):
        return False
    rare = (q for q, group in zip(system.queues, plan.groups) if group in plan.virtual_groups)
    if not all(_can_be_virtual(plan, queue) for queue in rare):
        return False
    buffer_slots = sum(queue.capacity or 0 for queue in system.queues)
    # It keeps no backlog, so it cannot watch for growth.
    return buffer_slots <= _MAX_BUFFER_SLOTS and is_proven_stable(system)


def _may_tie(system: System) -> bool:
    """With listed gaps, a service could end at the moment of an arrival, and it knows no ties."""
    return any(isinstance(q.interarrival, Deterministic | Finite) for q in system.queues)


def _can_be_virtual(plan: Plan, queue: Queue) -> bool:
    """Its virtual customers come alone, wait only for the server, and do not change its way."""
    is_alone = not queue.has_batches and queue.rate * plan.scale <= _MAX_OVERLAP
    is_served_at_once = queue.rule.first_is_sure or queue.rule.present == 1
    sways_the_server = plan.system.rests or Feature.LONGEST_QUEUE in plan.system.features
    return is_alone and is_served_at_once and not sways_the_server


class RingStream(Stream):
    compiling = "the simulator for plain rings"
    virtual_customers_never_meet = True

    @staticmethod
    def prepare(plan: Plan) -> Fields:
        return model_of(plan)

    def start(self, model: Fields) -> None:
        self._advance = Caller(kernel.advance)
        self.members = model | private_samplers(model["samplers"])
        self.members |= {name: private_copy(model[name]) for name in ("queues", "departures")}
        self.members |= {"rng": self.rng, "server": state.RingServer.zeros(1)[0]}
        self.samplers, queues = self.members["samplers"], self.members["queues"]
        firsts = np.random.default_rng(self.seed.spawn(1)[0]).standard_exponential((2, len(queues)))
        queues["head"] *= firsts[0]
        queues["next_arrival"] = queues["head"]
        queues["virtual_arrival"] = queues["virtual_gap"] * firsts[1]
        has_weight = queues["weight"] > 0
        weighted_heads = queues["weight"][has_weight] @ queues["head"][has_weight]
        self.members["server"]["weighted_heads"] = weighted_heads
        self.members["lines"] = np.zeros(0)
        self._resize_lines(_FIRST_ROOM * queues["keeps_line"])

    def advance(self, tally: Tally, effort: float) -> None:
        output = {"groups": tally.groups, "totals": tally.totals[0]}
        output |= {"time_bins": tally.time_bins, "between": tally.between}
        self._advance(state.Ring(**self.members, **output), float(effort))
        server, queues = self.members["server"], self.members["queues"]
        if self.members["settings"]["has_own_controls"]:
            mean_waits = tally.groups["wait"] / np.maximum(tally.groups["served"], 1)
            queues["max_age"] = _MAX_AGE * mean_waits[queues["group"]]
        if server["needs_room"]:
            is_full = queues["joined"] - queues["taken"] == queues["line_room"]
            if queues["line_room"][is_full].max() > MAX_PRESENT:
                raise Overflow(TOO_MANY)
            self._resize_lines(queues["line_room"] * np.where(is_full, 4, 1))
            server["needs_room"] = False

    def _resize_lines(self, rooms: np.ndarray) -> None:
        old, queues = self.members["lines"], self.members["queues"]
        new, starts = isolated(int(rooms.sum())), np.cumsum(rooms) - rooms
        for index in np.flatnonzero(queues["joined"] > queues["taken"]):
            queue = queues[index]
            waiting = np.arange(queue["taken"], queue["joined"])
            times = old[queue["line_start"] + waiting % queue["line_room"]]
            new[starts[index] + waiting % rooms[index]] = times
        queues["line_start"], queues["line_room"], self.members["lines"] = starts, rooms, new

    def oldest_waits(self) -> np.ndarray:
        return self.plan.largest_in_groups(-self.members["queues"]["head"])

    def longest_waits(self) -> np.ndarray:
        return self.plan.largest_in_groups(self.members["queues"]["longest_wait"])
