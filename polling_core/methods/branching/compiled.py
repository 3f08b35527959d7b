"""A cycle of the descendant-set recursion in one pass, for rings too large for NumPy's many."""

import numpy as np

from polling_core.numerics.compiling import kernel


@kernel
def cycle(
    by_queue: np.ndarray, old: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `_Sweep.cycle`, whose columns `by_queue` holds. `start` is -1 for no start."""
    count, width = old.shape
    new, done, added = np.empty_like(old), np.zeros(width), np.zeros(width)
    new[count - 1] = 0  # it first holds the old weights of the queues not yet reached
    for j in range(count - 2, -1, -1):
        for k in range(width):
            new[j, k] = new[j + 1, k] + old[j + 1, k]
    for j in range(count):
        load, admitted, stretch, kept, gain, by_service, by_switchover, by_batch = by_queue[j]
        for k in range(width):
            ahead, own = new[j, k], (1 - admitted) * old[j, k]
            rest = ahead + own + done[k]
            new[j, k] = gain * rest + kept * old[j, k] + (start[k] == j)
            done[k] += new[j, k]
            during = rest * stretch
            within = admitted * load * during + own
            added[k] += by_service * during**2 + by_switchover * (done[k] + ahead) ** 2
            added[k] += by_batch * ((1 - load) * old[j, k] ** 2 + load * within**2)
    return new, added


@kernel
def ratios(old: np.ndarray, new: np.ndarray, underflow: float) -> tuple[np.ndarray, np.ndarray]:
    """As `_Sweep.ratios`."""
    low, high = np.ones(old.shape[1]), np.zeros(old.shape[1])
    for j in range(old.shape[0]):
        for k in range(old.shape[1]):
            is_live, ratio = old[j, k] > underflow, new[j, k] / old[j, k]
            if_not_live = 2.0 if new[j, k] > underflow else 0.0
            top = ratio if is_live else if_not_live
            high[k] = top if top > high[k] else high[k]
            low[k] = ratio if is_live and ratio < low[k] else low[k]
    return np.minimum(low, high), high
