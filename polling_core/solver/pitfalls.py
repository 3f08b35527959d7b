"""Notes on systems that are valid, but seldom mean what their author intended."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING

from polling_core.basics.phrases import queues_named
from polling_core.measures import digits
from polling_core.measures.request import Request
from polling_core.model.distributions import Deterministic
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.reading.units import seconds_in

_MUCH_WASTED = 0.3  # of the time in switchovers
_NEARLY = 0.7  # of one more service
_FEW_SERVICES = 50  # in a slot; beyond that, one more makes little difference


def notes_on_pitfalls(system: System, request: Request) -> list[str]:
    chosen = {system.queue_of_class[k] for name in request.queues for k in system.members(name)}
    shown = [system.queues[index] for index in sorted(chosen)] or system.queues
    notes = (
        _skipping_undoes_weights(system),
        _empty_changeovers(system),
        _delay_without_min(shown),
        _slot_just_too_short(shown, system.time_unit),
    )
    return [note for note in notes if note]


def _empty_changeovers(system: System) -> str | None:
    """A machine, unlike a token, need not go where no one waits.

    A table of changeovers, or times in minutes or more, is taken as the sign of a machine. Poisson
    arrivals leave a queue empty for a time t with a probability of exp(-rate t).
    """
    is_slow = (seconds_in(system.time_unit) or 0) >= 60 and len(system.queues) > 2
    if not (is_slow or system.switchovers) or system.skips_empty or system.is_delayed:
        return None
    if system.servers > 1 or system.has_saturated or not 0 < system.load < 1 or system.rests:
        return None
    if not system.has_fixed_route or system.can_lose or system.horizon is not None:
        return None
    cycle = system.total_switchover / (1 - system.load)
    wasted = 0.0
    for (_, move), entered in zip(system.moves, (*system.route[1:], system.route[0])):
        queue = system.queues[entered]
        away = cycle * (1 - queue.load) / system.visits_a_cycle[entered]
        wasted += move.mean * math.exp(-queue.batch_rate * away) / system.total_switchover
    if wasted < _MUCH_WASTED:
        return None
    return (
        f"Roughly {round(wasted, 1):.0%} of the time spent in switchovers leads to a queue that is "
        "empty. If the server changes over only to a queue where someone waits, add skip_empty: "
        "true."
    )


def _slot_just_too_short(queues: Sequence[Queue], time_unit: str) -> str | None:
    """Without overrun, the end of a slot that cannot hold a whole service is lost."""
    for queue in queues:
        slot, service = queue.discipline.max_time, queue.customer_classes[0].service
        if queue.discipline.overrun or queue.bulk_service is not None or not service.mean:
            continue
        if not isinstance(slot, Deterministic) or not isinstance(service, Deterministic):
            continue
        fitting, rest = divmod(round(slot.mean / service.mean, 9), 1)
        if rest >= _NEARLY and 0 < fitting < min(queue.rule.limit, _FEW_SERVICES):
            unit = f" {time_unit}".rstrip()
            needed = digits.rounded((fitting + 1) * service.mean, 4, ROUND_CEILING)
            return (
                f'A visit to queue "{queue.name}" has room for {fitting:.0f} '
                f"service{'s' * (fitting > 1)} in its {slot.mean:.4g}{unit}, and just misses "
                f"another. With {needed}{unit} it could serve {1 / fitting:.0%} more."
            )
    return None


def _skipping_undoes_weights(system: System) -> str | None:
    if not system.skip_empty or Feature.MARKOV_ORDER not in system.features:
        return None
    if not any(
        position in system.ordering.following(position)[0] for position in range(len(system.route))
    ):
        return None
    effect = "have no effect" if len(system.queues) == 2 else "have less effect than they seem to"
    fix = "Remove skip_empty: with no switchover, an empty queue takes no time in any case."
    if system.total_switchover:
        fix = "Write the weights as limits, as in {type: e-limited, limit: 10}, or as quanta."
    return (
        "With skip_empty the server never visits a queue twice in a row while another holds "
        f"anyone, so the weights of the order {effect}. {fix}"
    )


def _delay_without_min(queues: Sequence[Queue]) -> str | None:
    names = [
        queue.name
        for queue in queues
        if (bulk := queue.bulk_service) and bulk.min == 1 and bulk.max_delay
    ]
    if not names:
        return None
    return (
        f"At {queues_named(names)}, max_delay has no effect, as one customer is enough to start a "
        "service. To wait for a group to fill, add a min."
    )
