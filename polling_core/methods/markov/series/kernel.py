"""One power of Blanc's (1988) recursion (3.3), compiled.

Write the generator as x A + S, with arrivals in A, and map x = t / (1 + G - G t), eq. 3.1. The
coefficients P_m of t^m of the state probabilities then obey

    P_m = G / (1 + G) P_(m-1) + y,   y (-S) = P_(m-1) A / (1 + G).

S only shortens queues, so y follows level by level, from m customers down to 1. States are kept
in the order of eq. 5.3. P is overwritten in place, and one level's inflow is all that is held
beside it, which is the storage of eq. 5.6.

States that differ only in how the first two queues share their customers are neighbours in that
order, and so are the states with one customer fewer. Such a *row* is advanced at once, in loops
that the compiler can vectorize.
"""

from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.markov.series.tables import UNBUFFERED, Tables
from polling_core.numerics.compiling import helper, kernel

index: Any = np.uint64  # unsigned, which spares each lookup the test for a negative one


class Work(NamedTuple):
    """For one power. The flat arrays hold `width` controls for each state."""

    power: int
    width: int
    probabilities: np.ndarray
    inflow: np.ndarray  # to one level, from the one above
    marginals: np.ndarray  # gets the coefficients of each queue's length
    total: np.ndarray  # gets the sum of y over all rows
    gathered: np.ndarray  # the right-hand side for one row
    y: np.ndarray
    lengths: np.ndarray
    totals: np.ndarray  # the running sums of the lengths
    steps: np.ndarray  # back to the state with one customer fewer at each queue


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
def _move_to(work: Work, count: int, first: int, shared: int) -> None:
    """To the state of the row in which the first queue has `first` of the `shared` customers."""
    work.lengths[0] = first
    if count > 1:
        work.lengths[1] = shared - first


@helper
def _add_poisson_arrivals(tables: Tables, work: Work, start: int, size: int, width: int) -> None:
    """P_(m-1) A for a row, where an arrival leaves the control as it is."""
    probabilities, gathered, count = work.probabilities, work.gathered, len(tables.depths)
    own, total_rate = index(start * width), 0.0
    for j in range(count):
        total_rate += tables.rates[j]
    for c in range(index(size * width)):
        gathered[c] = -total_rate * probabilities[own + c]
    for j in range(index(count)):
        # The first queue is empty in the first state of the row, and the second in the last.
        skipped = 1 if j == 0 and count > 1 else 0
        states = size - 1 if j < 2 and count > 1 else size if work.lengths[j] else 0
        rate, target = tables.rates[j], index(skipped * width)
        source = index((start + skipped - work.steps[j]) * width)
        for c in range(index(states * width)):
            gathered[target + c] += rate * probabilities[source + c]


@helper
def _add_arrivals(tables: Tables, work: Work, state: int, level: int, at: int, width: int) -> None:
    """P_(m-1) A at one state, whose controls start `at` this place of the row."""
    for c in range(width):
        work.gathered[at + c] = 0.0
    for entry in tables.first_arrivals[: len(tables.first_arrivals) if level == 1 else 0]:
        if entry.queue >= 0 and work.lengths[entry.queue]:
            work.gathered[at + entry.target] += entry.rate * work.probabilities[entry.source]
    for e in range(index(len(tables.arrivals))):
        entry = tables.arrivals[e]
        if entry.queue < 0 or (level > 1 and work.lengths[index(entry.queue)]):
            source = state if entry.queue < 0 else state - work.steps[index(entry.queue)]
            probability = work.probabilities[index(source * width + entry.source)]
            work.gathered[index(at + entry.target)] += entry.rate * probability


@helper
def _apply_buffers(tables: Tables, work: Work, state: int, at: int, width: int) -> None:
    """At a full buffer an arrival changes nothing, and no state lies beyond it."""
    for j in range(len(tables.depths)):
        if work.lengths[j] == tables.capacities[j]:
            for c in range(width):
                work.gathered[at + c] += tables.rates[j] * work.probabilities[state * width + c]
    for j in range(len(tables.depths)):
        if work.lengths[j] > tables.capacities[j]:
            for c in range(width):
                work.gathered[at + c] = 0.0


@helper
def _add_strided(
    targets: np.ndarray,
    target: Any,
    sources: np.ndarray,
    source: Any,
    rate: float,
    stride: Any,
    count: int,
) -> None:
    """Not a counted loop, which the compiler would unroll at a cost that short ones never repay."""
    end = source + index(count) * stride
    while source < end:
        targets[target] += rate * sources[source]
        source, target = source + stride, target + stride


