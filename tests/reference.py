"""Mean waits of exhaustive and gated queues by another route than the product's, to 80 digits.

The covariance of the queue lengths is carried forward through each visit and switchover (the
buffer occupancy equations), and the fixed point of a cycle is reached by repeated squaring.
"""

from decimal import Decimal, localcontext

import numpy as np

from polling_core.model.disciplines import EXHAUSTIVE, GATED

_VANISHING = Decimal("1e-25")  # a switchover that stands in for none
_SQUARINGS = 60


def applies(system):
    return (
        system.servers == 1
        and system.is_cyclic
        and all(
            q.rule in (EXHAUSTIVE, GATED)
            and q.is_poisson
            and q.rate > 0
            and not q.has_batches
            and q.capacity is None
            for q in system.queues
        )
    )


def _moments(distribution):
    return Decimal(distribution.mean), Decimal(distribution.moment(2))


def _steps(system):
    """For each visit and its switchover: the linear map, and the noise that they add."""
    rates = np.array([Decimal(q.rate) for q in system.queues])
    idle = 1 - rates @ [Decimal(q.service.mean) for q in system.queues]
    moves = [Decimal(q.switchover.mean) + _VANISHING for q in system.queues]
    for i, queue in enumerate(system.queues):
        (mean, square), feeding = _moments(queue.service), rates.copy()
        found = rates[i] * sum(moves) / idle
        if queue.rule == EXHAUSTIVE:
            free, feeding[i] = 1 - rates[i] * mean, 0
            mean, square, found = mean / free, square / free**3, found * free
        step = np.eye(len(rates), dtype=int).astype(object)
        step[:, i] = feeding * mean
        noise = found * ((square - mean**2) * np.outer(feeding, feeding) + np.diag(feeding * mean))
        noise += Decimal(queue.switchover.variance) * np.outer(rates, rates)
        yield found, step, noise + np.diag(rates * moves[i])


def mean_waits(system):
    with localcontext() as context:
        context.prec = 80
        steps = list(_steps(system))
        cycle = np.eye(len(steps), dtype=int).astype(object)
        covariance = 0 * cycle
        for _, step, noise in steps:
            cycle, covariance = step @ cycle, step @ covariance @ step.T + noise
        for _ in range(_SQUARINGS):
            cycle, covariance = cycle @ cycle, covariance + cycle @ covariance @ cycle.T
        waits = []
        for i, (queue, (found, step, noise)) in enumerate(zip(system.queues, steps)):
            rate, (mean, square) = Decimal(queue.rate), _moments(queue.service)
            residual = (covariance[i, i] + found**2 - found) / (2 * rate * found)
            if queue.rule == EXHAUSTIVE:
                waits.append(residual + rate * square / (2 * (1 - rate * mean)))
            else:
                waits.append(residual * (1 + rate * mean))
            covariance = step @ covariance @ step.T + noise
        return [float(wait) for wait in waits]
