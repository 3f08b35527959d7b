"""The choice between the two kernels."""

from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.ring import stream as ring
from polling_core.methods.simulation.stream import Stream


def kernel_for(plan: Plan) -> type[Stream]:
    """The fast one where it applies. The general one is imported only if it is needed."""
    if ring.takes(plan):
        return ring.RingStream
    from polling_core.methods.simulation.general.stream import GeneralStream

    return GeneralStream
