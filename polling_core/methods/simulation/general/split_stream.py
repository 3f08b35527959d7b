"""A stream of the general kernel that splits its trials, as `splitting.py` describes."""

from typing import NamedTuple

import numpy as np

from polling_core.methods.simulation.general import splitting
from polling_core.methods.simulation.general.stream import GeneralStream
from polling_core.methods.simulation.general.tables import Fields
from polling_core.methods.simulation.stream import Overflow

_BUSIEST = 0.9  # the load that is taken for a heavier queue
_MAX_WORDS = 2**23  # of all the saved states of one stream


class Weighted(NamedTuple):
    """The sums of one batch, as `Splitting` has them."""

    arrived: np.ndarray
    arrived_at_top: np.ndarray
    lost: np.ndarray
    rises: np.ndarray
    counts: np.ndarray


class SplitStream(GeneralStream):
    block_length = 1  # arrivals that were drawn ahead would be the same in every retrial
    splitting: splitting.Splitting

    @property
    def ends_batches_itself(self) -> bool:
        return True

    def is_between_replications(self) -> bool:
        return bool(self.splitting.trial["depth"] == 0)  # type: ignore[index]

    def set_levels(self, levels: np.ndarray) -> None:
        """Between batches. The main trial goes on from where it is."""
        saved = splitting.Saved.zeros(int(levels.max()) + 1)
        new = self._new_splitting(*levels.shape)
        new.outlooks[:], system = self.splitting.outlooks, self.plan.system
        for weights, each in zip(new.weights, system.customer_classes):
            # A visit that admits arrivals serves the busy period that each customer starts.
            busy = min(each.load * each.rule.arrivals * each.rule.is_open_ended, _BUSIEST)
            weights[:] = each.rate, each.time_a_customer / (1 - busy) / system.servers
        self.splitting = new._replace(levels=levels, saved=saved, states=self._room(len(saved)))

    def take_sums(self) -> Weighted:
        """Those since the last call."""
        own = self.splitting
        parts = (*(own.sums[name] for name in Weighted._fields[:3]), own.rises, own.counts)
        taken = Weighted(*(part.copy() for part in parts))
        for part in parts:
            part[...] = 0
        self.tallies.clear()
        return taken

    def _room(self, depth: int) -> np.ndarray:
        if depth * len(self.state["memory"]) > _MAX_WORDS:
            raise Overflow("its state is too large to be saved at each level")
        return np.zeros((depth, len(self.state["memory"])), np.uint64)

    def _with_more_room(self, old: Fields) -> Fields:
        """The saved states need more room too."""
        larger, current, rows = super()._with_more_room(old), old["memory"].copy(), []
        for saved in self.splitting.states[: self.splitting.trial["depth"]]:  # type: ignore[index]
            old["memory"][:] = saved
            rows.append(super()._with_more_room(old)["memory"])
        old["memory"][:], self.state = current, larger
        self.splitting = self.splitting._replace(states=self._room(len(self.splitting.states)))
        for index, row in enumerate(rows):
            self.splitting.states[index] = row
        return larger