@helper
def _serve(
    tables: Tables, work: Work, kind: Any, position: int, at: int, states: int, width: int
) -> None:
    """y, and what flows from it to the level below, for neighbouring states of one class."""
    gathered, y, inflow, stride = work.gathered, work.y, work.inflow, index(width)
    for e in range(tables.starts[kind, 0], tables.starts[kind + index(1), 0]):
        entry = tables.holding[e]
        rate, source, target = entry.rate, index(at + entry.source), index(at + entry.target)
        _add_strided(y, target, gathered, source, rate, stride, states)
    # A shorter state's place in its level is at most this one's, so it is free again.
    for e in range(tables.starts[kind, 1], tables.starts[kind + index(1), 1]):
        entry = tables.departures[e]
        rate, source = entry.rate, index(at + entry.source)
        target = index((position - work.steps[index(entry.queue)]) * width + entry.target)
        _add_strided(inflow, target, y, source, rate, stride, states)


@helper
def _advance_row(
    tables: Tables, work: Work, level: int, start: int, base: int, below: int, mapping: float
) -> float:
    """`base` and `below` are the first states of this level and of the one below."""
    count, width = len(tables.depths), work.width
    probabilities, inflow, gathered, y = work.probabilities, work.inflow, work.gathered, work.y
    shared = work.totals[min(1, count - 1)]
    first = shared if count == 1 else 0
    size = shared - first + 1
    is_plain = tables.is_poisson and level > 1
    if is_plain:
        _add_poisson_arrivals(tables, work, start, size, width)
    if not is_plain or tables.capacities[0] < UNBUFFERED:
        for k in range(size):
            _move_to(work, count, first + k, shared)
            if not is_plain:
                _add_arrivals(tables, work, start + k, level, k * width, width)
            _apply_buffers(tables, work, start + k, k * width, width)

    kept, scale = mapping / (1 + mapping), 1 / (1 + mapping)
    inlet, own, cells = index((start - base) * width), index(start * width), index(size * width)
    for c in range(cells):
        gathered[c] *= scale
    if level < work.power:  # the top level has no inflow
        for c in range(cells):
            gathered[c] += inflow[inlet + c]
            inflow[inlet + c] = 0.0
    k, done, kind = 0, 0, index(0)
    while k <= size:
        other = kind
        if k < size:
            _move_to(work, count, first + k, shared)
            other = _class_of(tables, work.lengths)
        if k and (other != kind or k == size):
            _serve(tables, work, kind, start + done - below, done * width, k - done, width)
            done = k
        # Past the depths of both queues, the class stays the same.
        is_inner = count > 1 and not tables.is_ranked and k >= tables.depths[0]
        k, kind = max(size - tables.depths[1], k + 1) if is_inner else k + 1, other
    for c in range(cells):
        probabilities[own + c] = kept * probabilities[own + c] + y[c]
        work.total[c] += y[c]
        y[c] = 0.0

    absolute, whole = 0.0, 0.0
    for k in range(size):
        mass, at = 0.0, own + index(k * width)
        for c in range(index(width)):
            mass += probabilities[at + c]
        absolute += abs(mass)
        whole += mass
        work.marginals[0, index(first + k)] += mass
        if count > 1:
            work.marginals[1, index(shared - k)] += mass
    for j in range(2, count):
        work.marginals[index(j), index(work.lengths[index(j)])] += whole
    return absolute


@kernel
def sweep(tables: Tables, work: Work, mapping: float, choose: np.ndarray) -> float:
    """Advance all states but the empty ones, whose inflow is left at the start of `inflow`.

    Returns the sum of the absolute coefficients.
    """
    return _sweep(tables, work, mapping, choose)


@helper
def _sweep(tables: Tables, work: Work, mapping: float, choose: np.ndarray) -> float:
    count, totals, steps, absolute = len(tables.depths), work.totals, work.steps, 0.0
    for level in range(work.power, 0, -1):
        base, below = choose[level + count - 1, count], choose[level + count - 2, count]
        for j in range(count):
            totals[j] = level if j == count - 1 else 0
        start, changed = base, count - 1
        while start < choose[level + count, count]:
            for j in range(changed, 0, -1):
                work.lengths[j] = totals[j] - totals[j - 1]
                steps[j] = steps[j + 1] + (choose[totals[j] + j - 1, j] if totals[j] else 0)
            steps[0] = steps[1] + 1
            if count == 1:
                work.lengths[0] = level
            absolute += _advance_row(tables, work, level, start, base, below, mapping)
            start += totals[1] + 1 if count > 1 else 1
            for j in range(1, count - 1):
                if totals[j] < totals[j + 1]:
                    totals[j] += 1
                    for i in range(1, j):
                        totals[i] = 0
                    changed = j + 1
                    break
    return absolute
