"""A pool of servers that moves as one: the cases that Borst (1995) solves."""

import math

from polling_core.methods.base import (
    Answer,
    Method,
    any_queue,
)
from polling_core.model.disciplines import EXHAUSTIVE
from polling_core.model.features import (
    Feature,
    features,
)
from polling_core.model.laws import Deterministic
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.request import Query, Request
from polling_core.results import Distribution, Key

ERLANG = "Erlang's M/M/m queue"
SECTION_2 = "section 2"
_MOST_QUEUES = 16
_MOST_QUEUES_IN_VIII = 8


def _is_exponential(queue: Queue) -> bool:
    return queue.service.phase_count == 1


def _is_constant(queue: Queue) -> bool:
    return isinstance(queue.service.completed(), Deterministic)


def case_of(system: System) -> str | None:
    """The paper's case for a system of selective queues, if it is one of them."""
    queues, servers = system.queues, system.servers
    decrementing = [queue for queue in queues if queue.rule.present == 0]
    if system.rests:
        is_plain = len(queues) == 1 and queues[0].rule == EXHAUSTIVE
        return ERLANG if is_plain and (_is_exponential(queues[0]) or servers == math.inf) else None
    if len(queues) == 1 and decrementing:
        is_known = servers in (1, math.inf) or _is_exponential(queues[0])
        return "case I" if is_known or queues[0].rule.arrivals == 0 else None
    if len(queues) == 1:
        fits = {1: True, 2: _is_exponential(queues[0]), math.inf: _is_constant(queues[0])}
        if fits.get(servers):
            return "case II"
        return SECTION_2 if queues[0].rule == EXHAUSTIVE and _is_exponential(queues[0]) else None
    if len(queues) == len(decrementing) == 2:
        are_known = (
            servers in (1, math.inf) or _is_exponential(q) or not q.rule.arrivals for q in queues
        )
        return "case III" if all(are_known) else None
    if servers == 2 and len(queues) == 2:
        return (
            "case IV" if all(q.rule == EXHAUSTIVE and _is_exponential(q) for q in queues) else None
        )
    others = [queue for queue in queues if queue.rule.present]
    if servers < math.inf or len(decrementing) > 1:
        return None
    if not all(queue.rule.present == 1 and _is_constant(queue) for queue in others):
        return None
    return "case " + (("V", "VI") if len(queues) == 2 else ("VII", "VIII"))[len(decrementing)]


class Coupled(Method):
    name = "coupled"
    supports = features(
        *(Feature.POOL, Feature.GENERAL_TIMES, Feature.GATED, Feature.BINOMIAL),
        *(Feature.ONE_LIMITED, Feature.SEMI_EXHAUSTIVE, Feature.SELECTIVE),
    )
    conditions = (
        "Borst's cases: one queue; two exhaustive queues with two exponential servers; or up to "
        f"{_MOST_QUEUES} with infinitely many constant servers."
    )
    source = "Borst (1995), cases I to VIII; Erlang's M/M/m queue"

    def further_objection(self, system: System) -> str | None:
        objection = any_queue(system, lambda q: not q.rule.first_is_sure, "is not selective")
        if objection or (case := case_of(system)) is None:
            return objection or "the system is none of Borst's cases"
        most = _MOST_QUEUES_IN_VIII if case == "case VIII" else _MOST_QUEUES
        return f"{case} takes at most {most} queues" if len(system.queues) > most else None

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.coupled.measures import answer

        return answer(system, wanted, request)

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.coupled.measures import distribution

        return distribution(system, query, request)
