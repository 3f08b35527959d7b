"""Exhaustive, gated and binomial queues, for which everything is known exactly.

Under these disciplines, each customer whom a visit finds is replaced, independently of the others,
by a random population: those who arrive during its service, or during its busy period. So the queue
lengths at the starts of visits form a branching process with immigration (Resing 1993), whose
immigrants arrive during the switchovers. Everyone present is a descendant of one who came some
cycles ago, and the mean number of descendants falls geometrically with the cycles.

`means.py` adds up those descendants for the mean waits of a plain ring. `family.py` finds the first
two moments from linear equations, for tables, drawn orders, routing and classes. `generating.py`
and `route.py` run Cooper and Murray's (1969) iteration for the transforms, which give the rest;
`priorities.py` adds classes to those.
"""

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import MEANS, VISITS, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Declined, Method, any_queue
from polling_core.methods.branching.scope import RING, ROUTES
from polling_core.methods.columns import Columns
from polling_core.model.features import Feature, features
from polling_core.model.system import System

_FOLLOW = (*MEANS, "weighted_wait", "mean_served", "mean_work", "mean_time_in_system")
_MEANS_ONLY = "its transforms need a fixed route, no routing, and beyond a plain ring a switchover"


def _has_transforms(system: System) -> bool:
    return not system.beyond((RING if system.rests else ROUTES) | {Feature.CLASSES})


class Branching(Method):
    name = "branching"
    supports = features(
        ROUTES, Feature.RANDOM_ORDER, Feature.MARKOV_ORDER, Feature.ROUTING, Feature.CLASSES
    )
    conditions = (
        "Means from two moments. Deviations and percentiles from whole distributions, on a fixed "
        "route without routing."
    )
    source = "Cooper and Murray (1969), with switchover and batches added; descendant sets"

    def further_objection(self, system: System) -> str | None:
        if system.rests and len(system.route) > len(system.queues):
            return "with no switchover, it does not model a table that repeats a queue"
        return any_queue(
            system,
            lambda queue: bool(queue.classes) and Feature.BINOMIAL in queue.discipline.features,
            "has both classes and binomial visits",
        )

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.branching.means import mean_waits

        further, answer = [key for key in wanted if key.name not in _FOLLOW], Answer()
        if system.beyond(RING):
            return self._of_the_family(system, further, request)
        targets = sorted({key.queue for key in wanted if key.queue is not None}) or [0]
        means = mean_waits(Columns.of(system), np.array(targets))
        for index, wait, error in zip(targets, means.wait.tolist(), means.error.tolist()):
            answer.add_exact(Key(index, "mean_wait"), wait, error, self.name, fitted=False)
        if further:
            from polling_core.methods.branching.measures import Measures

            waits = dict(zip(targets, means.wait))
            Measures(system, waits, means.decay, request).add(answer, further)
        return answer

    def _of_the_family(self, system: System, further: list[Key], request: Request) -> Answer:
        from polling_core.methods.branching.family import Family

        if system.rests and system.load == 0:
            raise Declined("nothing takes any time in this system")
        family, answer = Family(system, request.method == self.name), Answer()
        waits, relative = family.mean_waits()
        for index, wait in enumerate(waits.tolist()):
            values = {"mean_wait": wait} | ({} if system.rests else family.of_visits(index))
            for name, value in values.items():
                error = relative * (value + family.offset if name == "mean_wait" else value)
                answer.add_exact(Key(index, name), value, error, self.name, fitted=False)
        further = [key for key in further if key.name not in VISITS]
        if further and not _has_transforms(system):
            answer.gaps.append(_MEANS_ONLY)
        elif further:
            from polling_core.methods.branching.measures import Measures

            Measures(system, dict(enumerate(waits)), family.decay, request).add(answer, further)
        return answer

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.branching.measures import measures_of

        if system.load == 0 and system.rests:
            raise Declined("nothing ever happens in this system")
        if not _has_transforms(system):
            raise Declined(_MEANS_ONLY)
        if system.beyond(RING) and query.of not in ("wait", "sojourn"):
            raise Declined(f"it gives {query.of} only for a plain ring")
        return measures_of(system, [query.queue], request).distribution(query)
