"""Notes on systems that are valid, but seldom mean what their author intended."""

from polling_core.basics.phrases import queues_named
from polling_core.model.features import Feature
from polling_core.model.system import System


def notes_on_pitfalls(system: System) -> list[str]:
    notes = (_skipping_undoes_weights(system), _delay_without_min(system))
    return [note for note in notes if note]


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


def _delay_without_min(system: System) -> str | None:
    names = [
        queue.name
        for queue in system.queues
        if (bulk := queue.bulk_service) and bulk.min == 1 and bulk.max_delay
    ]
    if not names:
        return None
    return (
        f"At {queues_named(names)}, max_delay has no effect, as one customer is enough to start a "
        "service. To wait for a group to fill, add a min."
    )
