"""State probabilities and moments of the queue lengths, from the power series."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from polling_core.measures.measure import Measure
from polling_core.methods.base import MAX_EXACT_ERROR, Declined
from polling_core.methods.markov.series.expansion import Expansion
from polling_core.methods.markov.series.measures import NAME, expansions, factorial_moment
from polling_core.methods.markov.series.sizing import affordable_terms, at_its_limit
from polling_core.model.system import System

_TOLERANCE = 1e-7
_STIRLING = ((1,), (1, 1), (1, 3, 1), (1, 7, 6, 1))  # from factorial moments to plain ones


def _converged(
    pair: Sequence[Expansion], schedule: list[int], estimate: Callable[[int], np.ndarray]
) -> list[Measure]:
    """`estimate` gives a row of values and a row of errors for a number of terms."""
    best, worst = None, math.inf
    for terms in schedule:
        for expansion in pair:
            expansion.extend(terms)
        with np.errstate(all="ignore"):
            values, errors = estimate(terms)
            reached = (errors / np.abs(values)).max()
        if reached < worst:
            best, worst = zip(values, errors), reached
        if worst <= _TOLERANCE:
            break
    if best is None or worst > MAX_EXACT_ERROR:
        raise Declined("the series did not converge")
    return [Measure(value, "exact", NAME, error) for value, error in best]


def moments(system: System, order: int) -> list[tuple[Measure, ...]]:
    limiting, x = at_its_limit(system)
    schedule, count = affordable_terms(system, x, is_forced=True), len(system.queues)

    def estimate(terms: int) -> np.ndarray:
        factorial = [np.array(factorial_moment(pair, x, terms, k + 1)) for k in range(order)]
        return np.hstack([sum(s * m for s, m in zip(row, factorial)) for row in _STIRLING[:order]])

    with expansions(limiting) as pair:
        found = _converged(pair, schedule, estimate)
    return [tuple(found[index::count]) for index in range(count)]


def state_probability(system: System, lengths: Sequence[int]) -> Measure:
    limiting, x = at_its_limit(system)
    total = sum(lengths)
    # A state first shows in the power of its total.
    schedule = [m for m in affordable_terms(system, x, is_forced=True) if m >= total + 14]
    if not schedule:
        raise Declined(f"{total} customers need more terms than it can afford")
    with expansions(limiting) as shared:
        pair = [Expansion(e.tables, e.origin, e.mapping, total) for e in shared]

    def estimate(terms: int) -> np.ndarray:
        values = [e.state_probability(lengths, x, m) for e in pair for m in (terms, terms - 4)]
        return np.array([[values[0]], [2 * np.ptp(values) + 1e-11 * abs(values[0])]])

    return _converged(pair, schedule, estimate)[0]
