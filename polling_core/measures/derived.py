"""Measures that follow from the mean waits: by symmetry, by Little's law, and by summing."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from polling_core.measures.measure import Key, Kind, Measure
from polling_core.measures.request import MEANS
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System

Measures = dict[Key, Measure]
TOTALS = ("mean_wait", "weighted_wait", "mean_work", "mean_time_in_system")
_ROUNDING = 4e-16


def has_known_flow(system: System, index: int) -> bool:
    """Whether a class's rate is what it is offered, as it is unless others are lost on the way."""
    return not system.customer_classes[index].routed_rate or not system.can_lose


def keeps_mean_service(system: System, index: int) -> bool:
    """Whether those served have the mean service of all: so, unless it decides their fate."""
    customer_class = system.customer_classes[index]
    if customer_class.bulk_service is not None:  # whose length goes by the size of the group
        return False
    return not customer_class.can_lose or not _service_matters(system, index)


def _service_matters(system: System, index: int) -> bool:
    customer_class = system.customer_classes[index]
    discipline = customer_class.discipline
    return (
        not discipline.overrun
        or discipline.quantum is not None
        or customer_class.bulk_service is not None
        or (customer_class.trace is not None and customer_class.trace.services is not None)
    )


def following_from_wait(system: System, index: int) -> tuple[str, ...]:
    """The means of a class that its mean wait alone gives."""
    if system.horizon is not None:
        return ()
    if not keeps_mean_service(system, index):
        return ()
    is_counted = not system.customer_classes[index].can_lose and has_known_flow(system, index)
    return MEANS[1:] if is_counted else MEANS[1:2]


def primary(system: System, keys: Iterable[Key]) -> list[Key]:
    """What to ask of a method: one of each set of symmetric queues, and what others rest on."""
    asked: dict[Key, None] = {}
    for key in keys:
        if key.queue is not None:
            representative = system.representatives[key.queue]
            asked[Key(representative, key.name, key.at)] = None
            if key.name in MEANS:
                asked[Key(representative, "mean_wait")] = None
            if key.name == "mean_served":
                asked[Key(representative, "nominal_cycle" if system.rests else "mean_cycle")] = None
            continue
        asked[key] = None
        if key.name in TOTALS:
            asked |= {
                Key(i, "mean_wait"): None
                for i in system.representatives
                if system.customer_classes[i].rate
            }
    return list(asked)


def linear(measure: Measure, weight: float, constant: float = 0.0) -> Measure:
    value = constant + weight * measure.value
    error = None if measure.error is None else weight * measure.error + _ROUNDING * value
    lower = None if measure.lower is None else constant + weight * measure.lower
    upper = None if measure.upper is None else constant + weight * measure.upper
    return Measure(value, measure.kind, measure.method, error, lower, upper)


def combined(terms: Sequence[tuple[float, Measure]]) -> Measure:
    """A sum of measures with weights of 0 or more, as trustworthy as its weakest term."""

    def total(values: Sequence[float | None], start: float = 0.0) -> float | None:
        known = [value for value in values if value is not None]
        if len(known) < len(values):
            return None
        return start + math.fsum(weight * value for (weight, _), value in zip(terms, known))

    measures = [measure for _, measure in terms]
    weaker = {measure.kind for measure in measures} - {"exact"}
    kind: Kind = "approximation" if len(weaker) > 1 else next(iter(weaker), "exact")
    weakest = next((measure for measure in measures if measure.kind != "exact"), measures[0])
    value = total([measure.value for measure in measures]) or 0.0
    error = total([measure.error for measure in measures], _ROUNDING * value)
    lower, upper = (total([getattr(m, side) for m in measures]) for side in ("lower", "upper"))
    return Measure(value, kind, weakest.method, error, lower, upper)


def of_those_admitted(measure: Measure, loss: Measure | None) -> Measure:
    """`measure` times 1 - `loss`."""
    if loss is None:
        return measure
    spread = Measure(0.0, loss.kind, loss.method, loss.error)
    return combined([(1 - loss.value, measure), (measure.value + (measure.error or 0), spread)])


def completed(system: System, found: Measures) -> Measures:
    """`found`, with every measure that follows from it."""
    by_class: dict[int | None, Measures] = {}
    for key, measure in found.items():
        by_class.setdefault(key.queue, {})[key] = measure
    measures = dict(by_class.get(None, {}))
    for index, representative in enumerate(system.representatives):
        if index != representative:
            measures |= {
                Key(index, *key[1:]): m for key, m in by_class.get(representative, {}).items()
            }
        elif index in by_class and _can_gain(index, by_class[index]):
            by_class[index] = of_class(system, index, by_class[index]) | by_class[index]
        measures |= by_class.get(index, {})
    return totals(system, measures) | measures


def _can_gain(index: int, found: Measures) -> bool:
    """Whether anything might follow that a class does not have yet."""
    has_means = all(Key(index, name) in found for name in MEANS)
    return not has_means or len(found) > len(MEANS)


