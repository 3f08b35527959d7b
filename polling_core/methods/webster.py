"""Webster's (1958) delay at a fixed-time traffic signal, which engineers know and will ask for.

Each queue has a fixed slot, the green time, in a fixed cycle. The mean wait is then that of a
steady flow which piles up during the red, plus that of an M/D/1 queue for the randomness of the
arrivals, less a term that Webster fitted to simulations. It has no known error.
"""

from polling_core.basics.phrases import listing
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import MEANS, Request
from polling_core.methods.base import Answer, Method, any_queue
from polling_core.model.features import Feature, features
from polling_core.model.system import System

_FITTED = 0.65  # the coefficient of the term that Webster fitted to his simulations
_SECONDS = {"s": 1, "min": 60, "h": 3600}
_FULL = "is saturated by that formula"


def delay(rate: float, headway: float, green: float, cycle: float) -> float:
    """d = c (1 - g)^2 / 2 (1 - g x) + x^2 / 2 q (1 - x) - 0.65 (c / q^2)^(1/3) x^(2 + 5 g).

    c is the cycle, g the share of it that is green, q the flow and x the degree of saturation.
    """
    share = green / cycle
    saturation = rate * headway / share
    uniform = cycle * (1 - share) ** 2 / (2 * (1 - share * saturation))
    random = saturation**2 / (2 * rate * (1 - saturation))
    return uniform + random - _FITTED * (cycle / rate**2) ** (1 / 3) * saturation ** (2 + 5 * share)


class Webster(Method):
    name = "webster"
    role = "approximation"
    supports = features(Feature.GENERAL_TIMES, Feature.TIME_LIMITS, Feature.HOLDING)
    conditions = "Every queue has a fixed slot, and the times are in seconds, minutes or hours."
    source = "Webster (1958), Traffic signal settings, Road Research Technical Paper 39"
    gives = (*MEANS, "weighted_wait")

    def further_objection(self, system: System) -> str | None:
        if system.time_unit not in _SECONDS:
            return "it is for traffic signals, and needs a time_unit of s, min or h"
        return any_queue(
            system,
            lambda q: not q.discipline.is_fixed_slot or q.discipline.target_rotation is not None,
            "has no fixed slot",
        ) or any_queue(system, lambda q: q.load * _cycle(system) >= q.discipline.min_time, _FULL)

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        answer = Answer(notes=[_best_settings(system)])
        for index, queue in enumerate(system.queues):
            wait = delay(queue.rate, queue.service.mean, queue.discipline.min_time, _cycle(system))
            answer.measures[Key(index, "mean_wait")] = Measure(
                max(wait, 0.0), "approximation", self.name
            )
        return answer


def _cycle(system: System) -> float:
    return system.total_switchover + sum(queue.discipline.min_time for queue in system.queues)


def _best_settings(system: System) -> str:
    """His best cycle, (1.5 L + 5 s) / (1 - Y), with greens in proportion to the loads."""
    lost, unit = system.total_switchover, system.time_unit
    cycle = (1.5 * lost + 5 / _SECONDS[unit]) / (1 - system.load)
    greens = (f"{(cycle - lost) * q.load / system.load:.3g} for {q.name}" for q in system.queues)
    return f"Webster's best cycle is {cycle:.3g} {unit}, with greens of {listing(greens)}."
