"""An exhaustive queue beside a Bernoulli one: Weststrate and van der Mei (1994).

It computes both waits, with their distributions, for any service and switchover times. After each
service at the Bernoulli queue the server leaves with a fixed probability, so that queue has no
branching property. But the exhaustive queue is empty whenever the server leaves it, which reduces
the joint generating function to a function of one variable. That obeys a functional equation, and
iterating the equation gives the paper's infinite products (`generating.py`). `moments.py` expands
them about z = 1, and the pseudo-conservation law checks the result.
"""

from polling_core.measures.measure import Key
from polling_core.measures.request import AT_REST, EVERYTHING, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Method
from polling_core.methods.exhaustive_bernoulli.rules import leave_probability
from polling_core.model.disciplines import EXHAUSTIVE
from polling_core.model.features import Feature, features
from polling_core.model.system import System


class ExhaustiveBernoulli(Method):
    name = "exhaustive-bernoulli"
    supports = features(
        Feature.GENERAL_TIMES, Feature.NO_ARRIVALS, Feature.ONE_LIMITED, Feature.BERNOULLI
    )
    conditions = "Two queues, one of them exhaustive."
    source = "Weststrate and van der Mei (1994)"
    gives = tuple(n for n in EVERYTHING if n not in ("cycle", *AT_REST))
    uses_conservation_law = True

    def further_objection(self, system: System) -> str | None:
        rules = [queue.rule for queue in system.queues]
        if len(rules) != 2 or EXHAUSTIVE not in rules or None in map(leave_probability, rules):
            return "the system is not one exhaustive and one Bernoulli queue"
        return None

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.exhaustive_bernoulli.measures import answer

        return answer(system, wanted, request)

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.exhaustive_bernoulli.measures import distribution

        return distribution(system, query, request)
