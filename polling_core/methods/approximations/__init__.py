"""Instant estimates of each queue's mean wait, for systems too large for an exact method.

With every limit lifted, the system is a branching one, and its waits are exact. A limit of k makes
a visit leave work behind, which Baba's (1991) Theorem 2 gives in terms of one unknown: E[N(N - 1)]
for the number N that a visit serves. That is estimated between its two bounds, and each queue bears
its own share (`baseline.py`). Renewal arrivals count as Poisson batches that are as variable. A
small fitted correction follows. No error is proven: `answers.py` states the one that was measured,
and only for systems like those on which it was.
"""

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