def of_class(system: System, index: int, found: Measures) -> Measures:
    """By Little's law, which holds in the steady state."""
    if system.horizon is not None:
        return {}
    customer_class, means = system.customer_classes[index], {}
    wait, loss = found.get(Key(index, "mean_wait")), found.get(Key(index, "loss_probability"))
    is_counted = has_known_flow(system, index) and customer_class.patience is None
    is_counted &= customer_class.capacity is None or loss is not None
    if wait and keeps_mean_service(system, index):
        means["mean_sojourn"] = linear(wait, 1.0, customer_class.service.mean)
        if is_counted:
            means["mean_waiting"] = of_those_admitted(linear(wait, customer_class.rate), loss)
            means["mean_queue_length"] = of_those_admitted(
                linear(wait, customer_class.rate, customer_class.load), loss
            )
    elif wait and is_counted and customer_class.bulk_service is not None:
        means["mean_waiting"] = of_those_admitted(linear(wait, customer_class.rate), loss)
        if sojourn := found.get(Key(index, "mean_sojourn")):
            present = linear(sojourn, customer_class.rate)
            means["mean_queue_length"] = of_those_admitted(present, loss)
    if system.rests and (nominal := found.get(Key(index, "nominal_cycle"))):
        means["mean_served"] = linear(nominal, customer_class.rate)
    elif is_counted and (cycle := found.get(Key(index, "mean_cycle"))):
        means["mean_served"] = of_those_admitted(linear(cycle, customer_class.rate), loss)
    return {Key(index, name): measure for name, measure in means.items()}


def totals(system: System, measures: Measures) -> Measures:
    """The measures of the whole system, from the mean waits of all classes that have arrivals."""
    if system.horizon is not None:
        return {}
    fed = [index for index, each in enumerate(system.customer_classes) if each.rate]
    if not (fed or system.has_saturated) and (wait := measures.get(Key(0, "mean_wait"))):
        return {Key(None, name): linear(wait, 0.0) for name in ("weighted_wait", "mean_work")}
    if not fed or any(Key(index, "mean_wait") not in measures for index in fed):
        return {}
    flows = [_flow_of(system, measures, index) for index in fed]
    found = {"weighted_wait": combined([(flow.customers.load, flow.wait) for flow in flows])}
    if all(flow.is_counted for flow in flows):
        found |= _overall_wait(flows)
        if not (system.has_saturated or any(_service_matters(system, index) for index in fed)):
            found["mean_work"] = combined([(1.0, flow.work) for flow in flows])
    if system.routing and not (system.can_lose or Feature.BULK_SERVICE in system.features):
        found["mean_time_in_system"] = _time_in_network(system, found["mean_wait"])
    return {Key(None, name): measure for name, measure in found.items()}


def _time_in_network(system: System, mean_wait: Measure) -> Measure:
    """The mean number of passes through a queue, times the mean wait and service of a pass."""
    from_outside = math.fsum(each.rate - each.routed_rate for each in system.customer_classes)
    passes = system.rate / from_outside
    service = system.load / system.rate
    return linear(mean_wait, passes, passes * service)


@dataclass(frozen=True)
class _Flow:
    """What is known of one class's customers."""

    customers: Queue
    wait: Measure
    loss: Measure | None
    is_counted: bool  # whether the rate of those who are served is known

    @property
    def served_rate(self) -> float:
        return self.customers.rate * (1 - (self.loss.value if self.loss else 0))

    @property
    def work(self) -> Measure:
        """Brumelle's (1971) formula: the rate times E[B] E[W] + E[B^2] / 2."""
        in_service = self.customers.rate * self.customers.service.moment(2) / 2
        return of_those_admitted(linear(self.wait, self.customers.load, in_service), self.loss)


def _flow_of(system: System, measures: Measures, index: int) -> _Flow:
    customers, loss = system.customer_classes[index], measures.get(Key(index, "loss_probability"))
    is_counted = has_known_flow(system, index) and customers.patience is None
    if customers.capacity and loss is None:
        is_counted = False
    return _Flow(customers, measures[Key(index, "mean_wait")], loss, is_counted)


def _overall_wait(flows: list[_Flow]) -> dict[str, Measure]:
    """The mean over all who are served. Errors in the losses make its weights uncertain too."""
    total = math.fsum(flow.served_rate for flow in flows)
    if not total:
        return {}
    mean = combined([(flow.served_rate / total, flow.wait) for flow in flows])
    if any(flow.loss for flow in flows) and mean.error is not None:
        by_weights = math.fsum(
            flow.customers.rate * (flow.loss.error or 0) * abs(flow.wait.value - mean.value)
            for flow in flows
            if flow.loss
        )
        mean = Measure(mean.value, mean.kind, mean.method, mean.error + by_weights / total)
    return {"mean_wait": mean}
