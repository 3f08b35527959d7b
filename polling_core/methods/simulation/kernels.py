"""The choice between the two kernels, and compiling them ahead."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.ring import stream as ring
from polling_core.methods.simulation.stream import Stream
from polling_core.model.bulk import BulkService
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.numerics.compiling import announcing


def kernel_for(plan: Plan) -> type[Stream]:
    """The fast one where it applies. The general one is imported only if it is needed."""
    if ring.takes(plan):
        return ring.RingStream
    from polling_core.methods.simulation.general.stream import GeneralStream

    return GeneralStream


def compile_all(report: Callable[[str], None]) -> None:
    """Each variant of each kernel, by starting a run of a small system that needs it."""
    plain = Queue(arrival_rate=0.001, service=1, switchover=0.01, discipline="gated")  # type: ignore[arg-type]
    variants = [
        [plain],
        [plain] * 100,  # which has stretches of empty queues, and so the extras
        [replace(plain, round_trip=1.0)],
        [replace(plain, patience=plain.service)],
        [replace(plain, bulk_service=BulkService())],
    ]
    for queues in variants:
        plan = Plan(System(queues), Recording())
        kind = kernel_for(plan)
        stream = kind(plan, kind.prepare(plan), np.random.SeedSequence(0))
        with announcing(report, kind.compiling):
            stream.advance(plan.new_tally(), 0.0)
