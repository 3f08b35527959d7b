"""The measures and distributions that the two queues' transforms give."""

from functools import partial

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods import from_transforms as shared
from polling_core.methods.base import Answer, Declined
from polling_core.methods.conservation import balance_of
from polling_core.methods.exhaustive_bernoulli.generating import Generating
from polling_core.methods.exhaustive_bernoulli.moments import cancellation, moments
from polling_core.methods.spacings import spacings_at
from polling_core.model.system import System
from polling_core.numerics import transforms

NAME = "exhaustive-bernoulli"
_MAX_COST = 2000  # of one value of a distribution's transform


def _noise(system: System, generating: Generating) -> float:
    return 4e-14 / (1 - system.load) / (1 - generating.limit_utilization)


def _wait(system: System, index: int, mean: float, request: Request) -> shared.Time:
    costs = [
        transforms.cost(time) for queue in system.queues for time in queue.distributions.values()
    ]
    if max(costs) > _MAX_COST and request.method != NAME:
        raise Declined("the transform of so many measured times would take too long")
    if system.rests and any(queue.service.atom_at_zero for queue in system.queues):
        raise Declined("service times of 0 hide the probability of not waiting")
    generating, atom = Generating(system), system.rests * (1 - system.load)
    scale = mean / (1 - atom) if mean else system.queues[index].service.mean
    transform, noise = partial(generating.wait, index), _noise(system, generating)
    spacings = spacings_at(system, [index])
    return shared.times_from(transform, [scale], [atom], spacings, noise, request.tolerance)[0]


def _check_conservation(system: System, waits: np.ndarray) -> None:
    """The paper's own check, eq. 43."""
    law = balance_of(system)
    lost = [cancellation(system, Key(index, "mean_wait"), waits[index]) for index in range(2)]
    if law and abs(law.weights @ waits - law.total) > 1e-7 * law.total + law.rounding + sum(lost):
        raise Declined("rounding has broken the conservation law")


def answer(system: System, wanted: list[Key], request: Request) -> Answer:
    names, result = {key.name for key in wanted}, Answer()
    found = "mean_found" in names and not system.rests
    compute = partial(moments, std="std_wait" in names, found=found)
    means = shared.add_checked_by_rescaling(
        result, NAME, system, compute, partial(cancellation, system)
    )
    if not system.rests:
        cycle = system.total_switchover / (1 - system.load)
        error = 4e-16 / (1 - system.load)
        for index, queue in enumerate(system.queues):
            for name, value in {"mean_cycle": cycle, "mean_visit": cycle * queue.load}.items():
                result.add_exact(Key(index, name), value, 4 * error * value, NAME, fitted=False)
    waits = np.array([means[Key(index, "mean_wait")] for index in range(2)])
    _check_conservation(system, waits)
    for index in range(2):
        if keys := [key for key in wanted if key.queue == index and key.name in shared.TAILS]:
            try:
                shared.add_tails(
                    result, NAME, system, keys, _wait(system, index, waits[index], request)
                )
            except Declined as reason:
                result.gaps.append(str(reason))
    return result


def distribution(system: System, query: Query, request: Request) -> Distribution:
    index, generating = query.queue, Generating(system)
    queue, noise = system.queues[index], _noise(system, generating)
    if query.of == "cycle" or (system.rests and query.of.endswith("found")):
        raise Declined(f"it does not give {query.of} for this system")
    if query.is_count and not all(member.rate for member in system.queues):
        raise Declined("a queue has no arrivals")
    mean = moments(system)[Key(index, "mean_wait")]
    if query.of == "joint-found":
        points = shared.joint_points(query, partial(generating.joint_found, index), noise)
    elif query.of == "found":
        points = shared.count_points(
            query, partial(generating.found, index), queue.rate * mean, noise
        )
    elif query.of == "queue-length":
        pgf = shared.length_by_little(partial(generating.wait, index), queue)
        points = shared.count_points(query, pgf, queue.rate * mean, noise)
    else:
        time = _wait(system, index, mean, request)
        points = shared.time_points(query, time if query.of == "wait" else time.plus(queue.service))
    return shared.distribution_of(points, NAME, system, query)
