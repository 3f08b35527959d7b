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
from polling_core.methods.conservation import PAST_THE_POLE, is_past_the_pole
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
    """The ways in which a system lies outside those on which the errors were measured."""
    tests = _unusual_means(system) | _unusual_variation(system) | _unusual_disciplines(system)
    return [name for name, is_outside in tests.items() if is_outside]


def _unusual_means(system: System) -> dict[str, bool]:
    rates = [queue.rate for queue in system.queues]
    services = [queue.service.mean for queue in system.queues]
    switchovers = [queue.switchover.mean for queue in system.queues]
    in_services = system.total_switchover / sum(services)
    return {
        "service means more than fourfold apart": max(services) > 4.001 * min(services),
        "a mean switchover outside 0.005 to 3 service times": not 0.00499 <= in_services <= 3.001,
        "switchovers more than threefold apart": max(switchovers) > 3.001 * min(switchovers),
        "a load outside 0.1 to 0.9": not 0.0999 <= system.load <= 0.9001,
        "a load above 0.5 at one queue": max(queue.load for queue in system.queues) > 0.5001,
        "a queue close to its limit of stability": utilizations(system)[0].max() > 0.93,
        "a number of queues outside 2 to 50": not 2 <= len(system.queues) <= 50,
        "rates more than tenfold apart": max(rates) > 10.001 * min(rates),
    }


def _unusual_variation(system: System) -> dict[str, bool]:
    queues = system.queues
    highest = max(squared_variation(time) for q in queues for time in q.distributions.values())
    gaps = [queue.interarrival for queue in queues if queue.interarrival is not None]
    scvs = [q.arrivals.dispersion + squared_variation(q.service) for q in queues]
    variability = np.dot(scvs, [queue.load for queue in queues]) / (system.load or 1.0)
    lowest = min(map(squared_variation, gaps), default=1)
    are_tested = all(isinstance(gap, GammaFamily | Hyperexponential | Moments) for gap in gaps)
    return {
        "an scv outside 0.25 to 4": highest > 4.001 or lowest < 0.249,
        "regular gaps together with regular services": variability < 0.749,
        "gaps of such a distribution": not are_tested,
        "batches of more than 4": any(queue.batch.mean > 4 for queue in queues),
    }


def _unusual_disciplines(system: System) -> dict[str, bool]:
    limits = [queue.discipline.limit or 0 for queue in system.queues]
    shares = [share for q in system.queues for share in (q.rule.present, q.rule.arrivals)]
    return {
        "a limit above 10": any(10 < limit < math.inf for limit in limits),
        "binomial or selective queues": any(0 < share < 1 for share in shares),
    }


def objection_to_regular_gaps(system: System) -> str | None:
    """Why the correction for renewal arrivals cannot be relied on here, or None.

    It subtracts from the wait under Poisson arrivals. Where it takes most of that away, what is
    left is a small difference of two estimates, and can be ten times off.
    """
    if is_past_the_pole(Columns.of(system)):
        return PAST_THE_POLE
    if all(queue.arrivals.dispersion >= 1 for queue in system.queues):
        return None
    renewal, poisson = baseline_of(system), baseline(Columns.of(system))
    if np.all(renewal.waits(corrections(renewal.traits)) >= _MIN_SHARE * poisson.waits()):
        return None
    return "the arrivals are so regular that it cannot estimate the little waiting that is left"


def answer(system: System, method: str, is_forced: bool) -> Answer:
    if is_past_the_pole(Columns.of(system)):
        raise Declined(PAST_THE_POLE)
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
            "The error of the approximation is unknown here, and may be large, as few tests "
            "or none had "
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
