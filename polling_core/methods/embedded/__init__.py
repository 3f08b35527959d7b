"""Limited service with any times, by a chain embedded at the ends of services and switchovers."""

import math

from polling_core.measures.measure import Key
from polling_core.measures.request import MEANS, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Declined, Method
from polling_core.model.features import Feature, features
from polling_core.model.system import System

_MAX_QUEUES = 4
MAX_CELLS = 4e6
USEFUL_DEPTH = 10  # a grid must reach a tail of exp(-depth)


def _check_memory(system: System) -> None:
    """Before SciPy is loaded."""
    from polling_core.methods.markov.chain.sizing import first_caps

    caps = first_caps(system, USEFUL_DEPTH)
    cells = math.prod((queue.capacity or cap) + 1 for queue, cap in zip(system.queues, caps))
    if cells > MAX_CELLS:
        raise Declined(f"its grid of about {cells:.2g} lengths would take too much memory")


class EmbeddedChain(Method):
    name = "embedded-chain"
    supports = features(
        *(Feature.GENERAL_TIMES, Feature.CAPACITY, Feature.TABLE),
        *(Feature.GATED, Feature.ONE_LIMITED, Feature.LIMITED, Feature.BERNOULLI),
    )
    conditions = f"Up to {_MAX_QUEUES} queues."
    source = "The Poisson counts in each service and switchover, as in Kendall's (1953) M/G/1 queue"
    gives = (
        *(*MEANS, "weighted_wait", "loss_probability", "std_wait", "queue-length", "found"),
        *("mean_found", "mean_visit", "mean_served", "mean_cycle", "mean_work"),
    )

    def further_objection(self, system: System) -> str | None:
        if len(system.queues) > _MAX_QUEUES:
            return f"there are more than {_MAX_QUEUES} queues"
        if system.rests and not system.is_cyclic:
            return "with no switchover, it does not model a table"
        return None

    def check_size(self, system: System) -> None:
        _check_memory(system)
        from polling_core.methods.embedded.growing import first_caps

        first_caps(system, is_forced=True)

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        _check_memory(system)
        from polling_core.methods.embedded.measures import answer

        return answer(system, wanted, request)

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        _check_memory(system)
        from polling_core.methods.embedded.measures import distribution

        return distribution(system, query, request)
