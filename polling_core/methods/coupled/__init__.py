"""A pool of servers that moves as one: the cases that Borst (1995) solves.

It computes the joint queue lengths at the starts and ends of visits, and from them the waits. With
several servers, the time to serve n customers is not a sum of n independent times, so the branching
argument fails in general. It survives where the effect of a visit that finds n > 0 customers has
the form c(z) eta(z)^n (`visits.py`). His eqs. 3.2 and 3.13 then link each visit to the next, with
one unknown for each queue: the probability that it is found empty.

`cases.py` names the case. `paths.py` and `corners.py` are the two ways of solving those equations,
`interruptions.py` has his lemmas for one queue, and `pool.py` turns lengths into waits.
"""

from polling_core.measures.measure import Key
from polling_core.measures.request import Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Method, any_queue
from polling_core.methods.coupled.cases import case_of
from polling_core.model.features import Feature, features
from polling_core.model.system import System

_MAX_QUEUES = 16
_MAX_QUEUES_IN_VIII = 8


class Coupled(Method):
    name = "coupled"
    supports = features(
        *(Feature.POOL, Feature.GENERAL_TIMES, Feature.GATED, Feature.BINOMIAL),
        *(Feature.ONE_LIMITED, Feature.SEMI_EXHAUSTIVE, Feature.SELECTIVE),
    )
    conditions = (
        "Borst's cases: one queue; two exhaustive queues with two exponential servers; or up to "
        f"{_MAX_QUEUES} with infinitely many constant servers."
    )
    source = "Borst (1995), cases I to VIII; Erlang's M/M/m queue"

    def further_objection(self, system: System) -> str | None:
        objection = any_queue(system, lambda q: not q.rule.first_is_sure, "is not selective")
        if objection or (case := case_of(system)) is None:
            return objection or "the system is none of Borst's cases"
        most = _MAX_QUEUES_IN_VIII if case == "case VIII" else _MAX_QUEUES
        return f"{case} takes at most {most} queues" if len(system.queues) > most else None

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.coupled.measures import answer

        return answer(system, wanted, request)

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.coupled.measures import distribution

        return distribution(system, query, request)
