"""Fixed slots: signals with fixed greens, TDMA, and gate windows that open by a timetable.

If all other visits and all switchovers have fixed lengths, a queue sees a server that is away for
fixed times, whatever happens elsewhere. With Poisson arrivals and constant service, its length at
the start of its slot is then a Markov chain of one dimension. Time is continuous: one who comes
during the slot starts at once if the service fits.

`timetable.py` says which queues are such, and `chain.py` solves the chain. `whole_services.py`
gives it, and the distribution of the wait, for a slot that nothing overruns. `idle_periods.py`
gives it, and the means, with an overrun, a capacity or a limit.
"""

from polling_core.measures.measure import Key
from polling_core.measures.request import EXCEEDS, MEANS, PERCENTILES, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Declined, Method
from polling_core.methods.slots.timetable import OF_ITS_QUEUE, OF_OTHER_QUEUES, Timetables
from polling_core.model.features import Feature, features
from polling_core.model.system import System


class FixedSlots(Method):
    name = "fixed-slots"
    supports = features(OF_ITS_QUEUE, OF_OTHER_QUEUES, Feature.TABLE, Feature.PAIRS)
    conditions = (
        "A queue or lane with a slot, Poisson arrivals and constant service, where all other "
        "visits and all switchovers have fixed lengths. With an overrun, a capacity or a limit, no "
        "percentiles."
    )
    source = (
        "A chain at the start of each slot, by Crommelin's (1932) recursion for the M/D/1 queue"
    )
    gives = (
        *(*MEANS, "weighted_wait", "loss_probability", "std_wait", *PERCENTILES, *EXCEEDS),
        *("mean_found", "mean_visit", "mean_served", "mean_cycle", "mean_work"),
        *("wait", "sojourn", "queue-length", "found"),
    )

    def further_objection(self, system: System) -> str | None:
        if Feature.HOLDING not in system.features:
            return "no queue has a fixed slot"
        timetables, objections = Timetables(system), []
        for index in range(len(system.customer_classes)):
            if (objection := timetables.objection(index)) is None:
                return None
            objections.append(objection)
        return objections[0]

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.slots.measures import add_measures

        timetables, answer = Timetables(system), Answer()
        by_class: dict[int, list[Key]] = {}
        for key in wanted:
            if key.queue is not None:
                by_class.setdefault(key.queue, []).append(key)
        for index, keys in by_class.items():
            try:
                timetable = timetables.of(index)
                add_measures(answer, timetable, keys, request.method == self.name)
            except Declined as reason:
                answer.gaps.append(str(reason))
        return answer

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.slots.measures import points_of

        timetable = Timetables(system).of(query.queue)
        points = points_of(timetable, query, request.method == self.name)
        name = system.customer_classes[query.queue].name
        return Distribution(query.of, name, "exact", self.name, tuple(points))
