"""Which losses are simulated by splitting, after a plain run has seen too few of them."""

from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import Request
from polling_core.methods.base import Answer, Declined
from polling_core.methods.simulation.plan import Plan
from polling_core.model.system import System

_TOO_RARE = 1e-6  # a threshold that a plain run would take long to reach
_RARE_FACTOR, _RARE_COARSEST = 10, 0.2  # splitting aims at so many times the precision, or at this


def _can_split(plan: Plan, key: Key) -> bool:
    """Not where the phases of the sources decide, nor at a queue that has no arrivals."""
    if key.queue is None or key.name != "loss_probability" or plan.replicates:
        return False
    return plan.system.customer_classes[key.queue].rate > 0


def keys_for_splitting(plan: Plan, keys: list[Key], request: Request) -> set[Key]:
    """Those that are asked for so, or must be told from a very small threshold."""
    thresholds = request.thresholds(plan.system)
    return {
        key
        for key in keys
        if _can_split(plan, key) and (request.rare or 0 < thresholds.get(key, 1) <= _TOO_RARE)
    }


def refine_by_splitting(answer: Answer, system: System, keys: set[Key], request: Request) -> None:
    """Where the plain run has left a probability too coarse, and has not decided it."""
    precision, thresholds = (
        min(_RARE_FACTOR * request.precision, _RARE_COARSEST),
        request.thresholds(system),
    )

    def is_open(key: Key, measure: Measure) -> bool:
        error = measure.error or 0.0
        is_decided = key in thresholds and abs(measure.value - thresholds[key]) > 1.5 * error
        return error > precision * measure.value and (request.rare or not is_decided)

    open_keys = [key for key, m in answer.measures.items() if key in keys and is_open(key, m)]
    if not open_keys:
        return
    from polling_core.methods.simulation.rare_losses import by_splitting

    try:
        found, customers = by_splitting(system, open_keys, request, precision)
    except Declined as reason:
        answer.notes.append(f"Splitting cannot be used here, as {reason}.")
        return
    better = {k: m for k, m in found.items() if (m.error or 0) < (answer.measures[k].error or 0)}
    answer.measures |= better
    answer.detail += f", and {customers:,} more by splitting"
    if len(better) < len(open_keys):
        answer.notes.append("Splitting saw too few losses at some queues. Raise --max-customers.")


def offer_of_splitting(answer: Answer, plan: Plan, request: Request) -> list[str]:
    if request.rare or request.thresholds(plan.system) or not request.needs_notes:
        return []
    is_unseen = any(_can_split(plan, k) and not m.value for k, m in answer.measures.items())
    return ["Some losses were too rare to be seen. --rare estimates them."] * is_unseen
