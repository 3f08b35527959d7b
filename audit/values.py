"""A random value of each kind that a key can have, with a lean towards the edges."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import polling_core as pc
from polling_core.model.keys import Kind

# Times whose sums are equal on paper and unequal in floating point.
TENTHS = (0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 1.0, 1.2)


@dataclass(frozen=True)
class Style:
    """What all the values of one system share."""

    shapes: Sequence[str]  # the names of the distributions that times may have
    in_tenths: bool
    is_periodic: bool  # whether all renewal arrivals are
    names: Sequence[str]  # of the queues


def _rare_long(mean: float, rng: np.random.Generator) -> pc.Discrete:
    """The long value is too rare for most runs to see, and still carries much of the variance."""
    probability = 10.0 ** -rng.integers(2, 9)
    return pc.Discrete((mean, mean / math.sqrt(probability)), (1 - probability, probability))


def _coxian(mean: float, _: np.random.Generator) -> Any:
    shape = pc.PhaseType((0.8, 0.2), ((-3, 1), (0.5, -1)))
    return shape.scaled(mean / shape.mean)


SHAPES: dict[str, Callable[[float, np.random.Generator], Any]] = {
    "constant": lambda mean, _: pc.Deterministic(mean),
    "two values": lambda mean, _: pc.Discrete((mean, 3 * mean), (0.75, 0.25)),
    "sometimes zero": lambda mean, _: pc.Discrete((0, 2 * mean), (0.5, 0.5)),
    "measured": lambda mean, rng: pc.Empirical((mean * rng.integers(1, 20, 80) / 10).tolist()),
    "uniform": lambda mean, rng: pc.Uniform(mean * rng.choice([0, 0.5, 0.999]), 1.001 * mean),
    "triangular": lambda mean, _: pc.Triangular(0, mean, 2 * mean),
    "exponential": lambda mean, _: pc.Exponential(mean),
    "erlang": lambda mean, rng: pc.Erlang(mean, int(rng.integers(2, 5))),
    "hyperexponential": lambda mean, rng: pc.Hyperexponential.balanced(mean, rng.uniform(1, 6)),
    "phase-type": _coxian,
    "gamma": lambda mean, rng: pc.Gamma(mean, rng.uniform(0.05, 3)),
    "lognormal": lambda mean, rng: pc.Lognormal(mean, rng.choice([0.3, 1, 4, 30])),
    "normal": lambda mean, _: pc.Normal(mean, mean / 3),
    "weibull": lambda mean, rng: pc.Weibull(mean, rng.uniform(0.3, 3)),
    "pareto": lambda mean, rng: pc.Pareto(mean, rng.choice([1.8, 4.5, 8, 8])),
    "moments": lambda mean, rng: pc.Moments(mean, mean**2 * rng.uniform(1.1, 3)),
    "rare long": _rare_long,
}
BOUNDED = ("constant",) * 6 + ("two values", "sometimes zero", "uniform", "measured")
PHASE_TYPE = ("exponential",) * 4 + ("erlang", "hyperexponential", "phase-type")
ANY_SHAPE = (*SHAPES, *("constant", "exponential") * 4)


class Values:
    """Each method draws one kind of value. Gaps are short, as the traffic is scaled afterwards."""

    def __init__(self, rng: np.random.Generator, style: Style) -> None:
        self.rng, self.style = rng, style

    def pick(self, options: Sequence[Any]) -> Any:
        return options[self.rng.integers(len(options))]

    def of_kind(self, kind: Kind) -> Any:
        return getattr(self, kind.name.lower())()

    def short(self) -> float:
        return self.pick(TENTHS) if self.style.in_tenths else self.rng.uniform(0.1, 1.2)

    def name(self) -> str:
        return self.pick(("s", "min", "h", "d"))  # which serve as units of time too

    def flag(self) -> bool:
        return bool(self.rng.integers(2))

    def probability(self) -> float:
        return self.pick((0.0, 1.0, 0.5, 0.9, self.rng.uniform(0.1, 1)))

    def count(self) -> int:
        return self.pick((1, 1, 2, 3))

    def limit(self) -> float:
        return self.pick((1, 2, 2, 3, 3, 5, math.inf))

    def capacity(self) -> int:
        return self.pick((1, 1, 2, 3, 5, 8, 30))

    def rate(self) -> float:
        return self.pick((0.0, 0.01, *[1 / self.short()] * 18))

    def duration(self) -> float:
        return self.short() * self.pick((0.5, 1, 1, 3, 10, 20))

    def time(self) -> Any:
        if self.rng.random() < 0.03:
            return pc.Deterministic(0.0)
        mean = self.short() * self.pick((1, 1, 1, 1, 4))
        return SHAPES[self.pick(self.style.shapes)](mean, self.rng)

    def gap(self) -> Any:
        shape = (
            "constant" if self.style.is_periodic or self.flag() else self.pick(self.style.shapes)
        )
        return SHAPES[shape](self.short(), self.rng)

    def batch(self) -> Any:
        sizes = [pc.FixedBatch(self.pick((2, 2, 3, 5, 60))), pc.TabulatedBatch((0.5, 0.2, 0.3))]
        return self.pick([*sizes, *sizes, pc.GeometricBatch(1.6), pc.BatchMoments(1.8, 5)])

    def bursts(self) -> pc.Bursts:
        return pc.Bursts((self.pick((0, 1)), 4), (30 * self.short(), 10 * self.short()))

    def profile(self) -> pc.Profile:
        rates = (self.pick((0, 1)), 4, self.pick((0, 2)))
        return pc.Profile(rates, [self.pick((1, 30)) * self.short() for _ in rates])

    def backlog(self) -> int:
        return self.pick((1, 2, 5, 40))

    def stock(self) -> int:
        return self.pick((0, 1, 2, 4, 20))

    def bulk_service(self) -> pc.BulkService:
        most = self.pick((None, 1, 2, 2, 3, 8))
        return pc.BulkService(
            max=most,
            min=self.pick((1, 1, min(most or 2, 2), most or 5)),
            max_delay=self.duration() if self.flag() else None,
            per_customer=self.pick((0, 0, self.short(), self.short() / 10)),
        )

    def horizon(self) -> float | str:
        return self.pick(("trace", self.short(), 30 * self.short(), 300 * self.short()))

    def trace(self) -> pc.Trace:
        times = np.sort(self.rng.integers(0, 100, self.pick((3, 10, 30)))) / 10
        services = [self.short() for _ in times] if self.flag() else None
        return pc.Trace(times.tolist(), services)

    def pool(self) -> str:
        return "independent"

    def _by_name(self, value: Callable[[], Any]) -> dict[str, Any]:
        return {name: value() for name in self.style.names if self.flag()}

    def order(self) -> Any:
        names = list(self.style.names)
        onward = zip(names, [*names[1:], names[0]])
        moves = {name: {self.pick(names): 0.25} for name in names}
        for name, following in onward:
            moves[name][following] = moves[name].get(following, 0) + 0.75
        return self.pick(
            [
                "random",
                "longest-queue",
                *["oldest", "priority"] * 2,
                (*names, self.pick(names)),
                (names[0], *names),
                tuple(reversed(names)),
                {"type": "random", "weights": {names[0]: self.pick((0.25, 4))}},
                {"type": "markov", "transitions": moves},
            ]
        )

    def routing(self) -> dict[str, Any]:
        return self._by_name(lambda: {self.pick(self.style.names): self.pick((0.25, 0.5, 1))})

    def switchovers(self) -> dict[str, Any]:
        return self._by_name(lambda: self._by_name(self.time)) | {"*": self._by_name(self.time)}
