"""The list of methods, and the choice among them for each measure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from polling_core.basics.phrases import listing, suggestion
from polling_core.errors import InputError, NoMethodError, UnstableError
from polling_core.measures import consistency, derived, flows, infinite
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import (
    EXCEEDS,
    FLOWS,
    MEANS,
    PROBABILITIES,
    VISITS,
    WORST_CASE,
    Request,
    in_own_unit,
)
from polling_core.measures.results import Attempt, Result
from polling_core.methods.approximations import LimitedApproximation, RenewalApproximation
from polling_core.methods.baba import Baba
from polling_core.methods.base import MAX_EXACT_ERROR, Answer, Declined, Method
from polling_core.methods.branching import Branching
from polling_core.methods.conservation import Conservation
from polling_core.methods.coupled import Coupled
from polling_core.methods.embedded import EmbeddedChain
from polling_core.methods.exhaustive_bernoulli import ExhaustiveBernoulli
from polling_core.methods.markov import MarkovChain, PowerSeries
from polling_core.methods.simulation import Simulation
from polling_core.methods.single_buffers import SingleBuffers
from polling_core.methods.slots import FixedSlots
from polling_core.methods.webster import Webster
from polling_core.methods.worst_case import WorstCase
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.solver import contradictions
from polling_core.solver.identities import Simplified, simplified
from polling_core.solver.overload import solve_overloaded
from polling_core.solver.vacations import IDENTITY as VACATIONS
from polling_core.solver.vacations import as_vacations
from polling_core.stability import check_stability, is_proven_stable, utilizations

_COARSE = 30  # an exact value this many tolerances wide is worth another exact method's try
# An error, as a probability or in service times, that is small whatever the value.
_NEGLIGIBLE = 1e-6
_NOT_GIVEN = "it does not give the measures that are still needed"
_TRICKLE = 0.005  # of the spare capacity, for the arrivals that stand in for none

# In order of preference.
METHODS: list[Method] = [
    Branching(),
    Conservation(),
    ExhaustiveBernoulli(),
    Coupled(),
    FixedSlots(),
    SingleBuffers(),
    PowerSeries(),
    MarkovChain(),
    EmbeddedChain(),
    Baba(),
    WorstCase(),
    Simulation(),
    LimitedApproximation(),
    RenewalApproximation(),
    Webster(),
]


def candidates(request: Request) -> list[Method]:
    if request.method is None:
        return METHODS
    by_name = {method.name: method for method in METHODS}
    if request.method not in by_name:
        raise InputError(
            f'There is no method "{request.method}".{suggestion(request.method, by_name)}'
        )
    # The worst case is no rival of the other methods, so forcing one does not rule it out.
    names = [request.method, *([WorstCase.name] if request.worst_case else [])]
    return [by_name[name] for name in dict.fromkeys(names)]


def form_for(method: Method, system: System, simpler: Simplified, request: Request) -> Simplified:
    """The simpler system if the method takes it. A simulation that is asked for by name, or as a
    check, keeps to the system as it is written, and so tests the identities too."""
    is_independent = method.role == "simulation" and (request.method or request.is_a_check)
    if not simpler.identities or is_independent:
        return Simplified(system, ())
    if method.objection(simpler.system) and not method.objection(system):
        return Simplified(system, ())
    return simpler


def _simplified_for(system: System, keys: list[Key]) -> Simplified:
    return simplified(system, counts_visits=any(key.name in VISITS for key in keys))


def consult(
    method: Method,
    system: System,
    keys: list[Key],
    request: Request,
    simpler: Simplified | None = None,
) -> Answer:
    """One method's answer, with all that follows from it. Raises `Declined` if it has none."""
    system, identities = form_for(method, system, simpler or _simplified_for(system, keys), request)
    if objection := method.objection(system):
        raise Declined(objection)
    if {key.name for key in (*keys, *derived.primary(system, keys))}.isdisjoint(method.gives):
        raise Declined(_NOT_GIVEN)
    try:
        answer = method.answer(system, derived.primary(system, keys), request)
    except ArithmeticError as error:
        raise Declined(str(error)) from None
    if identities:
        answer.detail = "; ".join(filter(None, (f"as {listing(identities)}", answer.detail)))
    is_fitted = all(
        m.kind != "approximation" or k in answer.fitted for k, m in answer.measures.items()
    )
    measures = derived.completed(system, answer.measures)
    answer.measures = {key: measures[key] for key in keys if key in measures}
    answer.fitted = set(answer.measures) if is_fitted else set()
    _demote_unconverged(system, answer)
    if not answer.measures:
        raise Declined(reasons(answer) or _NOT_GIVEN)
    return answer


