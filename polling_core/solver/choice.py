"""The best measure for each key, as the methods are asked in turn."""

import math
from dataclasses import dataclass, field, replace

from polling_core.basics.phrases import listing
from polling_core.errors import UnstableError
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import (
    EXCEEDS,
    STOCK,
    WORST_CASE,
    Request,
)
from polling_core.measures.results import Attempt
from polling_core.methods.base import Answer, Declined, Method
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.solver.asking import (
    METHODS,
    candidates,
    consult,
    form_for,
    reasons,
    simplified_for,
)
from polling_core.solver.vacations import IDENTITY as VACATIONS
from polling_core.solver.vacations import as_vacations
from polling_core.stability import utilizations

_COARSE = 30  # an exact value this many tolerances wide is worth another exact method's try
_TRICKLE = 0.005  # of the spare capacity, for the arrivals that stand in for none


@dataclass
class Choice:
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
        self.keys_left, self.simpler = self.keys, simplified_for(self.system, self.keys)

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
            return is_coarse and key.name not in (*EXCEEDS, *STOCK)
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
        near = Choice(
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
        keys = [
            key for key in keys if key not in self.best and key.name not in (*WORST_CASE, *STOCK)
        ]
        has_members = any(queue.members or queue.may_wait_for_ever for queue in system.queues)
        if not keys or has_members or system.horizon is not None:
            return
        slack = max(1 - float(utilizations(system)[1].max()), 0.01)
        share = _TRICKLE * slack / sum(not queue.rate for queue in queues)

        def lifted(queue: Queue) -> Queue:
            span = queue.batch.mean * (queue.service.mean + system.total_switchover / slack)
            is_idle = not system.customer_classes[system.index_of(queue.name)].has_customers
            return replace(queue, arrival_rate=share / (span or 1.0)) if is_idle else queue

        rough = replace(self.request, tolerance=1e-3, precision=max(self.request.precision, 0.03))
        near = Choice(system.with_queues(lifted), keys, rough)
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
