"""Exhaustive, gated and binomial queues, for which everything is known exactly."""

import numpy as np

from polling_core.methods.base import (
    Answer,
    Declined,
    Method,
    any_queue,
    needs_plain_ring,
    needs_poisson,
)
from polling_core.methods.branching.means import mean_waits
from polling_core.methods.columns import Columns
from polling_core.model.system import System
from polling_core.request import MEANS, Query, Request
from polling_core.results import Distribution, Key


class Branching(Method):
    name = "branching"
    scope = (
        "One server, cyclic order, batch Poisson arrivals, and any mix of exhaustive, gated and "
        "binomial queues. Means from two moments; distributions from whole laws."
    )
    source = "Cooper and Murray (1969), with switchover and batches added; descendant sets"

    def objection(self, system: System) -> str | None:
        phrase = "is not exhaustive, gated or binomial"
        return (
            needs_plain_ring(system)
            or needs_poisson(system)
            or any_queue(system, lambda queue: not queue.rule.is_branching, phrase)
        )

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        targets = sorted({key.queue for key in wanted if key.queue is not None}) or [0]
        means = mean_waits(Columns.of(system), np.array(targets))
        answer = Answer()
        for index, wait, error in zip(targets, means.wait.tolist(), means.error.tolist()):
            answer.add_exact(Key(index, "mean_wait"), wait, error, self.name, fitted=False)
        if further := [k for k in wanted if k.name not in (*MEANS, "weighted_wait")]:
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
