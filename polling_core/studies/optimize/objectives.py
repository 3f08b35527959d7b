"""What is made least or most: the mean wait, some other measure, or a key that is being chosen."""

from collections.abc import Mapping
from dataclasses import dataclass

from polling_core.measures import derived
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import PROBABILITIES
from polling_core.measures.results import Result
from polling_core.model.system import System


@dataclass(frozen=True)
class Objective:
    """With neither `key` nor `measures`, a served customer's mean wait, weighted by `costs`."""

    costs: Mapping[str, float]
    is_most: bool = False
    key: str | None = None
    measures: tuple[tuple[str | None, str], ...] = ()  # queue and name; the worst of them counts
    text: str = ""

    def __str__(self) -> str:
        usual = "mean wait, weighted by cost" if self.costs else "mean wait, all queues"
        return self.text or usual

    def keys(self, system: System) -> list[Key]:
        return [key_of(system, queue, name) for queue, name in self.measures]

    def of(self, result: Result, settings: Mapping[str, float]) -> Measure:
        if self.key is not None:
            return Measure(settings.get(self.key, 0.0), "exact", "setting", 0.0)
        if self.measures:
            measures = (result.measure(name, queue) for queue, name in self.measures)
            return (min if self.is_most else max)(measures, key=lambda measure: measure.value)
        if not self.costs:
            return result.measure("mean_wait")
        terms = []
        for index, customer_class in enumerate(result.system.customer_classes):
            if weight := result.system.offered(index) * self.costs.get(customer_class.name, 1.0):
                gone = (result.measures.get(Key(index, name)) for name in PROBABILITIES[:2])
                served = 1 - sum(measure.value for measure in gone if measure)
                terms.append((weight * served, result.measure("mean_wait", index)))
        total = sum(weight for weight, _ in terms)
        return derived.combined([(weight / total, wait) for weight, wait in terms])


def key_of(system: System, queue: str | None, measure: str) -> Key:
    return Key(None if queue is None else system.index_of(queue), *measure.split(".", 1))
