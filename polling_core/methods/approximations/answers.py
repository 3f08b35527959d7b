"""An approximation's measures, with its measured error and the range in which that holds."""

import math

from polling_core.methods.approximations.correction import ERRORS, corrections, stored
from polling_core.methods.approximations.renewal import baseline_of
from polling_core.methods.base import Answer, fit_notes
from polling_core.model.laws import squared_variation
from polling_core.model.system import System
from polling_core.phrases import listing
from polling_core.results import Key, Measure
from polling_core.stability import utilizations


def kind_of(system: System) -> str:
    queues = system.queues
    arrivals = "Poisson" if all(queue.is_poisson for queue in queues) else "renewal"
    arrivals += " batches" if any(queue.has_batches for queue in queues) else " arrivals"
    is_limited = not all(queue.rule.is_branching for queue in queues)
    return f"{arrivals} and {'limited service' if is_limited else 'no limits'}"


def _untested(system: System) -> list[str]:
    queues = system.queues
    rates = [queue.rate for queue in queues]
    laws = [law for queue in queues for law in queue.laws.values()]
    gaps = [squared_variation(q.interarrival) for q in queues if q.interarrival is not None]
    services = [queue.service.mean for queue in queues]
    switchovers = [queue.switchover for queue in queues]
    tests = {
        "service means more than fourfold apart": max(services) > 4.001 * min(services),
        "a mean switchover outside 0.005 to 3 service times": not (
            0.00499 <= system.total_switchover / sum(services) <= 3.001
        ),
        "switchovers more than threefold apart": max(law.mean for law in switchovers)
        > 3.001 * min(law.mean for law in switchovers),
        "a load outside 0.1 to 0.9": not 0.0999 <= system.load <= 0.9001,
        "a queue close to its limit of stability": utilizations(system)[0].max() > 0.93,
        "a number of queues outside 2 to 50": not 2 <= len(queues) <= 50,
        "rates more than tenfold apart": max(rates) > 10.001 * min(rates),
        "an scv outside 0.25 to 4": max(map(squared_variation, laws)) > 4.001
        or min(gaps, default=1) < 0.249,
        "batches of more than 4": any(queue.batch.mean > 4 for queue in queues),
        "a limit above 10": any(10 < (queue.discipline.limit or 0) < math.inf for queue in queues),
        "binomial or selective queues": any(
            0 < q.rule.present < 1 or 0 < q.rule.arrivals < 1 for q in queues
        ),
    }
    return [name for name, is_outside in tests.items() if is_outside]


def answer(system: System, method: str) -> Answer:
    first = baseline_of(system)
    waits = first.waits(corrections(first.traits))
    result = Answer(
        {Key(k, "mean_wait"): Measure(waits[k], "approximation", method) for k in set(system.twins)}
    )
    kind = kind_of(system)
    if not all(queue.is_poisson and queue.rule.is_branching for queue in system.queues):
        errors = stored(ERRORS)[kind]
        result.known_error = errors["p95"]
        result.notes.append(
            f"On {errors['systems']} test systems with {kind}, a queue's approximate mean wait was "
            f"typically {errors['median']:.1%} off, within {errors['p95']:.1%} for 19 in 20, "
            f"and at worst {errors['worst']:.0%} off."
        )
        if outside := _untested(system):
            result.known_error = math.inf
            result.notes.append(
                f"Its error here is unknown, and may be far larger, as no test had "
                f"{listing(outside, 'or')}."
            )
    else:
        result.known_error = 1e-6
        result.notes.append(
            "For this system the approximation reduces to the exact method branching."
        )
    if not all(
        queue.interarrival is None or queue.interarrival.knows(3) for queue in system.queues
    ):
        result.notes += fit_notes(system)
    return result
