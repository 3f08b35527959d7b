"""How near a search over the phases comes to the proven bounds, on drawn periodic systems."""

from contextlib import suppress

import numpy as np

import polling_core as pc
from benchmarks.timing import show
from tests.methods.test_worst_case import bounds, longest_found, periodic_system

SYSTEMS = 150

if __name__ == "__main__":
    shares = []
    for seed in range(SYSTEMS):
        with suppress(pc.PollcalcError):
            system = periodic_system(seed)
            proven = bounds(system)
            shares += (longest_found(system, seed) / proven)[proven < np.inf].tolist()
    figures = ", ".join(f"{share:.3g}" for share in np.percentile(shares, [5, 50, 95, 100]))
    show(f"longest wait found / bound at {len(shares)} queues: 5%, median, 95%, most", figures)
