"""The general kernel's state, and the room that it needs."""

import math

import numpy as np

from polling_core.errors import InputError
from polling_core.methods.simulation.general import layout
from polling_core.methods.simulation.general.driver import advance
from polling_core.methods.simulation.general.events import STALLED
from polling_core.methods.simulation.general.layout import NONE, Model, State
from polling_core.methods.simulation.general.tables import model_of
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.stream import Overflow, Stream
from polling_core.methods.simulation.tallies import Tally
from polling_core.numerics.compiling import isolated

_MAX_PRESENT = 2**21
_BLOCK = 64  # arrivals that are drawn at once
_FIRST_ROOM = 16  # small, as each trial copies the whole store


class GeneralStream(Stream):
    compiling = "the general simulator, which takes about half a minute"
    goal = math.inf

    @staticmethod
    def prepare(plan: Plan) -> Model:
        return model_of(plan)

    def start(self, model: Model) -> None:
        self.model = model._replace(distributions=self.own_distributions(model.distributions))
        self.state, self._copy, self._unused = self._empty(), self._empty(), self.plan.new_tally()
        self._can_grow = np.array([not row.can_lose for row in self.plan.system.customer_classes])

    def _empty(self) -> State:
        rows, settings = self.plan.system.customer_classes, self.model.settings[0]
        origins = [k for k, row in enumerate(rows) if not row.is_poisson and row.trace is None]
        if settings["poisson_gap"] < math.inf:
            origins.append(layout.POISSON)
        if len(self.model.traced):
            origins.append(layout.TRACES)
        sources, room = isolated(len(origins), layout.SOURCE), settings["crews"] + _FIRST_ROOM
        sources["row"] = origins
        return State(
            isolated(1, layout.CLOCK),
            isolated(len(rows), layout.LINE),
            isolated(len(self.model.stations), layout.STOP),
            isolated(settings["crews"], layout.CREW),
            isolated(room, layout.ENTRY),
            isolated(room, layout.EVENT),
            isolated(_BLOCK, layout.COMING),
            sources,
            np.zeros(0, layout.LOGGED),
            np.zeros(0, layout.MOMENT),
        )

    def advance(self, tally: Tally, effort: float) -> None:
        enough = self.goal if self.plan.replicates else math.inf
        advance(self.rng, self.model, self.state, self._copy, tally, self._unused, effort, enough)
        clock, other = self.state.clock[0], self._copy.clock[0]
        if clock["stalled"] >= STALLED:
            raise InputError(
                "No time can pass in this system: customers wait, but the visits serve none of "
                "them and take no time. Add a switchover, or raise the limit on a visit's time."
            )
        is_in_trial = other["trial"] != layout.NO_TRIAL
        if (
            clock["stage"] != layout.NOT_STARTED
            and not (other if is_in_trial else clock)["free_count"]
        ):
            if len(self.state.entries) > _MAX_PRESENT:
                raise Overflow(f"over {_MAX_PRESENT:,} customers are present at once")
            self.state = _grown(self.state)
            if self.plan.virtual_groups:
                self._copy = _grown(self._copy)

    def backlog(self) -> np.ndarray:
        return np.bincount(self.plan.groups, self.state.lines["waiting"] * self._can_grow)

    def oldest_waits(self) -> np.ndarray:
        heads, entries = self.state.lines["head"], self.state.entries
        ages = np.zeros(len(heads))
        ages[heads != NONE] = self.state.clock["now"] - entries["arrival"][heads[heads != NONE]]
        return self.plan.largest_in_groups(ages)

    def longest_waits(self) -> np.ndarray:
        return self.plan.largest_in_groups(self.state.lines["longest_wait"])

    def is_between_replications(self) -> bool:
        return not self.plan.replicates or self.state.clock["stage"][0] == layout.NOT_STARTED


def _grown(state: State) -> State:
    clock, count = state.clock, len(state.entries)
    entries, calendar = isolated(2 * count, layout.ENTRY), isolated(2 * count, layout.EVENT)
    entries[:count], calendar[:count] = state.entries, state.calendar
    entries["next"][count:], entries["place"][count:] = np.arange(count, 2 * count) + 1, NONE
    entries["next"][-1] = clock["free"][0]
    clock["free"], clock["free_count"] = count, clock["free_count"] + count
    return state._replace(entries=entries, calendar=calendar)
