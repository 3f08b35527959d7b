"""Those in a log who were never served: still waiting at its end, lost to a full queue, or gone."""

import numpy as np

from polling_core.reading.tables.customer_log import CustomerLog
from polling_core.studies.inference.evidence import MAX_EXCEPTIONS, Entry, agreement


def losses_of(log: CustomerLog, rows: np.ndarray) -> list[Entry]:
    """For the rows of one queue."""
    is_served = log.is_served[rows]
    arrivals, ends = log.arrival[rows[is_served]], np.sort(log.end[rows[is_served]])
    gone = log.arrival[rows[~is_served]]
    gone = gone[gone < arrivals[-1]]
    if not len(gone):
        return []

    def present(times: np.ndarray) -> np.ndarray:
        return np.searchsorted(arrivals, times, "right") - np.searchsorted(ends, times, "right")

    most = int(present(arrivals).max())
    exceptions = int(np.count_nonzero(present(gone) < most))
    if exceptions <= MAX_EXCEPTIONS * len(gone):
        evidence = (
            f"A full queue {agreement(exceptions, len(gone), 'customers who were not served')}."
        )
        return [Entry("capacity", str(most), evidence)]
    warning = (
        f"WARNING: {len(gone):,} of {len(rows):,} customers were never served, and no capacity "
        "explains that. The log cannot tell when they left. This model serves them, so its waits "
        "are too long. Add a patience."
    )
    return [Entry("", "", warning)]
