"""One queue with bulk service and Poisson arrivals: Bailey (1954), under the rule of Neuts (1967).

Let n customers wait when a service ends. If n is below `min`, the server waits for that many. It
then takes g = min(n, max), and those who come during that service are added to the rest. So n is a
Markov chain, whatever the distribution of the service. `chain.py` solves it.
"""

from polling_core.measures.measure import Key
from polling_core.measures.request import MEANS, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Declined, Method, fit_notes
from polling_core.model.features import FINITE_VARIANCE, Feature, features
from polling_core.model.system import System


class BulkQueue(Method):
    name = "bulk-queue"
    supports = features(
        *(Feature.BULK_SERVICE, Feature.CAPACITY, FINITE_VARIANCE, Feature.ZERO_SERVICE),
        *(Feature.ONE_LIMITED, Feature.LIMITED, Feature.BERNOULLI, Feature.SKIP_EMPTY),
    )
    conditions = "One queue with bulk service, no gate, no switchover and no max_delay."
    source = "The chain at the ends of services, after Bailey (1954) and Neuts (1967)"
    gives = (*MEANS, "weighted_wait", "loss_probability", "utilization", "queue-length")

    def further_objection(self, system: System) -> str | None:
        queue = system.queues[0]
        if len(system.queues) > 1 or queue.bulk_service is None:
            return "it needs one queue, with bulk service"
        if not system.rests or not queue.rule.admits_everyone:
            return "it does not model a switchover or a gate"
        if queue.bulk_service.min > 1 and queue.bulk_service.max_delay is not None:
            return "it does not model a max_delay"
        return None

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.bulk_queue.chain import solve

        answer, solved = Answer(notes=fit_notes(system)), solve(system.queues[0])
        for name, (value, error) in solved.measures.items():
            key = Key(None if name == "utilization" else 0, name)
            answer.add_exact(key, value, error, self.name, fitted=bool(answer.notes))
        return answer

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods import from_transforms
        from polling_core.methods.bulk_queue.chain import solve

        if query.of != "queue-length":
            raise Declined(f"it does not give {query.of}")
        solved = solve(system.queues[0])
        points = from_transforms.points_of_counts(query, solved.present, solved.error_of_present)
        return from_transforms.distribution_of(points, self.name, system, query)
