"""One independent run of a system, cut into batches."""

from threading import Event

import numpy as np

from polling_core.methods.base import Declined
from polling_core.methods.simulation import layout
from polling_core.methods.simulation.kernel import advance
from polling_core.methods.simulation.layout import State, Tally, isolated
from polling_core.methods.simulation.plan import Plan

_CALL_EFFORT = 2**20  # short enough for Ctrl-C to feel prompt
_MOST_PRESENT = 2**23
_BLOCK = 128


class Overflow(Declined):
    """More customers are present than the simulator may store."""


class Stream:
    def __init__(self, plan: Plan, seed: np.random.SeedSequence) -> None:
        self.plan, self.rng = plan, np.random.Generator(np.random.SFC64(seed))
        self.tallies: list[Tally] = []
        self.backlogs: list[np.ndarray] = []  # of each group, at the end of each batch
        queues = plan.system.queues
        self._is_unbounded = np.array([queue.capacity is None for queue in queues])
        lines = isolated(len(queues), layout.LINE)
        lines["head"] = lines["tail"] = np.arange(len(queues))
        # Renewal streams start out of step, or constant gaps would coincide for ever.
        starts = [
            (self.rng.random() / q.batch_rate, i) for i, q in enumerate(queues) if not q.is_poisson
        ]
        if (gap := plan.model.settings["poisson_gap"][0]) < np.inf:
            starts.append((self.rng.exponential(gap), -1))
        sources = isolated(len(starts), layout.SOURCE)
        sources[:] = sorted(starts)
        customers = np.zeros(len(queues), layout.CUSTOMER)
        clock, supply = isolated(1, layout.CLOCK), isolated(1, layout.SUPPLY)
        coming = isolated(_BLOCK, layout.COMING)
        self.state = State(clock, lines, customers, coming, supply, sources, np.zeros(0))
        # The run opens with the block's blank last entry: one customer who needs no service.
        clock["coming"], coming["queue"][-1] = _BLOCK - 1, np.argmax([q.rate for q in queues])
        self._make_room()

    def compile(self) -> None:
        advance(self.rng, self.plan.model, self.state, self.plan.new_tally(), 0.0)

    def add_batch(self, effort: float, stop: Event) -> None:
        tally = self.plan.new_tally()
        while (done := tally.totals[[layout.CUSTOMERS, layout.MOVING]].sum()) < effort:
            if stop.is_set():
                return
            self._make_room()
            advance(
                self.rng,
                self.plan.model,
                self.state,
                tally,
                float(min(effort, done + _CALL_EFFORT)),
            )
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
        for name in ("now", "until", "arrival", "visit_start", "probe_time"):
            clock[name] -= now
        self.state.customers["arrival"] -= now
        self.state.ends[:] -= now

    def _make_room(self) -> None:
        clock, customers, ends = self.state.clock, self.state.customers, self.state.ends
        settings = self.plan.model.settings[0]
        if clock["free_count"][0] > clock["busy"][0]:
            return
        if clock["total"][0] > _MOST_PRESENT:
            raise Overflow(f"over {_MOST_PRESENT:,} customers are present at once")
        added = np.zeros(len(customers) + 256, layout.CUSTOMER)
        added["next"] = len(customers) + 1 + np.arange(len(added))
        added["next"][-1] = clock["free"][0]
        clock["free"], clock["free_count"] = len(customers), clock["free_count"] + len(added)
        customers = np.concatenate([customers, added])
        more_ends = isolated(min(settings["servers"], len(customers)))
        more_ends[: len(ends)] = ends
        self.state = self.state._replace(customers=customers, ends=more_ends)
