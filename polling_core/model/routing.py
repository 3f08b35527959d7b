"""Where customers go after service, and the flows that follow: Jackson's traffic equations."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from polling_core.basics import limits
from polling_core.model.checks import check_probability, require
from polling_core.model.orders import index_in, reaching
from polling_core.model.queues import Queue

_SURE = 1 - 1e-9  # a sum of typed probabilities that stands for 1


def routing_matrix(
    routing: Mapping[str, Mapping[str, float]], queues: Sequence[Queue]
) -> np.ndarray:
    """Between classes. As a source, a queue stands for each of its classes that has no entry."""
    customer_classes = {
        c.name: k for k, c in enumerate(c for queue in queues for c in queue.customer_classes)
    }
    is_sized = len(customer_classes) <= limits.MARKOV_QUEUES
    require(is_sized, "routing", f"takes at most {limits.MARKOV_QUEUES:,} queues.")
    classes = {
        queue.name: [c.name for c in queue.customer_classes] for queue in queues if queue.members
    }
    matrix = np.zeros((len(customer_classes), len(customer_classes)))
    for source, targets in routing.items():
        require(isinstance(targets, Mapping), "routing", "is written {a: {b: 0.3}}.")
        names = [n for n in classes[source] if n not in routing] if source in classes else [source]
        for target, probability in targets.items():
            check_probability(f'routing from "{source}" to "{target}"', probability)
            if target in classes:
                hint = f'Name one, as in "{classes[target][0]}".'
                require(
                    False, "routing", f'leads to "{target}", which has classes or lanes. {hint}'
                )
            for name in names:
                matrix[
                    index_in(customer_classes, name, "routing"),
                    index_in(customer_classes, target, "routing"),
                ] = probability
        total = math.fsum(targets.values())
        hint = f'from "{source}" has probabilities that add up to {total:.6g}. Make that at most 1.'
        require(total * _SURE <= 1, "routing", hint)
    _check_exits(matrix, customer_classes)
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)


def total_rates(outside: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The solution of rates = outside + rates @ matrix, with exact zeros where no one comes."""
    rates = np.linalg.solve(np.eye(len(outside)) - matrix.T, outside)
    is_reached = outside > 0
    while (more := ~is_reached & (is_reached @ matrix > 0)).any():
        is_reached |= more
    return np.where(is_reached, np.maximum(rates, outside), 0.0)


def _check_exits(matrix: np.ndarray, customer_classes: Mapping[str, int]) -> None:
    exits = np.flatnonzero(matrix.sum(axis=1) < _SURE).tolist()
    can_leave = reaching(exits, [np.flatnonzero(c).tolist() for c in matrix])
    for name, index in customer_classes.items():
        hint = f'lets no one leave from "{name}". Make some probabilities add up to less than 1.'
        require(index in can_leave, "routing", hint)