def _demote_unconverged(system: System, answer: Answer) -> None:
    """Nothing is called exact unless its error is small."""
    shortest = min((c.service.mean for c in system.customer_classes if c.service.mean), default=0.0)
    for key, measure in answer.measures.items():
        unit = 1.0 if key.name in PROBABILITIES else shortest
        if key.queue is not None and key.name in ("mean_waiting", "mean_queue_length"):
            unit *= system.customer_classes[key.queue].rate
        error = measure.error or 0.0
        if measure.kind == "exact" and error > max(
            MAX_EXACT_ERROR * measure.value, _NEGLIGIBLE * unit
        ):
            answer.measures[key] = Measure(measure.value, "approximation", measure.method)
            answer.unconverged[key] = error / max(measure.value, error)
            answer.fitted.discard(key)


def reasons(answer: Answer) -> str:
    return "; ".join(dict.fromkeys(answer.gaps))


def no_method(
    system: System, request: Request, task: str, refusals: list[Attempt], names: Sequence[str]
) -> NoMethodError:
    """Says why nothing that was allowed could give the measures named, and what would."""
    if request.method is None:
        why = "".join(f"\n  {attempt.method}: {attempt.reason}" for attempt in refusals)
        hint = " Without --analytic, it is simulated." if request.analytic else ""
        return NoMethodError(f"No method can {task}.{hint}{why}")
    others = [m.name for m in METHODS if m.name != request.method and _can(m, system, names)]
    hint = f"Leave out --method, or try {listing(others, 'or')}." if others else ""
    return NoMethodError(f"{request.method} cannot {task}: {refusals[0].reason}. {hint}".strip())


def _can(method: Method, system: System, names: Sequence[str]) -> bool:
    """Whether a method gives these at every queue. Cheap ones are tried, and others sized up."""
    system = form_for(method, system, simplified(system, True), Request()).system
    if method.objection(system) or not set(names) <= set(method.gives):
        return False
    try:
        method.check_size(system)
        if method.role == "bound" or isinstance(method, Conservation):
            keys = [Key(index, name) for index in set(system.representatives) for name in names]
            return len(consult(method, system, keys, Request()).measures) == len(keys)
    except Declined:
        return False
    return True


@dataclass
class _Choice:
    """The best measure so far for each key, and the answer that it came from."""

    system: System
    keys: list[Key]
    request: Request
    best: dict[Key, tuple[Measure, Answer]] = field(default_factory=dict)
    bounds: dict[Key, Measure] = field(default_factory=dict)
    answers: dict[str, Answer] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    by_vacations: dict[str, Answer] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.keys_left, self.simpler = self.keys, _simplified_for(self.system, self.keys)

    def is_exact(self, key: Key) -> bool:
        return key in self.best and self.best[key][0].kind == "exact"

    def is_open(self, key: Key) -> bool:
        """Whether another method might improve on what there is."""
        if key not in self.best:
            return True
        measure, answer = self.best[key]
        if measure.kind == "approximation":
            return key not in answer.fitted and answer.known_error == math.inf
        if measure.kind == "simulation":
            return (measure.error or 0) > self.request.precision * measure.value
        if measure.kind == "exact":
            is_coarse = (measure.error or 0) > _COARSE * self.request.tolerance * measure.value
            return is_coarse and key.name not in EXCEEDS
        return key.at is None

    def _needed_from(self, method: Method) -> list[Key]:
        """Only an exact method can improve on an exact value, and worst cases have their own."""
        self.keys_left = [key for key in self.keys_left if self.is_open(key)]
        needed = [key for key in self.keys_left if method.role == "exact" or not self.is_exact(key)]
        return [key for key in needed if (key.name in WORST_CASE) == (method.gives == WORST_CASE)]

    def ask(self, method: Method) -> None:
        needed = self._needed_from(method)
        try:
            if method.role == "simulation" and self.request.analytic:
                raise Declined("ruled out by --analytic")
            if not needed:
                form = form_for(method, self.system, self.simpler, self.request)
                raise Declined(method.objection(form.system) or "applies, but was not needed")
            answer = consult(method, self.system, needed, self.request, self.simpler)
            self.answers[method.name] = answer
        except Declined as reason:
            self.refusals[method.name] = str(reason)
            return
        for key, measure in answer.measures.items():
            if measure.upper is not None:
                self.bounds[key] = measure
            if key not in self.best or _is_better(key, answer, self.best[key][1]):
                self.best[key] = (measure, answer)

    def ask_without_saturated_queues(self, methods: list[Method]) -> None:
        """Where those are only vacations to the rest, take what is exact in that simpler system."""
        if (vacations := as_vacations(self.simpler.system)) is None:
            return
        rest, classes, own = vacations.system, self.system.customer_classes, {}
        for key in self.keys:
            if key.queue is None:
                own[key] = key
            elif not classes[key.queue].saturated and key.name not in WORST_CASE:
                own[key._replace(queue=rest.index_of(classes[key.queue].name))] = key
        near = _Choice(
            rest, list(dict.fromkeys([*own, *vacations.keys_for_throughputs()])), self.request
        )
        for method in (method for method in methods if method.role == "exact"):
            near.ask(method)
        exact = {key: measure for key, (measure, _) in near.best.items() if near.is_exact(key)}
        for key in exact.keys() & own.keys():
            self.best[own[key]] = near.best[key]
        for key, measure in vacations.throughputs(exact).items():
            self.best[key] = (measure, near.answers.setdefault(measure.method, Answer()))
        for name, answer in near.answers.items():
            answer.detail = "; ".join(filter(None, (f"as {VACATIONS}", answer.detail)))
            self.by_vacations[name] = answer

    def fill_in_idle_queues(self) -> None:
        """What an arrival at a queue of rate 0 would see, where no method gives that limit."""
        system, queues = self.system, self.system.customer_classes
        keys = [k for k in self.keys if k.queue is not None and not queues[k.queue].has_customers]
        keys = [key for key in keys if key not in self.best and key.name not in WORST_CASE]
        if not keys or Feature.CLASSES in system.features or system.horizon is not None:
            return
        slack = max(1 - float(utilizations(system)[1].max()), 0.01)
        share = _TRICKLE * slack / sum(not queue.rate for queue in queues)

        def lifted(queue: Queue) -> Queue:
            span = queue.batch.mean * (queue.service.mean + system.total_switchover / slack)
            is_idle = not system.customer_classes[system.index_of(queue.name)].has_customers
            return replace(queue, arrival_rate=share / (span or 1.0)) if is_idle else queue

        rough = replace(self.request, tolerance=1e-3, precision=max(self.request.precision, 0.03))
        near = _Choice(system.with_queues(lifted), keys, rough)
        try:
            for method in METHODS:
                near.ask(method)
        except UnstableError:  # such an arrival would never be served; the real system has none
            return
        note = "For a queue of rate 0, a very small rate stands in where no method gives the limit."
        answer = Answer(notes=[note])
        for key, (measure, _) in near.best.items():
            value = 0.0 if key.name in ("mean_waiting", "mean_queue_length") else measure.value
            answer.measures[key] = Measure(value, "approximation", measure.method)
            self.best[key] = (answer.measures[key], answer)

    def attempts(self) -> list[Attempt]:
        attempts = []
        for name in (method.name for method in candidates(self.request)):
            if name in self.refusals and name not in self.by_vacations:
                attempts.append(Attempt(name, False, self.refusals[name]))
                continue
            answer = self.by_vacations.get(name) or self.answers[name]
            given = [key.name for key, (_, source) in self.best.items() if source is answer]
            if any(bound.method == name for bound in self.bounds.values()):
                given.append("bounds")
            said = "ran, but was bettered"
            if given:
                said = f"gave {listing(dict.fromkeys(given), most=4)}"
            parts = (said, answer.detail, reasons(answer))
            attempts.append(Attempt(name, bool(given), "; ".join(filter(None, parts))))
        return attempts


