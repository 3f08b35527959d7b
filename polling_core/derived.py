"""Measures that follow from the mean waits: by symmetry, by Little's law, and by summing."""

import math
from collections.abc import Iterable, Sequence

from polling_core.model.system import System
from polling_core.request import MEANS
from polling_core.results import Key, Kind, Measure

Measures = dict[Key, Measure]


def primary(system: System, keys: Iterable[Key]) -> list[Key]:
    """What to ask of a method: one queue for all its twins, and the waits that means rest on."""
    asked: dict[Key, None] = {}
    for key in keys:
        if key.queue is not None:
            asked[Key(system.twins[key.queue], key.name, key.at)] = None
            if key.name in MEANS:
                asked[Key(system.twins[key.queue], "mean_wait")] = None
            continue
        asked[key] = None
        if key.name in ("mean_wait", "weighted_wait"):
            asked |= {Key(i, "mean_wait"): None for i in system.twins if system.queues[i].rate}
    return list(asked)


def linear(measure: Measure, weight: float, constant: float = 0.0) -> Measure:
    value = constant + weight * measure.value
    error = None if measure.error is None else weight * measure.error + 4e-16 * value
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
    error = total([measure.error for measure in measures], 4e-16 * value)
    lower, upper = (total([getattr(m, side) for m in measures]) for side in ("lower", "upper"))
    return Measure(value, kind, weakest.method, error, lower, upper)


def completed(system: System, found: Measures) -> Measures:
    """`found`, with every measure that follows from it."""
    by_queue: dict[int | None, Measures] = {}
    for key, measure in found.items():
        by_queue.setdefault(key.queue, {})[key] = measure
    measures = dict(by_queue.get(None, {}))
    for index, twin in enumerate(system.twins):
        is_done = Key(index, "mean_sojourn") in found and Key(index, "mean_waiting") in found
        if index == twin and not is_done and (wait := found.get(Key(index, "mean_wait"))):
            by_queue[index] = _means(system, index, wait) | by_queue[index]
        if index != twin:
            measures |= {Key(index, *key[1:]): m for key, m in by_queue.get(twin, {}).items()}
        measures |= by_queue.get(index, {})
    return _totals(system, measures) | measures


def _means(system: System, index: int, wait: Measure) -> Measures:
    queue = system.queues[index]
    means = {"mean_sojourn": linear(wait, 1.0, queue.service.mean)}
    if queue.capacity is None:
        means["mean_waiting"] = linear(wait, queue.rate)
        means["mean_queue_length"] = linear(wait, queue.rate, queue.load)
    return {Key(index, name): measure for name, measure in means.items()}


def _totals(system: System, measures: Measures) -> Measures:
    fed = [(index, queue) for index, queue in enumerate(system.queues) if queue.rate]
    if not fed and (wait := measures.get(Key(0, "mean_wait"))):
        return {Key(None, "weighted_wait"): linear(wait, 0.0)}
    if not fed or any(Key(index, "mean_wait") not in measures for index, _ in fed):
        return {}
    waits = [measures[Key(index, "mean_wait")] for index, _ in fed]
    totals = {Key(None, "weighted_wait"): combined([(q.load, w) for (_, q), w in zip(fed, waits)])}
    # With losses the weights are measures too, and the method must give the mean itself.
    if all(queue.capacity is None for _, queue in fed):
        rate = math.fsum(queue.rate for _, queue in fed)
        shares = [(queue.rate / rate, wait) for (_, queue), wait in zip(fed, waits)]
        totals[Key(None, "mean_wait")] = combined(shares)
    return totals
