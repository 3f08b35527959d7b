"""A whole answer: `asking.py` lists the methods, and `choice.py` chooses among them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from polling_core.basics.phrases import listing
from polling_core.measures import consistency, derived, flows, infinite
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import (
    FLOWS,
    MEANS,
    WORST_CASE,
    Request,
    in_own_unit,
)
from polling_core.measures.results import Attempt, Result
from polling_core.methods.worst_case import WorstCase
from polling_core.model.system import System
from polling_core.solver import contradictions
from polling_core.solver.asking import METHODS, candidates, consult, no_method, reasons
from polling_core.solver.choice import Choice
from polling_core.solver.overload import solve_overloaded
from polling_core.solver.pitfalls import notes_on_pitfalls
from polling_core.stability import check_stability, is_proven_stable

__all__ = ["METHODS", "candidates", "consult", "solve"]


def solve(system: System, request: Request, extra: tuple[Key, ...] = ()) -> Result:
    """Each measure of the request, and each in `extra`, by the best method that gives it."""
    if request.overload:
        return solve_overloaded(system, request, lambda form: _solve_stable(form, request, extra))
    return _solve_stable(system, request, extra)


def _solve_stable(system: System, request: Request, extra: tuple[Key, ...]) -> Result:
    methods, ring = candidates(request), system.in_visiting_order()
    in_ring = _keys_in_ring(system, ring, (*request.keys(system), *_without_waits(system, extra)))
    check_stability(ring)
    endless, endless_notes = infinite.split_off(ring, list(in_ring.values()))
    asked = flows.asked_of_methods(ring, (key for key in in_ring.values() if key not in endless))
    choice = Choice(ring, asked, request)
    if choice.simpler.identities:  # its condition for stability may be sharper
        check_stability(choice.simpler.system)
    if ring.has_saturated:
        choice.ask_without_saturated_queues(methods)
    for method in methods:
        choice.ask(method)
    if request.method is None:
        choice.fill_in_idle_queues()
    attempts = choice.attempts()
    found, withdrawn = _checked_measures(choice)
    missing = [key for key in choice.keys if key not in found and key not in withdrawn]
    notes = [*system.notes, *_notes_of_methods(choice), *endless_notes]
    notes += [*_unconverged_notes(choice), *withdrawn.values()]
    notes += _notes_on_missing(choice, missing, attempts)
    notes += _notes_on_horizon(system, request) + notes_on_pitfalls(system, request)
    found |= {key: measure for key, measure in endless.items() if measure}
    if any(key.name in FLOWS for key in in_ring):
        found |= _flows(ring, found)
    measures = {key: found[own] for key, own in in_ring.items() if own in found}
    return Result(system, measures, tuple(dict.fromkeys(notes)), tuple(attempts))


def _flows(system: System, found: dict[Key, Measure]) -> dict[Key, Measure]:
    """All who stay are served only if the system is stable, which a proof or a run must show."""
    measures = flows.flows(system, found)
    if all(m.kind != "approximation" for m in found.values()) or is_proven_stable(system):
        return measures
    return {key: Measure(m.value, "approximation", m.method) for key, m in measures.items()}


def _without_waits(system: System, keys: Sequence[Key]) -> list[Key]:
    """But for those that a saturated class does not have."""
    classes = system.customer_classes
    return [k for k in keys if k.queue is None or k.name in FLOWS or not classes[k.queue].saturated]


def _notes_on_horizon(system: System, request: Request) -> list[str]:
    if system.horizon is None:
        return []
    visits = ", throughputs and the measures of visits" if request.visits else " and throughputs"
    if any(each.base_stock is not None for each in system.customer_classes):
        visits = f", mean stocks{visits}"
    return [
        f"Under a horizon there is no steady state, so mean queue lengths{visits} are left out. "
        "--every shows the lengths over time."
    ]


def _keys_in_ring(system: System, ring: System, keys: Sequence[Key]) -> dict[Key, Key]:
    """Each key as the methods know it: by the order of the visits, and in the system's unit."""
    indices: dict[int | None, int | None] = {None: None}
    for index, customer_class in enumerate(system.customer_classes):
        indices[index] = ring.index_of(customer_class.name)
    return {key: in_own_unit(Key(indices[key.queue], *key[1:]), ring) for key in keys}


