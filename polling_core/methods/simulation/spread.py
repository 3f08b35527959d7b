"""How far the phases of periodic sources move the waits, as a note."""

from threading import Event

import numpy as np

from polling_core.methods.simulation import tallies
from polling_core.methods.simulation.kernels import kernel_for
from polling_core.methods.simulation.phases import keeps_its_phase
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.model.arrivals import Periodic

_DRAWS = 48
_SIGNIFICANT = 0.5  # a correlation that chance alone reaches once in some 10,000 tries


def phase_notes(plan: Plan, seed: int, effort: float) -> list[str]:
    """Each draw of the phases runs for three times `effort`: a warm-up, and two halves."""
    system = plan.system
    if plan.trace_period:
        note = (
            "These results hold for the trace, replayed in laps. Their intervals cover only what "
            "is random in the model, and not how another trace would differ."
        )
        if not any(map(keeps_its_phase, system.customer_classes)):
            return [note]
        return [note, "Results are averages over the phases of the periodic sources."]
    if not plan.replicates:
        note = "The phase of the periodic source does not matter here: all else is random or rests."
        return (
            [note]
            if any(
                isinstance(customer_class.arrivals, Periodic)
                for customer_class in system.customer_classes
            )
            else []
        )
    alone, halves = Plan(system, Recording(), warm_up_factor=0), []
    kind = kernel_for(plan)
    model = kind.prepare(alone)
    for own in np.random.SeedSequence([seed, _DRAWS]).spawn(_DRAWS):
        stream = kind(alone, model, own)
        for _ in range(3):
            stream.add_batch(effort, Event())
        halves.append([tally.groups[:, [tallies.WAIT, tallies.SERVED]] for tally in stream.tallies])
    waits, served = np.moveaxis(np.array(halves)[:, 1:], 3, 0)  # draw, half, group
    first, second = np.moveaxis(waits / np.maximum(served, 1), 1, 0)
    # Chance differs between the halves, so what they share is due to the phases.
    shared = np.mean((first - first.mean(axis=0)) * (second - second.mean(axis=0)), axis=0)
    is_moved = shared > _SIGNIFICANT * first.std(axis=0) * second.std(axis=0)
    is_moved &= (served > 0).all(axis=(0, 1)) & (shared > (1e-3 * first.mean(axis=0)) ** 2)
    fixed = (
        ", with the offsets kept"
        if any(customer_class.offset is not None for customer_class in system.customer_classes)
        else ""
    )
    note = f"Results are averages over the phases of the periodic sources{fixed}. In {_DRAWS} draws"
    if not is_moved.any():
        return [f"{note}, the phases moved no mean wait by more than chance did."]
    group = int(np.argmax(shared * is_moved))
    means = (first + second)[:, group] / 2
    name = system.customer_classes[group].name
    return [
        f'{note} of the phases, the mean wait at queue "{name}" ran from {means.min():.3g} to '
        f"{means.max():.3g}."
    ]
