"""Two solvers on one state space: a truncated chain, and Blanc's power series in the load.

With phase-type times, the queue lengths, the server's position, its count of services and the
phases form a continuous-time Markov chain (`states/`). Its stationary distribution p solves p Q = 0
for the generator Q. The chain is infinite. `chain/` cuts the queues off and solves the equations
directly, which suits few queues and finite buffers. `series/` expands p in powers of the load
(Blanc 1988), which needs no cut and so reaches more queues.
"""

from polling_core.measures.measure import Key
from polling_core.measures.request import AT_REST, EVERYTHING, MEANS, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Declined, Method, any_queue
from polling_core.model.features import COUNTED_VISITS, SIMPLE_ORDERS, Feature, features
from polling_core.model.system import System

_MAX_SERIES_QUEUES = 8
_MAX_CHAIN_QUEUES = 16


class PowerSeries(Method):
    name = "power-series"
    supports = features(
        *(Feature.RENEWAL, Feature.CAPACITY, SIMPLE_ORDERS),
        *(Feature.GATED, Feature.ONE_LIMITED, Feature.LIMITED, Feature.BERNOULLI),
    )
    conditions = f"Up to {_MAX_SERIES_QUEUES} queues. Capacities at all or none."
    source = "Blanc (1988), with the extensions of its section 7"
    gives = (*MEANS, "weighted_wait", "std_wait", "loss_probability")
    uses_conservation_law = True

    def further_objection(self, system: System) -> str | None:
        if len(system.queues) > _MAX_SERIES_QUEUES:
            return f"there are more than {_MAX_SERIES_QUEUES} queues"
        if system.can_lose and not all(q.capacity and q.is_poisson for q in system.queues):
            return "with a capacity, it needs one at every queue, and Poisson arrivals"
        if system.rests and len(system.route) > len(system.queues):
            # At load 0 the server never moves, so the first term cannot say where it rests.
            return "with no switchover, it does not model a table that repeats a queue"
        return None

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.markov.chain import sizing
        from polling_core.methods.markov.series.sizing import (
            affordable_terms,
            at_its_limit,
            memory_for,
        )

        needs_chain = any(key.name not in self.gives for key in wanted)
        if needs_chain and request.method is None and sizing.is_quick(system, request):
            raise Declined("the chain is needed for other measures, and is quick here")
        is_forced, memory = request.method == self.name, memory_for(wanted, request)
        schedule = affordable_terms(system, at_its_limit(system)[1], is_forced, memory)
        from polling_core.methods.markov.series.measures import answer

        return answer(system, wanted, request, schedule)

    def check_size(self, system: System) -> None:
        from polling_core.methods.markov.series.sizing import affordable_terms, at_its_limit

        affordable_terms(system, at_its_limit(system)[1], is_forced=True)


class MarkovChain(Method):
    name = "markov-chain"
    supports = features(
        *(Feature.BATCHES, Feature.RENEWAL, Feature.BURSTS, Feature.NO_ARRIVALS, Feature.CAPACITY),
        *(COUNTED_VISITS, SIMPLE_ORDERS, Feature.POOL),
        *(Feature.SETUPS, Feature.SKIP_EMPTY, Feature.PAIRS),
    )
    conditions = (
        "Small systems. A pool needs exponential service, and switchovers by pair need skip_empty."
    )
    source = "The balance equations, truncated and solved with SciPy's sparse solvers"
    gives = tuple(name for name in EVERYTHING if name not in ("cycle", *AT_REST))

    def further_objection(self, system: System) -> str | None:
        if len(system.queues) > _MAX_CHAIN_QUEUES:
            return f"there are more than {_MAX_CHAIN_QUEUES} queues"
        if system.load == 0:
            return "there are no arrivals"
        if system.switchovers and not system.skip_empty:
            return "it models switchovers by pair only with skip_empty, or on a plain ring"
        return any_queue(
            system,
            lambda queue: system.servers > 1 and queue.service.phase_count != 1,
            "has a pool but not exponential service",
        )

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.markov.chain import sizing

        sizing.check_size(system, request)
        from polling_core.methods.markov.chain.measures import answer

        return answer(system, wanted, request)

    def check_size(self, system: System) -> None:
        from polling_core.methods.markov.chain import sizing

        sizing.check_size(system, Request(method=self.name))

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.markov.chain.measures import distribution

        return distribution(system, query, request)
