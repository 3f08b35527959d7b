"""What kind of source some gaps between arrivals come from."""

from typing import NamedTuple

import numpy as np

from polling_core.numerics.correlation import correlation_of
from polling_core.studies.fitting.distributions import Sample, exponential_fit

PERIODIC, POISSON, BURSTY, DRIFTING = "periodic", "Poisson", "bursty", "drifting"
REGULAR = "more regular than Poisson"
_PERIODIC_SCV = 0.05
_MIN_FOR_JITTER = 50  # gaps
_FEW = 1000  # gaps, below which an scv is too uncertain to speak against Poisson arrivals


class Pattern(NamedTuple):
    name: str
    evidence: str
    is_correlated: bool = False  # so that independent gaps would not do


def timer_of(gaps: np.ndarray) -> tuple[float, float]:
    """The period of the best even clock through the arrivals, and how far they stray from it."""
    times, count = np.concatenate([[0], np.cumsum(gaps)]), np.arange(len(gaps) + 1)
    period, start = np.polyfit(count, times, 1)
    return float(period), float(np.ptp(times - start - period * count))


def keeps_to_timer(gaps: np.ndarray) -> bool:
    """Whether each arrival is within a period of when it is due."""
    period, stray = timer_of(gaps)
    return stray <= 1.05 * period


def pattern_of(gaps: np.ndarray) -> Pattern:
    scv, correlation = gaps.var() / gaps.mean() ** 2, correlation_of(gaps)
    if scv < _PERIODIC_SCV or (len(gaps) >= _MIN_FOR_JITTER and keeps_to_timer(gaps)):
        period, stray = timer_of(gaps)
        return Pattern(PERIODIC, f"a period of {period:.6g}, which they keep to within {stray:.3g}")
    if correlation.is_drift:
        swing = f"a rate that swings by {correlation.swing:.0%} between runs of {correlation.run:,}"
        return Pattern(DRIFTING, f"an scv of {scv:.3g}, and {swing}", is_correlated=True)
    if correlation.is_strong and correlation.inflation > 1:
        return Pattern(BURSTY, f"an scv of {scv:.3g}, and correlated: {correlation}", True)
    fit = exponential_fit(Sample(gaps))
    if fit.is_close and (fit.keeps_variance or len(gaps) < _FEW) and not correlation.is_strong:
        return Pattern(
            POISSON, f"an scv of {scv:.3g}, close to exponential, and no clear correlation"
        )
    evidence = f"an scv of {scv:.3g}, where Poisson arrivals have 1"
    return Pattern(BURSTY if scv > 1 else REGULAR, evidence, correlation.is_strong)
