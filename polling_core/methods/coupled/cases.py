"""Which of Borst's (1995) cases a system of selective queues is.

A *decrementing* queue is one whose visit serves one of those present, and the arrivals it admits.
"""

import math
from collections.abc import Sequence

from polling_core.model.disciplines import EXHAUSTIVE
from polling_core.model.distributions import Deterministic
from polling_core.model.queues import Queue
from polling_core.model.system import System

ERLANG = "Erlang's M/M/m queue"
SECTION_2 = "section 2"


def _is_exponential(queue: Queue) -> bool:
    return queue.service.phase_count == 1


def _is_constant(queue: Queue) -> bool:
    return isinstance(queue.service.completed(), Deterministic)


def _is_exhaustive_and_exponential(queue: Queue) -> bool:
    return queue.rule == EXHAUSTIVE and _is_exponential(queue)


def _has_known_busy_period(queue: Queue, servers: float) -> bool:
    return servers in (1, math.inf) or _is_exponential(queue) or queue.rule.arrivals == 0


def case_of(system: System) -> str | None:
    """The name of the case, or None if it is none of them."""
    queues, servers = system.queues, system.servers
    if len(queues) == 1:
        return (
            _without_switchover(queues[0], servers)
            if system.rests
            else _one_queue(queues[0], servers)
        )
    if system.rests:
        return None
    if len(queues) == 2 and not any(queue.rule.present for queue in queues):
        return "case III" if all(_has_known_busy_period(q, servers) for q in queues) else None
    if len(queues) == 2 and servers == 2:
        return "case IV" if all(map(_is_exhaustive_and_exponential, queues)) else None
    return _infinitely_many_servers(queues) if servers == math.inf else None


def _without_switchover(queue: Queue, servers: float) -> str | None:
    if queue.rule == EXHAUSTIVE and (_is_exponential(queue) or servers == math.inf):
        return ERLANG
    return None


def _one_queue(queue: Queue, servers: float) -> str | None:
    if queue.rule.present == 0:
        return "case I" if _has_known_busy_period(queue, servers) else None
    if servers == 1 or (servers == 2 and _is_exponential(queue)):
        return "case II"
    if servers == math.inf and _is_constant(queue):
        return "case II"
    return SECTION_2 if _is_exhaustive_and_exponential(queue) else None


def _infinitely_many_servers(queues: Sequence[Queue]) -> str | None:
    others = [queue for queue in queues if queue.rule.present]
    if not all(queue.rule.present == 1 and _is_constant(queue) for queue in others):
        return None
    if len(others) == len(queues):
        return "case V" if len(queues) == 2 else "case VII"
    if len(others) == len(queues) - 1:
        return "case VI" if len(queues) == 2 else "case VIII"
    return None
