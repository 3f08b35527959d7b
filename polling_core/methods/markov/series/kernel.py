"""One power of Blanc's (1988) recursion (3.3), compiled.

Write the generator as x A + S, with arrivals in A, and map x = t / (1 + G - G t), eq. 3.1. The
coefficients P_m of t^m of the state probabilities then obey

    P_m = G / (1 + G) P_(m-1) + y,   y (-S) = P_(m-1) A / (1 + G).

S only shortens queues, so y follows level by level, from m customers down to 1. States are kept
in the order of eq. 5.3. P is overwritten in place, and one level's inflow is all that is held
beside it, which is the storage of eq. 5.6.
"""

from typing import Any

import numpy as np

from polling_core.methods.markov.series.tables import UNBUFFERED, Tables
from polling_core.numerics.compiling import helper, kernel

index: Any = np.uint64  # unsigned, which spares each lookup the test for a negative one


@helper
def _class_of(tables: Tables, lengths: np.ndarray) -> Any:
    key, longest = 0, 0
    if tables.is_ranked:
        for j in range(len(lengths)):
            longest = max(longest, lengths[j])
    for j in range(len(lengths)):
        key = key * (tables.depths[j] + 1) + min(lengths[j], tables.depths[j])
        if tables.is_ranked:
            key = 3 * key + min(longest - lengths[j], 2)
    return index(tables.class_of[index(key)])


@helper
def _add_arrivals(
    tables: Tables, chances: np.ndarray, shorter: np.ndarray, level: int, gathered: np.ndarray
) -> None:
    """P_(m-1) A at one state, from the states with one customer fewer."""
    for entry in tables.first_arrivals[: len(tables.first_arrivals) if level == 1 else 0]:
        if shorter[entry.queue] == 0:
            gathered[entry.target] += entry.rate * chances[0, entry.source]
    for e in range(len(tables.arrivals)):
        entry = tables.arrivals[index(e)]
        if shorter[entry.queue] > 0:
            gathered[entry.target] += (
                entry.rate * chances[index(shorter[entry.queue]), entry.source]
            )


@helper
def _apply_buffers(
    tables: Tables, own: np.ndarray, lengths: np.ndarray, gathered: np.ndarray
) -> None:
    """At a full buffer an arrival changes nothing, and no state lies beyond it."""
    for j in range(len(lengths)):
        if lengths[j] == tables.capacities[j]:
            for c in range(len(own)):
                gathered[c] += tables.rates[j] * own[c]
    for j in range(len(lengths)):
        if lengths[j] > tables.capacities[j]:
            for c in range(len(own)):
                gathered[c] = 0.0


@helper
def _sweep_level(
    tables: Tables,
    level: int,
    mapping: float,
    choose: np.ndarray,
    chances: np.ndarray,
    inflow: np.ndarray,
    marginals: np.ndarray,
    counters: np.ndarray,
    scratch: np.ndarray,
) -> float:
    count, width = len(tables.depths), index(chances.shape[1])
    # The running sums of the lengths; the lengths; and the states with one fewer, then itself.
    sums, lengths, shorter = counters[0, :count], counters[1, :count], counters[2]
    gathered, y, total = scratch[0], scratch[1], scratch[2]
    kept, scale, size = mapping / (1 + mapping), 1 / (1 + mapping), 0.0
    base, below = choose[level + count - 1, count], choose[level + count - 2, count]
    steps, changed, has_buffers = counters[3], count - 1, tables.capacities[0] < UNBUFFERED
    total_rate = 0.0
    for j in range(count):
        sums[j] = level if j == count - 1 else 0
        total_rate += tables.rates[j]
    for place in range(index(choose[level + count - 1, count - 1])):
        state = base + np.int64(place)
        for j in range(changed, -1, -1):
            own, before = sums[index(j)], sums[index(j - 1)] if j else 0
            lengths[index(j)] = own - before
            steps[index(j)] = steps[index(j + 1)] + (choose[index(own + j - 1), j] if own else 0)
        for j in range(index(count)):
            shorter[j] = state - steps[j] if lengths[j] else -1
        shorter[index(count)] = state
        kind, row = _class_of(tables, lengths), index(state)
        inlet = min(place, index(len(inflow) - 1))  # the top level has none, so a row of 0 serves

        if tables.is_poisson and level > 1:  # an arrival then leaves the control as it is
            for c in range(width):
                gathered[c] = -total_rate * chances[row, c]
            for j in range(index(count)):
                if lengths[j]:
                    rate, source = tables.rates[j], index(shorter[j])
                    for c in range(width):
                        gathered[c] += rate * chances[source, c]
        else:
            _add_arrivals(tables, chances, shorter, level, gathered)
        if has_buffers:
            _apply_buffers(tables, chances[row], lengths, gathered)
        for e in range(tables.starts[kind, 0], tables.starts[kind + index(1), 0]):
            entry = tables.holding[e]
            coming = scale * gathered[entry.source] + inflow[inlet, entry.source]
            y[entry.target] += entry.rate * coming
        mass = 0.0
        for c in range(width):
            chance = kept * chances[row, c] + y[c]
            chances[row, c], inflow[inlet, c], gathered[c] = chance, 0.0, 0.0
            mass += chance
            total[c] += y[c]
        # A shorter state's place in its level is at most this one's, so it is free again.
        for e in range(tables.starts[kind, 1], tables.starts[kind + index(1), 1]):
            entry = tables.departures[e]
            target = index(shorter[index(entry.queue)] - below)
            inflow[target, entry.target] += entry.rate * y[entry.source]
        for c in range(width):
            y[c] = 0.0
        size += abs(mass)
        for j in range(index(count)):
            marginals[j, index(lengths[j])] += mass
        for j in range(index(count - 1)):
            if sums[j] < sums[j + index(1)]:
                sums[j] += 1
                for i in range(j):
                    sums[i] = 0
                changed = int(np.int64(j)) + 1
                break
    return size


@kernel
def sweep(
    tables: Tables,
    power: int,
    mapping: float,
    choose: np.ndarray,
    chances: np.ndarray,
    inflow: np.ndarray,
    marginals: np.ndarray,
    counters: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Advance all states but the empty ones, whose inflow is left in `inflow[0]`.

    The last three arrays start as zeros. `marginals` gets the coefficients of each queue's
    length, and `scratch[2]` the sum of y for each control. Returns that of the absolute ones.
    """
    size = 0.0
    for level in range(power, 0, -1):
        size += _sweep_level(
            tables, level, mapping, choose, chances, inflow, marginals, counters, scratch
        )
    return size