def _checked_measures(choice: Choice) -> tuple[dict[Key, Measure], dict[Key, str]]:
    """The best measures, with their bounds and all that follows; and why any were withdrawn."""
    system, answers = choice.system, choice.answers.values()
    found = {key: measure for key, (measure, _) in choice.best.items()}
    for key, bound in choice.bounds.items():
        if found[key].kind != "exact":
            found[key] = replace(found[key], lower=bound.lower, upper=bound.upper)
    withdrawn = contradictions.disputed(system, answers)
    if choice.request.max_faults is None:  # a run may have had more faults than that
        withdrawn |= contradictions.passed_bounds(system, found, answers)
    found = {key: measure for key, measure in found.items() if key not in withdrawn}
    found = consistency.reconciled(system, derived.completed(system, found))
    return {key: measure for key, measure in found.items() if key not in withdrawn}, withdrawn


def _notes_of_methods(choice: Choice) -> list[str]:
    used = {id(answer): answer for _, answer in choice.best.values()}
    return [note for answer in used.values() for note in answer.notes]


def _notes_on_missing(choice: Choice, missing: list[Key], attempts: list[Attempt]) -> list[str]:
    notes, others = [], [key for key in missing if key.name not in WORST_CASE]
    if len(others) < len(missing):
        why = choice.refusals.get(WorstCase.name) or reasons(choice.answers[WorstCase.name])
        notes.append(f"No worst case is known: {why}.")
    if others:
        names = list(dict.fromkeys(key.name for key in others))
        _require_an_answer(choice, names, attempts)
        gaps = "; ".join(filter(None, map(reasons, choice.answers.values())))
        if "simulation" in choice.answers:
            gaps = reasons(choice.answers["simulation"])
        gaps = gaps or "no method gives them"
        notes.append(f"Some results are left out ({listing(names, most=4)}): {gaps}.")
    return notes


def _unconverged_notes(choice: Choice) -> list[str]:
    errors = {
        (measure.method, key.name, answer.unconverged[key])
        for key, (measure, answer) in choice.best.items()
        if key in answer.unconverged
    }
    if not errors:
        return []
    methods, names, sizes = (sorted(set(column)) for column in zip(*errors))
    return [
        f"By {listing(methods)}, {listing(names, most=4)} had not converged, and may be "
        f"{math.ceil(1000 * max(sizes)) / 10:g}% off."
    ]


def _require_an_answer(choice: Choice, missing: list[str], attempts: list[Attempt]) -> None:
    """Raise an error if nothing is known, or a whole kind of measure that was asked for is not."""
    request, given = choice.request, {key.name for key in choice.best}
    absent = [name for name in missing if name not in given]
    optional: tuple[str, ...] = ("weighted_wait", "loss_probability", "mean_served", "mean_work")
    if not choice.system.has_saturated:
        optional += FLOWS
    if request.method or not given.isdisjoint(WORST_CASE):
        optional += MEANS
    has_infinite = len(choice.keys) < len(
        flows.asked_of_methods(choice.system, request.keys(choice.system))
    )
    if not given and not has_infinite:
        is_lacking = True
    else:
        is_lacking = "simulation" not in choice.answers and not set(absent) <= set(optional)
    if not is_lacking:
        return
    refusals = [_as_refusal(choice, attempt) for attempt in attempts]
    if given:
        raise no_method(choice.system, request, f"give {listing(absent)}", refusals, absent)
    asked = [name for name in missing if name not in optional] or MEANS[:1]
    raise no_method(choice.system, request, "answer this system", refusals, asked)


def _as_refusal(choice: Choice, attempt: Attempt) -> Attempt:
    if attempt.method not in choice.answers:
        return attempt
    reason = reasons(choice.answers[attempt.method]) or "it does not give that"
    return replace(attempt, reason=reason)
