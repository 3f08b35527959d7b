"""The general kernel's state, and the room that it needs."""

import math
from typing import Any

import numpy as np

from polling_core.errors import InputError
from polling_core.methods.simulation.distribution_table import private_samplers
from polling_core.methods.simulation.general import driver, splitting, state
from polling_core.methods.simulation.general.devices import replications, virtual
from polling_core.methods.simulation.general.events import MAX_STALLED
from polling_core.methods.simulation.general.tables import Fields, model_of
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.records import NONE, Record
from polling_core.methods.simulation.stream import MAX_PRESENT, TOO_MANY, Overflow, Stream
from polling_core.methods.simulation.tallies import Tally
from polling_core.numerics.compiling import Caller, isolated

_FIRST_ROOM = 16  # customers; few, as each virtual customer copies the whole store
_LONG_STALL = 1000  # visits
_WORD = 8  # bytes
_SINGLE = ("clock", "process", "devices")  # records, where the rest of the state are arrays


class GeneralStream(Stream):
    compiling = "the general simulator, which takes some ten seconds"
    block_length = 64  # arrivals that are drawn at once

    @staticmethod
    def prepare(plan: Plan) -> Fields:
        return model_of(plan)

    def start(self, model: Fields) -> None:
        self.model = model | private_samplers(model["samplers"])
        self.samplers = self.model["samplers"]
        self._advance = Caller(driver.advance)
        self.splitting = self._new_splitting(0, 0) if model["has_extras"] else None
        self._sources = self._list_sources()
        settings = model["settings"]
        room = settings["server_count"] + settings["kept_entries"] + _FIRST_ROOM
        self.state, self._copy = self._new_state(room), self._new_state(room)
        self._scratch = self.plan.new_tally()
        self.log = np.zeros(0, state.LoggedCustomer.dtype)
        self.timeline = np.zeros(0, state.LoggedMoment.dtype)
        classes = self.plan.system.customer_classes
        self._can_grow = np.array([not (c.can_lose or c.saturated) for c in classes])

    def _list_sources(self) -> list[int]:
        classes = enumerate(self.plan.system.customer_classes)
        sources = [index for index, c in classes if not c.is_poisson and c.trace is None]
        if self.model["settings"]["poisson_gap"] < math.inf:
            sources.append(state.POISSON)
        if len(self.model["traced"]):
            sources.append(state.TRACES)
        return sources or [state.POISSON]  # whose gap is then infinite

    def _new_state(self, room: int) -> Fields:
        """With so many entries for servers and customers, as views into one block of memory."""
        parts: dict[str, tuple[type[Record], int]] = {
            "clock": (state.Clock, 1),
            "process": (state.ArrivalProcess, 1),
            "devices": (state.Devices, 1),
            "classes": (state.ClassState, len(self.model["class_specs"])),
            "queues": (state.QueueState, len(self.model["queue_specs"])),
            "servers": (state.Server, self.model["settings"]["server_count"]),
            "sources": (state.Source, len(self._sources)),
            "block": (state.Arrival, self.block_length),
            "calendar": (state.Event, room),
            "customers": (state.Customer, room),
        }
        words = [record.dtype.itemsize * count // _WORD for record, count in parts.values()]
        memory = isolated(sum(words), np.uint64)
        views: Fields = {"memory": memory}
        for (name, (record, _)), piece in zip(parts.items(), np.split(memory, np.cumsum(words))):
            array = piece.view(record.dtype)
            views[name] = array[0] if name in _SINGLE else array
        views["sources"]["customer_class"] = self._sources
        return views

    def _new_splitting(self, slots: int, lengths: int) -> splitting.Splitting:
        """With no levels yet, and no room for saved states."""
        return splitting.Splitting(
            levels=np.zeros((slots, lengths), np.int64),
            trial=splitting.Trial.zeros(1)[0],
            saved=splitting.Saved.zeros(0),
            states=np.zeros((0, 0), np.uint64),
            outlooks=np.zeros(len(self.model["class_specs"]), np.int64),
            weights=np.zeros((len(self.model["class_specs"]), 2)),
            groups=np.array(list(self.plan.rare_slots), np.int64),
            sums=splitting.RareSums.zeros(slots),
            rises=np.zeros((slots, lengths)),
            counts=np.zeros((slots, lengths)),
        )

    def _view(self, own_state: Fields, tally: Tally) -> state.Simulation:
        output = tally._asdict() | {"totals": tally.totals[0]}
        members = self.model | own_state | output
        members |= {"log": self.log, "timeline": self.timeline, "splitting": self.splitting}
        return state.Simulation(rng=self.rng, **members)

    def advance(self, tally: Tally, effort: float) -> None:
        self._run(tally, effort)
        # A run of visits that take no time is followed to its end, however small the budget.
        before = _LONG_STALL
        while (stalled := self.state["clock"]["stalled"]) > before:
            before = stalled
            self._run(tally, tally.effort + stalled)

    def _run(self, tally: Tally, effort: float) -> None:
        self._advance(
            self._view(self.state, tally),
            self._view(self.state, self._scratch),
            self._view(self._copy, self._scratch),
            float(effort),
            float(self.batch_effort) if self.ends_batches_itself else math.inf,
        )
        if self.state["clock"]["stalled"] >= MAX_STALLED:
            raise InputError(
                "No time can pass in this system: customers wait, but the visits serve none of "
                "them and take no time. Add a switchover, or raise the limit on a visit's time."
            )
        is_following = self._copy["devices"]["virtual_stage"] != virtual.NONE_DUE
        running = self._copy if is_following else self.state
        if self._has_started and running["clock"]["free_count"] == 0:
            if len(self.state["customers"]) > MAX_PRESENT:
                raise Overflow(TOO_MANY)
            self.state = self._with_more_room(self.state)
            if self.plan.virtual_groups:
                self._copy = self._with_more_room(self._copy)

    def _with_more_room(self, old: Fields) -> Fields:
        count = len(old["customers"])
        new = self._new_state(2 * count)
        for name in new.keys() - {"memory"}:
            if name in _SINGLE:
                _copy_record(old[name], new[name])
            else:
                new[name][: len(old[name])] = old[name]
        # The new entries go to the front of the list of unused ones.
        added, clock = new["customers"][count:], new["clock"]
        added["next"], added["heap_index"] = np.arange(count, 2 * count) + 1, NONE
        added["next"][-1] = clock["first_free"]
        clock["first_free"], clock["free_count"] = count, clock["free_count"] + count
        return new

    @property
    def _has_started(self) -> bool:
        return bool(self.state["devices"]["stage"] != replications.NOT_STARTED)

    def backlog(self) -> np.ndarray:
        return np.bincount(self.plan.groups, self.state["classes"]["waiting"] * self._can_grow)

    def oldest_waits(self) -> np.ndarray:
        heads, arrivals = self.state["classes"]["head"], self.state["customers"]["arrival"]
        ages = np.zeros(len(heads))
        ages[heads != NONE] = self.state["clock"]["now"] - arrivals[heads[heads != NONE]]
        return self.plan.largest_in_groups(ages * ~self.model["class_specs"]["saturated"])

    def longest_waits(self) -> np.ndarray:
        return self.plan.largest_in_groups(self.state["classes"]["longest_wait"])

    def is_between_replications(self) -> bool:
        return not (self.plan.replicates and self._has_started)


def _copy_record(source: Any, target: Any) -> None:
    for name in source.dtype.names:
        target[name] = source[name]
