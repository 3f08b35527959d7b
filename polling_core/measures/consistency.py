"""Measures that determine or bound each other, made to agree when their methods differ."""

import math
from dataclasses import replace

import numpy as np

from polling_core.measures.derived import TOTALS, Measures, linear, of_class, totals
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import EXCEEDS, PERCENTILES
from polling_core.model.queues import Queue
from polling_core.model.system import System

_TRUST = {"exact": 0, "simulation": 1, "approximation": 2, "upper-bound": 3}


def reconciled(system: System, found: Measures) -> Measures:
    """Each class's means follow from its wait and loss, and the totals from the classes."""
    measures = {key: _within_bounds(measure) for key, measure in found.items()}
    tails: dict[int, list[Key]] = {}
    for key in measures:
        if key.queue is not None and key.name in (*PERCENTILES, *EXCEEDS):
            tails.setdefault(key.queue, []).append(key)
    for index, customer_class in enumerate(system.customer_classes):
        _restate(measures, of_class(system, index, measures), keeps_exact=("mean_served",))
        if index in tails:
            _order_tails(measures, tails[index], *_span_of_service(customer_class))
    if any(key.queue is None and measure.kind != "exact" for key, measure in measures.items()):
        _restate(measures, totals(system, measures), keeps_exact=TOTALS)
    return measures


def _span_of_service(customers: Queue) -> tuple[float, float]:
    service, bulk = customers.service.completed(), customers.bulk_service
    if bulk is None or not bulk.per_customer:
        return service.smallest, service.largest
    return service.smallest + bulk.per_customer, service.largest + bulk.per_customer * bulk.largest


def _within_bounds(measure: Measure) -> Measure:
    if measure.lower is None or measure.upper is None:
        return measure
    return replace(measure, value=min(max(measure.value, measure.lower), measure.upper))


def _restate(measures: Measures, implied: Measures, keeps_exact: tuple[str, ...] = ()) -> None:
    """Take the implied values, with the tighter error where a direct estimate gives one."""
    for key, new in implied.items():
        if (old := measures.get(key)) is None or old == new:
            continue
        if old.kind == "exact" and key.name in keeps_exact:
            continue
        if new.kind == old.kind and new.error is not None and old.error is not None:
            new = replace(new, error=min(new.error, old.error + abs(new.value - old.value)))
        if new.kind != "exact" and new.upper is None:
            new = replace(new, lower=old.lower, upper=old.upper)
        if new.kind != "upper-bound" or old.kind == "upper-bound":
            measures[key] = _within_bounds(new)


def _shift_percentiles(measures: Measures, keys: list[Key], service: float) -> None:
    """With a constant service, a sojourn's percentile is the wait's plus that time."""
    for key in keys:
        wait = measures.get(key._replace(name=PERCENTILES[0]))
        if key.name == PERCENTILES[1] and wait and _TRUST[wait.kind] <= _TRUST[measures[key].kind]:
            _restate(measures, {key: linear(wait, 1.0, service)})


def _order_tails(measures: Measures, keys: list[Key], shortest: float, longest: float) -> None:
    """Percentiles and probabilities are points on two falling curves, one service time apart.

    The points are placed from the most precise down, each within what those before it allow.
    """
    if shortest == longest:
        _shift_percentiles(measures, keys, shortest)
    keys = [key for key in keys if measures[key].kind != "upper-bound"]
    keys.sort(key=lambda k: (_TRUST[measures[k].kind], k.name in EXCEEDS, measures[k].error or 0))
    times, probabilities, is_sojourn = np.zeros((3, len(keys)))
    is_percentile = np.array([key.name in PERCENTILES for key in keys])
    for index, key in enumerate(keys):
        measure, at = measures[key], float(key.at or 0)
        is_sojourn[index] = key.name.startswith("sojourn")
        # On this point's curve, each earlier point's probability is reached between these times.
        step, placed = is_sojourn[index] - is_sojourn[:index], probabilities[:index]
        earliest = times[:index] + np.select([step > 0, step < 0], [shortest, -longest])
        latest = times[:index] + np.select([step > 0, step < 0], [longest, -shortest])
        if key.name in PERCENTILES:
            probability = (100 - at) / 100
            is_before = (placed > probability) | (is_percentile[:index] & (placed == probability))
            low = earliest[is_before].max(initial=0.0)
            high = latest[placed <= probability].min(initial=math.inf)
        else:
            low = placed[earliest > at].max(initial=0.0)
            high = placed[latest <= at].min(initial=1.0)
        value = float(min(max(measure.value, low), high))
        if moved := abs(value - measure.value):
            error = None if measure.error is None else measure.error + moved
            measures[key] = replace(measure, value=value, error=error)
        times[index], probabilities[index] = (
            (value, probability) if key.name in PERCENTILES else (at, value)
        )
