"""Exhaustive, gated and binomial queues, for which everything is known exactly."""

import numpy as np

from polling_core.methods.base import (
    Answer,
    Declined,
    Method,
)
from polling_core.methods.base import any_queue as any_queue
from polling_core.methods.branching.means import mean_waits
from polling_core.methods.columns import Columns
from polling_core.model.features import ANY_ARRIVALS as ANY_ARRIVALS
from polling_core.model.features import (
    ANY_BATCH,
    FINITE_VARIANCE,
    Feature,
    features,
)
from polling_core.model.features import ANY_TIME as ANY_TIME
from polling_core.model.features import COUNTED_VISITS as COUNTED_VISITS
from polling_core.model.features import PROTOCOLS as PROTOCOLS
from polling_core.model.features import SIMPLE_ORDERS as SIMPLE_ORDERS
from polling_core.model.features import Features as Features
from polling_core.model.system import System
from polling_core.request import MEANS, Query, Request
from polling_core.results import Distribution, Key


class Branching(Method):
    name = "branching"
    supports = features(
        *(ANY_BATCH, FINITE_VARIANCE, Feature.ZERO_SERVICE, Feature.NO_ARRIVALS),
        *(Feature.GATED, Feature.BINOMIAL),
    )
    source = "Cooper and Murray (1969), with switchover and batches added; descendant sets"

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        targets = sorted({key.queue for key in wanted if key.queue is not None}) or [0]
        means = mean_waits(Columns.of(system), np.array(targets))
        answer = Answer()
        for index, wait, error in zip(targets, means.wait.tolist(), means.error.tolist()):
            answer.add_exact(Key(index, "mean_wait"), wait, error, self.name, fitted=False)
        if further := [
            k for k in wanted if k.name not in (*MEANS, "weighted_wait", "mean_served", "mean_work")
        ]:
            from polling_core.methods.branching.measures import Measures

            Measures(system, dict(zip(targets, means.wait)), means.decay, request).add(
                answer, further
            )
        return answer

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.branching.measures import measures_of

        if system.load == 0 and system.rests:
            raise Declined("nothing ever happens in this system")
        return measures_of(system, [query.queue], request).distribution(query)
