"""Instant estimates of each queue's mean wait, for systems too large for an exact method."""

from polling_core.measures.measure import Key
from polling_core.measures.request import MEANS, Request
from polling_core.methods.base import Answer, Method
from polling_core.model.features import (
    ANY_BATCH,
    COUNTED_VISITS,
    FINITE_VARIANCE,
    Feature,
    features,
)
from polling_core.model.system import System


class _Approximation(Method):
    role = "approximation"
    gives = (*MEANS, "weighted_wait")
    uses_conservation_law = True

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.approximations.answers import answer

        return answer(system, self.name, is_forced=request.method == self.name)


class LimitedApproximation(_Approximation):
    name = "limited-approximation"
    supports = features(ANY_BATCH, FINITE_VARIANCE, COUNTED_VISITS, Feature.NO_ARRIVALS)
    source = "Baba's Theorem 2 on top of the exact unlimited system, with a fitted sharing rule"


class RenewalApproximation(_Approximation):
    name = "renewal-approximation"
    supports = LimitedApproximation.supports | {Feature.RENEWAL}
    source = "The Poisson answer, with the clumping that arrivals show over the system's memory"
