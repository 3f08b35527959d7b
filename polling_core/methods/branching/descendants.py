"""One cycle of the recursion in `means.py`, as products of small matrices.

The recursion is linear. A visit sees the other queues only through two sums: the old weights of
those *ahead*, which the cycle has not reached yet, and the new weights of those that are *done*. So
a run of consecutive visits is one matrix, applied to its own old weights and to those two sums.
No entry is negative, so nothing cancels.
"""

import numpy as np

from polling_core.methods.columns import Columns

_RUN = 12  # visits. A longer run takes more arithmetic, and a shorter one more passes over memory.
_AHEAD, _DONE = -2, -1  # the rows of the two sums, after a run's own weights


class Descendants:
    """Weights are arrays by run, by visit in the run, and by target. The last queue comes first."""

    def __init__(self, columns: Columns) -> None:
        self.count = count = len(columns.rate)
        self.length = length = count if count <= 3 * _RUN else _RUN
        self.runs = -(-count // length)
        self.batch_weight = columns.others_in_batch / np.maximum(columns.rate, 1e-100)
        load, spread = columns.load, np.roll(columns.switchover_variance, 1)
        # What the square of each weight adds to the cumulant, in the order of `_matrices`.
        noises = [
            columns.rate * columns.service_square,
            spread / (columns.cycle or 1.0),
            self.batch_weight * (1 - load),
            self.batch_weight * load,
        ]
        used = [0, *(kind for kind in range(1, len(noises)) if noises[kind].any())]
        self.noise = np.hstack([self._by_run(noises[kind]) for kind in used]).ravel()
        new, by_kind = self._matrices(columns)
        weighed = np.concatenate([by_kind[kind] for kind in used], axis=1)
        # The first inputs are ones to add to the new weights, for the visit at which a target
        # starts.
        self._first = new[..., :length], weighed[..., :length]
        self._later = new[..., length:].copy(), weighed[..., length:].copy()
        to_done = self._later[0].sum(axis=1, keepdims=True)
        self._sums = np.concatenate(
            [np.ones((self.runs, 1, length)), to_done[..., :length]], axis=1
        )
        self._by_ahead = to_done[..., _AHEAD]
        self._growth = np.cumprod(1 + to_done[..., _DONE], axis=0)

    def _by_run(self, values: np.ndarray) -> np.ndarray:
        """Visits that change nothing fill up the last run."""
        padded = np.zeros(self.runs * self.length)
        padded[: self.count] = values[::-1]
        return padded.reshape(self.runs, self.length)

    def _matrices(self, columns: Columns) -> tuple[np.ndarray, list[np.ndarray]]:
        """By run, visit and input: the new weights, and those whose squares count."""
        length = self.length
        load, admitted, present = (
            self._by_run(values)[..., None]
            for values in (columns.load, columns.arrivals, columns.present)
        )
        inputs = np.eye(2 * length + 2)
        starts, old = inputs[:length], inputs[length:_AHEAD]
        ahead = inputs[_AHEAD] + np.triu(np.ones((length, length)), 1) @ old
        stretch = 1 / (1 - admitted * load)  # the mean busy period that a service starts, over it
        gain, own = present * load * stretch, (1 - admitted) * old
        passed = (1 - present) * old + starts
        # The new total obeys t_j = (1 + gain_j) t_(j-1) + ..., a sum of positive terms over
        # `growth`.
        growth = np.cumprod(1 + gain, axis=1)
        done = (
            np.cumsum((gain * (ahead + own) + passed) / growth, axis=1) + inputs[_DONE]
        ) * growth
        rest = ahead + own
        rest[:, 0] += inputs[_DONE]
        rest[:, 1:] += done[:, :-1]
        during = rest * stretch  # the weight of a unit of service time
        within = admitted * load * during + own
        return gain * rest + passed, [during, done + ahead, np.broadcast_to(old, own.shape), within]

    def first_cycle(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `cycle`, from each target's own visit."""
        runs, visits = np.divmod(self.count - 1 - targets, self.length)
        each, (starts, weighed_starts) = np.arange(len(targets)), self._first
        state = np.zeros((self.runs, self.length + 2, len(targets)))
        to_done = np.zeros((self.runs, len(targets)))
        to_done[runs, each] = starts[runs, :, visits].sum(axis=1)
        new, weighed = self._applied(state, to_done)
        new[runs, : self.length, each] += starts[runs, :, visits]
        weighed[runs, :, each] += weighed_starts[runs, :, visits]
        return new, self._added(weighed)

    def cycle(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state a cycle earlier, and what the cycle adds to each target's cumulant."""
        sums = self._sums @ self.weights_in(state)
        state[-1, _AHEAD] = 0
        state[:-1, _AHEAD] = np.cumsum(sums[:0:-1, 0], axis=0)[::-1]
        new, weighed = self._applied(state, sums[:, 1] + self._by_ahead * state[:, _AHEAD])
        return new, self._added(weighed)

    def weights_in(self, state: np.ndarray) -> np.ndarray:
        return state[:, : self.length]

    def _applied(self, state: np.ndarray, to_done: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`to_done` is the total of each run's new weights, if none were done before it."""
        state[0, _DONE] = 0
        state[1:, _DONE] = (np.cumsum(to_done / self._growth, axis=0) * self._growth)[:-1]
        new = np.empty_like(state)
        np.matmul(self._later[0], state, out=self.weights_in(new))
        return new, self._later[1] @ state

    def _added(self, weighed: np.ndarray) -> np.ndarray:
        squares = np.square(weighed, out=weighed).reshape(len(self.noise), -1)
        added: np.ndarray = self.noise @ squares
        return added
