"""Two solvers on one state space: a truncated chain, and Blanc's power series in the load."""

import math

from polling_core.methods.base import (
    Answer,
    Method,
    any_queue,
    needs_no_batches,
    needs_no_capacity,
    needs_one_server,
)
from polling_core.model.disciplines import ONE_LIMITED
from polling_core.model.system import Queue, System
from polling_core.request import AT_REST, EVERYTHING, MEANS, Query, Request
from polling_core.results import Distribution, Key

_MOST_SERIES_QUEUES = 8
_MOST_CHAIN_QUEUES = 16


def _needs_phase_type(system: System) -> str | None:
    for queue in system.queues:
        for part, law in queue.laws.items():
            if law.mean and law.phase_count is None:
                kind = "given by moments" if law.name == "moments" else law.name
                return f'the {part} of queue "{queue.name}" is {kind}, not phase-type'
    return None


def _has_bounded_memory(queue: Queue) -> bool:
    """Whether a visit's progress takes finitely many values."""
    rule = queue.rule
    return rule.admits_everyone or rule == ONE_LIMITED or rule.limit < math.inf


class PowerSeries(Method):
    name = "power-series"
    scope = (
        f"One server, up to {_MOST_SERIES_QUEUES} exhaustive, Bernoulli or limited queues, "
        "phase-type times and arrivals, any order. Means and standard deviations."
    )
    source = "Blanc (1988), with the extensions of its section 7"
    gives = (*MEANS, "weighted_wait", "std_wait")
    uses_conservation_law = True

    def objection(self, system: System) -> str | None:
        if len(system.queues) > _MOST_SERIES_QUEUES:
            return f"there are more than {_MOST_SERIES_QUEUES} queues"
        if system.rests and len(system.route) > len(system.queues):
            # At load 0 the server never moves, so the first term cannot say where it rests.
            return "with no switchover, it does not model a table that repeats a queue"
        phrase = "is not exhaustive, Bernoulli or limited"
        return (
            needs_one_server(system)
            or needs_no_capacity(system)
            or needs_no_batches(system)
            or _needs_phase_type(system)
            or any_queue(system, lambda queue: not _has_bounded_memory(queue), phrase)
            or any_queue(system, lambda queue: queue.rate == 0, "has no arrivals")
        )

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.markov.series_measures import answer

        return answer(system, wanted, request)

    def check_size(self, system: System) -> None:
        from polling_core.methods.markov.series_measures import affordable_terms, at_its_limit

        affordable_terms(system, at_its_limit(system)[1], is_forced=True)


class MarkovChain(Method):
    name = "markov-chain"
    scope = (
        "Small systems with phase-type times: every discipline and order, batches, capacities, "
        "and pools with exponential service. Means, losses and distributions."
    )
    source = "The balance equations, truncated and solved with SciPy's sparse solvers"
    gives = tuple(name for name in EVERYTHING if name not in ("cycle", *AT_REST))

    def objection(self, system: System) -> str | None:
        if len(system.queues) > _MOST_CHAIN_QUEUES:
            return f"there are more than {_MOST_CHAIN_QUEUES} queues"
        if system.load == 0:
            return "there are no arrivals"
        return (
            _needs_phase_type(system)
            or any_queue(system, lambda q: not q.batch.is_known, "has batches given by moments")
            or any_queue(
                system,
                lambda queue: system.servers > 1 and queue.service.phase_count != 1,
                "has a pool but not exponential service",
            )
        )

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.markov.chain_measures import answer

        return answer(system, wanted, request)

    def check_size(self, system: System) -> None:
        from polling_core.methods.markov.truncation import check_size

        check_size(system, Request(method=self.name))

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.markov.chain_measures import distribution

        return distribution(system, query, request)
