"""An approximation's measures, with its measured error and the range in which that holds."""

import math

import numpy as np

from polling_core.basics.phrases import listing
from polling_core.measures.measure import Key, Measure
from polling_core.methods.approximations.baseline import baseline
from polling_core.methods.approximations.correction import ERRORS, corrections, stored
from polling_core.methods.approximations.renewal import baseline_of
from polling_core.methods.base import Answer, Declined, fit_notes
from polling_core.methods.columns import Columns
from polling_core.model.distributions import (
    GammaFamily,
    Hyperexponential,
    Moments,
    squared_variation,
)
from polling_core.model.system import System
from polling_core.stability import utilizations

# Of the wait under Poisson arrivals. The test bed has next to nothing below it.
_MIN_SHARE = 1 / 3


def kind_of(system: System) -> str:
    queues = system.queues
    arrivals = "Poisson" if all(queue.is_poisson for queue in queues) else "renewal"
    arrivals += " batches" if any(queue.has_batches for queue in queues) else " arrivals"
    is_limited = not all(queue.rule.is_branching for queue in queues)
    return f"{arrivals} and {'limited service' if is_limited else 'no limits'}"


def _untested(system: System) -> list[str]:
    queues = system.queues
    rates = [queue.rate for queue in queues]
    distributions = [time for queue in queues for time in queue.distributions.values()]
    gaps = [squared_variation(q.interarrival) for q in queues if q.interarrival is not None]
    services = [queue.service.mean for queue in queues]
    switchovers = [queue.switchover for queue in queues]
    scvs = [q.arrivals.dispersion + squared_variation(q.service) for q in queues]
    variability = np.dot(scvs, [queue.load for queue in queues]) / (system.load or 1.0)
    tests = {
        "service means more than fourfold apart": max(services) > 4.001 * min(services),
        "a mean switchover outside 0.005 to 3 service times": not (
            0.00499 <= system.total_switchover / sum(services) <= 3.001
        ),
        "switchovers more than threefold apart": max(time.mean for time in switchovers)
        > 3.001 * min(time.mean for time in switchovers),
        "a load outside 0.1 to 0.9": not 0.0999 <= system.load <= 0.9001,
        "a queue close to its limit of stability": utilizations(system)[0].max() > 0.93,
        "a number of queues outside 2 to 50": not 2 <= len(queues) <= 50,
        "rates more than tenfold apart": max(rates) > 10.001 * min(rates),
        "an scv outside 0.25 to 4": max(map(squared_variation, distributions)) > 4.001
        or min(gaps, default=1) < 0.249,
        "regular gaps together with regular services": variability < 0.749,
        "gaps of such a distribution": not all(
            isinstance(q.interarrival, GammaFamily | Hyperexponential | Moments | None)
            for q in queues
        ),
        "batches of more than 4": any(queue.batch.mean > 4 for queue in queues),
        "a limit above 10": any(10 < (queue.discipline.limit or 0) < math.inf for queue in queues),
        "binomial or selective queues": any(
            0 < q.rule.present < 1 or 0 < q.rule.arrivals < 1 for q in queues
        ),
    }
    return [name for name, is_outside in tests.items() if is_outside]


def objection_to_regular_gaps(system: System) -> str | None:
    """Why the correction for renewal arrivals cannot be relied on here, or None.

    It subtracts from the wait under Poisson arrivals. Where it takes most of that away, what is
    left is a small difference of two estimates, and can be ten times off.
    """
    if all(queue.arrivals.dispersion >= 1 for queue in system.queues):
        return None
    renewal, poisson = baseline_of(system), baseline(Columns.of(system))
    if np.all(renewal.waits(corrections(renewal.traits)) >= _MIN_SHARE * poisson.waits()):
        return None
    return "the arrivals are so regular that it cannot estimate the little waiting that is left"


def answer(system: System, method: str, is_forced: bool) -> Answer:
    too_regular = objection_to_regular_gaps(system)
    if too_regular and not is_forced:
        raise Declined(too_regular)
    first = baseline_of(system)
    waits = first.waits(corrections(first.traits))
    result = Answer()
    for index in set(system.representatives):
        result.measures[Key(index, "mean_wait")] = Measure(waits[index], "approximation", method)
    if all(queue.is_poisson and queue.rule.is_branching for queue in system.queues):
        result.known_error = 1e-6
        note = "For this system the approximation reduces to the exact method branching."
    elif too_regular:
        note = f"The approximation may be many times off, as {too_regular}."
    elif outside := _untested(system):
        note = (
            "The error of the approximation is unknown here, and may be large, as no test had "
            f"{listing(outside, 'or')}."
        )
    else:
        kind = kind_of(system)
        errors = stored(ERRORS)[kind]
        result.known_error = errors["p95"]
        note = (
            f"On {errors['systems']} test systems with {kind}, a queue's approximate mean wait was "
            f"typically {errors['median']:.1%} off, within {errors['p95']:.1%} for 19 in 20, "
            f"and at worst {errors['worst']:.0%} off. That is no bound on its error here."
        )
    result.notes.append(note)
    gaps = (queue.interarrival for queue in system.queues if queue.interarrival is not None)
    if not all(gap.knows(3) for gap in gaps):
        result.notes += fit_notes(system)
    return result
