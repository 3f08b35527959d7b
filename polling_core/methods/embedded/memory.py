"""Whether the grid fits in memory. This is asked before SciPy is loaded."""

import math

from polling_core.methods.base import Declined
from polling_core.model.system import System

NAME = "embedded-chain"
MAX_CELLS = 4e6
USEFUL_DEPTH = 10  # a grid must reach a tail of exp(-depth)


def check_memory(system: System) -> None:
    from polling_core.methods.markov.chain.sizing import first_caps

    caps = first_caps(system, USEFUL_DEPTH)
    cells = math.prod((queue.capacity or cap) + 1 for queue, cap in zip(system.queues, caps))
    if cells > MAX_CELLS:
        raise Declined(f"its grid of about {cells:.2g} lengths would take too much memory")
