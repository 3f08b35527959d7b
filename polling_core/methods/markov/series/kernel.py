"""One power of Blanc's (1988) recursion (3.3), compiled.

Write the generator as x A + S, with arrivals in A, and map x = t / (1 + G - G t), eq. 3.1. The
coefficients P_m of t^m of the state probabilities then obey

    P_m = G / (1 + G) P_(m-1) + y,   y (-S) = P_(m-1) A / (1 + G).

S only shortens queues, so y follows level by level, from m customers down to 1. States are kept
in the order of eq. 5.3. P is overwritten in place, and one level's inflow is all that is held
beside it, which is the storage of eq. 5.6.
"""

import numpy as np

from polling_core.methods.markov.series.tables import ORDERS, Tables
from polling_core.numerics.compiling import kernel


@kernel
def sweep(
    tables: Tables,
    power: int,
    mapping: float,
    choose: np.ndarray,
    chances: np.ndarray,
    inflow: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Advance all states but the empty ones, whose inflow is left in `inflow[0]`.

    Returns the coefficients of the factorial moments of each length and of the chance that its
    buffer is full, the sum of y for each
    control, and the sum of the absolute coefficients.
    """
    count, width = len(tables.depths), chances.shape[1]
    moments, total, size = np.zeros((ORDERS + 1, count)), np.zeros(width), 0.0
    sums, lengths = np.zeros(count, np.int64), np.zeros(count, np.int64)
    shorter = np.zeros(count + 1, np.int64)  # the state with one fewer in a queue; last: itself
    gathered, y = np.zeros(width), np.zeros(width)
    kept, scale = mapping / (1 + mapping), 1 / (1 + mapping)
    arrivals, holding, departures = tables.arrivals, tables.holding, tables.departures
    for level in range(power, 0, -1):
        base, below = choose[level + count - 1, count], choose[level + count - 2, count]
        sums[:] = 0
        sums[count - 1] = level
        for place in range(choose[level + count - 1, count - 1]):
            state, step, longest = base + place, 0, 0
            for j in range(count - 1, -1, -1):
                lengths[j] = sums[j] - (sums[j - 1] if j else 0)
                if sums[j]:
                    step += choose[sums[j] + j - 1, j]
                shorter[j] = state - step if lengths[j] else -1
                longest = max(longest, lengths[j])
            shorter[count] = state
            key = 0
            for j in range(count):
                key = key * (tables.depths[j] + 1) + min(lengths[j], tables.depths[j])
                if tables.is_ranked:
                    key = 3 * key + min(longest - lengths[j], 2)
            kind = tables.class_of[key]

            for c in range(width):
                gathered[c], y[c] = 0.0, 0.0
            for e in range(len(arrivals)):
                source = shorter[arrivals[e].queue]
                if source > 0:
                    gathered[arrivals[e].target] += (
                        arrivals[e].rate * chances[source, arrivals[e].source]
                    )
            if level == 1:
                for entry in tables.first_arrivals:
                    if shorter[entry.queue] == 0:
                        gathered[entry.target] += entry.rate * chances[0, entry.source]
            for j in range(count):
                if lengths[j] >= tables.capacities[j]:
                    # At a full buffer an arrival changes nothing, and no state lies beyond it.
                    for c in range(width):
                        gathered[c] += tables.rates[j] * chances[state, c]
            for j in range(count):
                if lengths[j] > tables.capacities[j]:
                    for c in range(width):
                        gathered[c] = 0.0
            for c in range(width):
                gathered[c] *= scale
                if level < power:
                    gathered[c] += inflow[place, c]
                    inflow[place, c] = 0.0
            for e in range(tables.starts[kind, 0], tables.starts[kind + 1, 0]):
                y[holding[e].target] += holding[e].rate * gathered[holding[e].source]
            # A shorter state's place in its level is at most this one's, so it is free again.
            for e in range(tables.starts[kind, 1], tables.starts[kind + 1, 1]):
                target = shorter[departures[e].queue] - below
                inflow[target, departures[e].target] += departures[e].rate * y[departures[e].source]

            mass = 0.0
            for c in range(width):
                chances[state, c] = kept * chances[state, c] + y[c]
                mass += chances[state, c]
                total[c] += y[c]
            size += abs(mass)
            for j in range(count):
                term = mass
                for order in range(ORDERS):
                    term *= lengths[j] - order
                    moments[order, j] += term
                if lengths[j] == tables.capacities[j]:
                    moments[ORDERS, j] += mass
            for j in range(count - 1):
                if sums[j] < sums[j + 1]:
                    sums[j] += 1
                    for i in range(j):
                        sums[i] = 0
                    break
    return moments, total, size
