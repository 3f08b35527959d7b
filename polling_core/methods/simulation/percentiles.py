"""A percentile and its half-width, from a histogram.

The share of customers below the percentile is a ratio of sums, and so has an interval. The times at
which the distribution function reaches its two ends bound the percentile (Woodruff, 1952). Within a
bin the function is taken as linear, and what that can cost is added to the error.
"""

import math

import numpy as np

from polling_core.methods.simulation.statistics import Sample

_MIN_BEYOND = 10  # customers on either side of a percentile


def percentile_of(
    sample: Sample, group: int, bins: np.ndarray, percent: float
) -> tuple[float, float] | None:
    """`bins` holds each block's counts. None if too few customers lie beyond the percentile."""
    share, in_bins = percent / 100, bins.sum(axis=0, dtype=np.int64)
    count = in_bins.sum()
    if min(share, 1 - share) * count < _MIN_BEYOND:
        return None
    cdf, edges = in_bins.cumsum() / count, sample.plan.bin_edges
    index = int(np.searchsorted(cdf, share))
    before = bins[:, :index].sum(axis=1, dtype=float)
    everyone = before + bins[:, index:].sum(axis=1, dtype=float)
    regression = sample.regression_for(group, of_tails=True)
    corrected, half_width = regression.ratio(before + bins[:, index], everyone)
    if index:  # the spread at both ends of the bin, as the upper one may hold everything
        half_width = max(half_width, regression.ratio(before, everyone)[1])
    half_width += sample.unseen.probability
    share -= corrected - cdf[index]  # by the control variates
    low, value, high = (_time_at(cdf, edges, share + side * half_width) for side in (-1, 0, 1))
    if high == math.inf:
        return None
    with_half_the_bins = _time_at(cdf[::2], edges[::2], share)
    binning = _binning_error(cdf, edges, index, value, with_half_the_bins)
    return value, max(high - value, value - low) + binning


def _time_at(cdf: np.ndarray, edges: np.ndarray, share: float) -> float:
    index = min(int(np.searchsorted(cdf, share)), len(cdf) - 1)
    if index == 0:
        return 0.0
    if edges[index] == math.inf or share > cdf[index]:
        return math.inf
    part = (share - cdf[index - 1]) / (cdf[index] - cdf[index - 1])
    return float(edges[index - 1] + part * (edges[index] - edges[index - 1]))


def _binning_error(
    cdf: np.ndarray, edges: np.ndarray, index: int, value: float, coarser: float
) -> float:
    """The bin's whole width if it may hold an atom; else what bins twice as wide would change."""
    if index == 0:
        return 0.0
    width = edges[index] - edges[index - 1]
    # Bins get twice as wide at each power of 2, so it is their densities that are compared.
    around = slice(index - 1, index + 2)
    masses, widths = np.diff(cdf, prepend=0)[around], np.diff(edges, prepend=-width)[around]
    densities = masses / widths
    if index == 1 or densities[1] > 2 * min(densities[0], densities[-1]):
        return width
    return min(abs(coarser - value) + width**2 / max(value, width, 1e-300), width)
