"""Where customers go after service, and the flows that follow: Jackson's traffic equations."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from polling_core import limits
from polling_core.model.checks import check_probability, require
from polling_core.model.orders import index_in, reaching
from polling_core.model.queues import Queue

_SURE = 1 - 1e-9  # a sum of typed chances that stands for 1


def routing_matrix(
    routing: Mapping[str, Mapping[str, float]], queues: Sequence[Queue]
) -> np.ndarray:
    """Between rows. As a source, a queue with classes stands for each that has no entry."""
    rows = {row.name: k for k, row in enumerate(row for queue in queues for row in queue.rows)}
    is_sized = len(rows) <= limits.MARKOV_QUEUES
    require(is_sized, "routing", f"takes at most {limits.MARKOV_QUEUES:,} queues.")
    classes = {queue.name: [row.name for row in queue.rows] for queue in queues if queue.classes}
    matrix = np.zeros((len(rows), len(rows)))
    for source, targets in routing.items():
        require(isinstance(targets, Mapping), "routing", "is written {a: {b: 0.3}}.")
        names = [n for n in classes[source] if n not in routing] if source in classes else [source]
        for target, chance in targets.items():
            check_probability(f'routing from "{source}" to "{target}"', chance)
            if target in classes:
                mend = f'Name one, as in "{classes[target][0]}".'
                require(False, "routing", f'leads to "{target}", which has classes. {mend}')
            for name in names:
                matrix[index_in(rows, name, "routing"), index_in(rows, target, "routing")] = chance
        total = math.fsum(targets.values())
        mend = f'from "{source}" has chances that add up to {total:.6g}. Make that at most 1.'
        require(total * _SURE <= 1, "routing", mend)
    exits = np.flatnonzero(matrix.sum(axis=1) < _SURE).tolist()
    can_leave = reaching(exits, [np.flatnonzero(row).tolist() for row in matrix])
    for name, index in rows.items():
        mend = f'lets no one leave from "{name}". Make some chances add up to less than 1.'
        require(index in can_leave, "routing", mend)
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)


def total_rates(outside: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The solution of rates = outside + rates @ matrix, with exact zeros where no one comes."""
    rates = np.linalg.solve(np.eye(len(outside)) - matrix.T, outside)
    is_reached = outside > 0
    while (more := ~is_reached & (is_reached @ matrix > 0)).any():
        is_reached |= more
    return np.where(is_reached, np.maximum(rates, outside), 0.0)
