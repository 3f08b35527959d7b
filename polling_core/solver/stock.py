"""The measures of a base stock S, from the distribution of the number N at the queue.

Each demand orders one more item, so the stock is max(S - N, 0) and the backorders max(N - S, 0).
Their difference is S - N. Poisson batches find N as it is at a random moment (Wolff, 1982), and a
demand also finds those before it in its batch.
"""

import numpy as np

from polling_core.measures import derived
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import Query, Request
from polling_core.methods.base import Answer, Declined, Method
from polling_core.model.queues import Queue
from polling_core.model.system import System


def add_stock_measures(
    answer: Answer, method: Method, system: System, keys: list[Key], request: Request
) -> None:
    """To the answer of a method that gives the distributions of the queue lengths."""
    known, by_class = derived.completed(system, answer.measures), dict[int, list[Key]]()
    for key in keys:
        by_class.setdefault(key.queue or 0, []).append(key)
    for index, own in by_class.items():
        counts = tuple(map(float, range(max(int(key.at or 0) for key in own) or 1)))
        try:
            lengths = method.distribution(system, Query("queue-length", index, counts), request)
        except (Declined, ArithmeticError) as reason:
            answer.gaps.append(str(reason))
            continue
        # P(N < S) for each S from 0, and its error.
        below = np.array([0.0, *(point.cdf for point in lengths.points)])
        errors = np.array([0.0, *(point.error or 0.0 for point in lengths.points)])
        mean = known.get(Key(index, "mean_queue_length"))
        for key in own:
            found = _measure(key, system.customer_classes[index], below, errors, mean)
            if found is not None:
                is_fitted = lengths.kind != "exact"
                answer.add_exact(key, *found, method.name, is_fitted)
        answer.notes += [note for note in lengths.notes if note not in answer.notes]


def _measure(
    key: Key, customers: Queue, below: np.ndarray, errors: np.ndarray, mean: Measure | None
) -> tuple[float, float] | None:
    """Its value and its error; None if it does not follow."""
    level = int(key.at or 0)
    below, errors = below[: level + 1], errors[: level + 1]
    if key.name == "fill_rate":
        return _fill_rate(customers, below, errors)
    stock, error = float(below.sum()), float(errors.sum()) + 1e-15 * level
    if key.name == "mean_stock":
        return stock, error
    if mean is None or mean.kind == "upper-bound":
        return None
    if mean.error is None and errors.any():  # an unconverged mean would spoil an exact stock
        return None
    return mean.value - level + stock, error + (mean.error or 0.0)


def _fill_rate(
    customers: Queue, below: np.ndarray, errors: np.ndarray
) -> tuple[float, float] | None:
    if not customers.is_poisson or customers.routed_rate:
        return None
    level, batch = len(below) - 1, customers.batch.completed()
    if customers.capacity is not None and level > customers.capacity:
        return 1.0, 0.0
    # A demand has k before it in its batch with probability P(size > k) / E[size].
    before = batch.exceeds(level + 1)[: level + 1] / batch.mean
    return min(float(before @ below[::-1]), 1.0), float(before @ errors[::-1]) + 1e-15 * (level > 0)
