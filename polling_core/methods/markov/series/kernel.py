"""One power of Blanc's (1988) recursion (3.3), compiled.

The stationary probabilities P of a Markov chain solve P (x A + S) = 0, where x is the load, A holds
the arrivals, and S the services and switchovers. A state with n customers has a probability of the
order x^n, so P has a power series whose mth coefficient involves only states with up to m
customers: an infinite chain becomes a finite recursion. With the map x = t / (1 + G - G t) of
eq. 3.1, which widens the range of convergence, the coefficients P_m of t^m obey

    P_m = G / (1 + G) P_(m-1) + y,   y (-S) = P_(m-1) A / (1 + G).

A state is a vector of queue lengths and a *control*: the server's position, its count of services
and the phases. A *level* is the states with one total number of customers. S never raises the
level, so y follows level by level, from m down to 1: what flows in from the level above is added to
the right-hand side, and a small matrix, tabulated in `tables.py`, solves for the controls. That
matrix depends on the lengths only through their *class*, such as which queues are empty.

States are kept in the order of eq. 5.3. P is overwritten in place, and one level's inflow is all
that is held beside it, which is the storage of eq. 5.6. States that differ only in how the first
two queues share their customers are neighbours in that order, and so are the states with one
customer fewer. Such a *row* of states is advanced at once, in loops that the compiler vectorizes.
"""

from typing import Any, NamedTuple

import numpy as np

from polling_core.methods.markov.series.tables import UNBUFFERED, Tables
from polling_core.numerics.compiling import helper, kernel

index: Any = np.uint64  # unsigned, which spares each lookup the test for a negative one


class Work(NamedTuple):
    """For one power. The flat arrays hold `width` controls for each state."""

    power: int  # m
    width: int
    probabilities: np.ndarray  # P_(m-1), which becomes P_m
    inflow: np.ndarray  # to one level, from the one above
    marginals: np.ndarray  # gets the coefficients of each queue's length
    total: np.ndarray  # gets the sum of y over all rows
    gathered: np.ndarray  # the right-hand side for one row
    y: np.ndarray  # for one row
    lengths: np.ndarray  # of the queues, in the state at hand
    totals: np.ndarray  # the running sums of the lengths
    steps: np.ndarray  # back to the state with one customer fewer at each queue


@helper
def _class_of(tables: Tables, lengths: np.ndarray) -> Any:
    """The lengths, cut at the depth past which they make no difference, as digits of a key."""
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
        skipped, states = 0, size
        if j < 2 and count > 1:
            skipped, states = (1 if j == 0 else 0), size - 1
        elif work.lengths[j] == 0:
            continue
        rate, target = tables.rates[j], index(skipped * width)
        source = index((start + skipped - work.steps[j]) * width)
        for c in range(index(states * width)):
            gathered[target + c] += rate * probabilities[source + c]


@helper
def _add_arrivals(tables: Tables, work: Work, state: int, level: int, at: int, width: int) -> None:
    """P_(m-1) A at one state, whose controls start `at` this index of the row."""
    for c in range(width):
        work.gathered[at + c] = 0.0
    if level == 1:
        for entry in tables.first_arrivals:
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
    # A shorter state's index in its level is at most this one's, so it is free again.
    for e in range(tables.starts[kind, 1], tables.starts[kind + index(1), 1]):
        entry = tables.departures[e]
        rate, source = entry.rate, index(at + entry.source)
        target = index((position - work.steps[index(entry.queue)]) * width + entry.target)
        _add_strided(inflow, target, y, source, rate, stride, states)


@helper
def _gather_arrivals(
    tables: Tables, work: Work, level: int, start: int, first: int, size: int
) -> None:
    """P_(m-1) A for the row of `size` states from `start`, whose first has `first` at queue 1."""
    is_plain, width = tables.is_poisson and level > 1, work.width
    if is_plain:
        _add_poisson_arrivals(tables, work, start, size, width)
    if not is_plain or tables.capacities[0] < UNBUFFERED:
        for k in range(size):
            _move_to(work, len(tables.depths), first + k, first + size - 1)
            if not is_plain:
                _add_arrivals(tables, work, start + k, level, k * width, width)
            _apply_buffers(tables, work, start + k, k * width, width)


@helper
def _serve_row(tables: Tables, work: Work, position: int, first: int, size: int) -> None:
    """Cut the row into runs of one class, and find y for each run."""
    count, width = len(tables.depths), work.width
    k, done, kind = 0, 0, index(0)
    while k <= size:
        other = kind
        if k < size:
            _move_to(work, count, first + k, first + size - 1)
            other = _class_of(tables, work.lengths)
        if k and (other != kind or k == size):
            _serve(tables, work, kind, position + done, done * width, k - done, width)
            done = k
        kind = other
        if count > 1 and not tables.is_ranked and k >= tables.depths[0]:
            # Past the depths of both queues, the class stays the same.
            k = max(size - tables.depths[1], k + 1)
        else:
            k += 1


@helper
def _add_to_marginals(work: Work, count: int, start: int, first: int, size: int) -> float:
    """Returns the sum of the row's absolute coefficients, which shows how fast the series grows."""
    absolute, whole = 0.0, 0.0
    for k in range(size):
        mass, at = 0.0, index((start + k) * work.width)
        for c in range(index(work.width)):
            mass += work.probabilities[at + c]
        absolute += abs(mass)
        whole += mass
        work.marginals[0, index(first + k)] += mass
        if count > 1:
            work.marginals[1, index(size - 1 - k)] += mass
    for j in range(2, count):
        work.marginals[index(j), index(work.lengths[index(j)])] += whole
    return absolute


@helper
def _advance_row(
    tables: Tables, work: Work, level: int, start: int, base: int, below: int, mapping: float
) -> float:
    """The recursion for one row, with `mapping` as G.

    `start`, `base` and `below` are the first states of the row, its level and the level below.
    """
    count, width = len(tables.depths), work.width
    probabilities, inflow, gathered, y = work.probabilities, work.inflow, work.gathered, work.y
    shared = work.totals[min(1, count - 1)]  # the customers of the first two queues
    first = shared if count == 1 else 0
    size = shared - first + 1
    _gather_arrivals(tables, work, level, start, first, size)

    kept, scale = mapping / (1 + mapping), 1 / (1 + mapping)
    inlet, own, cells = index((start - base) * width), index(start * width), index(size * width)
    for c in range(cells):
        gathered[c] *= scale
    if level < work.power:  # the top level has no inflow
        for c in range(cells):
            gathered[c] += inflow[inlet + c]
            inflow[inlet + c] = 0.0
    _serve_row(tables, work, start - below, first, size)
    for c in range(cells):
        probabilities[own + c] = kept * probabilities[own + c] + y[c]
        work.total[c] += y[c]
        y[c] = 0.0
    return _add_to_marginals(work, count, start, first, size)


@kernel
def sweep(tables: Tables, work: Work, mapping: float, choose: np.ndarray) -> float:
    """Advance all states but the empty ones, whose inflow is left at the start of `inflow`.

    `choose` holds the binomial coefficients, which number the states by eq. 5.3. Returns the sum of
    the absolute coefficients.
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
            for j in range(1, count - 1):  # on to the next row, as an odometer counts
                if totals[j] < totals[j + 1]:
                    totals[j] += 1
                    for i in range(1, j):
                        totals[i] = 0
                    changed = j + 1
                    break
    return absolute
