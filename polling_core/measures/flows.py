"""Throughput and utilization, where they follow from the losses: all who stay are served."""

from collections.abc import Iterable
from dataclasses import replace

from polling_core.measures.derived import Measures, combined, has_known_flow, keeps_mean_service
from polling_core.measures.measure import Key, Measure
from polling_core.model.system import System

NAME = "conservation"
_GONE = ("loss_probability", "abandon_probability")


def follows_from_losses(system: System, key: Key) -> bool:
    """For a throughput or the utilization. If not, a method must give it."""
    classes = system.customer_classes
    if key.queue is not None:
        return has_known_flow(system, key.queue) and not classes[key.queue].saturated
    if any(each.is_lane or each.bulk_service for each in classes):  # their services overlap
        return False
    return all(
        keeps_mean_service(system, index) or each.service.variance == 0
        for index, each in enumerate(classes)
    ) and not any(
        each.saturated and _has_chosen_services(system, k) for k, each in enumerate(classes)
    )


def _has_chosen_services(system: System, index: int) -> bool:
    """A class that waits for a service to fit can be passed over by those above it for ever."""
    each = system.customer_classes[index]
    return not each.discipline.overrun and each.service.variance > 0


def asked_of_methods(system: System, keys: Iterable[Key]) -> list[Key]:
    """The keys, with what each throughput and the utilization rest on in place of those."""
    asked: list[Key] = []
    for key in keys:
        if key.name not in ("throughput", "utilization") or not follows_from_losses(system, key):
            asked.append(key)
        elif key.queue is None:
            each = (Key(index, "throughput") for index in range(len(system.customer_classes)))
            asked += asked_of_methods(system, each)
        else:
            asked += _shares_gone(system, key.queue)
    return list(dict.fromkeys(asked))


def _shares_gone(system: System, index: int) -> list[Key]:
    own = system.customer_classes[index]
    causes = (own.capacity, own.patience) if own.rate else ()
    return [Key(index, name) for name, cause in zip(_GONE, causes) if cause is not None]


def flows(system: System, found: Measures) -> Measures:
    """Those that follow from the measures found."""
    classes, measures = system.customer_classes, {}
    for index, each in enumerate(classes):
        key, gone = Key(index, "throughput"), _shares_gone(system, index)
        if follows_from_losses(system, key) and all(share in found for share in gone):
            measures[key] = of_what_is_left(each.rate, [(1.0, found[share]) for share in gone])
    known, whole = found | measures, Key(None, "utilization")
    rates = [known.get(Key(index, "throughput")) for index in range(len(classes))]
    if all(rates) and follows_from_losses(system, whole):
        terms = [(c.service.mean / system.servers, rate) for c, rate in zip(classes, rates) if rate]
        busy = combined(terms)
        measures[whole] = replace(busy, value=min(busy.value, 1.0))
    return measures


def of_what_is_left(factor: float, shares: list[tuple[float, Measure]]) -> Measure:
    """`factor` times 1 less a weighted sum."""
    gone = combined(shares) if shares else Measure(0.0, "exact", NAME, 0.0)
    error = None if gone.error is None else factor * (gone.error + 1e-15)
    return Measure(factor * max(1 - gone.value, 0.0), gone.kind, gone.method, error)
