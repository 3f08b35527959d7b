"""How far the phases of periodic sources move the waits, as a note."""

from threading import Event

import numpy as np

from polling_core.measures.request import Request
from polling_core.methods.simulation.kernels import kernel_for
from polling_core.methods.simulation.phases import keeps_its_phase
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.model.arrivals import Periodic

_DRAWS = 48
_SIGNIFICANT = 0.5  # a correlation that chance alone reaches once in some 10,000 tries


def phase_notes(plan: Plan, request: Request, effort: float) -> list[str]:
    classes = plan.system.customer_classes
    if plan.trace_period:
        note = (
            "These results hold for the trace, replayed over and over. Their intervals cover only "
            "what is random in the model, and not how another trace would differ."
        )
        if not any(map(keeps_its_phase, classes)):
            return [note]
        return [note, "Results are averages over the phases of the periodic sources."]
    if plan.replicates and not any(map(keeps_its_phase, classes)):
        return ["Results are averages over where the server is when the profiles begin."]
    if plan.replicates:
        return [_note_on_spread(plan, request, effort)]
    if any(isinstance(c.arrivals, Periodic) for c in classes):
        note = "The phase of the periodic source does not matter here: all else is random or rests."
        return [note]
    return []


def _runs_at_fixed_phases(plan: Plan, seed: int, effort: float) -> np.ndarray:
    """The sums by draw of the phases, by half of the run after its warm-up, and by class."""
    alone, kind, halves = Plan(plan.system, Recording(), warm_up_factor=0), kernel_for(plan), []
    model = kind.prepare(alone)
    for own in np.random.SeedSequence([seed, _DRAWS]).spawn(_DRAWS):
        stream = kind(alone, model, own)
        for _ in range(3):
            stream.add_batch(effort, Event())
        halves.append([tally.groups for tally in stream.tallies[1:]])
    return np.array(halves)


def _note_on_spread(plan: Plan, request: Request, effort: float) -> str:
    classes, sums = plan.system.customer_classes, _runs_at_fixed_phases(plan, request.seed, effort)
    first, second = np.moveaxis(sums["wait"] / np.maximum(sums["served"], 1), 1, 0)
    # Chance differs between the halves, so what they share is due to the phases.
    shared = np.mean((first - first.mean(axis=0)) * (second - second.mean(axis=0)), axis=0)
    is_moved = shared > _SIGNIFICANT * first.std(axis=0) * second.std(axis=0)
    is_moved &= (sums["served"] > 0).all(axis=(0, 1)) & (shared > (1e-3 * first.mean(axis=0)) ** 2)
    if request.queues:
        shown = [index for name in request.queues for index in plan.system.members(name)]
        is_moved &= np.isin(np.arange(len(is_moved)), shown)
    fixed = ", with the offsets kept" if any(c.offset is not None for c in classes) else ""
    note = f"Results are averages over the phases of the periodic sources{fixed}. In {_DRAWS} draws"
    if not is_moved.any():
        return f"{note}, the phases moved no mean wait by more than chance did."
    index = int(np.argmax(shared * is_moved))
    unit = f" {plan.system.time_unit}".rstrip()
    means = (first + second)[:, index] / 2
    return (
        f'{note} of the phases, the mean wait at queue "{classes[index].name}" ran from '
        f"{means.min():.3g} to {means.max():.3g}{unit}."
    )
