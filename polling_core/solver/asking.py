"""The list of methods, and how one of them is asked for its answer."""

from collections.abc import Sequence

from polling_core.basics.phrases import listing, suggestion
from polling_core.errors import InputError, NoMethodError
from polling_core.measures import derived
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import (
    PROBABILITIES,
    STOCK,
    VISITS,
    Request,
)
from polling_core.measures.results import Attempt
from polling_core.methods.approximations import LimitedApproximation, RenewalApproximation
from polling_core.methods.baba import Baba
from polling_core.methods.base import MAX_EXACT_ERROR, Answer, Declined, Method
from polling_core.methods.branching import Branching
from polling_core.methods.bulk_queue import BulkQueue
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
from polling_core.model.system import System
from polling_core.solver.identities import Simplified, simplified
from polling_core.solver.stock import add_stock_measures

# An error, as a probability or in service times, that is small whatever the value.
_NEGLIGIBLE = 1e-6
_NEGLIGIBLE_STOCK = 1e-4  # in items, or as a share of the demands
_NOT_GIVEN = "it does not give the measures that are still needed"

# In order of preference.
METHODS: list[Method] = [
    Branching(),
    Conservation(),
    ExhaustiveBernoulli(),
    Coupled(),
    FixedSlots(),
    SingleBuffers(),
    BulkQueue(),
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
    # An identity may merge two times, and so change which of their values are rare.
    counts_faults = method.name == WorstCase.name and request.max_faults is not None
    if not simpler.identities or is_independent or counts_faults:
        return Simplified(system, ())
    if method.objection(simpler.system) and not method.objection(system):
        return Simplified(system, ())
    return simpler


def simplified_for(system: System, keys: list[Key]) -> Simplified:
    return simplified(system, counts_visits=any(key.name in VISITS for key in keys))


def consult(
    method: Method,
    system: System,
    keys: list[Key],
    request: Request,
    simpler: Simplified | None = None,
) -> Answer:
    """One method's answer, with all that follows from it. Raises `Declined` if it has none."""
    system, identities = form_for(method, system, simpler or simplified_for(system, keys), request)
    if objection := method.objection(system):
        raise Declined(objection)
    try:
        answer = _answer_with_stock(method, system, keys, request)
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


def _answer_with_stock(method: Method, system: System, keys: list[Key], request: Request) -> Answer:
    """An exact method knows nothing of stocks, but they follow from its queue lengths."""
    primary = derived.primary(system, keys)
    stocks = [key for key in primary if key.name in STOCK and key.name not in method.gives]
    own = [key for key in primary if key.name not in STOCK or not stocks]
    gives_lengths = method.role == "exact" and "queue-length" in method.gives
    if stocks and gives_lengths:
        own += derived.primary(system, (Key(key.queue, "mean_queue_length") for key in stocks))
    if {key.name for key in (*keys, *own)}.isdisjoint(method.gives):
        raise Declined(_NOT_GIVEN)
    answer = method.answer(system, list(dict.fromkeys(own)), request)
    if stocks and gives_lengths:
        add_stock_measures(answer, method, system, stocks, request)
    return answer


def _demote_unconverged(system: System, answer: Answer) -> None:
    """Nothing is called exact unless its error is small."""
    shortest = min((c.service.mean for c in system.customer_classes if c.service.mean), default=0.0)
    for key, measure in answer.measures.items():
        unit = 1.0 if key.name in PROBABILITIES else shortest
        if key.queue is not None and key.name in ("mean_waiting", "mean_queue_length"):
            unit *= system.customer_classes[key.queue].rate
        if key.name in STOCK:
            unit = _NEGLIGIBLE_STOCK / _NEGLIGIBLE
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
