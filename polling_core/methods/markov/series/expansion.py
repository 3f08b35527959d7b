"""The power series of one system for one value of G, extended a term at a time."""

import math
from collections.abc import Sequence

import numpy as np

from polling_core.basics import limits
from polling_core.methods.markov.series.kernel import Work, sweep
from polling_core.methods.markov.series.tables import ORDERS, Origin, Tables
from polling_core.numerics import epsilon
from polling_core.numerics.compiling import isolated


class Expansion:
    """Series in t = (1 + G) x / (1 + G x), where x scales the arrivals that `tables` holds.

    The series of the states with at most `kept_levels` customers are kept too.
    """

    def __init__(
        self, tables: Tables, origin: Origin, mapping: float, kept_levels: int = 0
    ) -> None:
        self.tables, self.origin, self.mapping = tables, origin, mapping
        self.count, self._kept = (
            len(tables.depths),
            math.comb(kept_levels + len(tables.depths), kept_levels),
        )
        self._probabilities = origin.first[None, :].copy()
        self.moments = [np.zeros((ORDERS + 1, self.count))]
        self.sizes = [1.0]
        self._states = [np.eye(1, self._kept)[0]]

    @property
    def has_buffers(self) -> bool:
        return bool(self.tables.capacities.max() <= limits.COUNT)

    @property
    def terms(self) -> int:
        return len(self.moments) - 1

    def extend(self, terms: int) -> None:
        count, width = self.count, self._probabilities.shape[1]
        if terms <= self.terms:
            return
        self._probabilities.resize((math.comb(terms + count, count), width), refcheck=False)
        inflow = np.zeros((math.comb(terms + count - 2, count - 1) + 1, width))
        tops, bottoms = range(terms + count + 1), range(count + 1)
        choose = np.array([[math.comb(n, k) for k in bottoms] for n in tops], np.int64)
        for power in range(self.terms + 1, terms + 1):
            marginals, rows = isolated((count, power + 1)), isolated((3, (power + 1) * width))
            flat = (self._probabilities.ravel(), inflow.ravel())
            counters = (isolated(size, np.int64) for size in (count, count, count + 1))
            work = Work(power, int(width), *flat, marginals, *rows, *counters)
            size = sweep(self.tables, work, self.mapping, choose)
            self._advance_origin(inflow[0], work.total.reshape(-1, width).sum(axis=0))
            inflow[0] = 0
            self.moments.append(self._moments(marginals))
            self.sizes.append(size)
            kept = self._probabilities[: self._kept].sum(axis=1)
            self._states.append(np.pad(kept, (0, self._kept - len(kept))))

    def _moments(self, marginals: np.ndarray) -> np.ndarray:
        """The factorial moments of each length, and then the probability of a full buffer."""
        lengths = np.arange(marginals.shape[1], dtype=float)
        falling = np.cumprod(lengths - np.arange(ORDERS)[:, None], axis=0)
        is_full = lengths == self.tables.capacities[:, None]
        return np.vstack([falling @ marginals.T, (marginals * is_full).sum(axis=1)])

    def _advance_origin(self, inflow: np.ndarray, total: np.ndarray) -> None:
        entries, empty = self.tables.first_arrivals, self._probabilities[0]
        entries = entries[entries["queue"] < 0]
        arriving = np.bincount(
            entries["target"], entries["rate"] * empty[entries["source"]], len(empty)
        )
        y = (inflow + arriving / (1 + self.mapping)) @ self.origin.from_inflow
        y += total @ self.origin.from_rest
        # The first term sums to 1 and all later ones to 0, so the first carries nothing over.
        carried = empty * self.mapping / (1 + self.mapping)
        self._probabilities[0] = (
            carried
            + y
            - (self.origin.first * self.mapping / (1 + self.mapping) if self.terms == 0 else 0)
        )

    def _mapped(self, x: float) -> float:
        return (1 + self.mapping) * x / (1 + self.mapping * x)

    def sums(self, x: float, terms: int, order: int) -> np.ndarray:
        """The starting column for a factorial moment, as (4.5) and (4.6); a row for each power.

        The order past `ORDERS` is the probability of a full buffer. Finite buffers leave no pole.
        """
        has_pole = not self.has_buffers
        coefficients = np.array(self.moments[: terms + 1])[:, order - 1]
        return epsilon.partial_sums(coefficients, self._mapped(x), pole=order if has_pole else 0)

    def state_probability(self, lengths: Sequence[int], x: float, terms: int) -> float:
        """The probability of these queue lengths, eq. 3.2; their total is at most `kept_levels`."""
        totals = np.cumsum(lengths)
        state = sum(math.comb(int(total) + j, j + 1) for j, total in enumerate(totals))
        sums = epsilon.partial_sums(np.array(self._states)[:, [state]], self._mapped(x), pole=0)
        return float(epsilon.limit(sums[totals[-1] : terms])[0][0])
