"""Instant estimates of each queue's mean wait, for systems too large for an exact method."""

from polling_core.methods.base import Answer, Method, needs_plain_ring, needs_poisson
from polling_core.model.system import System
from polling_core.request import MEANS, Request
from polling_core.results import Key


class _Approximation(Method):
    role = "approximation"
    gives = (*MEANS, "weighted_wait")
    uses_conservation_law = True

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.approximations.answers import answer

        return answer(system, self.name)


class LimitedApproximation(_Approximation):
    name = "limited-approximation"
    scope = "One server, cyclic order, batch Poisson arrivals, any disciplines. Mean waits."
    source = "Baba's Theorem 2 on top of the exact unlimited system, with a fitted sharing rule"

    def objection(self, system: System) -> str | None:
        return needs_plain_ring(system) or needs_poisson(system)


class RenewalApproximation(_Approximation):
    name = "renewal-approximation"
    scope = "One server, cyclic order, renewal arrivals with batches, any disciplines. Mean waits."
    source = "The Poisson answer, with the clumping that arrivals show over the system's memory"

    def objection(self, system: System) -> str | None:
        return needs_plain_ring(system)
