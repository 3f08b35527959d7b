"""Limited service with any times, by a chain embedded at the ends of services and switchovers."""

from polling_core.methods.base import Answer, Method
from polling_core.model.features import Feature, features
from polling_core.model.system import System
from polling_core.request import MEANS, Query, Request
from polling_core.results import Distribution, Key

_MOST_QUEUES = 4


class EmbeddedChain(Method):
    name = "embedded-chain"
    supports = features(
        *(Feature.GENERAL_TIMES, Feature.CAPACITY, Feature.TABLE),
        *(Feature.GATED, Feature.ONE_LIMITED, Feature.LIMITED, Feature.BERNOULLI),
    )
    conditions = f"Up to {_MOST_QUEUES} queues."
    source = "The Poisson counts in each service and switchover, as in Kendall's (1953) M/G/1 queue"
    gives = (
        *(*MEANS, "weighted_wait", "loss_probability", "std_wait", "queue-length", "found"),
        *("mean_found", "mean_visit", "mean_served", "mean_cycle", "mean_work"),
    )

    def further_objection(self, system: System) -> str | None:
        if len(system.queues) > _MOST_QUEUES:
            return f"there are more than {_MOST_QUEUES} queues"
        if system.rests and not system.is_cyclic:
            return "with no switchover, it does not model a table"
        return None

    def check_size(self, system: System) -> None:
        from polling_core.methods.embedded.growing import first_caps

        first_caps(system, is_forced=True)

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.embedded.measures import answer

        return answer(system, wanted, request)

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.embedded.measures import distribution

        return distribution(system, query, request)