def _is_better(key: Key, answer: Answer, old_answer: Answer) -> bool:
    new, old = answer.measures[key], old_answer.measures[key]
    if old.kind == "exact":
        return new.kind == "exact" and (new.error or 0) < (old.error or 0)
    if new.kind == "exact":
        return True
    # Outside its tested range an approximation has no known error, and so replaces nothing.
    error, old_error = (a.unconverged.get(key, a.known_error) for a in (answer, old_answer))
    if old.kind == "upper-bound":
        return new.kind != "approximation" or error < math.inf or key in answer.fitted
    if old.kind == "simulation":
        return (old.error or 0) > error * old.value
    if new.kind == "simulation":
        return (new.error or 0) <= old_error * new.value or old_error == math.inf
    return error < old_error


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
    choice = _Choice(ring, asked, request)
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
    notes += _notes_on_horizon(system, request)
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


def _checked_measures(choice: _Choice) -> tuple[dict[Key, Measure], dict[Key, str]]:
    """The best measures, with their bounds and all that follows; and why any were withdrawn."""
    system, answers = choice.system, choice.answers.values()
    found = {key: measure for key, (measure, _) in choice.best.items()}
    for key, bound in choice.bounds.items():
        if found[key].kind != "exact":
            found[key] = replace(found[key], lower=bound.lower, upper=bound.upper)
    withdrawn = contradictions.disputed(system, answers)
    withdrawn |= contradictions.passed_bounds(system, found, answers)
    found = {key: measure for key, measure in found.items() if key not in withdrawn}
    found = consistency.reconciled(system, derived.completed(system, found))
    return {key: measure for key, measure in found.items() if key not in withdrawn}, withdrawn


def _notes_of_methods(choice: _Choice) -> list[str]:
    used = {id(answer): answer for _, answer in choice.best.values()}
    return [note for answer in used.values() for note in answer.notes]


def _notes_on_missing(choice: _Choice, missing: list[Key], attempts: list[Attempt]) -> list[str]:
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


def _unconverged_notes(choice: _Choice) -> list[str]:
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


def _require_an_answer(choice: _Choice, missing: list[str], attempts: list[Attempt]) -> None:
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


def _as_refusal(choice: _Choice, attempt: Attempt) -> Attempt:
    if attempt.method not in choice.answers:
        return attempt
    reason = reasons(choice.answers[attempt.method]) or "it does not give that"
    return replace(attempt, reason=reason)
