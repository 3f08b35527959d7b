"""A first estimate of each queue's mean wait, and the traits that describe how far off it is.

Lift every limit, and the system is a branching one with exact waits. Then let each queue bear the
work that its own limit leaves behind, which Baba's Theorem 2 gives in terms of the pairs served
in a visit. That obeys the conservation law, is right in light traffic, and has its pole at the
true limit of stability. It leaves out that a queue which is cut short gives way to the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from polling_core.methods.branching.means import mean_waits
from polling_core.methods.columns import Columns
from polling_core.methods.conservation import left_behind, pressures


@dataclass(frozen=True)
class Baseline:
    """A queue's eased wait, (1 - pressure) W, is `highest - span * fill`, with a fill in [0, 1]."""

    load: np.ndarray
    pressure: np.ndarray
    highest: np.ndarray
    span: np.ndarray
    fill_odds: np.ndarray
    cut: np.ndarray  # from 0 where no limit is felt by or near the queue, to 1
    clumping: np.ndarray  # 0 for Poisson arrivals
    traits: np.ndarray

    def waits(self, corrections: np.ndarray | None = None) -> np.ndarray:
        """`corrections` has three columns: for the share, the fill and the arrivals."""
        share, fill, arrivals = (
            np.zeros((3, len(self.load))) if corrections is None else corrections.T
        )
        odds = self.fill_odds * np.exp(fill)
        eased = self.highest - self.span * odds / (1 + odds)
        shared = eased * np.exp(share * self.cut)
        shared *= (self.load @ eased) / max(self.load @ shared, 1e-300)
        return shared * np.exp(arrivals * self.clumping) / (1 - self.pressure)


def _unlimited(columns: Columns) -> Columns:
    """A selective queue that serves more than one becomes the binomial queue nearest to it."""
    is_partial = (columns.is_branching == 0) & (columns.present > 0) & (columns.present < 1)
    found = (1 + columns.mates + columns.rate * columns.cycle) / np.where(
        is_partial, columns.present, 1
    )
    present = np.where(columns.present == 0, 1.0, columns.present)
    ones = np.ones_like(present)
    present = np.where(
        is_partial, present + (1 - present) / (1 + (found - 1 / present) / 2), present
    )
    return replace(columns, present=present, limit=ones * np.inf, stay=ones, is_branching=ones)


def baseline(columns: Columns, extra_mates: np.ndarray | None = None) -> Baseline:
    """`extra_mates` stands for renewal arrivals, as a change in the size of batches."""
    extra = np.zeros_like(columns.mates) if extra_mates is None else extra_mates
    least_rate = 1e-8 * columns.idle / (columns.service * (1 + columns.mates) + columns.cycle)
    own_mates = columns.mates
    columns = replace(columns, rate=np.maximum(columns.rate, least_rate), mates=own_mates + extra)
    free, load, served = _unlimited(columns), columns.load, columns.rate * columns.cycle
    is_cut = (columns.is_branching == 0) & np.isin(columns.present, (0, 1))
    floor = 0.01 * (load @ columns.service + columns.cycle)
    wait = np.maximum(mean_waits(free, np.arange(len(load))).wait, floor)
    # How many others the visit that serves a customer also serves, were there no limit.
    is_gated, behind = columns.arrivals == 0, columns.rate * wait + columns.mates / 2
    others = np.maximum(
        2 * np.where(is_gated, behind / (1 + load), (behind + load) / (1 - load)), 0
    )
    has_limit = np.isfinite(columns.limit)
    least = np.maximum(served - 1, 0) * has_limit
    most = np.maximum(np.where(has_limit, columns.limit - 1, 0), least)
    top = np.clip(others, least, most)
    reach = np.maximum(others - least, 0) / np.maximum(most - least, 1e-12)
    fill = np.maximum(reach, 1) / np.hypot(1, reach)

    def eased(pairs_per_customer: np.ndarray) -> np.ndarray:
        left = left_behind(columns, pairs_per_customer * served) - left_behind(free)
        return np.maximum(wait + is_cut * left / load, floor / 100)

    pressure = pressures(columns)
    leaving = np.maximum(np.maximum(1 / columns.limit, 1 - columns.stay), columns.present == 0)
    strain = leaving * (1 + others)
    own_cut = strain**2 / (1 + strain**2)
    weights = load / load.sum()
    clumping = np.log((1.1 + columns.mates) / (1.1 + own_mates))
    own = np.column_stack(
        [
            *(load, weights, pressure, pressure**4, own_cut, leaving, np.tanh(strain / 8)),
            *(is_gated, columns.stay < 1, (columns.present == 0) & ~is_gated),
            *(others / (2 + others), own_mates / (2 + own_mates), clumping),
            np.tanh(np.log(np.maximum(columns.arrival_scv, 0.1)) / 2),
            columns.cycle / (columns.cycle + wait + 1e-300),
            columns.service / (columns.service + wait),
            np.tanh(np.log(columns.service / (weights @ columns.service))),
            columns.rate * leaving / max((columns.rate * leaving).max(), 1e-300),
            1 - wait / np.maximum(eased((least + top) / 2) / (1 - pressure), wait),
        ]
    )
    overall = np.append(weights @ own, [load.sum(), load.sum() ** 4, pressure.max()])
    traits = np.hstack([own, np.tile(overall, (len(load), 1))])
    cut = 1 - (1 - own_cut) * (1 - weights @ own_cut)
    felt = np.tanh(np.abs(clumping) + weights @ np.abs(clumping))
    odds = fill / np.maximum(1 - fill, 1e-14)
    return Baseline(
        load, pressure, eased(least), eased(least) - eased(top), odds, cut, felt, traits
    )
