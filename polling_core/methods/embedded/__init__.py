"""Limited service with any times, by a chain embedded at the ends of services and switchovers.

It computes means, deviations, losses, and the distributions of waits and lengths. With Poisson
arrivals, the vector of queue lengths at the end of a service or a switchover is a Markov chain,
whatever the distribution of that time: all that matters is how many came during it. This is
Kendall's (1953) argument for the M/G/1 queue. The chain is solved on a grid that cuts each queue
off at a *cap*, and the grid grows until the cut no longer matters.

`counts.py` has the arrivals in one period, `cycle.py` one cycle of the server as a linear map,
`steady.py` its fixed point, `sizing.py` its cost, and `growing.py` the choice of the caps.
`tagged.py` follows one customer for the transform of its wait.
"""

from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, MEANS, PERCENTILES, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Method
from polling_core.methods.embedded.memory import NAME, check_memory
from polling_core.model.features import Feature, features
from polling_core.model.system import System

_MAX_QUEUES = 4


class EmbeddedChain(Method):
    name = NAME
    supports = features(
        *(Feature.GENERAL_TIMES, Feature.CAPACITY, Feature.TABLE),
        *(Feature.GATED, Feature.ONE_LIMITED, Feature.LIMITED, Feature.BERNOULLI),
        *(Feature.SETUPS, Feature.SKIP_EMPTY, Feature.PAIRS),
    )
    conditions = f"Up to {_MAX_QUEUES} queues. Percentiles on a ring that skips no queue."
    source = "The Poisson counts in each service and switchover, as in Kendall's (1953) M/G/1 queue"
    gives = (
        *(*MEANS, "weighted_wait", "loss_probability", "std_wait", "queue-length", "found"),
        *("mean_found", "mean_visit", "mean_served", "mean_cycle", "mean_work"),
        *(*PERCENTILES, *EXCEEDS, "wait", "sojourn"),
    )

    def further_objection(self, system: System) -> str | None:
        if len(system.queues) > _MAX_QUEUES:
            return f"there are more than {_MAX_QUEUES} queues"
        if (system.rests or system.skip_empty) and not system.is_cyclic:
            return "with no switchover, or with skip_empty, it does not model a table"
        return None

    def check_size(self, system: System) -> None:
        check_memory(system)
        from polling_core.methods.embedded.sizing import first_caps

        first_caps(system, is_forced=True)

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        check_memory(system)
        from polling_core.methods.embedded.measures import answer

        return answer(system, wanted, request)

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        check_memory(system)
        from polling_core.methods.embedded.measures import distribution

        return distribution(system, query, request)
