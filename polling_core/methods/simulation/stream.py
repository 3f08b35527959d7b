"""One independent run of a system, cut into batches."""

from threading import Event

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation import layout
from polling_core.methods.simulation.driver import advance
from polling_core.methods.simulation.layout import State, Tally, isolated
from polling_core.methods.simulation.plan import Plan

_CALL_EFFORT = 2**20  # short enough for Ctrl-C to feel prompt
_MOST_PRESENT = 2**23
_BLOCK = 128
_FIRST_ROOM = 32  # small, as each trial copies the whole store


class Overflow(Declined):
    """More customers are present than the simulator may store."""


class Stream:
    def __init__(self, plan: Plan, seed: np.random.SeedSequence) -> None:
        self.plan, self.rng = plan, np.random.Generator(np.random.SFC64(seed))
        self.tallies: list[Tally] = []
        self.backlogs: list[np.ndarray] = []  # of each group, at the end of each batch
        queues = plan.system.queues
        self._is_unbounded = np.array([queue.capacity is None for queue in queues])
        self.state, self._copy, self._unused = self._empty(), self._empty(), plan.new_tally()
        self._make_room()

    def _empty(self) -> State:
        queues = self.plan.system.queues
        lines = isolated(len(queues), layout.LINE)
        lines["head"] = lines["tail"] = np.arange(len(queues))
        origins = [index for index, queue in enumerate(queues) if not queue.is_poisson]
        if self.plan.model.settings["poisson_gap"][0] < np.inf:
            origins.append(layout.POISSON)
        sources = isolated(len(origins), layout.SOURCE)
        sources["queue"] = origins
        customers = np.zeros(len(queues), layout.CUSTOMER)
        clock, supply = isolated(1, layout.CLOCK), isolated(1, layout.SUPPLY)
        coming = isolated(_BLOCK, layout.COMING)
        return State(clock, lines, customers, coming, supply, sources, np.zeros(0))

    def advance(self, tally: Tally, effort: float) -> None:
        advance(self.rng, self.plan.model, self.state, self._copy, tally, self._unused, effort)

    def add_batch(self, effort: float, stop: Event) -> None:
        tally = self.plan.new_tally()
        while (done := tally.totals[[layout.CUSTOMERS, layout.MOVING]].sum()) < effort:
            if stop.is_set():
                return
            self._make_room()
            self.advance(tally, float(min(effort, done + _CALL_EFFORT)))
            self._restart_clock()
        waiting = self.state.lines["waiting"] * self._is_unbounded
        self.backlogs.append(np.bincount(self.plan.groups, waiting))
        self.tallies.append(tally)

    def merge_pairs(self) -> None:
        for first, second in zip(self.tallies[::2], self.tallies[1::2]):
            for total, part in zip(first, second):
                total += part
        self.tallies, self.backlogs = self.tallies[::2], self.backlogs[1::2]

    def _restart_clock(self) -> None:
        """Times are kept near 0, where a float resolves them best."""
        clock = self.state.clock
        now = clock["now"][0]
        for name in ("now", "until", "arrival", "visit_start", "probe_time", "stop"):
            clock[name] -= now
        self.state.customers["arrival"] -= now
        self.state.ends[:] -= now

    def _make_room(self) -> None:
        clock, other = self.state.clock[0], self._copy.clock[0]
        is_in_trial = other["trial"] != layout.NO_TRIAL
        if all(c["free_count"] > c["busy"] for c in ((clock, other) if is_in_trial else (clock,))):
            return
        if max(clock["total"], other["total"]) > _MOST_PRESENT:
            raise Overflow(f"over {_MOST_PRESENT:,} customers are present at once")
        servers = self.plan.model.settings["servers"][0]
        self.state = _grown(self.state, servers)
        if self.plan.trial_groups:
            self._copy = _grown(self._copy, servers)


def _grown(state: State, servers: int) -> State:
    clock, customers = state.clock, state.customers
    added = np.zeros(len(customers) + _FIRST_ROOM, layout.CUSTOMER)
    added["next"] = len(customers) + 1 + np.arange(len(added))
    added["next"][-1] = clock["free"][0]
    clock["free"], clock["free_count"] = len(customers), clock["free_count"] + len(added)
    customers = np.concatenate([customers, added])
    ends = isolated(min(servers, len(customers)))
    ends[: len(state.ends)] = state.ends
    return state._replace(customers=customers, ends=ends)
